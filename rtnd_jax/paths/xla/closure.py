"""All-pairs times for a block of link sets, in plain JAX. The batch is the last axis throughout."""

import math

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, look_up
from rtnd_jax.model.choice import TIE
from rtnd_jax.paths.elimination import Elimination


def tails(graph: Elimination) -> Array:
    edges = jnp.arange(len(graph.head))
    following = jnp.searchsorted(graph.start, edges, side="right")
    return following.astype(jnp.int32) - 1


def arc_ends(graph: Elimination) -> Array:
    """The ranks that each arc runs from and to: (2, arcs)."""
    pairs = jnp.stack([tails(graph), graph.head], axis=1)
    return jnp.stack([pairs.ravel(), pairs[:, ::-1].ravel()])


def arc_table(graph: Elimination) -> Array:
    """The arc between two ranks. Rank `stations` is padding, and arc `arcs` means none."""
    size = len(graph.order) + 1
    arcs = 2 * len(graph.head)
    tail, head = arc_ends(graph)
    table = jnp.full((size, size), arcs, jnp.int32)
    return table.at[tail, head].set(jnp.arange(arcs, dtype=jnp.int32))


def link_arcs(graph: Elimination) -> Array:
    return graph.link_arc[:, None] ^ jnp.arange(2, dtype=jnp.int32)[None]


def shortcuts(
    graph: Elimination, link_time: Array, traced: bool = False
) -> tuple[Array, Array]:
    """Each arc's time through lower ranks, (arcs + 1, batch), and if `traced` the rank it passes, or -1."""
    stations = len(graph.order)
    arcs = 2 * len(graph.head)
    table = arc_table(graph)
    time = jnp.full((arcs + 1, link_time.shape[-1]), jnp.inf, link_time.dtype)
    time = time.at[link_arcs(graph)].set(link_time)

    def eliminate(
        rank: Array, state: tuple[jax.Array, jax.Array]
    ) -> tuple[jax.Array, jax.Array]:
        time, via = state
        edges = graph.start[rank] + jnp.arange(graph.width, dtype=jnp.int32)
        is_own = edges < graph.start[rank + 1]
        near = jnp.where(is_own, look_up(graph.head, edges), stations)
        across = table[near[:, None], near[None]]
        inward = time[table[near, rank]]
        outward = time[table[rank, near]]
        through = inward[:, None] + outward[None]
        known = time[across]
        real = jnp.where(across < arcs, across, arcs + 1)
        if traced:
            tight = (through <= known * (1 + TIE)) & (through < jnp.inf)
            passed = jnp.where(tight, rank.astype(via.dtype), -1)
            via = via.at[real].max(passed, mode="drop")
        quickest = jnp.minimum(known, through)
        return time.at[real].set(quickest, mode="drop"), via

    via = jnp.full(time.shape if traced else (), -1, jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(stations), eliminate, (time, via))


