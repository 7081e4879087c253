"""A first line through the places of a brief. Random moves are slow to find one under a limit on turns."""

import numpy as np
from scipy.sparse import block_array, csgraph, csr_array, diags_array

from rtnd_jax.model.geometry import flattened
from rtnd_jax.model.instance import topology_of
from rtnd_jax.search.brief import km_from_places
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.spaces.alignment import least_cosine, turn_cosines
from rtnd_jax.search.view.views import View


def _turns(view: View[LineProblem], arcs: np.ndarray, km: np.ndarray) -> csr_array:
    """From each arc to those that may follow it, with their lengths."""
    graph = view.graph
    count, stations = len(arcs), len(graph.station_ids)
    arriving, leaving = (
        csr_array((np.ones(count), (np.arange(count), end)), (count, stations))
        for end in arcs.T[::-1]
    )
    first, second = (arriving @ leaving.T).nonzero()
    allowed = arcs[first, 0] != arcs[second, 1]
    if graph.coordinates is not None:
        heading = np.diff(flattened(graph.coordinates, graph.geographic)[arcs], axis=1)[
            :, 0
        ]
        allowed &= turn_cosines(heading[first], heading[second]) >= least_cosine(
            view.problem.max_turn
        )
    return csr_array(
        (km[second[allowed]], (first[allowed], second[allowed])), (count, count)
    )


def line_through_places(
    view: View[LineProblem], random: np.random.Generator
) -> tuple[int, ...] | None:
    """Nearly the shortest, which takes them from one end of their spread to the other. It may break other rules."""
    graph = view.graph
    positions = topology_of(view.problem.city).positions
    km = km_from_places(view.problem)[
        :, [positions[str(station)] for station in graph.station_ids]
    ]
    if len(km) < 2:
        return None
    apart = np.array([[first[second == 0].min() for second in km] for first in km])
    serving = km[np.argsort(apart[apart.max(axis=1).argmax()], kind="stable")] == 0

    arcs = np.vstack([graph.links, graph.links[:, ::-1]])
    lengths = np.tile(graph.link_length, 2) * random.uniform(1, 1.2, len(arcs)) + 1e-9
    turns = _turns(view, arcs, lengths)
    # One layer of arcs for each place reached, and a free step to the next layer at that place.
    layers = len(serving) - 1
    steps = [diags_array(1e-9 * own[arcs[:, 1]]) for own in serving[1:-1]]
    blocks = [
        [
            turns if row == column else steps[row] if column == row + 1 else None
            for column in range(layers)
        ]
        for row in range(layers)
    ]
    whole = csr_array(block_array(blocks))
    whole.eliminate_zeros()
    starts = np.flatnonzero(serving[0][arcs[:, 0]])
    distance, before, _ = csgraph.dijkstra(
        whole, indices=starts, min_only=True, return_predecessors=True
    )
    ends = (layers - 1) * len(arcs) + np.flatnonzero(serving[-1][arcs[:, 1]])
    path = [ends[distance[ends].argmin()]]
    if distance[path[0]] == np.inf:
        return None
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    used = list(dict.fromkeys(np.array(path[::-1]) % len(arcs)))
    return (int(arcs[used[0], 0]), *arcs[used, 1].tolist())
