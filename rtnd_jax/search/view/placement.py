"""Puts the designs that a search makes into the real city.

A search for lines sees only the stations and links that it may use, and a search for frequencies sees each route as
one line. Moves then need know nothing of zones, one-way streets or kept lines.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import (
    Array,
    Parameter,
    changed,
    look_up,
    pytree,
    real_type,
    static,
)
from rtnd_jax.model.designs import Lines, arrays_of
from rtnd_jax.model.line_sets import joined
from rtnd_jax.search.levels import Levels


def _real(plan: Lines) -> Lines:
    numbers = {
        name: array
        for name, array in arrays_of(plan).items()
        if array.dtype.kind == "f"
    }
    return changed(
        plan,
        **{name: jnp.asarray(array, real_type()) for name, array in numbers.items()},
    )


@pytree
class Growing:
    """Kept lines that may grow. Each end has the number of its extension, or -1."""

    lines: Lines
    first_end: Array
    last_end: Array

    def grown(self, extensions: Array) -> Lines:
        """For extensions (batch, ends, longest), each of which starts at its end of the kept lines."""
        lines = _real(self.lines)
        added = jnp.pad(
            extensions[..., 1:], [(0, 0), (0, 1), (0, 0)], constant_values=-1
        )
        before = added[:, self.first_end]
        after = added[:, self.last_end]
        longest = lines.stops.shape[1] + 2 * added.shape[2]
        added_before = (before >= 0).sum(axis=2, keepdims=True)
        # Counted from the line's old first stop.
        index = jnp.arange(longest)[None, None] - added_before
        count = (lines.stops >= 0).sum(axis=1)[None, :, None]

        new_start = _read(before, -index - 1, -1)
        up_to_old_end = _read(lines.stops, index, new_start)
        new_end = _read(after, index - count, -1)
        stops = jnp.where(index < count, up_to_old_end, new_end)
        arrays: dict[str, Array] = {"stops": stops.astype(jnp.int32)}
        if lines.times is not None:
            times = _read(lines.times, index, jnp.nan)
            times = jnp.where(index < count - 1, times, jnp.nan)
            arrays["times"] = times[..., :-1]
        if lines.dwell is not None:
            arrays["dwell"] = jnp.where(index < count, _read(lines.dwell, index, 0), 0)
        at_or_beyond_an_end = (index <= 0) | (index >= count - 1)
        for name in ("boarding", "alighting"):
            allowed = getattr(lines, name)
            if allowed is not None:
                arrays[name] = _read(allowed, index, True) | at_or_beyond_an_end
        return changed(lines, **arrays)


def _read(table: Array, at: Array, otherwise: Parameter) -> Array:
    """Along each line's row, with `otherwise` beyond its ends."""
    width = table.shape[-1]
    table = jnp.broadcast_to(table, (*at.shape[:2], width))
    found = jnp.take_along_axis(table, at.clip(0, width - 1), axis=2)
    inside = (at >= 0) & (at < width)
    return jnp.where(inside, found, otherwise)


def _without_loops(line: Array, stations: int) -> jax.Array:
    """Ways round several links in a row circle back on themselves. From each stop, go on from its last call."""
    place = jnp.arange(len(line), dtype=jnp.int32)
    last = jnp.sum(line >= 0, dtype=jnp.int32) - 1
    closes = (place == last) & (line == line[0])
    counted = jnp.where(closes | (line < 0), stations, line)
    last_call_at = jnp.zeros(stations, jnp.int32).at[counted].max(place, mode="drop")
    last_call = jnp.maximum(look_up(last_call_at, line), place)
    onward = jnp.append(last_call + 1, len(line)).astype(jnp.int32)
    # The k-th stop is k steps on from the first, which doubling finds in a few passes.
    reached = jnp.zeros_like(place)
    for bit in range(len(line).bit_length()):
        reached = jnp.where(place >> bit & 1 == 1, look_up(onward, reached), reached)
        onward = look_up(onward, onward)
    return look_up(jnp.append(line, -1), reached).astype(jnp.int32)