def by_elimination(graph: Elimination, link_time: Array) -> Array:
    """Going down the ranks, a station's row is the best of (step + row) over its higher neighbours."""
    stations = len(graph.order)
    arcs = 2 * len(graph.head)
    time = shortcuts(graph, link_time)[0]
    # Edges go four at a time, so that one fused loop serves every degree.
    degree = jnp.diff(graph.start)
    steps_to = jnp.cumsum((degree + 3) // 4)
    step = jnp.arange(graph.sweep_steps)[::-1]
    ranks = jnp.searchsorted(steps_to, step, side="right").astype(jnp.int32)
    steps_left = steps_to[ranks] - step
    first_edge = graph.start[ranks + 1] - 4 * steps_left
    edges = first_edge[:, None] + jnp.arange(4)[None]
    real = edges >= graph.start[ranks][:, None]
    near = jnp.where(real, graph.head[edges.clip(0)], ranks[:, None])
    up = jnp.where(real, 2 * edges, arcs)
    down = jnp.where(real, 2 * edges + 1, arcs)

    def sweep(first: int, times: Array, begin: Array, end: Array) -> Array:
        """The steps from `begin` to `end`, whose ranks are all at least `first`."""
        corner = jnp.int32(first)
        zero = jnp.int32(0)

        def best(times: Array, step: Array, arc: Array, column: bool) -> Array:
            def line(rank: Array) -> Array:
                size = (stations - first, 1) if column else (1, stations - first)
                index = (corner, rank) if column else (rank, corner)
                return jax.lax.dynamic_slice(
                    times, (*index, zero), (*size, times.shape[2])
                )

            found = line(ranks[step])
            for k in range(4):
                step_time = time[arc[step, k]][None, None]
                found = jnp.minimum(found, line(near[step, k]) + step_time)
            return found

        def read(times: Array, step: Array) -> tuple[Array, Array, Array]:
            return times, best(times, step, up, False), best(times, step, down, True)

        # A step writes what the step before it read. Reading first would make XLA copy the matrix.
        def relax(
            step: Array, state: tuple[Array, Array, Array]
        ) -> tuple[Array, Array, Array]:
            times, row, column = state
            times = jax.lax.dynamic_update_slice(
                times, row, (ranks[step], corner, zero)
            )
            times = jax.lax.dynamic_update_slice(
                times, column, (corner, ranks[step], zero)
            )
            return read(times, step + 1)

        return jax.lax.fori_loop(begin, end, relax, read(times, begin))[0]

    times: Array = _no_links(stations, link_time)
    done = jnp.int32(0)
    # Only higher ranks matter, so the rows are short at first.
    parts = 1 if stations < 48 else 4
    for first in [stations * part // parts for part in reversed(range(parts))]:
        end = jnp.sum(ranks >= first, dtype=jnp.int32)
        times = sweep(first, times, done, end)
        done = end
    return times


def _no_links(stations: int, link_time: Array) -> jax.Array:
    empty = jnp.where(jnp.eye(stations, dtype=bool), 0, jnp.inf).astype(link_time.dtype)
    return jnp.broadcast_to(empty[..., None], (stations, stations, link_time.shape[-1]))


def _direct(graph: Elimination, link_time: Array) -> Array:
    tail, head = arc_ends(graph)[:, link_arcs(graph)]
    return _no_links(len(graph.order), link_time).at[tail, head].set(link_time)


def by_floyd_warshall(graph: Elimination, link_time: Array) -> Array:
    def relax(via: Array, times: Array) -> Array:
        to_via = times[:, via][:, None]
        from_via = times[via][None]
        return jnp.minimum(times, to_via + from_via)

    return jax.lax.fori_loop(0, len(graph.order), relax, _direct(graph, link_time))


def by_squaring(graph: Elimination, link_time: Array) -> Array:
    def square(_: Array, times: Array) -> Array:
        return (times[:, :, None] + times[None]).min(axis=1)

    squarings = math.ceil(math.log2(len(graph.order)))
    return jax.lax.fori_loop(0, squarings, square, _direct(graph, link_time))


CLOSURES = {
    "elimination": by_elimination,
    "floyd-warshall": by_floyd_warshall,
    "squaring": by_squaring,
}

# The fixed cost of one loop step, in array elements moved: a GPU's launch is worth far more of them.
_STEP_COST = {"cpu": 3e3, "gpu": 2e6}


def quickest_closure(graph: Elimination, batch: int, platform: str) -> str:
    """The method with the least estimated cost: its steps, plus the elements that they move."""
    n = len(graph.order)
    squarings = math.ceil(math.log2(len(graph.order)))
    # A GPU's product reads its operands from cache, not from memory.
    product = 1.0 if platform == "cpu" else 0.125
    work = {
        "elimination": (
            4 * (n + graph.sweep_steps),
            6 * n * graph.width**2 + 7 * n * graph.sweep_steps,
        ),
        "floyd-warshall": (2 * n, 2 * n**3),
        "squaring": (squarings, 2 * product * squarings * n**3),
    }
    step_cost = _STEP_COST["cpu" if platform == "cpu" else "gpu"]
    cost = {
        name: steps * step_cost + elements * batch
        for name, (steps, elements) in work.items()
    }
    return min(cost, key=cost.__getitem__)
