"""What a day's service costs. Vehicles are paid for the hours that they run, and bought for the busiest period."""

from functools import reduce

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.day import Day
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.economics import Economics, paid_years
from rtnd_jax.model.line_sets import runs_in
from rtnd_jax.scoring.costs.accounts import vehicle_costs, with_revenue
from rtnd_jax.scoring.costs.fleets import (
    carriages_of,
    fleet_of,
    line_prices,
    load_factors,
)
from rtnd_jax.scoring.costs.upkeep import OWN, built_values, together
from rtnd_jax.scoring.networks import built_links
from rtnd_jax.scoring.plans import Plans, lay_out, uses_by_mode
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting


def with_costs(setting: Setting, day: Day, design: Design, scores: Scores) -> Scores:
    prices = setting.options.economics
    batch = scores.ridership.shape
    nothing = jnp.zeros_like(scores.ridership)
    scores_of_vehicles: dict[str, Array] = dict.fromkeys(
        ["crew_cost", "running_cost", "purchase_cost"], nothing
    )
    if isinstance(design, Lines):
        plans = (
            [design] if setting.options.keep is None else [setting.options.keep, design]
        )
        laid_out = [lay_out(setting, plan) for plan in plans]
        uses = reduce(
            together, (uses_by_mode(setting, *own) for own in zip(plans, laid_out))
        )
        if prices is not None:
            scores_of_vehicles = _vehicles(setting, day, plans, laid_out, scores)
    else:
        uses = {OWN: _uses_of_links(setting, built_links(setting, design))}
    build_cost, upkeep = built_values(setting, uses)
    scores = changed(scores, build_cost=jnp.broadcast_to(build_cost, batch))
    if prices is None:
        return scores
    upkeep_cost = jnp.broadcast_to(paid_years(prices) * upkeep, batch)
    scores = changed(scores, upkeep_cost=upkeep_cost, **scores_of_vehicles)
    return with_revenue(scores, changed(prices, hours=prices.hours / day.hours))


def _uses_of_links(setting: Setting, built: Array) -> Array:
    city = setting.city
    touched = jnp.zeros((len(built), city.stations), bool)
    touched = touched.at[:, city.links].max(jnp.stack([built, built], axis=2))
    return jnp.concatenate([built, touched], axis=1).astype(jnp.float32)


def _for_each_line(
    setting: Setting, plan: Lines, plans: Plans, peak_load: Array
) -> dict[str, Array]:
    """As if each ran all day."""
    prices: Economics = line_prices(setting, plan)
    fleet = fleet_of(prices, plans, plan)
    carriages = carriages_of(setting, prices, plans, plan, peak_load)
    crew, running, purchase = vehicle_costs(prices, fleet, carriages)
    lines = {
        "fleet": fleet,
        "carriages": carriages,
        "crew": crew,
        "running": running,
        "purchase": purchase,
    }
    lines["places"] = prices.carriage_capacity * carriages * plans.frequency
    return {
        name: jnp.broadcast_to(value, peak_load.shape) for name, value in lines.items()
    }


def _vehicles(
    setting: Setting,
    day: Day,
    plans: list[Lines],
    laid_out: list[Plans],
    scores: Scores,
) -> dict[str, Array]:
    running = np.hstack(
        [[runs_in(plan, period.name) for period in day.periods] for plan in plans]
    )
    has_loads = scores.period_load is not None
    peak_load = jnp.zeros(
        (len(scores.ridership), running.shape[1]), scores.ridership.dtype
    )
    if has_loads:
        peak_load = scores.period_load.max(axis=(1, 3, 4))
    peaks = jnp.split(
        peak_load, np.cumsum([plan.stops.shape[-2] for plan in plans])[:-1], axis=1
    )
    by_plan = [_for_each_line(setting, *own) for own in zip(plans, laid_out, peaks)]
    lines = {
        name: jnp.concatenate([own[name] for own in by_plan], axis=1)
        for name in by_plan[0]
    }

    hours = np.array([period.hours for period in day.periods])
    share_of_day = (hours @ running / day.hours).astype(peak_load.dtype)[None]
    period_fleet = (lines["fleet"][:, None] * running[None]).sum(axis=2)
    in_busiest = jnp.asarray(running)[period_fleet.argmax(axis=1)]
    found = {
        "fleet": lines["fleet"] * in_busiest,
        "period_fleet": period_fleet,
        "carriages": lines["carriages"],
        "crew_cost": (lines["crew"] * share_of_day).sum(axis=1),
        "running_cost": (lines["running"] * share_of_day).sum(axis=1),
        "purchase_cost": (lines["purchase"] * in_busiest).sum(axis=1),
    }
    if not has_loads:
        return found
    assert setting.options.economics is not None
    return found | load_factors(setting.options.economics, peak_load, lines["places"])
