"""What a plan that already stands costs and needs, on the host and without routing anyone."""

import jax
import numpy as np

from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.line_sets import runs_in
from rtnd_jax.scoring.costs.fleets import fleet_of
from rtnd_jax.scoring.costs.upkeep import built_values
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.plans import lay_out, uses_by_mode
from rtnd_jax.scoring.setting import Setting, make_setting, normalised_lines


@jax.jit
def _cost_and_fleet(
    setting: Setting, plan: Lines
) -> tuple[jax.Array, jax.Array | None]:
    plans = lay_out(setting, plan)
    prices = setting.options.economics
    fleet = (
        None
        if prices is None or plan.frequency is None
        else fleet_of(prices, plans, plan)[0]
    )
    return built_values(setting, uses_by_mode(setting, plan, plans))[0, 0], fleet


def _cost_and_fleets(
    city: Instance, plan: Lines, options: ScoringOptions
) -> tuple[float, np.ndarray]:
    own = ScoringOptions(
        economics=options.economics, cost_per_line=options.cost_per_line, backend="xla"
    )
    with jax.enable_x64():
        cost, fleet = _cost_and_fleet(
            make_setting(city, True, own), normalised_lines(plan)
        )
    return float(cost), np.zeros(len(plan.stops)) if fleet is None else np.asarray(
        fleet
    )[: len(plan.stops)]


def fleets_of(city: Instance, plan: Lines, options: ScoringOptions) -> np.ndarray:
    """For each line."""
    return _cost_and_fleets(city, plan, options)[1]


def cost_and_fleet(
    city: Instance, plan: Lines, options: ScoringOptions
) -> tuple[float, float]:
    """The build cost, and the busiest period's fleet: 0 without frequencies or economics."""
    cost, fleets = _cost_and_fleets(city, plan, options)
    busiest = max(
        fleets[runs_in(plan, period)].sum() for period in city.periods or [""]
    )
    return cost, float(np.round(busiest, 9))


def todays_fleet(city: Instance, options: ScoringOptions) -> float:
    if city.plan is None or city.plan.frequency is None:
        raise InputError(
            "max_fleet is 'today', and the instance has no timetable. Give a number of vehicles."
        )
    return cost_and_fleet(city, city.plan, options)[1]
