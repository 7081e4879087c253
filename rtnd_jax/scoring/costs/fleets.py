"""Each line's vehicles: their prices, their number and their length."""

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.economics import (
    Economics,
    carriages_needed,
    round_up,
    rounding,
    time_in_service,
    vehicles_needed,
)
from rtnd_jax.model.line_sets import routes_of
from rtnd_jax.model.modes import KNOWN_MODES, VEHICLE_PRICES
from rtnd_jax.scoring.costs.upkeep import OWN, priced_modes
from rtnd_jax.scoring.plans import Plans
from rtnd_jax.scoring.setting import Setting, ratio


def _modes(setting: Setting, design: Lines) -> list[str | None]:
    return [
        mode or setting.mode for mode in design.modes or ("",) * design.stops.shape[-2]
    ]


def line_prices(setting: Setting, design: Lines) -> Economics:
    """Lines of other modes than the instance's own have their own vehicles: those prices are (1, lines)."""
    prices = setting.options.economics
    assert prices is not None
    modes = priced_modes(setting, design)
    own = np.array([[mode == OWN for mode in modes]])
    if own.all():
        return prices
    usual = {mode: KNOWN_MODES[mode or "rail"].economics for mode in set(modes)}

    def by_line(name: str) -> Array:
        others = np.array(
            [[getattr(usual[mode], name) for mode in modes]],
            setting.city.link_time.dtype,
        )
        return jnp.where(own, getattr(prices, name), others)

    return changed(prices, **{name: by_line(name) for name in VEHICLE_PRICES})


def fleet_of(prices: Economics, plans: Plans, design: Lines) -> Array:
    """The one-way lines of a route share their vehicles, each in proportion to its need."""
    assert plans.frequency is not None
    fleet = vehicles_needed(prices, plans.frequency, plans.round_trip)
    if plans.one_way is None or design.names is None or prices.fractional_fleet:
        return fleet
    route = routes_of(design)
    need = jnp.where(
        plans.one_way,
        plans.frequency * time_in_service(prices, plans.round_trip) / 60,
        0,
    )
    route_need = jnp.zeros_like(need).at[:, route].add(need)[:, route]
    return jnp.where(
        plans.one_way, round_up(route_need) * ratio(need, route_need), fleet
    )


def carriages_of(
    setting: Setting, prices: Economics, plans: Plans, design: Lines, peak_load: Array
) -> Array:
    """Those that are given, or else the fewest that carry the load. A bus is one carriage, however full."""
    # Whole carriages have no derivative, which spares the derivative of the loads.
    needed = carriages_needed(prices, jax.lax.stop_gradient(peak_load), plans.frequency)
    coupled = np.array(
        [
            [
                mode not in KNOWN_MODES or KNOWN_MODES[mode].coupled
                for mode in _modes(setting, design)
            ]
        ]
    )
    if not coupled.all():
        needed = jnp.where(coupled, needed, 1)
    carriages = (
        needed
        if plans.carriages is None
        else jnp.where(plans.carriages < 0, needed, plans.carriages)
    )
    return jnp.where(plans.running, carriages, 0)


def load_factors(
    prices: Economics, peak_load: Array, places: Array
) -> dict[str, Array]:
    """For each line's riders and places an hour."""
    load_factor = ratio(peak_load, places)
    too_full = load_factor > prices.max_load_factor * (1 + 2 * rounding(peak_load))
    excess = jnp.where(too_full, load_factor - prices.max_load_factor, 0)
    return {
        "peak_load": peak_load,
        "load_factor": load_factor,
        "overload": excess.sum(axis=1),
    }
