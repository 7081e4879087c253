"""Scores edits to a few lines of a plan, over the journey times of its other lines, which are routed once.

It is exact for quickest journeys between stations, but gives no loads, no money, and no score that counts changes.
"""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed, pytree
from rtnd_jax.model.designs import Lines
from rtnd_jax.paths.jobs import Request
from rtnd_jax.paths.routing import route
from rtnd_jax.paths.transit import EDITS_ALIGNMENT, Edits
from rtnd_jax.scoring.costs.fleets import fleet_of, line_prices
from rtnd_jax.scoring.costs.upkeep import OWN, built_values
from rtnd_jax.scoring.networks import line_network, timetables
from rtnd_jax.scoring.plans import Plans, lay_out, uses_of
from rtnd_jax.scoring.riders.assignment import (
    journey_times,
    rider_scores,
    travellers_for,
)
from rtnd_jax.scoring.scorers.way import QUICKEST_USED, Way, Workload
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting

GIVEN_SCORES = frozenset(
    [
        "ridership",
        "build_cost",
        "mean_time",
        "served_time",
        "unserved",
        "system_time",
        "route_time",
    ]
)


@pytree
class EditedLines(Way):
    """Each array has a row for each plan, and holds what its other lines give."""

    times_from: Array
    times_to: Array
    uses: Array
    route_time: Array
    valid: Array
    fleet: Array | None  # for each line, where there are prices
    destinations: Array  # the same for all plans: see `Edits`

    name = "edited_lines"
    does = "adds one or two edited lines to the journey times of a plan's others"
    supports = frozenset(["economics", QUICKEST_USED])

    @classmethod
    def applies(cls, setting: Setting, workload: Workload) -> bool:
        return workload.editing

    @classmethod
    def limit_passed(cls, setting: Setting, workload: Workload) -> str | None:
        if setting.only is None:
            return "it does not give every score"
        lacking = sorted(setting.only - GIVEN_SCORES - {"fleet"})
        return f"it does not give {' or '.join(lacking)}" if lacking else None

    @classmethod
    def job(cls, setting: Setting, design: Lines) -> type:
        return Edits

    @classmethod
    def beside(cls, setting: Setting, others: Lines) -> "EditedLines":
        plans = lay_out(setting, others)
        times = journey_times(setting, line_network(setting, plans, len(plans.stops)))
        same_station = jnp.eye(setting.city.stations, dtype=bool)
        times = jnp.where(same_station[None], -setting.change_time[None, None], times)
        return cls(
            times_from=_padded(times, jnp.inf),
            times_to=_padded(times.swapaxes(1, 2), jnp.inf),
            uses=uses_of(setting.city, plans),
            route_time=plans.route_time,
            valid=plans.valid,
            fleet=_fleet(setting, plans, others),
            destinations=_destinations(setting.city.demand),
        )

    def score(
        self, setting: Setting, design: Lines, failure: Failure | None, batch: int
    ) -> Scores:
        plans = lay_out(setting, design)
        lines = timetables(setting, plans, batch)
        network = Edits(
            *lines,
            self.times_from,
            self.times_to,
            setting.change_time,
            self.destinations,
        )
        rule, travellers = travellers_for(setting)
        demand = _padded(travellers.demand, 0)
        alt_time = _padded(travellers.alt_time, 0)
        travellers = travellers._replace(demand=demand, alt_time=alt_time)
        routed = route(Request(rule), travellers, network, setting.options.backend)

        def for_each_design(of_plans: Array) -> Array:
            return of_plans.repeat(batch // len(of_plans), axis=0)

        uses = for_each_design(self.uses) + uses_of(setting.city, plans)
        build_cost, _ = built_values(setting, {OWN: uses})
        scores = rider_scores(setting, routed, build_cost)
        fleet = _fleet(setting, plans, design)
        if fleet is not None and self.fleet is not None:
            fleet = jnp.concatenate([for_each_design(self.fleet), fleet], axis=1)
        return changed(
            scores,
            valid=scores.valid & plans.valid & for_each_design(self.valid),
            route_time=plans.route_time + for_each_design(self.route_time),
            fleet=fleet,
        )


def _padded(table: Array, value: float) -> Array:
    spare = -table.shape[-1] % EDITS_ALIGNMENT
    padding = [(0, 0)] * (table.ndim - 1) + [(0, spare)]
    return jnp.pad(table, padding, constant_values=value)


def _fleet(setting: Setting, plans: Plans, design: Lines) -> Array | None:
    if setting.options.economics is None:
        return None
    return fleet_of(line_prices(setting, design), plans, design)


def _destinations(demand: Array) -> Array:
    count = jnp.arange(1, len(demand) + 1, dtype=jnp.int32)
    return jnp.where(demand > 0, count[None], 0).max(axis=1)
