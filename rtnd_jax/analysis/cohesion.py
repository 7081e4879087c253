"""How hard a graph is to break apart: toughness and mean connectivity (De-Los-Santos, 1.2.1 and 1.2.3)."""

import math
from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse import csgraph, csr_array

EXACT_STATIONS = 15
EXACT_LINKS = 16
SAMPLES = 1000


def _components(near: list[int], kept: int) -> int:
    """Stations and their neighbours are bit sets."""
    count = 0
    while kept:
        front = kept & -kept
        count = count + 1
        while front:
            station = front.bit_length() - 1
            kept &= ~(1 << station)
            front = (front | near[station]) & kept
    return count


def toughness(graph: Any) -> tuple[float, str]:
    """The least |S| / components(G − S), and how it was found: 0 if disconnected, infinite if complete."""
    place = {station: index for index, station in enumerate(graph)}
    near = [sum(1 << place[other] for other in graph[station]) for station in graph]
    everything = 2 ** len(graph) - 1
    cuts: Iterable[int] = range(everything)
    exact = (
        len(graph) <= EXACT_STATIONS
        or _components(near, everything) > 1
        or nx.density(graph) == 1
    )
    if len(graph) > EXACT_STATIONS:
        # Likely cuts: one station, what surrounds a station or a link, and all but an independent set.
        ends = [(place[a], place[b]) for a, b in graph.edges]
        apart = sum(
            1 << place[station] for station in nx.maximal_independent_set(graph, seed=0)
        )
        cuts = [
            0,
            everything - apart,
            *(1 << index for index in range(len(near))),
            *near,
        ]
        cuts += [(near[a] | near[b]) & ~(1 << a | 1 << b) for a, b in ends]
    ratios = (
        cut.bit_count() / parts
        for cut in cuts
        if (parts := _components(near, everything - cut)) > 1
    )
    return min(
        ratios, default=math.inf if len(graph) else 0.0
    ), "exact" if exact else "upper bound"


def mean_connectivity(graph: Any, seed: int = 0) -> tuple[float, str]:
    """The links still to come, on average, when links added in random order first connect the graph; 0 if none do."""
    if not graph.number_of_edges() or not nx.is_connected(graph):
        return 0.0, "exact"
    ends = np.array(nx.convert_node_labels_to_integers(graph).edges)
    stations = len(graph)
    links = len(ends)
    if links > EXACT_LINKS:
        # The link that connects the graph is the latest one in the spanning tree of the earliest.
        random = np.random.default_rng(seed)
        orders = (
            csr_array((random.permutation(links) + 1, ends.T), (stations,) * 2)
            for _ in range(SAMPLES)
        )
        left = np.array(
            [links - csgraph.minimum_spanning_tree(order).max() for order in orders]
        )
        return float(
            left.mean()
        ), f"sampled estimate, standard error {left.std(ddof=1) / SAMPLES**0.5:.2g}"
    subsets = np.arange(2**links)
    reached = np.ones_like(subsets)
    for _ in range(stations - 1):
        for link, both in enumerate((1 << ends).sum(axis=1)):
            reached |= both * ((subsets >> link & 1 == 1) & (reached & both > 0))
    connecting = np.bincount(
        np.bitwise_count(subsets[reached == 2**stations - 1]), minlength=links + 1
    )
    return float(
        sum(connecting[size] / math.comb(links, size) for size in range(links))
    ), "exact"
