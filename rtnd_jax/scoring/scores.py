"""What `evaluate` returns."""

import dataclasses
from collections.abc import Iterator
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, IfAsked, changed, is_traced, pytree
from rtnd_jax.model.frames import data_frame


@pytree
class Scores:
    """What `evaluate` returns. Each score has the designs' batch axis first, and a batch can be indexed.

    A score that does not apply, or was not asked for, is None. Money is for the whole horizon.

    Attributes:
        valid: false for a design that breaks the instance's rules; its scores are then the worst.
        ridership: trips an hour by transit. With periods, this and all riders and boardings are totals over them.
        build_cost: of the links and stations.
        mean_time: minutes; infinite if a pair with demand has no journey.
        served_time: the mean minutes of the demand that has a journey; infinite if none has.
        unserved: the share of demand without a journey.
        system_time: minutes an hour, by both modes.
        route_time: for lines, their one-way minutes, summed.
        transfer_shares: for lines, (4,): the shares of demand with 0, 1, 2, and more changes or no journey.
        direct_trips: for lines, riders an hour with no change.
        revenue: with economics, as are the next twelve.
        upkeep_cost: of track and stations.
        crew_cost: of the fleet.
        running_cost: of the fleet.
        purchase_cost: of the fleet.
        operating_profit: revenue less the fleet's costs.
        profit: that, less building and upkeep.
        fleet: vehicles, (lines,).
        carriages: of each train, (lines,).
        peak_load: riders an hour on each line's busiest hop, (lines,).
        load_factor: that, over its places, (lines,).
        overload: load factors above the maximum, summed over the lines; 0 if feasible.
        converged: with crowding, whether riders' choices settled.
        link_flow: with loads, as are the next four: riders an hour, (links, 2).
        line_load: (lines, longest - 1, 2): along the listed stops, then back.
        line_boardings: (lines,).
        boardings: (stations,).
        transfers: (stations,), where riders alight.
        times: with pairs, minutes, (zones, zones).
        shares: with pairs, transit's, (zones, zones).
        accessibility: with accessibility, as are the rest: the mean, over people, of the opportunities that they
            reach.
        worst_served_accessibility: the same for the 40% who reach the fewest.
        group_accessibility: (groups,).
        zone_accessibility: (zones,).
        estimated: true where a `Scorer` was allowed an estimate and used it; otherwise None.
        entries: with loads, for lines: the journeys that start at each station, (stations,).
        exits: and those that end there.
        surplus: with pairs and a `Logit`: the logsum, in minutes, of the trips from each zone, (zones,).
        period_ridership: with periods, (periods,).
        period_fleet: with periods and economics, the vehicles that each needs, (periods,).
        period_load: with periods and loads, riders an hour, (periods, lines, longest - 1, 2).

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> rt.evaluate(city, plan).transfer_shares.shape
        (4,)
    """

    valid: Array
    ridership: Array
    build_cost: Array
    mean_time: Array
    served_time: Array
    unserved: Array
    system_time: Array

    # Line plans
    route_time: IfAsked = None
    transfer_shares: IfAsked = None
    direct_trips: IfAsked = None

    # With economics
    revenue: IfAsked = None
    upkeep_cost: IfAsked = None
    crew_cost: IfAsked = None
    running_cost: IfAsked = None
    purchase_cost: IfAsked = None
    operating_profit: IfAsked = None
    profit: IfAsked = None

    # Line plans with economics
    fleet: IfAsked = None
    carriages: IfAsked = None
    peak_load: IfAsked = None
    load_factor: IfAsked = None
    overload: IfAsked = None
    converged: IfAsked = None

    # With loads=True
    link_flow: IfAsked = None
    line_load: IfAsked = None
    line_boardings: IfAsked = None
    boardings: IfAsked = None
    transfers: IfAsked = None

    # With pairs=True
    times: IfAsked = None
    shares: IfAsked = None
    # With accessibility
    accessibility: IfAsked = None
    worst_served_accessibility: IfAsked = None
    group_accessibility: IfAsked = None
    zone_accessibility: IfAsked = None

    estimated: IfAsked = None

    entries: IfAsked = None
    exits: IfAsked = None
    surplus: IfAsked = None

    # With periods
    period_ridership: IfAsked = None
    period_fleet: IfAsked = None
    period_load: IfAsked = None

    def to_dict(self) -> dict[str, Array]:
        """The scores that are present, by name."""
        return {
            f.name: value
            for f in dataclasses.fields(self)
            if (value := getattr(self, f.name)) is not None
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each design.

        Transfer shares and scores for each line or group get numbered columns. Larger tables are left out.
        """
        batch = self if jnp.ndim(self.valid) else self[None]
        columns = {}
        for name, value in batch.to_dict().items():
            if value.ndim == 1:
                columns[name] = np.asarray(value)
            elif name in _SHORT_ROWS:
                columns |= {
                    f"{name}_{index}": column
                    for index, column in enumerate(np.asarray(value).T)
                }
        return data_frame(columns)

    def __getitem__(self, index: Any) -> "Scores":
        return jax.tree.map(lambda score: score[index], self)

    def __iter__(self) -> Iterator["Scores"]:
        return (self[index] for index in range(len(self.valid)))

    def __repr__(self) -> str:
        def brief(value: Array) -> str:
            if is_traced(value) or not hasattr(value, "shape") or value.size > 8:
                return f"<array {jnp.shape(value)}>"
            return np.array2string(
                np.asarray(value), precision=4, suppress_small=True, separator=", "
            )

        return "\n".join(
            [
                "Scores(",
                *(
                    f"    {name}={brief(value)},"
                    for name, value in self.to_dict().items()
                ),
                ")",
            ]
        )


_SHORT_ROWS = (
    "transfer_shares",
    "fleet",
    "carriages",
    "peak_load",
    "load_factor",
    "line_boardings",
    "group_accessibility",
    "period_ridership",
    "period_fleet",
)
SCORE_NAMES = tuple(
    field.name for field in dataclasses.fields(Scores) if field.name != "estimated"
)
LOAD_TABLES = frozenset(
    [
        *("link_flow", "line_load", "line_boardings", "period_load"),
        *("boardings", "transfers", "entries", "exits"),
    ]
)
PAIR_TABLES = frozenset(["times", "shares", "surplus"])
OF_CHANGES = ("transfer_shares", "direct_trips")
OF_ACCESS = (
    "accessibility",
    "worst_served_accessibility",
    "group_accessibility",
    "zone_accessibility",
)
OF_VEHICLES = frozenset(
    ["fleet", "carriages", "crew_cost", "running_cost", "purchase_cost"]
)
# With prices: the scores that are loads, and all that depend on them through the length of trains.
OF_LOADS = ("peak_load", "load_factor", "overload")
BY_LOADS = (
    *OF_LOADS,
    "carriages",
    "running_cost",
    "purchase_cost",
    "operating_profit",
    "profit",
)
MAXIMISED = (
    "ridership",
    "direct_trips",
    "revenue",
    "operating_profit",
    "profit",
    "accessibility",
    "worst_served_accessibility",
)
MINIMISED = (
    *(
        "build_cost",
        "mean_time",
        "served_time",
        "unserved",
        "system_time",
        "route_time",
    ),
    *("upkeep_cost", "crew_cost", "running_cost", "purchase_cost"),
)
_WORST: dict[str, Any] = {
    **dict.fromkeys(
        [
            *MINIMISED,
            "fleet",
            "carriages",
            "peak_load",
            "load_factor",
            "overload",
            "times",
        ],
        jnp.inf,
    ),
    **{
        "operating_profit": -jnp.inf,
        "profit": -jnp.inf,
        "unserved": 1,
        "transfer_shares": [0, 0, 0, 1],
    },
}


# For a design that was not scored.
NO_SCORES = Scores(*[cast(Array, None)] * 7)


def restricted(scores: Scores, names: frozenset[str]) -> Scores:
    others = scores.to_dict().keys() - names - {"valid"}
    return changed(scores, **dict.fromkeys(others))


def worst_if_invalid(scores: Scores) -> Scores:
    def replaced(name: str, value: Array) -> Array:
        worst = jnp.broadcast_to(
            jnp.asarray(_WORST.get(name, 0), value.dtype), value.shape
        )
        return jnp.where(
            scores.valid.reshape(-1, *[1] * (value.ndim - 1)), value, worst
        )

    return changed(
        scores,
        **{name: replaced(name, value) for name, value in scores.to_dict().items()},
    )