@pytree
class WaysRound:
    """The stations of each hop after its start: its end alone, or the way round a one-way link."""

    way_of: Array  # (stations, stations): a row of `ways`
    ways: Array  # (hops + 1, most), padded with -1; the last row is empty

    def _one_way(self, stops: Array) -> Array:
        batch, lines, room = stops.shape
        tail = stops[..., :-1]
        head = stops[..., 1:]
        is_hop = (tail >= 0) & (head >= 0)
        way = jnp.where(is_hop, self.way_of[tail, head], -1)
        spread = self.ways[way].reshape(batch, lines, -1)
        is_stop = spread >= 0

        # Close the gaps between the ways, after the line's first stop.
        first_place = (stops >= 0).argmax(axis=2, keepdims=True)
        first = jnp.take_along_axis(stops, first_place, axis=2)
        width = 4 * room + self.ways.shape[1]
        place = jnp.where(is_stop, jnp.cumsum(is_stop, axis=2), width)
        design, line = jnp.indices((batch, lines))[..., None]
        packed = jnp.full((batch, lines, width), -1, jnp.int32)
        packed = packed.at[..., :1].set(first)
        packed = packed.at[design, line, place].set(spread, mode="drop")

        without_loops = partial(_without_loops, stations=len(self.way_of))
        packed = jax.vmap(jax.vmap(without_loops))(packed)
        longest = 2 * room
        none_was_dropped = is_stop.sum(axis=2, keepdims=True) < width
        fits = none_was_dropped & (packed[..., longest, None] < 0)
        # An unknown station makes a line that is too long for its row invalid.
        return jnp.where(fits, packed[..., :longest], -2)

    def out_and_back(self, design: Lines) -> Lines:
        """Each line as a route of two one-way lines."""
        batch, lines, _ = design.stops.shape
        out = self._one_way(design.stops)
        back = self._one_way(design.stops[..., ::-1])
        directions = jnp.stack([out, back], axis=2)
        service = {
            name: array.repeat(2, axis=-1)
            for name, array in arrays_of(design).items()
            if name != "stops"
        }
        names = tuple(str(row // 2 + 1) for row in range(2 * lines))
        stops = directions.reshape(batch, 2 * lines, -1)
        return changed(
            design,
            stops=stops,
            one_way=np.ones(2 * lines, bool),
            names=names,
            **service,
        )


@pytree
class LinePlacement:
    stations: Array  # for each of the search's stations, and then for padding, its position in the city
    frequency: Levels | None  # one level, for all new lines
    ways_round: WaysRound | None
    growing: Growing | None
    lines: int = static()  # the rows after these are extensions

    def place(self, design: Lines) -> Lines:
        rows = {
            name: array[:, : self.lines] for name, array in arrays_of(design).items()
        }
        new = changed(design, **rows)
        if self.frequency is not None:
            new = changed(
                new, frequency=self.frequency.at(jnp.zeros(self.lines, jnp.int32))
            )
        if self.ways_round is not None:
            new = self.ways_round.out_and_back(new)
        stations = jnp.asarray(self.stations)
        new = changed(
            new, stops=jnp.where(new.stops < -1, new.stops, stations[new.stops])
        )
        if self.growing is None:
            return new
        return joined(self.growing.grown(stations[design.stops[:, self.lines :]]), new)


@pytree
class RoutePlacement:
    """A route's frequency is that of its busiest line. Its other lines keep their proportion to that."""

    lines: Lines
    route: Array  # (lines,)
    proportion: Array  # (lines,)
    # For each route: the least and the most frequency, and the route that it is a shorter form of, or itself.
    least: Array
    most: Array
    whole: Array
    shorter_least: (
        Array  # what it must add to that route's, so that its part stays served
    )

    def _by_route(self, frequency: Array) -> Array:
        least, most, shorter_least = (
            jnp.asarray(own, real_type()).reshape(*[1] * (frequency.ndim - 1), -1)
            for own in (self.least, self.most, self.shorter_least)
        )
        # At a limit the slope is kept, since a search may move away from it.
        frequency = jnp.where(
            frequency < least, least, jnp.where(frequency > most, most, frequency)
        )
        lacking = shorter_least - frequency[..., self.whole]
        return jnp.where(frequency < lacking, lacking, frequency)

    def place(self, design: Lines) -> Lines:
        assert design.frequency is not None
        frequency = (
            self._by_route(design.frequency)[..., self.route]
            * jnp.asarray(self.proportion, real_type())[None]
        )
        carriages = (
            None if design.carriages is None else design.carriages[..., self.route]
        )
        return changed(_real(self.lines), frequency=frequency, carriages=carriages)


Placement = LinePlacement | RoutePlacement
