"""Other ways to score designs, each written to be as fast as its tools allow."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import networkx as nx
import numba
import numpy as np
from scipy.sparse import csgraph, csr_array

import rtnd_jax as rt

# Finite, so that Numba may use fast math.
FAR = np.float32(1e9)
SLACK = np.float32(1 + 2e-6)
Scorer = Callable[[np.ndarray], np.ndarray]


def _captured(city: rt.Instance, times: np.ndarray) -> float:
    return city.demand[times <= city.alt_time * SLACK].sum()


def with_networkx(city: rt.Instance) -> Scorer:
    n = len(city.station_ids)

    def one(built: np.ndarray) -> float:
        graph = nx.Graph()
        graph.add_weighted_edges_from(
            zip(*city.links[built].T.tolist(), city.link_time[built, 0].tolist())
        )
        times = np.full((n, n), np.inf)
        for origin, reached in nx.all_pairs_dijkstra_path_length(graph):
            times[origin, list(reached)] = list(reached.values())
        return _captured(city, times)

    return lambda batch: np.array([one(built) for built in batch])


def with_scipy(city: rt.Instance) -> Scorer:
    n = len(city.station_ids)

    def one(built: np.ndarray) -> float:
        graph = csr_array(
            (city.link_time[built, 0], tuple(city.links[built].T)), shape=(n, n)
        )
        return _captured(city, csgraph.shortest_path(graph, directed=False))

    return lambda batch: np.array([one(built) for built in batch])


def with_vmap(city: rt.Instance) -> Scorer:
    """Floyd–Warshall under vmap, in chunks that stay in cache."""
    n, (tail, head) = len(city.station_ids), city.links.T
    time, demand, limit = (
        jnp.asarray(a) for a in (city.link_time, city.demand, city.alt_time * SLACK)
    )

    def one(built: jax.Array) -> jax.Array:
        step = jnp.where(built[:, None], time, jnp.inf)
        times = (
            jnp.where(jnp.eye(n), 0, jnp.inf)
            .at[tail, head]
            .set(step[:, 0])
            .at[head, tail]
            .set(step[:, 1])
        )
        times = jax.lax.fori_loop(
            0, n, lambda k, t: jnp.minimum(t, t[:, k, None] + t[None, k]), times
        )
        return jnp.where(times <= limit, demand, 0).sum()

    chunk = 1 << max(0, int(math.log2(2**20 / n**2)))
    return jax.jit(
        lambda batch: jax.lax.map(one, batch, batch_size=min(chunk, len(batch)))
    )


@numba.njit(fastmath=True, inline="always")
def _close(times: np.ndarray, pivot: np.ndarray, n: int) -> None:
    """Floyd–Warshall on padded rows. The copy of the pivot row lets the inner loop vectorise."""
    # Times order as their bits do. A minimum of floats compiles to a masked store, which is slow on AMD.
    bits = times.view(np.int32)
    for k in range(n):
        for j in range(len(pivot)):
            pivot[j] = times[k, j]
        for i in range(n):
            step, row = times[i, k], bits[i]
            if step < FAR:
                for j in range(len(pivot)):
                    row[j] = min(row[j], np.float32(step + pivot[j]).view(np.int32))


@numba.njit(fastmath=True, inline="always")
def riders_of(
    times: np.ndarray, demand: np.ndarray, alt_time: np.ndarray, logit: bool
) -> float:
    total = 0.0
    for i in range(len(demand)):
        row = np.float32(0)
        if logit:
            for j in range(len(demand)):
                if demand[i, j] > 0 and times[i, j] < FAR:
                    row += demand[i, j] / (
                        np.float32(1)
                        + np.exp(np.float32(0.5) * (times[i, j] - alt_time[i, j]))
                    )
        else:
            for j in range(len(demand)):
                row += (
                    demand[i, j]
                    if times[i, j] <= alt_time[i, j] * SLACK
                    else np.float32(0)
                )
        total += row
    return total


@numba.njit(parallel=True, fastmath=True)
def _numba_links(
    built: np.ndarray,
    links: np.ndarray,
    time: np.ndarray,
    demand: np.ndarray,
    alt_time: np.ndarray,
    logit: bool,
) -> np.ndarray:
    n, result, chunks = len(demand), np.empty(len(built)), min(len(built), 64)
    for chunk in numba.prange(chunks):
        times = np.empty((n, (n + 15) // 16 * 16), np.float32)
        pivot = np.empty(times.shape[1], np.float32)
        for design in range(chunk, len(built), chunks):
            times[:] = FAR
            for i in range(n):
                times[i, i] = 0
            for e in range(len(links)):
                if built[design, e]:
                    times[links[e, 0], links[e, 1]], times[links[e, 1], links[e, 0]] = (
                        time[e, 0],
                        time[e, 1],
                    )
            _close(times, pivot, n)
            result[design] = riders_of(times, demand, alt_time, logit)
    return result


def with_numba(city: rt.Instance, logit: bool = False) -> Scorer:
    arrays = [
        a.astype(np.float32) for a in (city.link_time, city.demand, city.alt_time)
    ]
    return lambda batch: _numba_links(batch, city.links, *arrays, logit)


def hop_times(city: rt.Instance) -> np.ndarray:
    times = np.zeros(city.demand.shape, np.float32)
    times[city.links, city.links[:, ::-1]] = city.link_time
    return times


@numba.njit(parallel=True, fastmath=True)
def _numba_lines(
    stops: np.ndarray,
    hop: np.ndarray,
    demand: np.ndarray,
    alt_time: np.ndarray,
    penalty: np.float32,
) -> np.ndarray:
    n, result, chunks = len(demand), np.empty(len(stops)), min(len(stops), 64)
    for chunk in numba.prange(chunks):
        times = np.empty((n, (n + 15) // 16 * 16), np.float32)
        pivot = np.empty(times.shape[1], np.float32)
        along = np.zeros((2, stops.shape[2]), np.float32)
        for design in range(chunk, len(stops), chunks):
            times[:] = FAR
            for line in stops[design]:
                for b in range(1, len(line)):
                    to = line[b]
                    if to < 0:
                        break
                    along[0, b] = along[0, b - 1] + hop[line[b - 1], to]
                    along[1, b] = along[1, b - 1] + hop[to, line[b - 1]]
                    for a in range(b):
                        times[line[a], to] = min(
                            times[line[a], to], along[0, b] - along[0, a] + penalty
                        )
                        times[to, line[a]] = min(
                            times[to, line[a]], along[1, b] - along[1, a] + penalty
                        )
            _close(times, pivot, n)
            # Every ride paid the penalty, which the first boarding does not owe.
            for i in range(n):
                for j in range(times.shape[1]):
                    times[i, j] -= penalty
            result[design] = riders_of(times, demand, alt_time, True)
    return result


def lines_with_numba(city: rt.Instance, penalty: float) -> Scorer:
    """Best direct rides, closed by Floyd–Warshall. It gives logit ridership and counts no transfers."""
    arrays = [
        hop_times(city),
        city.demand.astype(np.float32),
        city.alt_time.astype(np.float32),
    ]
    return lambda batch: _numba_lines(batch, *arrays, np.float32(penalty))
