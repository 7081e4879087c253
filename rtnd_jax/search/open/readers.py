"""Reads a batch of real designs as a search's genes, in a compiled program, and counts the rules that each breaks.

Our own moves never break those rules, so the goal does not look for them.
"""

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, pytree, static
from rtnd_jax.model.designs import Design, Lines, Links, arrays_of, batch_size
from rtnd_jax.model.errors import InputError
from rtnd_jax.search.interfaces import Genes, Space
from rtnd_jax.search.levels import Levels
from rtnd_jax.search.spaces.line_moves import Editor
from rtnd_jax.search.spaces.lines import LineSpace, Plan
from rtnd_jax.search.spaces.links import LinkSpace
from rtnd_jax.search.spaces.pools import Picks, PoolSpace
from rtnd_jax.search.spaces.service import Service, ServiceSpace
from rtnd_jax.search.view.placement import LinePlacement, RoutePlacement
from rtnd_jax.search.view.views import View


def _count_of(designs: Design, kind: type) -> int:
    if not isinstance(designs, kind):
        raise InputError(
            f"This problem's designs are {kind.__name__}, not {type(designs).__name__}."
        )
    count = batch_size(designs)
    if count is None:
        raise InputError("Give a batch of designs, such as space.sample(key, 1) gives.")
    return count


def _fitted(array: Array, shape: tuple[int, ...], fill: int) -> jax.Array:
    """Cut or padded at the end of each axis."""
    array = jnp.asarray(array)[tuple(map(slice, shape))]
    padding = [(0, wanted - own) for wanted, own in zip(shape, array.shape)]
    return jnp.pad(array, padding, constant_values=fill)


def _service(
    levels: Levels | None, frequency: Array | None, carriages: Array | None
) -> tuple[Array | None, Array | None, Array]:
    """Each line's nearest level and extra carriages, and whether it has just those."""
    if levels is None and frequency is not None:
        raise InputError("This problem's lines have no frequency. Drop it.")
    if levels is not None and frequency is None:
        raise InputError("This problem chooses frequencies. Give the designs theirs.")
    chooses_carriages = levels is not None and levels.sizes > 0
    if chooses_carriages != (carriages is not None):
        raise InputError(
            "Give the designs carriages if the problem has max_carriages, and only then."
        )
    if levels is None or frequency is None:
        return None, None, jnp.bool_(True)
    gaps = jnp.abs(frequency[..., None] - levels.single[None, None])
    level = gaps.argmin(axis=-1).astype(jnp.int32)
    offered = jnp.isclose(frequency, levels.at(level), rtol=1e-5)
    if carriages is None:
        return level, None, offered
    wanted = carriages - levels.min_carriages
    extra = jnp.round(wanted).clip(0, levels.sizes - 1).astype(jnp.int32)
    return level, extra, offered & (extra == wanted)


@pytree
class LinkReader:
    existing: Array

    def genes(self, designs: Links) -> tuple[Array, Array]:
        count = _count_of(designs, Links)
        if designs.built.shape[1] != len(self.existing):
            raise InputError(
                f"The designs have {designs.built.shape[1]} links, and the city has {len(self.existing)}. Match them."
            )
        built = jnp.asarray(designs.built, bool) | self.existing[None]
        return built, jnp.zeros(count, jnp.int32)


@pytree
class ServiceReader:
    space: ServiceSpace
    routes: RoutePlacement | None

    def genes(self, designs: Lines) -> tuple[Service, Array]:
        count = _count_of(designs, Lines)
        stops = self.space.stops if self.routes is None else self.routes.lines.stops
        if designs.stops.shape[-2] != len(stops):
            raise InputError(
                f"The designs have {designs.stops.shape[-2]} lines, and the problem has {len(stops)}. Use its own."
            )
        frequency, carriages = (
            None if array is None else jnp.broadcast_to(array, (count, len(stops)))
            for array in (designs.frequency, designs.carriages)
        )
        width = max(stops.shape[1], designs.stops.shape[-1])
        given = jnp.broadcast_to(designs.stops, (count, *designs.stops.shape[-2:]))
        given = _fitted(given, (count, len(stops), width), -1)
        moved = (given != _fitted(stops[None], (1, len(stops), width), -1)).any(axis=2)

        by_route = (self._by_route(array) for array in (frequency, carriages))
        level, extra, offered = _service(self.space.levels, *by_route)
        assert level is not None and frequency is not None
        genes = Service(level, extra)
        if self.routes is not None:
            # A route's lines must keep their proportions.
            placed = self.routes.place(self.space.decode(genes))
            assert placed.frequency is not None
            offered = offered[:, self.routes.route]
            offered &= jnp.isclose(frequency, placed.frequency, rtol=1e-5)
        return genes, jnp.sum(moved | ~offered, axis=1)

    def _by_route(self, of_lines: Array | None) -> Array | None:
        """The most on any line of each route."""
        if of_lines is None or self.routes is None:
            return of_lines
        most = jnp.zeros((len(of_lines), len(self.space.stops)), of_lines.dtype)
        return most.at[:, self.routes.route].max(of_lines)


