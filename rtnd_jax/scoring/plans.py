"""What a batch of line plans runs over and builds, before any rider is routed."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, look_up
from rtnd_jax.model.designs import BY_LOAD, Lines
from rtnd_jax.paths.transit import BOTH_WAYS, NO_ALIGHTING, NO_BOARDING, NO_WAY_BACK
from rtnd_jax.scoring.city import City
from rtnd_jax.scoring.costs.upkeep import Uses, priced_modes
from rtnd_jax.scoring.setting import Setting


class Plans(NamedTuple):
    """Each array has a batch axis, of length 1 where the designs share it."""

    stops: Array  # (batch, lines, longest)
    arc: Array  # (batch, lines, longest - 1); out of range after the last stop, and where there is no link
    ride: Array  # (batch, lines, longest - 1, 2); 0 for the way back of a one-way line
    frequency: Array | None  # (batch, lines)
    carriages: Array | None  # (batch, lines); below 0 where they follow the load
    running: Array  # (batch, lines)
    valid: Array  # (batch,)
    one_way: Array | None  # (batch, lines)
    calls: Array | None  # (batch, lines, longest): what each call forbids; None if nothing
    dwell: Array | None  # (batch, lines, longest)

    @property
    def arcs_both_ways(self) -> Array:
        """Shaped like `ride`."""
        return jnp.stack([self.arc, self.arc ^ 1], axis=-1)

    @property
    def round_trip(self) -> Array:
        """With the time that vehicles stand on the way, and without that at the ends."""
        minutes = self.ride.sum(axis=(2, 3))
        if self.dwell is not None:
            on_the_way = jnp.where(self.stops[..., 2:] >= 0, self.dwell[..., 1:-1], 0).sum(axis=2)
            minutes += on_the_way * (2 if self.one_way is None else jnp.where(self.one_way, 1, 2))
        return jnp.where(self.running, minutes, 0)

    @property
    def route_time(self) -> Array:
        if self.one_way is None:
            return self.round_trip.sum(axis=1) / 2
        return (self.round_trip * jnp.where(self.one_way, 1, 0.5)).sum(axis=1)


def _batched(array: Array | None, rank: int) -> Array | None:
    return array if array is None or array.ndim > rank else array[None]


def _arcs(city: City, stops: Array) -> Array:
    """Each hop's arc. The number of arcs stands for padding, and one more for a hop without a link."""
    stations = city.stations
    if city.hop_arc is not None:
        # One look-up gives each hop's arc, or tells padding from nonsense.
        place = stops.clip(-2, stations) + 2
        return look_up(city.hop_arc.ravel(), place[..., :-1] * (stations + 3) + place[..., 1:])
    assert city.sorted_arcs is not None
    keys, arcs = city.sorted_arcs
    tail, head = stops[..., :-1], stops[..., 1:]
    wanted = tail * stations + head
    place = jnp.searchsorted(keys, wanted, method="scan_unrolled")
    found = _joins_stations(city, stops) & (look_up(keys, place) == wanted)
    padding = (head == -1) & (tail >= -1) & (tail < stations)
    return jnp.where(found, look_up(arcs, place), jnp.where(padding, len(arcs), len(arcs) + 1)).astype(
        jnp.int32
    )


def _joins_stations(city: City, stops: Array) -> Array:
    is_station = (stops >= 0) & (stops < city.stations)
    return is_station[..., :-1] & is_station[..., 1:]


def _calls(design: Lines, one_way: Array | None) -> Array | None:
    rules = [
        (_batched(design.boarding, 2), 0, NO_BOARDING * BOTH_WAYS),
        (_batched(design.alighting, 2), 0, NO_ALIGHTING * BOTH_WAYS),
        (None if one_way is None else one_way[..., None], NO_WAY_BACK, 0),
    ]
    if all(flags is None for flags, _, _ in rules):
        return None
    calls = jnp.zeros((1, *design.stops.shape[-2:]), jnp.uint8)
    for flags, if_true, if_false in rules:
        if flags is not None:
            calls |= jnp.where(flags, jnp.uint8(if_true), jnp.uint8(if_false))
    return calls


