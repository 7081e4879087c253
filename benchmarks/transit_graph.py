"""A plan as an explicit graph, for SciPy and AequilibraE."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

import rtnd_jax as rt
from rtnd_jax.model.instance import topology_of
from rtnd_jax.model.runs import runs_of
from rtnd_jax.scoring.city import access_of


class Graph(NamedTuple):
    """Nodes are origins, destinations, waiting and alighting at each station, and then the calls."""

    tail: np.ndarray
    head: np.ndarray
    time: np.ndarray
    frequency: (
        np.ndarray
    )  # vehicles an hour for a boarding; infinite for any other edge
    line: np.ndarray  # of a boarding; -1 for any other edge
    zones: int


def graph_of(city: rt.Instance, plan: rt.Lines, penalty: float) -> Graph:
    zones = len(city.zone_ids)
    stations = np.arange(len(city.station_ids))
    waiting = 2 * zones + stations
    alighted = waiting + len(stations)
    access = access_of(topology_of(city))
    edges = [
        (access.tail, waiting[access.head], access.time, np.inf, -1),
        (alighted[access.head], zones + access.tail, access.time, np.inf, -1),
        (alighted, waiting, penalty + city.platform_time, np.inf, -1),
    ]
    if (walks := topology_of(city).walks) is not None:
        edges.append(
            (
                alighted[walks.tail],
                waiting[walks.head],
                penalty + walks.time,
                np.inf,
                -1,
            )
        )
    first = alighted[-1] + 1
    for run in runs_of(city, plan):
        # A call's node is the vehicle as it arrives there.
        calls = first + np.arange(len(run.minutes))
        stops, frequency = run.stops[:-1], plan.frequency[run.line]
        visits = np.bincount(stops)
        once = visits[stops] == 1
        edges.append(
            (waiting[stops[once]], calls[once], run.minutes[once], frequency, run.line)
        )
        # A vehicle that calls twice at a station is boarded by one edge, through a node of its own.
        twice = np.flatnonzero(visits > 1)
        doors = calls[-1] + 1 + np.arange(len(twice))
        edges.append((waiting[twice], doors, 0.0, frequency, run.line))
        edges.append(
            (
                doors[np.searchsorted(twice, stops[~once])],
                calls[~once],
                run.minutes[~once],
                np.inf,
                -1,
            )
        )
        edges.append(
            (calls[:-1], calls[1:], run.dwell[1:-1] + run.minutes[1:], np.inf, -1)
        )
        edges.append((calls, alighted[run.stops[1:]], 0.0, np.inf, -1))
        if run.stops[0] == run.stops[-1]:
            edges.append(
                (
                    calls[-1:],
                    calls[:1],
                    run.dwell[0] + run.dwell[-1] + run.minutes[:1],
                    np.inf,
                    -1,
                )
            )
        first += len(calls) + len(doors)
    columns = zip(*(np.broadcast_arrays(*edge) for edge in edges))
    return Graph(*map(np.concatenate, columns), zones)


def with_dijkstra(graph: Graph) -> Callable[[], np.ndarray]:
    """All pairs of zones, by quickest journeys. The graph is built beforehand."""
    nodes = graph.head.max() + 1
    matrix = csr_array(
        (graph.time + 30 / graph.frequency, (graph.tail, graph.head)),
        shape=(nodes, nodes),
    )
    zones = graph.zones
    own = np.eye(zones, dtype=bool)
    return lambda: np.where(
        own, 0, csgraph.dijkstra(matrix, indices=np.arange(zones))[:, zones : 2 * zones]
    )


def with_aequilibrae(
    graph: Graph, trips: np.ndarray, skim: bool = False
) -> Callable[[], tuple[np.ndarray, np.ndarray]]:
    """Each line's boardings and, with `skim`, all times. It waits a whole headway, so it gets twice the frequency."""
    import pandas as pd
    from aequilibrae.paths.public_transport import HyperpathGenerating

    zones = graph.zones
    edges = pd.DataFrame(
        {
            "tail": graph.tail,
            "head": graph.head,
            "trav_time": graph.time,
            "freq": graph.frequency / 30,
        }
    )
    paths = HyperpathGenerating(
        edges,
        skim_cols=["trav_time"] if skim else None,
        o_vert_ids=np.arange(zones),
        d_vert_ids=zones + np.arange(zones),
        nodes_to_indices=np.arange(graph.head.max() + 1),
    )
    origins, destinations = np.nonzero(trips)

    def assign() -> tuple[np.ndarray, np.ndarray]:
        paths.assign(
            origins, zones + destinations, trips[origins, destinations], threads=1
        )
        boards = graph.line >= 0
        boardings = np.bincount(
            graph.line[boards], paths._edges["volume"].to_numpy()[boards]
        )
        return boardings, paths.skim_matrix.matrix["trav_time"] if skim else np.zeros(0)

    return assign