@pytree
class LineReader:
    space: LineSpace | PoolSpace
    editor: Editor
    position: Array  # of each of the city's stations in the search's graph, or -1
    frequency: Levels | None  # the one that all new lines have
    slots: int = static()

    def genes(self, designs: Lines) -> tuple[Genes, Array]:
        """A line that leaves the search's graph, or its pool, is counted and dropped."""
        count = _count_of(designs, Lines)
        stops, lost = self.on_the_graph(designs)
        used = stops[..., 0] >= 0
        if isinstance(self.space, PoolSpace):
            rows = self._pool_rows(self.space.pool, stops)
            allowed = rows > 0
        else:
            allowed = jax.vmap(jax.vmap(self.editor.allows))(stops)
        code = self.editor.code(stops)
        earlier = np.tri(self.slots, k=-1, dtype=bool)[None]
        repeated = ((code[:, :, None] == code[:, None]) & earlier).any(axis=2)
        repeated &= code != 0

        level, extra, offered = self._service_of(designs, count)
        broken = lost | used & (~allowed | repeated | ~offered)
        if isinstance(self.space, PoolSpace):
            missing = ~used & (not self.space.may_clear)
            return Picks(rows, level, extra), jnp.sum(broken | missing, axis=1)
        missing = ~used & (not self.editor.may_clear)
        return Plan(stops, level, extra), jnp.sum(broken | missing, axis=1)

    def on_the_graph(self, designs: Lines) -> tuple[Array, Array]:
        """The stops in the space's own shape, and which lines were dropped or cut short to fit it."""
        count = _count_of(designs, Lines)
        lines, width = designs.stops.shape[-2:]
        if lines > self.slots:
            raise InputError(
                f"The designs have {lines} lines, and the problem has at most {self.slots}. Match them."
            )
        longest = self.editor.longest
        if isinstance(self.space, PoolSpace):
            longest = self.space.pool.shape[1]
        given = jnp.broadcast_to(designs.stops, (count, lines, width))
        given = _fitted(given, (count, self.slots, max(width, longest)), -1)

        is_stop = given != -1
        is_station = (given >= 0) & (given < len(self.position))
        stops = jnp.where(is_station, self.position[given], -1)
        tail, head = stops[..., :-1], stops[..., 1:]
        is_link = (tail >= 0) & (self.editor.link_code[tail, head] != 0)
        strays = (is_stop & (stops < 0)).any(axis=2)
        strays |= ((head >= 0) & ~is_link).any(axis=2)
        stops = jnp.where(strays[..., None], -1, stops[..., :longest])
        return stops.astype(jnp.int32), strays | is_stop[..., longest:].any(axis=2)

    def _pool_rows(self, pool: Array, stops: Array) -> Array:
        """Each line's row in the pool, or 0."""
        codes = self.editor.code(pool)
        order = jnp.argsort(codes)
        own = self.editor.code(stops)
        rows = order[jnp.searchsorted(codes[order], own).clip(0, len(pool) - 1)]
        # Codes may agree by chance.
        calls = (stops[..., :, None] == pool[rows][..., None, :]).any(axis=-1)
        is_there = (codes[rows] == own) & (calls | (stops < 0)).all(axis=-1)
        return jnp.where(is_there, rows, 0).astype(jnp.int32)

    def _service_of(
        self, designs: Lines, count: int
    ) -> tuple[Array | None, Array | None, Array]:
        for name in arrays_of(designs).keys() - {"stops", "frequency", "carriages"}:
            raise InputError(f"A search's new lines have no {name}. Drop it.")
        lines = designs.stops.shape[-2]
        frequency, carriages = (
            None
            if array is None
            else _fitted(
                jnp.broadcast_to(array, (count, lines)), (count, self.slots), 0
            )
            for array in (designs.frequency, designs.carriages)
        )
        if self.frequency is None:
            return _service(self.space.levels, frequency, carriages)
        fixed = None if frequency is None else self.frequency
        return None, None, _service(fixed, frequency, carriages)[2]


Reader = LinkReader | ServiceReader | LineReader


def reader_of(view: View, space: Space) -> Reader:
    placement = view.placement
    if isinstance(space, LinkSpace):
        return LinkReader(space.existing)
    if isinstance(space, ServiceSpace):
        assert not isinstance(placement, LinePlacement)
        return ServiceReader(space, placement)
    assert isinstance(space, LineSpace | PoolSpace)
    editor = space.editor if isinstance(space, LineSpace) else Editor.of(view)
    position = np.arange(len(view.problem.city.station_ids), dtype=np.int32)
    frequency = None
    if isinstance(placement, LinePlacement):
        stations = placement.stations[:-1]
        position[:] = -1
        position[stations] = np.arange(len(stations))
        frequency = placement.frequency
    return LineReader(space, editor, position, frequency, view.slots)
