"""Each part of a day as a setting of its own, which knows nothing of the day."""

from collections.abc import Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed, look_up, look_up_or
from rtnd_jax.model.day import Day, Part
from rtnd_jax.model.line_sets import lines_in
from rtnd_jax.paths.transit import Lists
from rtnd_jax.scoring.scorers.sites import Sites
from rtnd_jax.scoring.setting import Setting

_MOST_MISJUDGED = 0.7  # of a short way
_MIXERS = np.uint32(0x9E3779B9), np.uint32(0x85EBCA6B)


def part_for_access(day: Day) -> Part:
    """Accessibility is that of people on foot, in the period when most leave home."""

    def fitness(part: Part) -> tuple[bool, float]:
        period = day.periods[part.period]
        return not (
            part.drives_out or part.drives_back
        ), period.from_home / period.hours

    return max(day.parts, key=fitness)


@partial(jax.jit, static_argnames="part")
def _travellers(
    day: Day, demand: Array, alt_time: Array, part: Part
) -> tuple[Array, Array]:
    share = jnp.add(*day.legs(part))
    return demand * share, day.competing_time(alt_time, part.segment)


@partial(jax.jit, static_argnames="part")
def perceived(
    day: Day, part: Part, lists: Lists, zone_of: Array | None = None
) -> Lists:
    """Each part misjudges each way to a station by its own amount, so that a zone's riders use several.

    `zone_of` gives each owner's zone, where they are in another order. Later owners are left as they are.
    """
    if day.spread is None or part == part_for_access(day):
        return lists
    zones = len(day.zone_keys)
    zone = lists.owners if zone_of is None else look_up_or(zone_of, lists.owners, zones)
    key = look_up(day.zone_keys, zone) * _MIXERS[0] ^ look_up(
        day.station_keys, lists.station
    )
    key = (key ^ key >> 16) * _MIXERS[1]
    # Steps of the golden ratio spread the parts' errors evenly.
    turn = (part.period + len(day.periods) * part.segment) * int(_MIXERS[0]) % 2**32
    draw = (((key ^ key >> 15) * _MIXERS[1] + np.uint32(turn)) >> 8) / 2**23 - 1
    error = draw * jnp.minimum(day.spread, _MOST_MISJUDGED * lists.time)
    time = lists.time + jnp.where(zone < zones, error, 0)
    return lists._replace(time=time.astype(lists.time.dtype))


def sites_for(setting: Setting, part: Part | None, sites: Sites) -> Sites:
    day = setting.city.day
    if day is None or part is None:
        return sites
    access, egress = sites.driving or (sites.access, sites.egress)
    return changed(
        sites,
        access=perceived(day, part, access if part.drives_out else sites.access),
        egress=perceived(
            day, part, egress if part.drives_back else sites.egress, sites.order
        ),
        driving=None,
    )


def setting_of(setting: Setting, part: Part) -> Setting:
    """Its demand is all of its trips. Prices are left to the day, since segments share vehicles."""
    city, options = setting.city, setting.options
    day = city.day
    assert day is not None
    demand, alt_time = _travellers(day, city.demand, city.alt_time, part)
    city = city._replace(demand=demand, alt_time=alt_time, day=None, driving=None)
    if city.access is not None:
        access, egress = (
            perceived(day, part, setting.city.driving if drives else city.access)
            for drives in (part.drives_out, part.drives_back)
        )
        city = city._replace(access=access, egress=egress)

    choice = options.choice
    if isinstance(choice, dict):
        choice = choice[day.segments[part.segment].name]
    period = day.periods[part.period].name
    keep = None if options.keep is None else lines_in(options.keep, period)
    own = changed(
        setting.with_options(choice=choice, keep=keep, economics=None),
        city=city,
        known_slots=setting.known_by_period[part.period]
        if setting.known_by_period
        else (0, 0),
        known_by_period=(),
    )
    if part == part_for_access(day):
        return own
    return changed(own.with_options(accessibility=None), opportunities=None)


def each_part(setting: Setting) -> Iterator[tuple[Part | None, Setting]]:
    """A setting with no day is its own only part."""
    if setting.city.day is None:
        yield None, setting
        return
    for part in setting.city.day.parts:
        yield part, setting_of(setting, part)
