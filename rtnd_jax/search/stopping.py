"""When a search ends."""

from dataclasses import dataclass

from rtnd_jax.model.arrays import checked_scalar
from rtnd_jax.model.errors import check_count

USUAL_SECONDS = 10.0


def too_late(began_at: float, seconds: float) -> str | None:
    """A warning, if a search that was given `seconds` took its first step with under a fifth of them left."""
    if began_at < 0.8 * seconds:
        return None
    return (
        f"Compiling and getting ready left almost none of the {seconds:g} s to search, so the design is little more "
        "than its start. More --seconds will give a better one."
    )


@dataclass(frozen=True, kw_only=True)
class Stop:
    """The search ends as soon as any of these is met. A run limited by `iterations` alone is repeatable.

    Args:
        seconds: for the whole search, compilation included.
        iterations: of the method.
        patience: iterations without a better design.
        target: an objective value that is good enough.

    Example:
        >>> rt.Stop(seconds=60, target=1000)
        Stop(seconds=60, iterations=None, patience=None, target=1000)
    """

    seconds: float | None = None
    iterations: int | None = None
    patience: int | None = None
    target: float | None = None

    def __post_init__(self) -> None:
        check_count("iterations", self.iterations)
        check_count("patience", self.patience)
        if self.seconds is not None:
            checked_scalar("seconds", self.seconds, above=True)
        if self.target is not None:
            checked_scalar("target", self.target, -float("inf"))


def is_reached(stop: Stop, maximised: float) -> bool:
    return stop.target is not None and maximised >= stop.target - 1e-6 * abs(
        stop.target
    )
