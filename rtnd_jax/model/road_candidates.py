"""Candidate stations and links along the roads that suit a mode."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model import candidates, geometry, polylines
from rtnd_jax.model.modes import Mode
from rtnd_jax.model.streets import Road, Streets, graph_of

SUITABLE = {"brt": Road.MAIN, "light-rail": Road.MAIN, "bus": Road.LESSER}
# As multiples of the mode's spacing: the longest usual link, and the longest between neighbours on a road.
_LONGEST, _LONGEST_GAP = 1.6, 5.0
_MOST_DETOUR = 1.35
# A rail station this near a road gets a candidate beside it.
_BESIDE = 0.3  # km
_BENDS = 0.004  # km


class OnRoads(NamedTuple):
    points: np.ndarray
    links: np.ndarray
    km: np.ndarray
    shapes: list[np.ndarray]


def _stations(
    points: np.ndarray,
    zones: np.ndarray,
    activity: np.ndarray,
    rail: np.ndarray,
    mode: Mode,
) -> np.ndarray:
    """Of the roads' points: those beside railways first, and then those with the busiest surroundings."""
    around = candidates.activity_around(points, zones, activity, True)
    if len(rail):
        km, nearest = geometry.nearest(rail, points, True)
        around[nearest[km <= _BESIDE]] = np.inf
    return candidates.spaced_out(points, around, around > 0, True, mode)


def _neighbours(graph: csr_array, nodes: np.ndarray) -> np.ndarray:
    """(stations, stations): whether the stretches of road that are nearest to the two meet."""
    nearest = csgraph.dijkstra(
        graph, indices=nodes, min_only=True, return_predecessors=True
    )[2]
    station = np.full(graph.shape[0] + 1, len(nodes))
    station[nodes] = np.arange(len(nodes))
    tail, head = (station[nearest[end].clip(-1)] for end in graph.nonzero())
    meet = np.zeros((len(nodes) + 1,) * 2, bool)
    meet[tail, head] = True
    return meet[:-1, :-1]


def along_roads(
    streets: Streets,
    zones: np.ndarray,
    activity: np.ndarray,
    rail: np.ndarray,
    name: str,
    mode: Mode,
) -> OnRoads:
    """A line may use a road in both directions, as on lanes of its own."""
    suits = streets.road >= SUITABLE[name]
    if not suits.any():
        return OnRoads(np.zeros((0, 2)), np.zeros((0, 2), int), np.zeros(0), [])
    used, ends = np.unique(streets.segments[suits], return_inverse=True)
    points = streets.points[used]
    tail, head = ends.reshape(-1, 2).T
    km = streets.km[suits]
    graph = graph_of(
        np.append(tail, head), np.append(head, tail), np.append(km, km), len(used)
    )
    nodes = _stations(points, zones, activity, rail, mode)

    reach = _LONGEST_GAP * mode.spacing
    to_nodes, before = csgraph.dijkstra(
        graph, indices=nodes, limit=reach, return_predecessors=True
    )
    between = to_nodes[:, nodes]
    is_direct = between <= _MOST_DETOUR * geometry.distances(points[nodes], True)
    is_usual = is_direct & (between <= _LONGEST * mode.spacing)
    links = np.argwhere(
        np.triu((is_usual | _neighbours(graph, nodes)) & (between < np.inf), 1)
    )

    def shape(first: int, last: int) -> np.ndarray:
        path = [nodes[last]]
        while path[-1] != nodes[first]:
            path.append(before[first, path[-1]])
        return polylines.simplified(points[path[::-1]], True, _BENDS)

    shapes = [shape(*link) for link in links.tolist()]
    return OnRoads(points[nodes], links, between[links[:, 0], links[:, 1]], shapes)
