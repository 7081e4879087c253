"""A city's streets, and the distances over them on foot and by car."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model import geometry

# A place further than this from any street is beyond the extract.
MOST_OFF_STREET = 0.3  # km
_CELLS_AT_ONCE = 1 << 23


class Road(IntEnum):
    """Which buses and trams a street suits."""

    NONE = 0
    LESSER = 1
    MAIN = 2


class Distances(NamedTuple):
    """Between the pairs of places that are within some limit."""

    tail: np.ndarray
    head: np.ndarray
    km: np.ndarray


def graph_of(
    tail: np.ndarray, head: np.ndarray, km: np.ndarray, nodes: int
) -> csr_array:
    """Of two ways between the same nodes the shorter counts. SciPy would add them."""
    order = np.argsort(km, kind="stable")
    shortest = order[
        np.unique(
            tail[order].astype(np.int64) * nodes + head[order], return_index=True
        )[1]
    ]
    return csr_array(
        (km[shortest] + 1e-12, (tail[shortest], head[shortest])), shape=(nodes, nodes)
    )


class Network:
    """The streets that one kind of traveller may use, as far as all lead to one another."""

    def __init__(
        self, streets: "Streets", forwards: np.ndarray, backwards: np.ndarray
    ) -> None:
        from scipy.spatial import KDTree  # slow to import

        self.nodes = len(streets.points)
        used = forwards | backwards
        self.ends, self.km = streets.segments[used], streets.km[used]
        self.forwards, self.backwards = forwards[used], backwards[used]
        part = csgraph.connected_components(self.graph(), connection="strong")[1]
        self.largest = np.flatnonzero(part == np.bincount(part).argmax())
        self._tree = KDTree(geometry.in_space(streets.points[self.largest], True))

    def graph(self) -> csr_array:
        return _directed(self.ends, self.km, self.forwards, self.backwards, self.nodes)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The km to the nearest node, and that node."""
        km, place = self._tree.query(geometry.in_space(points, True))
        return km, self.largest[place]

    def _shortened(self, needed: np.ndarray) -> tuple[csr_array, np.ndarray]:
        """With only junctions and the needed nodes, which makes routing several times quicker; and their numbers."""
        tail, head = self.ends.T
        is_kept = np.bincount(self.ends.ravel(), minlength=self.nodes) != 2
        is_kept[needed] = True
        goes_on = (head[:-1] == tail[1:]) & ~is_kept[head[:-1]]
        goes_on &= (self.forwards[:-1] == self.forwards[1:]) & (
            self.backwards[:-1] == self.backwards[1:]
        )
        first = np.flatnonzero(np.append(True, ~goes_on))
        last = np.append(first[1:], len(tail)) - 1
        ends = np.column_stack([tail[first], head[last]])
        kept = np.union1d(ends, needed)
        km = np.add.reduceat(self.km, first)
        graph = _directed(
            np.searchsorted(kept, ends),
            km,
            self.forwards[first],
            self.backwards[first],
            len(kept),
        )
        return graph, kept

    def distances(
        self, tails: np.ndarray, heads: np.ndarray, limit: float
    ) -> Distances:
        """From place to place, with the straight way to the nearest node at each end. Both must be in the extract."""
        (to_street, starts), (from_street, ends) = (
            self.nearest(tails),
            self.nearest(heads),
        )
        graph, kept = self._shortened(np.union1d(starts, ends))
        starts, ends = np.searchsorted(kept, starts), np.searchsorted(kept, ends)
        from_street = np.where(from_street <= MOST_OFF_STREET, from_street, np.inf)
        inside = np.flatnonzero(to_street <= MOST_OFF_STREET)
        found = [(inside[:0], inside[:0], np.zeros(0))]
        step = max(1, _CELLS_AT_ONCE // len(kept))
        for some in (
            inside[first : first + step] for first in range(0, len(inside), step)
        ):
            km = csgraph.dijkstra(graph, indices=starts[some], limit=limit)[:, ends]
            km += to_street[some, None] + from_street[None]
            row, head = np.nonzero((km <= limit) & (km < np.inf))
            found.append((some[row], head, km[row, head]))
        tail, head, km = map(np.concatenate, zip(*found))
        return Distances(tail.astype(np.int32), head.astype(np.int32), km)


def _directed(
    ends: np.ndarray,
    km: np.ndarray,
    forwards: np.ndarray,
    backwards: np.ndarray,
    nodes: int,
) -> csr_array:
    arcs = np.vstack([ends[forwards], ends[backwards, ::-1]])
    return graph_of(
        arcs[:, 0], arcs[:, 1], np.append(km[forwards], km[backwards]), nodes
    )


@dataclass(frozen=True, eq=False)
class Streets:
    """Short segments, in the order in which they follow one another along each way."""

    points: np.ndarray  # (nodes, 2): longitude and latitude
    segments: np.ndarray  # (segments, 2)
    on_foot: np.ndarray
    forwards: np.ndarray  # by car
    backwards: np.ndarray
    road: np.ndarray
    # Gives what a function gave before for these arguments, or else calls it.
    remembered: Callable[..., Any] = lambda function, *arguments: function(*arguments)

    @cached_property
    def km(self) -> np.ndarray:
        return geometry.link_lengths(self.points, True, self.segments)

    @cached_property
    def footways(self) -> Network:
        return Network(self, self.on_foot, self.on_foot)

    @cached_property
    def roads(self) -> Network:
        return Network(self, self.forwards, self.backwards)

    def walking(self, tails: np.ndarray, heads: np.ndarray, limit: float) -> Distances:
        return self.footways.distances(tails, heads, limit)

    def driving(self, tails: np.ndarray, heads: np.ndarray, limit: float) -> Distances:
        return self.roads.distances(tails, heads, limit)
