"""What people can reach."""

from collections.abc import Sequence
from dataclasses import dataclass

from rtnd_jax.model.errors import InputError, check_amount

# The share of people, from the least access up, who count as the worst served.
WORST_SERVED = 0.4


@dataclass(frozen=True, kw_only=True)
class Accessibility:
    """Asks for the opportunities that people reach within a limit, by a journey or on foot all the way.

    It adds the scores `accessibility`, `worst_served_accessibility`, `zone_accessibility` and, with groups,
    `group_accessibility`. People's own zone counts.

    Args:
        opportunities: a column of the zones table.
        within: the limit, in minutes.
        people: the column that weighs the zones in each mean.
        groups: more columns of people, each of which gets a mean of its own.
        decay: minutes. With it, an opportunity at time t counts 1 / (1 + exp((t − within) / decay)), which
            has derivatives. Without it, the limit is sharp.

    Example:
        >>> town = rt.generate("town", 40)
        >>> scores = rt.evaluate(town, town.plan, accessibility=rt.Accessibility(within=30))
        >>> bool(scores.worst_served_accessibility < scores.accessibility)
        True
    """

    opportunities: str = "jobs"
    within: float = 45.0
    people: str = "population"
    groups: Sequence[str] = ()
    decay: float | None = None

    def __post_init__(self) -> None:
        check_amount("within", self.within)
        check_amount("decay", self.decay)
        if self.decay == 0:
            raise InputError(
                "decay is 0; give minutes above 0, or leave it out for a sharp limit."
            )
        object.__setattr__(
            self,
            "groups",
            (self.groups,) if isinstance(self.groups, str) else tuple(self.groups),
        )
