"""Makes a move on one line of a plan, and checks that the new line is allowed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model.arrays import Array, Parameter, look_up, pytree, static
from rtnd_jax.search.draws import another, below
from rtnd_jax.search.interfaces import choose
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.spaces.alignment import Alignment
from rtnd_jax.search.spaces.moves import AS_MANY, MOST_STEPS, Cut, Move, Then
from rtnd_jax.search.spaces.splices import Reading, Splice
from rtnd_jax.search.view.views import View

_LOWER_BITS = 1024
_IS_FIRST = np.array([True, False])


class Draws(NamedTuple):
    """The uniform draws of one move."""

    line: Array
    direction: Array
    removed: Array
    steps: Array
    cut: Array
    other_line: Array
    other_direction: Array
    target: Array
    walk: Array  # (MOST_STEPS,)

    @classmethod
    def of(cls, draws: Array) -> "Draws":
        return cls._make([*draws[:-MOST_STEPS], draws[-MOST_STEPS:]])


DRAWS = len(Draws._fields) - 1 + MOST_STEPS


class Head(NamedTuple):
    """What a move keeps of a line."""

    line: Reading
    kept: Array  # stops, counted from the line's start
    last_stop: Array
    removed: Array  # stops after it that are left out, where the move rejoins the line


class Edited(NamedTuple):
    """Two rows of the plan with their new stops; the second row is out of range if it is unchanged."""

    rows: Array
    stops: Array
    allowed: Array


@pytree
class Editor:
    near: Array  # (stations, most neighbours)
    degree: Array
    next_hop: Array  # (from, to), on a shortest path; -1 if there is none
    link_code: Array  # (from, to): a random number for each link, 0 if there is none
    terminal: Array
    terminals: Array  # their positions, repeated to fill (stations,)
    terminal_count: Array
    min_stops: Array
    alignment: Alignment | None
    most_hops: int = static()  # on any shortest path
    max_stops: int = static()
    circular: bool = static()
    may_clear: bool = static()

    @classmethod
    def of(cls, view: View[LineProblem]) -> "Editor":
        graph = view.graph
        arc = view.graph.topology.arc_between
        degree = (arc >= 0).sum(axis=1)
        # A link of no time would vanish from a sparse matrix.
        times = np.asarray(graph.link_time).mean(axis=1) + 1e-9
        matrix = csr_array((times, tuple(graph.links.T)), shape=arc.shape)
        before = csgraph.dijkstra(matrix, directed=False, return_predecessors=True)[1]
        codes = np.random.default_rng(0).integers(1, 2**32, len(graph.links), np.uint32)
        terminals = np.flatnonzero(graph.terminal)
        return cls(
            near=np.argsort(arc < 0, axis=1, kind="stable")[:, : degree.max()].astype(
                np.int32
            ),
            degree=degree.astype(np.int32),
            next_hop=np.maximum(before.T, -1).astype(np.int32),
            link_code=np.where(arc >= 0, codes[arc // 2], 0).astype(np.uint32),
            terminal=graph.terminal,
            terminals=np.resize(terminals, len(arc)).astype(np.int32),
            terminal_count=np.array(len(terminals), np.int32),
            min_stops=np.array(view.stop_limits[0], np.int32),
            alignment=Alignment.of(view),
            most_hops=_most_hops(before, view.stop_limits[1]),
            max_stops=view.stop_limits[1],
            circular=view.problem.circular,
            may_clear=view.problem.line_count is None,
        )

    @property
    def longest(self) -> int:
        return self.max_stops + self.circular

    def code(self, stops: Array) -> Array:
        """A number for each line that is the same for any way of writing it."""
        code = look_up(
            self.link_code.ravel(), stops[..., :-1] * len(self.degree) + stops[..., 1:]
        )
        return jnp.where(stops[..., 1:] >= 0, code, 0).sum(axis=-1, dtype=jnp.uint32)

    def allows(self, line: Array) -> Array:
        """Whether a line along the graph's links keeps every rule, as it stands."""
        length = jnp.sum(line >= 0, dtype=jnp.int32)
        finished, allowed = self._finished(line, length)
        return allowed & (jnp.sum(finished >= 0) == length)

    def next_stops(self, line: Array) -> Array:
        """(stations,): where a line may go on to, or begin if it is empty."""
        length = jnp.sum(line >= 0, dtype=jnp.int32)
        last = line[length - 1]
        is_closed = (length > 1) & (last == line[0])

        def may_follow(stop: Array) -> Array:
            longer = jnp.where(jnp.arange(len(line)) == length, stop, line)
            room = self.max_stops - length
            can_close = (self.link_code[stop, line[0]] != 0) & self.circular
            goes_on = (room > 1) | (room == 1) & (self.terminal[stop] | can_close)
            goes_on &= (line != stop).all()
            if self.alignment is not None:
                goes_on &= self.alignment.turns_allowed(longer)
                goes_on &= self.alignment.within_length(longer)[length]
            closes = (stop == line[0]) & (length > 2) & self.circular
            return goes_on | closes & self.allows(longer)

        near = self.near[last]
        is_open = jax.vmap(may_follow)(near) & ~is_closed
        is_open &= jnp.arange(len(near)) < self.degree[last]
        onward = jnp.zeros_like(self.terminal).at[near].set(is_open)
        return jnp.where(length == 0, self.terminal, onward)

    def edit(
        self, plan: Array, move: Move, uniforms: Array, shorten_another: float = 0.0
    ) -> Edited:
        """One random move of the given kind. With chance `shorten_another`, a second line gives up a stop to pay."""
        draws = Draws.of(uniforms)
        used = plan[:, 0] >= 0
        swaps = jnp.equal(move.then, Then.SWAP)
        head = self._head(plan, move, draws)
        walk = self._walk_on(plan, move, head, draws)

        # A swap needs a second line through the head's last stop.
        places = _places(plan, len(self.degree))[head.last_stop]
        others = (
            used & (jnp.arange(len(plan)) != head.line.row) & (~swaps | (places >= 0))
        )
        other = Reading.of(
            plan, pick(others, draws.other_line), draws.other_direction, self.circular
        )
        splices = _splices(
            move, head, walk, other, other.index_of(places[other.row]) + 1
        )
        stops, allowed = jax.vmap(
            lambda splice: self._finished(*splice.stops(plan, walk))
        )(splices)

        codes = self.code(stops)
        allowed &= (codes[:, None] != self.code(plan)[None]).all(axis=1)
        wants_second = swaps | (another(draws.target, _LOWER_BITS) < shorten_another)
        changes_second = (
            wants_second & others.any() & allowed[1] & (codes[0] != codes[1])
        )

        clears = move.cut == Cut.CLEAR
        possible = jnp.where(
            clears, self.may_clear, allowed[0] & (head.kept > move.front)
        )
        possible &= changes_second | ~swaps
        possible &= used[head.line.row] != (move.cut == Cut.ADD)
        stops = jnp.where(clears & _IS_FIRST[:, None], -1, stops)
        rows = jnp.stack(
            [head.line.row, jnp.where(changes_second, other.row, len(plan))]
        )
        return Edited(rows, stops, possible)

    def _head(self, plan: Array, move: Move, draws: Draws) -> Head:
        used = plan[:, 0] >= 0
        row = pick(jnp.where(move.cut == Cut.ADD, ~used, used), draws.line)
        line = Reading.of(plan, row, draws.direction, self.circular)
        removed = _between(
            draws.removed,
            move.least_removed,
            jnp.minimum(move.most_removed, line.length),
        )
        needed_after = jnp.where(move.then == Then.REJOIN, removed + 1, 0)
        anywhere = 1 + below(draws.cut, line.length - needed_after)
        kept = jnp.where(move.cut == Cut.END, line.length - removed, anywhere)
        starts_anew = (move.cut == Cut.NEW) | (move.cut == Cut.ADD)
        kept = jnp.where(starts_anew, 1, kept)
        last_stop = jnp.where(
            starts_anew, self._terminal(draws.cut), line.stop(plan, kept - 1)
        )
        return Head(line, kept, last_stop, removed)

    def _walk_on(self, plan: Array, move: Move, head: Head, draws: Draws) -> Array:
        """The new stops, from the head's last one on, padded with -1."""
        steps = _between(draws.steps, move.least_steps, move.most_steps)
        steps = jnp.where(move.least_steps == AS_MANY, head.removed, steps)
        rejoining = head.line.stop(plan, head.kept + head.removed)
        target = jnp.where(
            move.then == Then.REJOIN, rejoining, self._terminal(draws.target)
        )
        target = jnp.where(move.then == Then.CLOSE, head.line.stop(plan, 0), target)
        target = jnp.where(
            (move.then == Then.STOP) | (move.then == Then.SWAP), -1, target
        )
        before = head.line.stop(plan, head.kept - 2)
        return self._walk(head.last_stop, before, steps, target, draws.walk)

    def _terminal(self, draw: Array) -> Array:
        return self.terminals[below(draw, self.terminal_count)]

    def _walk(
        self, here: Array, before: Array, steps: Array, target: Array, draws: Array
    ) -> Array:
        """From `here`, random steps that never turn straight back, then a shortest path to any target."""

        def advance(
            state: tuple[Array, Array], turn: Array
        ) -> tuple[tuple[Array, Array], Array]:
            here, before = state
            count = self.degree[here]
            wander = self.near[
                here,
                below(draws[jnp.minimum(turn, MOST_STEPS - 1)], count - (before >= 0)),
            ]
            wander = jnp.where(wander == before, self.near[here, count - 1], wander)
            guided = jnp.where(target < 0, -1, self.next_hop[here, target])
            stop = jnp.where(here < 0, -1, jnp.where(turn < steps, wander, guided))
            return (stop, here), here

        turns = jnp.arange(
            min(self.longest, 1 + MOST_STEPS + self.most_hops), dtype=jnp.int32
        )
        walk = jax.lax.scan(advance, (here, before), turns)[1]
        return jnp.pad(walk, (0, self.longest - len(walk)), constant_values=-1)

    def _finished(self, line: Array, length: Array) -> tuple[Array, Array]:
        """The line cut back to the limits on stops and length, and to a terminal, and whether it is then allowed."""
        place = jnp.arange(len(line), dtype=jnp.int32)
        ends = (place < jnp.minimum(length, self.max_stops)) & look_up(
            self.terminal, line
        )
        if self.alignment is not None:
            ends &= self.alignment.within_length(line)
        stops = shown = jnp.max(jnp.where(ends, place + 1, 0))
        if self.circular:
            closed = (line[0] == line[length - 1]) & (length > 3)
            stops, shown = (
                jnp.where(closed, length - 1, stops),
                jnp.where(closed, length, stops),
            )
            line = jnp.where(
                closed, line[(place + jnp.argmax(ends)) % jnp.maximum(stops, 1)], line
            )
        # A bit for each stop. One that comes twice carries, which leaves the sum with fewer bits.
        word = jnp.arange(-(-len(self.degree) // 32), dtype=jnp.int32)[:, None]
        bits = jnp.where(
            (line[None] >> 5 == word) & (place < stops)[None], 1 << (line[None] & 31), 0
        )
        distinct = (
            jax.lax.population_count(bits.sum(axis=1, dtype=jnp.int32)).sum() == stops
        )
        allowed = (stops >= self.min_stops) & self.terminal[line[0]] & distinct
        line = jnp.where(place < shown, line, -1)
        if self.alignment is not None:
            allowed &= (
                self.alignment.turns_allowed(line)
                & self.alignment.within_length(line)[shown - 1]
            )
            allowed &= self.alignment.long_enough(line)
        return line, allowed


def _most_hops(before: np.ndarray, limit: int) -> int:
    """From Dijkstra's predecessors, a few origins at a time, since a large city soon reaches the limit."""
    most = 0
    for first in range(0, len(before), 64):
        rows = before[first : first + 64]
        origin, stop = np.nonzero(rows >= 0)
        hops = 0
        while len(stop):
            hops += 1
            if hops >= limit:
                return limit
            stop = rows[origin, stop]
            going_on = rows[origin, stop] >= 0
            origin, stop = origin[going_on], stop[going_on]
        most = max(most, hops)
    return most


def _splices(
    move: Move, head: Head, walk: Array, other: Reading, crossing: Array
) -> Splice:
    """The edited line and the second one, as a batch of two. The second swaps its tail, or drops its last stop."""
    line = head.line
    swaps = jnp.equal(move.then, Then.SWAP)
    rejoins_at = jnp.where(
        move.then == Then.REJOIN, head.kept + head.removed + 1, line.length
    )
    edited = Splice(
        head=line,
        first=move.front,
        end=head.kept - 1,
        walked=jnp.sum(walk >= 0, dtype=jnp.int32),
        tail=choose(swaps, other, line),
        tail_from=jnp.where(swaps, crossing, rejoins_at),
    )
    second = Splice(
        head=other,
        first=jnp.int32(0),
        end=jnp.where(swaps, crossing, other.length - 1),
        walked=jnp.int32(0),
        tail=line,
        tail_from=jnp.where(swaps, head.kept, line.length),
    )
    return jax.tree.map(lambda one, two: jnp.where(_IS_FIRST, one, two), edited, second)


def _between(draw: Array, least: Parameter, most: Parameter) -> Array:
    return least + below(draw, most - least + 1)


def _places(plan: Array, stations: int) -> Array:
    """Where each station is on each line, or -1: (stations, lines)."""
    row, place = jnp.indices(plan.shape, jnp.int32)
    table = jnp.full((stations, len(plan)), -1, jnp.int32)
    return table.at[jnp.where(plan < 0, stations, plan), row].max(place, mode="drop")


def pick(options: Array, draw: Array) -> Array:
    counted = jnp.cumsum(options, dtype=jnp.int32)
    return jnp.argmax(counted > below(draw, counted[-1])).astype(jnp.int32)


def applied(plan: Array, edited: Edited) -> Array:
    """The changed plan; an empty one, which costs nothing to score, if the move is not allowed."""
    row = jnp.arange(len(plan))[:, None]
    plan = jnp.where(row == edited.rows[1], edited.stops[1][None], plan)
    plan = jnp.where(row == edited.rows[0], edited.stops[0][None], plan)
    return jnp.where(edited.allowed, plan, -1)
