"""Puts the designs that a search makes into the real city.

A search for lines sees only the stations and links that it may use, and a search for frequencies sees each route as
one line. Moves then need know nothing of zones, one-way streets or kept lines.
"""

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed, look_up, pytree, real_type, static
from rtnd_jax.model.designs import Lines, arrays_of
from rtnd_jax.model.line_sets import joined
from rtnd_jax.search.levels import Levels


def _real(plan: Lines) -> Lines:
    numbers = {name: array for name, array in arrays_of(plan).items() if array.dtype.kind == "f"}
    return changed(plan, **{name: jnp.asarray(array, real_type()) for name, array in numbers.items()})


@pytree
class Growing:
    """Kept lines that may grow. Each end has the number of its extension, or -1."""

    lines: Lines
    first_end: Array
    last_end: Array

    def grown(self, extensions: Array) -> Lines:
        """For extensions (batch, ends, longest), each of which starts at its end of the kept lines."""
        lines = _real(self.lines)
        added = jnp.pad(extensions[..., 1:], [(0, 0), (0, 1), (0, 0)], constant_values=-1)
        before, after = added[:, self.first_end], added[:, self.last_end]
        place = jnp.arange(lines.stops.shape[1] + 2 * added.shape[2])[None, None]
        # Counted from the line's old first stop.
        index = place - (before >= 0).sum(axis=2, keepdims=True)
        count = (lines.stops >= 0).sum(axis=1)[None, :, None]

        def read(table: Array, at: Array, otherwise: Array) -> Array:
            table = jnp.broadcast_to(table, (*at.shape[:2], table.shape[-1]))
            inside = (at >= 0) & (at < table.shape[2])
            return jnp.where(
                inside, jnp.take_along_axis(table, at.clip(0, table.shape[2] - 1), axis=2), otherwise
            )

        stops = jnp.where(
            index < count,
            read(lines.stops, index, read(before, -index - 1, -1)),
            read(after, index - count, -1),
        )
        arrays = {"stops": stops.astype(jnp.int32)}
        if lines.times is not None:
            arrays["times"] = jnp.where(index < count - 1, read(lines.times, index, jnp.nan), jnp.nan)[
                ..., :-1
            ]
        if lines.dwell is not None:
            arrays["dwell"] = jnp.where(index < count, read(lines.dwell, index, 0), 0)
        for name in ("boarding", "alighting"):
            if getattr(lines, name) is not None:
                arrays[name] = read(getattr(lines, name), index, True) | (index <= 0) | (index >= count - 1)
        return changed(lines, **arrays)


def _without_loops(line: Array, stations: int) -> Array:
    """Ways round several links in a row circle back on themselves. From each stop, go on from its last call."""
    place = jnp.arange(len(line), dtype=jnp.int32)
    last = jnp.sum(line >= 0, dtype=jnp.int32) - 1
    closes = (place == last) & (line == line[0])
    counted = jnp.where(closes | (line < 0), stations, line)
    last_call = look_up(jnp.zeros(stations, jnp.int32).at[counted].max(place, mode="drop"), line)
    onward = jnp.append(jnp.maximum(last_call, place) + 1, len(line)).astype(jnp.int32)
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
        tail, head = stops[..., :-1], stops[..., 1:]
        way = jnp.where((tail >= 0) & (head >= 0), self.way_of[tail, head], -1)
        spread = self.ways[way].reshape(*stops.shape[:2], -1)
        first = jnp.take_along_axis(stops, (stops >= 0).argmax(axis=2, keepdims=True), axis=2)
        width = 4 * stops.shape[2] + self.ways.shape[1]
        place = jnp.where(spread >= 0, jnp.cumsum(spread >= 0, axis=2), width)
        design, line = jnp.indices(stops.shape[:2])[..., None]
        packed = jnp.full((*stops.shape[:2], width), -1, jnp.int32).at[..., :1].set(first)
        packed = packed.at[design, line, place].set(spread, mode="drop")
        packed = jax.vmap(jax.vmap(lambda row: _without_loops(row, len(self.way_of))))(packed)
        longest = 2 * stops.shape[2]
        fits = ((spread >= 0).sum(axis=2, keepdims=True) < width) & (packed[..., longest, None] < 0)
        # An unknown station makes a line that is too long for its row invalid.
        return jnp.where(fits, packed[..., :longest], -2)

    def out_and_back(self, design: Lines) -> Lines:
        """Each line as a route of two one-way lines."""
        batch, lines, _ = design.stops.shape
        directions = jnp.stack([self._one_way(design.stops), self._one_way(design.stops[..., ::-1])], axis=2)
        service = {
            name: array.repeat(2, axis=-1) for name, array in arrays_of(design).items() if name != "stops"
        }
        names = tuple(str(row // 2 + 1) for row in range(2 * lines))
        stops = directions.reshape(batch, 2 * lines, -1)
        return changed(design, stops=stops, one_way=np.ones(2 * lines, bool), names=names, **service)


@pytree
class LinePlacement:
    stations: Array  # for each of the search's stations, and then for padding, its position in the city
    frequency: Levels | None  # one level, for all new lines
    ways_round: WaysRound | None
    growing: Growing | None
    lines: int = static()  # the rows after these are extensions

    def place(self, design: Lines) -> Lines:
        rows = {name: array[:, : self.lines] for name, array in arrays_of(design).items()}
        new = changed(design, **rows)
        if self.frequency is not None:
            new = changed(new, frequency=self.frequency.at(jnp.zeros(self.lines, jnp.int32)))
        if self.ways_round is not None:
            new = self.ways_round.out_and_back(new)
        stations = jnp.asarray(self.stations)
        new = changed(new, stops=jnp.where(new.stops < -1, new.stops, stations[new.stops]))
        if self.growing is None:
            return new
        return joined(self.growing.grown(stations[design.stops[:, self.lines :]]), new)


@pytree
class RoutePlacement:
    """A route's frequency is that of its busiest line. Its other lines keep their proportion to that."""

    lines: Lines
    route: Array  # (lines,)
    proportion: Array  # (lines,)

    def place(self, design: Lines) -> Lines:
        assert design.frequency is not None
        frequency = design.frequency[..., self.route] * jnp.asarray(self.proportion, real_type())[None]
        carriages = None if design.carriages is None else design.carriages[..., self.route]
        return changed(_real(self.lines), frequency=frequency, carriages=carriages)


Placement = LinePlacement | RoutePlacement
