"""What a design may have to withstand."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from rtnd_jax.model.errors import InputError, check_amount, check_count, check_option


@dataclass(frozen=True, kw_only=True)
class Failures:
    """One built link at a time fails (García-Archilla et al. 2013, section 2.2).

    The chances are the instance's `failure_probability`, or else in proportion to link times, 1/16 in all.

    Args:
        measure: `mean` or `worst`.
        bridging: a bus stands in, at the competing time between the link's ends. Otherwise the link is closed.
        access_time: minutes added to that bus, on links for which the instance has no `access_time`.

    Example:
        >>> city = rt.load("marin9")
        >>> everything = rt.Links(np.ones(15, bool))
        >>> found = rt.assess(city, everything, rt.Failures(measure="worst", bridging=False))
        >>> bool(found.value < found.nominal)
        True
    """

    measure: str = "mean"
    bridging: bool = True
    access_time: float = 0.0

    def __post_init__(self) -> None:
        check_option("measure", self.measure, ["mean", "worst"])
        check_amount("access_time", self.access_time)


@dataclass(frozen=True, kw_only=True)
class UncertainDemand:
    """Each pair's demand may fall by its deviation (De-Los-Santos, chapter 5). Trains stay as planned.

    Args:
        gamma: at most so many pairs fall, the costliest ones; by default all do.
        deviation: as a share of demand; by default the instance's own column.
        rho: a search keeps within this share of the best nominal value.

    Example:
        >>> city = rt.load("marin9")
        >>> everything = rt.Links(np.ones(15, bool))
        >>> found = rt.assess(city, everything, rt.UncertainDemand(gamma=0, deviation=0.2))
        >>> float(found.details["riders_lost"])
        0.0
    """

    gamma: float | None = None
    deviation: float | None = None
    rho: float | None = None

    def __post_init__(self) -> None:
        check_amount("gamma", self.gamma)
        check_amount("deviation, as a share of demand,", self.deviation, 1)
        check_amount("rho", self.rho, 1)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Other demands that may come about. Trains stay as planned.

    Args:
        demand: trips an hour, (scenarios, zones, zones).
        probability: (scenarios,), summing to 1; by default all alike.
        measure: `mean`, `worst`, or `cvar`: the mean over the worst outcomes that make up 1 − `level` of the
            probability.
        level: of the cvar.

    Example:
        >>> city = rt.load("marin9")
        >>> everything = rt.Links(np.ones(15, bool))
        >>> found = rt.assess(city, everything, rt.Scenarios([city.demand / 2, city.demand], measure="worst"))
        >>> round(float(found.value / found.nominal), 3)
        0.5
    """

    demand: Any
    probability: Any = None
    _: KW_ONLY
    measure: str = "mean"
    level: float = 0.9

    def __post_init__(self) -> None:
        check_option("measure", self.measure, ["mean", "worst", "cvar"])
        check_amount("level", self.level, 0.999)


@dataclass(frozen=True, kw_only=True)
class Train:
    """A type of train, for `Disruptions`.

    Args:
        failure_rate: the chance that one service fails on one link.
        capacity: its riders.
        cost: of a minute, relative to the other types.

    Example:
        >>> rt.Train(failure_rate=5e-4)
        Train(failure_rate=0.0005, capacity=200.0, cost=1.0)
    """

    failure_rate: float
    capacity: float = 200.0
    cost: float = 1.0

    def __post_init__(self) -> None:
        check_amount("failure_rate", self.failure_rate, 0.999)
        for name in ("capacity", "cost"):
            check_amount(name, getattr(self, name))
            if not getattr(self, name):
                raise InputError(f"A train's {name} is 0; give a number above 0.")


@dataclass(frozen=True)
class Disruptions:
    """A link closes when one of its services fails, so busy links fail more (Codina et al. 2014).

    The objective is build cost + `value_of_time` × expected system time, whatever else a problem names.

    Args:
        trains: the types of `Train`. Where the instance has a `failure_rate` for a link, it replaces theirs.
        value_of_time: money for a minute.
        rounds: of successive averages, at most.
        tolerance: of the stopping rule.
        links: the only links that can fail, as pairs of station ids; by default all.
        stopping: `probabilities` ends when a design's own agree with those that it was found for. `cost` is the
            paper's rule, and ends when the build cost changes by less than the tolerance's share.

    Example:
        >>> city = rt.load("marin9")
        >>> everything = rt.Links(np.ones(15, bool))
        >>> model = rt.Disruptions([rt.Train(failure_rate=1e-3)], links=[(3, 5)])
        >>> int(np.count_nonzero(rt.assess(city, everything, model).details["probability"]))
        1
    """

    trains: Sequence[Train]
    _: KW_ONLY
    value_of_time: float = 0.09
    rounds: int = 12
    tolerance: float = 1e-6
    links: Sequence[Sequence[Any]] | None = None
    stopping: str = "probabilities"

    def __post_init__(self) -> None:
        trains = [self.trains] if isinstance(self.trains, Train) else self.trains
        if not (
            isinstance(trains, Sequence)
            and trains
            and all(isinstance(train, Train) for train in trains)
        ):
            raise InputError(
                f"trains is {self.trains!r}; give a list such as [Train(failure_rate=1e-3)]."
            )
        object.__setattr__(self, "trains", tuple(trains))
        check_amount("value_of_time", self.value_of_time)
        check_option("stopping rule", self.stopping, ["probabilities", "cost"])
        if self.links is not None:
            if isinstance(self.links, str) or not all(
                isinstance(link, list | tuple) for link in self.links
            ):
                raise InputError(
                    f"links is {self.links!r}; give pairs of station ids, such as [(1, 2)]."
                )
            object.__setattr__(self, "links", tuple(map(tuple, self.links)))
        check_amount("tolerance", self.tolerance)
        check_count("rounds", self.rounds, most=1000)


Robust = Failures | UncertainDemand | Scenarios | Disruptions
