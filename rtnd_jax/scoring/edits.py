"""Scores edits to a few lines of a plan, over the journey times of its other lines, which are routed once.

It is exact for quickest journeys between stations, but gives no loads, no money, and no score that counts changes.
"""

from typing import NamedTuple

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Lines
from rtnd_jax.paths.jobs import Request
from rtnd_jax.paths.routing import route
from rtnd_jax.paths.transit import EDITS_ALIGNMENT, Edits
from rtnd_jax.scoring.fleets import fleet_of, line_prices
from rtnd_jax.scoring.networks import line_network, timetables, waits
from rtnd_jax.scoring.plans import Plans, lay_out, uses_of
from rtnd_jax.scoring.riders import journey_times, rider_scores, travellers_for
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting
from rtnd_jax.scoring.upkeep import OWN, built_values

SCORES = frozenset(
    ["ridership", "build_cost", "mean_time", "served_time", "unserved", "system_time", "route_time"]
)


class OtherLines(NamedTuple):
    """Each has a row for each plan."""

    times_from: Array
    times_to: Array
    uses: Array
    route_time: Array
    valid: Array
    fleet: Array | None  # for each line, where there are prices
    destinations: Array  # the same for all plans: see `Edits`


def _change(setting: Setting) -> Array:
    return setting.options.transfer_penalty + setting.city.platform_time


def _padded(table: Array, value: float) -> Array:
    spare = -table.shape[-1] % EDITS_ALIGNMENT
    return jnp.pad(table, [(0, 0)] * (table.ndim - 1) + [(0, spare)], constant_values=value)


def _fleet(setting: Setting, plans: Plans, design: Lines) -> Array | None:
    return (
        None if setting.options.economics is None else fleet_of(line_prices(setting, design), plans, design)
    )


def _destinations(demand: Array) -> Array:
    count = jnp.arange(1, len(demand) + 1, dtype=jnp.int32)
    return jnp.where(demand > 0, count[None], 0).max(axis=1)


def beside(setting: Setting, others: Lines) -> Setting:
    """A setting whose designs come in equal groups, and each group runs beside its own plan of `others`."""
    plans = lay_out(setting, others)
    times = journey_times(setting, line_network(setting, plans, len(plans.stops)))
    times = jnp.where(jnp.eye(setting.city.stations, dtype=bool)[None], -_change(setting)[None, None], times)
    tables = OtherLines(
        _padded(times, jnp.inf),
        _padded(times.swapaxes(1, 2), jnp.inf),
        uses_of(setting.city, plans),
        plans.route_time,
        plans.valid,
        _fleet(setting, plans, others),
        _destinations(setting.city.demand),
    )
    return changed(setting, others=tables)


def score_edits(setting: Setting, design: Lines, batch: int) -> Scores:
    others = setting.others
    assert others is not None
    plans = lay_out(setting, design)
    lines = timetables(plans.stops, plans.ride, waits(setting, plans, batch), plans.calls, plans.dwell)
    network = Edits(*lines, others.times_from, others.times_to, _change(setting), others.destinations)
    rule, travellers = travellers_for(setting)
    travellers = travellers._replace(
        demand=_padded(travellers.demand, 0), alt_time=_padded(travellers.alt_time, 0)
    )
    routed = route(Request(rule), travellers, network, setting.options.backend)

    def for_each_design(of_plans: Array) -> Array:
        return of_plans.repeat(batch // len(of_plans), axis=0)

    build_cost, _ = built_values(setting, {OWN: for_each_design(others.uses) + uses_of(setting.city, plans)})
    scores = rider_scores(setting, routed, build_cost)
    if (own_fleet := _fleet(setting, plans, design)) is not None:
        scores = changed(scores, fleet=jnp.concatenate([for_each_design(others.fleet), own_fleet], axis=1))
    return changed(
        scores,
        valid=scores.valid & plans.valid & for_each_design(others.valid),
        route_time=plans.route_time + for_each_design(others.route_time),
    )
