"""What a plan that already stands costs and needs, on the host and without routing anyone."""

import jax
import numpy as np

from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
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
        else fleet_of(prices, plans, plan).sum()
    )
    return built_values(setting, uses_by_mode(setting, plan, plans))[0, 0], fleet


def cost_and_fleet(
    city: Instance, plan: Lines, options: ScoringOptions
) -> tuple[float, float]:
    """The build cost, and the fleet: 0 without frequencies or economics."""
    own = ScoringOptions(
        economics=options.economics, cost_per_line=options.cost_per_line, backend="xla"
    )
    with jax.enable_x64():
        cost, fleet = _cost_and_fleet(
            make_setting(city, True, own), normalised_lines(plan)
        )
    return float(cost), 0.0 if fleet is None else float(np.round(fleet, 9))


def todays_fleet(city: Instance, options: ScoringOptions) -> float:
    if city.plan is None or city.plan.frequency is None:
        raise InputError(
            "max_fleet is 'today', and the instance has no timetable. Give a number of vehicles."
        )
    return cost_and_fleet(city, city.plan, options)[1]