def lay_out(setting: Setting, design: Lines) -> Plans:
    city = setting.city
    arcs = city.link_time.size
    stops = design.stops if design.stops.ndim == 3 else design.stops[None]
    one_way = _batched(design.one_way, 1)
    arc = _arcs(city, stops)
    both_ways = jnp.stack([city.link_time, city.link_time[:, ::-1]], axis=1).reshape(arcs, 2)
    ride = look_up(jnp.pad(both_ways, [(0, 2), (0, 0)]), arc)
    running = arc[..., 0] < arcs
    impossible = arc > arcs
    if city.one_way is not None:
        against = True if one_way is None else (arc & 1 == 1) | ~one_way[..., None]
        impossible |= (arc < arcs) & look_up(city.one_way, arc >> 1) & against
    if (times := _batched(design.times, 2)) is not None:
        timed = _joins_stations(city, stops) & ~jnp.isnan(times)
        sound = timed & (times >= 0) & (times < jnp.inf)
        ride = jnp.where(sound[..., None], times[..., None], ride)
        impossible = jnp.where(timed, ~sound, impossible)
        running |= timed[..., 0]
    if one_way is not None:
        ride = jnp.where(one_way[..., None, None] & (jnp.arange(2) == 1)[None, None, None], 0, ride)
    valid = ~impossible.reshape(len(impossible), -1).any(axis=1)

    frequency = _batched(design.frequency, 1)
    if frequency is not None:
        sound = (frequency >= 0) & (frequency < jnp.inf)
        frequency = jnp.where(sound, frequency, 0).astype(ride.dtype)
        running &= frequency > 0
        valid &= sound.all(axis=1)
    carriages = _batched(design.carriages, 1)
    if carriages is not None:
        sound = ((carriages >= 0) & (carriages < jnp.inf)) | (carriages == BY_LOAD)
        carriages = jnp.where(sound, carriages, 0).astype(ride.dtype)
        valid &= jnp.all(sound & (~running | (carriages != 0)), axis=1)
    dwell = _batched(design.dwell, 2)
    if dwell is not None:
        sound = (dwell >= 0) & (dwell < jnp.inf)
        dwell = jnp.where(sound, dwell, 0).astype(ride.dtype)
        valid &= (sound | (stops < 0)).all(axis=(1, 2))
    calls = _calls(design, one_way)
    return Plans(stops, arc, ride, frequency, carriages, running, valid, one_way, calls, dwell)


def lines_on(plans: Plans, index: Array, size: int) -> Array:
    """How many times running lines hold each value of `index`, which is (batch, lines, any): (batch, size)."""
    if len(index) == 1:
        line = jnp.arange(index.shape[1])[:, None]
        uses = jnp.zeros((index.shape[1], size), jnp.float32).at[line, index[0]].add(1, mode="drop")
        return plans.running.astype(jnp.float32) @ uses
    flat = jnp.where(plans.running[..., None] & (index < size), index, size).reshape(len(index), -1)
    flat += jnp.arange(len(index), dtype=flat.dtype)[:, None] * (size + 1)
    counts = jnp.zeros(len(index) * (size + 1), jnp.float32).at[flat.ravel()].add(1, mode="promise_in_bounds")
    return counts.reshape(len(index), size + 1)[:, :size]


def uses_of(city: City, plans: Plans) -> Array:
    """How many running lines use each link, then each station: (batch, links + stations)."""
    stops = plans.stops
    returns = (stops == stops[..., :1]) & (jnp.arange(stops.shape[2]) > 0)[None, None]
    at_stations = lines_on(plans, jnp.where((stops < 0) | returns, city.stations, stops), city.stations)
    return jnp.concatenate([lines_on(plans, plans.arc // 2, len(city.links)), at_stations], axis=1)


def uses_by_mode(setting: Setting, design: Lines, plans: Plans) -> Uses:
    modes = np.array(priced_modes(setting, design))
    if len(set(modes)) == 1:
        return {str(modes[0]): uses_of(setting.city, plans)}
    return {
        str(mode): uses_of(setting.city, plans._replace(running=plans.running & (modes == mode)[None]))
        for mode in np.unique(modes)
    }
