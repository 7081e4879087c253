"""How easily riders change between lines (De-Los-Santos, section 1.5)."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph


def _mean(values: np.ndarray, weights: np.ndarray) -> float:
    return float((values * weights).sum() / weights.sum()) if weights.any() else 0.0


def _global(joined: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """Path length, over the connected pairs, and efficiency."""
    hops = csgraph.shortest_path(joined > 0, unweighted=True) if len(joined) else joined
    pairs = weights * (hops > 0)
    reached = np.isfinite(hops)
    return _mean(np.where(reached, hops, 0), pairs * reached), _mean(
        1 / np.maximum(hops, 1), pairs
    )


def _measures(
    joined: np.ndarray, weights: np.ndarray, importance: np.ndarray
) -> dict[str, float]:
    """`joined` counts the edges between two nodes; its largest entry is the multigraph's U_max."""
    joined = joined * (1 - np.eye(len(joined)))
    clustering, local = np.zeros((2, len(joined)))
    for node, row in enumerate(joined):
        if (count := np.count_nonzero(row)) > 1:
            among = np.ix_(row > 0, row > 0)
            clustering[node] = joined[among].sum() / (
                joined.max() * count * (count - 1)
            )
            local[node] = _global(joined[among], weights[among])[1]
    path_length, efficiency = _global(joined, weights)
    return {
        "path_length": path_length,
        "clustering": _mean(clustering, importance),
        "global_efficiency": efficiency,
        "local_efficiency": _mean(local, importance),
    }


def transferability(lines: list[tuple[int, ...]], demand: np.ndarray) -> dict[str, Any]:
    """A pair's trips are shared equally among the lines at each of its ends."""
    stations = sorted({stop for line in lines for stop in line})
    serves = np.array([np.isin(stations, line) for line in lines], float).reshape(
        len(lines), len(stations)
    )
    trips = demand[np.ix_(stations, stations)]
    share = serves / np.maximum(serves.sum(axis=0), 1)
    between_lines = share @ trips @ share.T
    crossings = serves @ serves.T
    graphs = {
        "line_graph": (np.minimum(crossings, 1), between_lines),
        "line_multigraph": (crossings, between_lines),
        "hypergraph": (np.minimum(serves.T @ serves, 1), trips),
    }
    return {
        name: {
            "plain": _measures(joined, np.ones_like(joined), np.ones(len(joined))),
            "by_demand": _measures(
                joined,
                weights,
                weights.sum(axis=0) + weights.sum(axis=1) - weights.diagonal(),
            ),
        }
        for name, (joined, weights) in graphs.items()
    }
