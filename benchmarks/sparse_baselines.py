"""Compiled baselines that use the graph's sparsity: Dijkstra from each origin, and rounds of line scans."""

import numba
import numpy as np
from baselines import FAR, Scorer, hop_times, riders_of

import rtnd_jax as rt


@numba.njit
def _push(heap: np.ndarray, size: int, entry: np.int64) -> None:
    while size and entry < heap[(size - 1) >> 1]:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = entry


@numba.njit
def _pop(heap: np.ndarray, size: int) -> np.int64:
    """`size` is what is left afterwards."""
    least, entry = heap[0], heap[size]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += heap[child + 1] < heap[child]
        if entry <= heap[child]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = entry
    return least


@numba.njit(parallel=True, fastmath=True)
def _dijkstra(
    built: np.ndarray,
    arcs: np.ndarray,
    time: np.ndarray,
    demand: np.ndarray,
    alt_time: np.ndarray,
    logit: bool,
) -> np.ndarray:
    """`arcs` are rows of tail, head and link, by tail. A heap entry is a time's bits above its station."""
    n, result, chunks = len(demand), np.empty(len(built)), min(len(built), 64)
    for chunk in numba.prange(chunks):
        times = np.empty((n, n), np.float32)
        start = np.empty(n + 1, np.uint32)
        head, minutes = np.empty(len(arcs), np.uint32), np.empty(len(arcs), np.float32)
        heap = np.empty(len(arcs) + 2, np.int64)
        for design in range(chunk, len(built), chunks):
            start[:] = count = 0
            for arc in range(len(arcs)):
                if built[design, arcs[arc, 2]]:
                    head[count], minutes[count] = arcs[arc, 1], time[arc]
                    start[arcs[arc, 0] + 1] += 1
                    count += 1
            for station in range(n):
                start[station + 1] += start[station]
            times[:] = FAR
            for origin in range(n):
                row = times[origin]
                row[origin], heap[0], size = 0, origin, 1
                while size:
                    size -= 1
                    entry = _pop(heap, size)
                    station, reached = (
                        np.uint32(entry & 0xFFFF),
                        np.int32(entry >> 16).view(np.float32),
                    )
                    if reached > row[station]:
                        continue
                    for arc in range(start[station], start[station + 1]):
                        offer = np.float32(reached + minutes[arc])
                        if offer < row[head[arc]]:
                            row[head[arc]] = offer
                            _push(
                                heap,
                                size,
                                np.int64(np.float32(offer).view(np.int32)) << 16
                                | np.int64(head[arc]),
                            )
                            size += 1
            result[design] = riders_of(times, demand, alt_time, logit)
    return result


def with_dijkstra(city: rt.Instance, logit: bool = False) -> Scorer:
    arcs = np.c_[
        city.links.ravel(), city.links[:, ::-1].ravel(), np.arange(city.links.size) // 2
    ]
    order = np.argsort(arcs[:, 0], kind="stable")
    arrays = [
        a.astype(np.float32)
        for a in (city.link_time.ravel()[order], city.demand, city.alt_time)
    ]
    return lambda batch: _dijkstra(batch, arcs[order], *arrays, logit)


@numba.njit(fastmath=True, inline="always")
def _ride(
    aboard: np.ndarray, here: np.ndarray, minutes: np.float32, penalty: np.float32
) -> None:
    """One hop, for all destinations. Times order as their bits do, which spares masked stores."""
    for j in range(len(aboard)):
        stay = np.float32(np.int32(aboard[j]).view(np.float32) + minutes)
        known = here[j]
        here[j] = min(known, np.float32(stay + penalty).view(np.int32))
        aboard[j] = min(known, np.float32(stay).view(np.int32))


@numba.njit(parallel=True, fastmath=True)
def _scans(
    stops: np.ndarray,
    hop: np.ndarray,
    demand: np.ndarray,
    alt_time: np.ndarray,
    penalty: np.float32,
) -> np.ndarray:
    n, result, chunks = len(demand), np.empty(len(stops)), min(len(stops), 64)
    for chunk in numba.prange(chunks):
        times = np.empty((n, (n + 31) // 32 * 32), np.float32)
        bits = times.view(np.int32)
        aboard = np.empty(times.shape[1], np.int32)
        for design in range(chunk, len(stops), chunks):
            times[:] = FAR
            for i in range(n):
                times[i, i] = 0
            total, before = 0, -1
            while total != before:
                for line in stops[design]:
                    last = len(line) - 1
                    while line[last] < 0:
                        last -= 1
                    for first, end, step in ((last, -1, -1), (0, last + 1, 1)):
                        for j in range(len(aboard)):
                            aboard[j] = bits[line[first], j]
                        for at in range(first + step, end, step):
                            _ride(
                                aboard,
                                bits[line[at]],
                                hop[line[at], line[at - step]],
                                penalty,
                            )
                total, before = bits.sum(), total
            # Every ride paid the penalty, which the first boarding does not owe.
            for i in range(n):
                for j in range(times.shape[1]):
                    times[i, j] -= penalty
            result[design] = riders_of(times, demand, alt_time, True)
    return result


def with_line_scans(city: rt.Instance, penalty: float) -> Scorer:
    """Each round rides every line both ways, for all destinations at once and in place. It counts no transfers."""
    arrays = [
        hop_times(city),
        city.demand.astype(np.float32),
        city.alt_time.astype(np.float32),
    ]
    return lambda batch: _scans(batch, *arrays, np.float32(penalty))
