"""Changes to one line of a plan. All are one splice: a head that is kept, a walk, and a tail."""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model.arrays import Array, pytree, static
from rtnd_jax.search.draws import below
from rtnd_jax.search.problems import LineProblem


class Cut(IntEnum):
    """Where the kept head ends."""

    END = 0  # some stops before the line's end
    INSIDE = 1  # anywhere
    NEW = 2  # at a random terminal, which replaces the line
    ADD = 3  # the same, in an unused row of the plan
    CLEAR = 4  # nothing is kept


class Then(IntEnum):
    """Where the walk heads after its random steps."""

    STOP = 0
    REJOIN = 1  # the same line, some stops on
    TERMINAL = 2
    CLOSE = 3  # the line's first stop
    SWAP = 4  # nowhere; the tail is swapped with that of another line through this stop


# In place of a number of random steps: one for each stop removed.
AS_MANY = -1


class Edit(NamedTuple):
    weight: Array
    cut: Cut
    then: Then = Then.STOP
    least_removed: int = 0
    most_removed: int = 0
    least_steps: int = 0
    most_steps: int = 0
    front: int = 0  # stops dropped from the line's other end


DRAWS = 12
MOST_STEPS = 4


class Edited(NamedTuple):
    """Two rows of the plan with their new stops; the second row is out of range if it is unchanged."""

    rows: Array
    stops: Array
    real: Array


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
    max_stops: int = static()
    circular: bool = static()
    may_clear: bool = static()

    @classmethod
    def of(cls, problem: LineProblem) -> "Editor":
        city, arc = problem.city, problem.city._topology.arc_between
        degree = (arc >= 0).sum(axis=1)
        graph = csr_array(
            (np.asarray(city.link_time).mean(axis=1) + 1e-9, tuple(city.links.T)), shape=arc.shape
        )
        before = csgraph.dijkstra(graph, directed=False, return_predecessors=True)[1]
        codes = np.random.default_rng(0).integers(1, 2**32, len(city.links), np.uint32)
        terminals = np.flatnonzero(city.terminal)
        return cls(
            near=np.argsort(arc < 0, axis=1, kind="stable")[:, : degree.max()].astype(np.int32),
            degree=degree.astype(np.int32),
            next_hop=np.maximum(before.T, -1).astype(np.int32),
            link_code=np.where(arc >= 0, codes[arc // 2], 0).astype(np.uint32),
            terminal=city.terminal,
            terminals=np.resize(terminals, len(arc)).astype(np.int32),
            terminal_count=np.int32(len(terminals)),
            min_stops=np.int32(problem._stop_limits[0]),
            max_stops=problem._stop_limits[1],
            circular=problem.circular,
            may_clear=problem.line_count is None,
        )

    @property
    def longest(self) -> int:
        return self.max_stops + self.circular

    def codes(self, stops: Array) -> tuple[Array, Array]:
        """A number for each line that is the same for any way of writing it, and whether its links exist."""
        hop = stops[..., 1:] >= 0
        code = jnp.where(hop, self.link_code[stops[..., :-1], stops[..., 1:]], 0)
        return code.sum(axis=-1, dtype=jnp.uint32), jnp.all((code > 0) == hop, axis=-1)

    def edit(self, plan: Array, edit: Edit, draws: Array, pay: float = 0.0) -> Edited:
        """One random change of the given kind. With chance `pay`, another line gives up its last stop."""
        slots, used = len(plan), plan[:, 0] >= 0
        fresh = (edit.cut == Cut.NEW) | (edit.cut == Cut.ADD)
        row = _pick(jnp.where(edit.cut == Cut.ADD, ~used, used), draws[0])
        line, length = self._turned(plan[row], draws[1])
        removed = edit.least_removed + below(
            draws[2], jnp.minimum(edit.most_removed, length) - edit.least_removed + 1
        )
        steps = edit.least_steps + below(draws[3], edit.most_steps - edit.least_steps + 1)
        steps = jnp.where(edit.least_steps == AS_MANY, removed, steps)
        inside = 1 + below(draws[4], length - jnp.where(edit.then == Then.REJOIN, removed + 1, 0))
        keep = jnp.where(fresh, 1, jnp.where(edit.cut == Cut.END, length - removed, inside))
        line = jnp.where(fresh, self.terminals[below(draws[4], self.terminal_count)], line)
        here = line[keep - 1]

        swap, rejoin = edit.then == Then.SWAP, edit.then == Then.REJOIN
        others = used & (jnp.arange(slots) != row)
        others &= ~swap | (plan == here).any(axis=1)
        other_row = _pick(others, draws[5])
        other, other_length = self._turned(plan[other_row], draws[6])
        crossing = jnp.argmax(other == here).astype(jnp.int32) + 1

        target = jnp.where(rejoin, line[keep + removed], self.terminals[below(draws[7], self.terminal_count)])
        target = jnp.where(edit.then == Then.CLOSE, line[0], target)
        target = jnp.where((edit.then == Then.STOP) | swap, -1, target)
        walk = self._walk(here, jnp.where(keep > 1, line[keep - 2], -1), steps, target, draws[8:])
        tail_from = jnp.where(swap, crossing, jnp.where(rejoin, keep + removed + 1, self.longest))
        head = _shifted(line, edit.front)
        first = _spliced(head, keep - edit.front, walk, _shifted(jnp.where(swap, other, line), tail_from))

        pays = ~swap & (draws[7] * 1024 % 1 < pay)
        second = _spliced(
            other,
            jnp.where(swap, crossing, other_length - 1),
            walk[:0],
            jnp.where(swap, _shifted(line, keep), -1),
        )
        stops, sound = jax.vmap(self._finished)(jnp.stack([first, second]))
        clear = edit.cut == Cut.CLEAR
        stops = stops.at[0].set(jnp.where(clear, -1, stops[0]))
        both = (swap | pays) & others.any() & sound[1]

        codes, new = self.codes(plan)[0], self.codes(stops)[0]
        unseen = (new[:, None] != codes[None]).all(axis=1)
        real = jnp.where(clear, self.may_clear, sound[0] & unseen[0] & (fresh | (keep > edit.front)))
        both &= unseen[1] & (new[0] != new[1])
        real &= (both | ~swap) & (used[row] != (edit.cut == Cut.ADD))
        return Edited(jnp.stack([row, jnp.where(both, other_row, slots)]), stops, real)

    def _turned(self, line: Array, draw: Array) -> tuple[Array, Array]:
        """The line from either end, or a circular one from any stop, and its length."""
        length, place = jnp.sum(line >= 0, dtype=jnp.int32), jnp.arange(len(line), dtype=jnp.int32)
        source = jnp.where(draw < 0.5, place, length - 1 - place)
        if self.circular:
            turned = (source + below(2 * draw % 1, length - 1)) % jnp.maximum(length - 1, 1)
            source = jnp.where(line[0] == line[length - 1], turned, source)
        return jnp.where(place < length, line[source], -1), length

    def _walk(self, here: Array, before: Array, steps: Array, target: Array, draws: Array) -> Array:
        """Random steps that never turn straight back, then a shortest path to the target, if there is one."""

        def advance(state: tuple[Array, Array], turn: Array) -> tuple[tuple[Array, Array], Array]:
            here, before = state
            count = self.degree[here]
            wander = self.near[here, below(draws[jnp.minimum(turn, MOST_STEPS - 1)], count - (before >= 0))]
            wander = jnp.where(wander == before, self.near[here, count - 1], wander)
            guided = jnp.where(target < 0, -1, self.next_hop[here, target])
            stop = jnp.where(here < 0, -1, jnp.where(turn < steps, wander, guided))
            return (stop, here), stop

        return jax.lax.scan(advance, (here, before), jnp.arange(self.longest - 1, dtype=jnp.int32))[1]

    def _finished(self, line: Array) -> tuple[Array, Array]:
        """The line cut back to the stop limit and to a terminal, and whether it is then allowed."""
        place, length = jnp.arange(len(line), dtype=jnp.int32), jnp.sum(line >= 0, dtype=jnp.int32)
        closed = (line[0] == line[length - 1]) & (length > 3) & self.circular
        ends = (place < jnp.minimum(length, self.max_stops)) & self.terminal[line]
        stops = jnp.where(closed, length - 1, jnp.max(jnp.where(ends, place + 1, 0)))
        if self.circular:
            line = jnp.where(closed, line[(place + jnp.argmax(ends)) % jnp.maximum(stops, 1)], line)
        line = jnp.where(place < stops + closed, line, -1)
        twice = (line[:, None] == line[None]) & (place[:, None] < place[None]) & (place < stops)[None]
        return line, (stops >= self.min_stops) & self.terminal[line[0]] & ~twice.any() & self.codes(line)[1]


def _pick(options: Array, draw: Array) -> Array:
    counted = jnp.cumsum(options, dtype=jnp.int32)
    return jnp.argmax(counted > below(draw, counted[-1])).astype(jnp.int32)


def _shifted(line: Array, by: Array) -> Array:
    source = jnp.arange(len(line), dtype=jnp.int32) + by
    return jnp.where(source < len(line), line[jnp.minimum(source, len(line) - 1)], -1)


def _spliced(head: Array, keep: Array, walk: Array, tail: Array) -> Array:
    place, walked = jnp.arange(len(head), dtype=jnp.int32), jnp.sum(walk >= 0, dtype=jnp.int32)
    after = jnp.where(
        place < keep + walked, len(head) + place - keep, len(head) + len(walk) + place - keep - walked
    )
    return jnp.concatenate([head, walk, tail])[jnp.where(place < keep, place, after)]


def table_of(edits: list[Edit]) -> Edit:
    """The edits as columns, with the weights summed into chances."""
    weights, *columns = zip(*edits)
    return Edit._make(
        [jnp.asarray(np.cumsum(weights) / sum(weights)), *(jnp.asarray(c, jnp.int32) for c in columns)]
    )


def applied(plan: Array, edited: Edited) -> Array:
    """The changed plan; an empty one, which costs nothing to score, if the change is not real."""
    row = jnp.arange(len(plan))[:, None]
    plan = jnp.where(
        row == edited.rows[0],
        edited.stops[0][None],
        jnp.where(row == edited.rows[1], edited.stops[1][None], plan),
    )
    return jnp.where(edited.real, plan, -1)
