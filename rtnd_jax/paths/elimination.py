"""The elimination order that every links design of an instance shares.

Eliminating a station joins its remaining neighbours pairwise. A minimum-fill order keeps those
shortcuts few, which is what makes all-pairs times cheap (Planken, de Weerdt and van der Krogt 2012).
"""

import heapq
from collections.abc import Iterator

import numpy as np

from rtnd_jax.model.arrays import Array, pytree, static
from rtnd_jax.model.topology import Topology

# Past this degree, counting the fill costs more than a better order saves.
_COUNT_FILL_UP_TO = 48


@pytree
class Elimination:
    """Stations by rank; edge e joins rank tail[e] to the higher head[e]. Arc 2e runs up it, 2e + 1 down."""

    order: Array  # (stations,): the station of each rank
    start: Array  # (stations + 1,): each rank's first edge
    head: Array  # (edges,), rising within a rank
    link_arc: Array  # (links,): the arc of the link's listed direction
    ends: Array  # (links, 2), as stations
    width: int = static()  # the most edges of any rank
    sweep_steps: int = static()  # the rows of four edges that cover all ranks


def elimination_of(topology: Topology) -> Elimination:
    if "elimination" not in topology.derived:
        topology.derived["elimination"] = _eliminate(
            len(topology.station_ids), topology.links
        )
    return topology.derived["elimination"]


def _members(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def _minimum_fill(stations: int, links: np.ndarray) -> dict[int, int]:
    """Each station's neighbours when it is eliminated, as a bit set, in the order of elimination."""
    near = [0] * stations
    for tail, head in links.tolist():
        near[tail] |= 1 << head
        near[head] |= 1 << tail

    def priority(station: int) -> tuple[int, int, int]:
        degree = near[station].bit_count()
        if degree > _COUNT_FILL_UP_TO:
            return degree * degree, degree, station
        fill = sum(
            (near[station] & ~near[other]).bit_count() - 1
            for other in _members(near[station])
        )
        return fill, degree, station

    current = [priority(station) for station in range(stations)]
    queue = sorted(current)
    eliminated: dict[int, int] = {}
    while len(eliminated) < stations:
        entry = heapq.heappop(queue)
        station = entry[2]
        if station in eliminated or entry != current[station]:
            continue
        if entry[1] == stations - len(eliminated) - 1 and entry[0] in (
            0,
            entry[1] ** 2,
        ):
            # What is left is a clique, where every order is as good.
            left = near[station] | 1 << station
            for other in _members(left):
                left ^= 1 << other
                eliminated[other] = left
            break
        neighbours = eliminated[station] = near[station]
        for other in _members(neighbours):
            near[other] = (near[other] | neighbours) & ~(1 << other | 1 << station)
        for other in _members(neighbours):
            current[other] = priority(other)
            heapq.heappush(queue, current[other])
    return eliminated


def _postorder(eliminated: dict[int, int]) -> list[int]:
    """The same elimination, renumbered so that each subtree is a run of ranks, as the kernels expect."""
    step = {station: index for index, station in enumerate(eliminated)}
    children: dict[int, list[int]] = {station: [] for station in [-1, *eliminated]}
    for station, neighbours in eliminated.items():
        children[min(_members(neighbours), key=step.__getitem__, default=-1)].append(
            station
        )
    preorder = []
    stack = children[-1]
    while stack:
        preorder.append(stack.pop())
        stack += children[preorder[-1]]
    return preorder[::-1]


def _eliminate(stations: int, links: np.ndarray) -> Elimination:
    eliminated = _minimum_fill(stations, links)
    order = np.array(_postorder(eliminated), np.int32)
    rank = np.argsort(order)
    heads = [
        np.sort(rank[list(_members(eliminated[station]))]) for station in order.tolist()
    ]
    degree = np.array([len(row) for row in heads])
    head = np.concatenate(heads).astype(np.int32)
    edge_keys = np.repeat(np.arange(stations), degree) * stations + head
    ranks = rank[links]
    edge = np.searchsorted(edge_keys, ranks.min(axis=1) * stations + ranks.max(axis=1))
    return Elimination(
        order=order,
        start=np.concatenate([[0], degree.cumsum()]).astype(np.int32),
        head=head,
        link_arc=(2 * edge + (ranks[:, 0] > ranks[:, 1])).astype(np.int32),
        ends=links,
        width=int(degree.max()),
        sweep_steps=int((-(-degree // 4)).sum()),
    )
