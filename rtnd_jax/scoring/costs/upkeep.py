"""What links and stations cost to build and to keep. Each pays the upkeep of its own mode."""

from functools import reduce

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.completion import overridden
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.modes import KNOWN_MODES
from rtnd_jax.scoring.city import City
from rtnd_jax.scoring.setting import Setting

# On a processor, a matrix product wakes other threads, which takes longer than so many terms do.
SMALL_PRODUCT = 2**16
# The mode whose prices are the economics that were given.
OWN = ""
# By mode, how many lines use each link and then each station: (batch, links + stations).
Uses = dict[str, Array]


def priced_modes(setting: Setting, design: Lines) -> list[str]:
    """For each line, the mode whose usual prices it pays, or `OWN`."""
    modes = design.modes or (OWN,) * design.stops.shape[-2]
    others = (
        KNOWN_MODES.keys() - {setting.priced_mode} if setting.priced_mode else set()
    )
    return [mode if mode in others else OWN for mode in modes]


def together(some: Uses, more: Uses) -> Uses:
    both = {mode: some[mode] + more[mode] for mode in some if mode in more}
    return dict(sorted((some | more | both).items()))


def _upkeep(setting: Setting, mode: str) -> tuple[Array, Array]:
    """A year, for each link and each station."""
    city = setting.city
    prices = setting.options.economics
    free = jnp.zeros_like(city.station_cost)
    if prices is None:
        return jnp.zeros_like(city.link_cost), free
    if mode != OWN:
        prices = KNOWN_MODES[mode].economics
    return (
        overridden(prices.track_upkeep * city.link_length, city.link_upkeep),
        overridden(free + prices.station_upkeep, city.station_upkeep),
    )


def unit_values(setting: Setting) -> tuple[Array, Array]:
    """The build cost and the own mode's yearly upkeep of each link, (links, 2), and of each station."""
    city = setting.city
    link_upkeep, station_upkeep = _upkeep(setting, OWN)
    return (
        jnp.stack([jnp.where(city.existing, 0, city.link_cost), link_upkeep], axis=1),
        jnp.stack([city.station_cost, station_upkeep], axis=1),
    )


def always_built(city: City) -> Array:
    """The existing links, then the stations that they touch."""
    touched = (
        jnp.zeros(city.stations, bool)
        .at[city.links]
        .max(jnp.stack([city.existing] * 2, axis=1))
    )
    return jnp.concatenate([city.existing, touched])


def has_one_mode(setting: Setting, modes: list[str]) -> bool:
    """Whether `unit_values` holds for everything that is built."""
    if setting.city.interchanges is not None:
        return False
    return setting.options.economics is None or (
        setting.city.modes_today is None and set(modes) <= {OWN}
    )


def built_values(setting: Setting, uses: Uses) -> Array:
    """The build cost and yearly upkeep, (2, batch). A thing is paid for once, or by each line that uses it."""
    value = jnp.concatenate(unit_values(setting))
    paid = reduce(jnp.add, uses.values())
    if not setting.options.cost_per_line:
        paid = jnp.minimum(paid, 1)
    paid = jnp.maximum(paid, always_built(setting.city)[None]).astype(value.dtype)
    if paid.size <= SMALL_PRODUCT:
        values = (paid[None] * value.T[:, None]).sum(axis=2)
    else:
        values = jnp.matmul(paid, value, precision="highest").T
    if has_one_mode(setting, list(uses)):
        return values
    build_cost = values[0]
    if (interchanges := setting.city.interchanges) is not None:
        is_built = paid[:, interchanges.links] > 0
        build_cost += (is_built * interchanges.cost[None]).max(axis=2).sum(axis=1)
    if setting.options.economics is None:
        return jnp.stack([build_cost, values[1]])
    return jnp.stack([build_cost, _upkeep_by_mode(setting, uses)])


def _upkeep_by_mode(setting: Setting, uses: Uses) -> Array:
    """What several modes share pays the dearest one's upkeep."""

    def price(mode: str) -> Array:
        return jnp.concatenate(_upkeep(setting, mode))[None]

    if setting.options.cost_per_line:
        used = reduce(jnp.add, (count * price(mode) for mode, count in uses.items()))
    else:
        used = reduce(
            jnp.maximum,
            (jnp.minimum(count, 1) * price(mode) for mode, count in uses.items()),
        )
    today = setting.city.modes_today or {}
    unserved = ~reduce(jnp.logical_or, today.values(), jnp.zeros(used.shape[1], bool))
    owners = [
        (OWN if mode == setting.priced_mode else mode, flags)
        for mode, flags in today.items()
    ]
    standing = reduce(
        jnp.maximum,
        (flags[None] * price(mode) for mode, flags in [(OWN, unserved), *owners]),
    )
    return jnp.maximum(used, always_built(setting.city)[None] * standing).sum(axis=1)
