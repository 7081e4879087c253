"""What a batch of line plans runs over and builds, before any rider is routed."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, IfAsked, look_up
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
    frequency: IfAsked  # (batch, lines)
    carriages: Array | None  # (batch, lines); below 0 where they follow the load
    running: Array  # (batch, lines)
    valid: Array  # (batch,)
    one_way: Array | None  # (batch, lines)
    # (batch, lines, longest): what each call forbids; None if nothing.
    calls: Array | None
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
            goes_on = self.stops[..., 2:] >= 0
            on_the_way = jnp.where(goes_on, self.dwell[..., 1:-1], 0).sum(axis=2)
            directions = 2 if self.one_way is None else jnp.where(self.one_way, 1, 2)
            minutes += on_the_way * directions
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
        cell = place[..., :-1] * (stations + 3) + place[..., 1:]
        return look_up(city.hop_arc.ravel(), cell)
    assert city.sorted_arcs is not None
    keys, arcs = city.sorted_arcs
    tail, head = stops[..., :-1], stops[..., 1:]
    wanted = tail.astype(keys.dtype) * stations + head.astype(keys.dtype)
    place = jnp.searchsorted(keys, wanted, method="scan_unrolled")
    found = _joins_stations(city, stops) & (look_up(keys, place) == wanted)
    padding = (head == -1) & (tail >= -1) & (tail < stations)
    otherwise = jnp.where(padding, len(arcs), len(arcs) + 1)
    return jnp.where(found, look_up(arcs, place), otherwise).astype(jnp.int32)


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


def _is_sound(values: Array) -> Array:
    return (values >= 0) & (values < jnp.inf)


def _rides(
    city: City, design: Lines, stops: Array, arc: Array
) -> tuple[Array, Array, Array]:
    """Each hop's minutes both ways, whether each line has a first hop, and whether each plan's hops are possible."""
    arcs = city.link_time.size
    one_way = _batched(design.one_way, 1)
    both_ways = jnp.stack([city.link_time, city.link_time[:, ::-1]], axis=1)
    by_arc = jnp.pad(both_ways.reshape(arcs, 2), [(0, 2), (0, 0)])
    ride = look_up(by_arc, arc)
    running = arc[..., 0] < arcs
    impossible = arc > arcs

    if city.one_way is not None:
        on_one_way_link = (arc < arcs) & look_up(city.one_way, arc >> 1)
        if one_way is not None:
            backwards = arc & 1 == 1
            on_one_way_link &= backwards | ~one_way[..., None]
        impossible |= on_one_way_link

    times = _batched(design.times, 2)
    if times is not None:
        timed = _joins_stations(city, stops) & ~jnp.isnan(times)
        sound = timed & _is_sound(times)
        ride = jnp.where(sound[..., None], times[..., None], ride)
        impossible = jnp.where(timed, ~sound, impossible)
        running |= timed[..., 0]

    if one_way is not None:
        is_way_back = jnp.arange(2)[None, None, None] == 1
        ride = jnp.where(one_way[..., None, None] & is_way_back, 0, ride)
    return ride, running, ~jnp.any(impossible.reshape(len(impossible), -1), axis=1)


def lay_out(setting: Setting, design: Lines) -> Plans:
    stops = design.stops if design.stops.ndim == 3 else design.stops[None]
    arc = _arcs(setting.city, stops)
    ride, running, valid = _rides(setting.city, design, stops, arc)

    frequency = _batched(design.frequency, 1)
    if frequency is not None:
        sound = _is_sound(frequency)
        frequency = jnp.where(sound, frequency, 0).astype(ride.dtype)
        running &= frequency > 0
        valid &= jnp.all(sound, axis=1)

    carriages = _batched(design.carriages, 1)
    if carriages is not None:
        sound = _is_sound(carriages) | (carriages == BY_LOAD)
        carriages = jnp.where(sound, carriages, 0).astype(ride.dtype)
        runs_empty = running & (carriages == 0)
        valid &= jnp.all(sound & ~runs_empty, axis=1)

    dwell = _batched(design.dwell, 2)
    if dwell is not None:
        sound = _is_sound(dwell)
        dwell = jnp.where(sound, dwell, 0).astype(ride.dtype)
        valid &= jnp.all(sound | (stops < 0), axis=(1, 2))

    one_way = _batched(design.one_way, 1)
    calls = _calls(design, one_way)
    return Plans(
        stops, arc, ride, frequency, carriages, running, valid, one_way, calls, dwell
    )


def lines_on(plans: Plans, index: Array, size: int) -> Array:
    """How many times running lines hold each value of `index`, which is (batch, lines, any): (batch, size)."""
    batch, lines, _ = index.shape
    if batch == 1:
        line = jnp.arange(lines)[:, None]
        uses = jnp.zeros((lines, size), jnp.int32)
        uses = uses.at[line, index[0]].add(1, mode="drop")
        return plans.running.astype(jnp.float32) @ uses.astype(jnp.float32)

    # One flat scatter is quickest. Each design has a spare column for what does not count.
    counted = plans.running[..., None] & (index < size)
    column = jnp.where(counted, index, size).reshape(batch, -1)
    row_start = jnp.arange(batch, dtype=column.dtype) * (size + 1)
    cells = (row_start[:, None] + column).ravel()
    counts = jnp.zeros(batch * (size + 1), jnp.int32)
    counts = counts.at[cells].add(1, mode="promise_in_bounds")
    return counts.reshape(batch, size + 1)[:, :size].astype(jnp.float32)


def uses_of(city: City, plans: Plans) -> Array:
    """How many running lines use each link, then each station: (batch, links + stations)."""
    stops = plans.stops
    is_later = jnp.arange(stops.shape[2])[None, None] > 0
    returns = (stops == stops[..., :1]) & is_later
    counted = jnp.where((stops < 0) | returns, city.stations, stops)
    at_stations = lines_on(plans, counted, city.stations)
    on_links = lines_on(plans, plans.arc // 2, len(city.links))
    return jnp.concatenate([on_links, at_stations], axis=1)


def uses_by_mode(setting: Setting, design: Lines, plans: Plans) -> Uses:
    modes = np.array(priced_modes(setting, design))
    if len(set(modes)) == 1:
        return {str(modes[0]): uses_of(setting.city, plans)}
    uses = {}
    for mode in np.unique(modes):
        of_this_mode = plans._replace(running=plans.running & (modes == mode)[None])
        uses[str(mode)] = uses_of(setting.city, of_this_mode)
    return uses
