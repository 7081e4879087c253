"""The part of a city that is open to new lines."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model import detours
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.detours import Ways
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.line_sets import routes_of, some_lines
from rtnd_jax.model.runs import links_used
from rtnd_jax.model.topology import check_size
from rtnd_jax.search.brief import open_links
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.view.graph import Graph
from rtnd_jax.search.view.placement import LinePlacement, WaysRound

# A one-way link whose way round has more stations than this is left to lines that need not come back.
LONGEST_WAY_ROUND = 12


def _count_of_parts(city: Instance, links: np.ndarray) -> int:
    stations = len(city.station_cost)
    tails, heads = city.links[links].T
    graph = csr_array((np.ones(len(tails)), (tails, heads)), shape=(stations, stations))
    return csgraph.connected_components(graph, directed=False)[0]


def _usable_links(problem: LineProblem) -> tuple[np.ndarray, Ways]:
    """Lines keep off one-way links, unless those alone join some stations. Then they come back by a way round."""
    city = problem.city
    usable = open_links(problem)
    if problem.pool is not None:
        usable |= links_used(city, Lines(problem.pool.stops))
    two_way = usable & ~city.one_way
    if (two_way == usable).all():
        return two_way, {}
    if two_way.any() and _count_of_parts(city, two_way) == _count_of_parts(
        city, usable
    ):
        return two_way, {}
    ways = {
        hop: way
        for hop, way in detours.ways_round(city).items()
        if len(way) <= LONGEST_WAY_ROUND
    }
    has_way_back = np.array(
        [(head, tail) in ways for tail, head in city.links.tolist()]
    )
    return two_way | (usable & has_way_back), ways


def open_graph(problem: LineProblem) -> tuple[np.ndarray, Graph, Ways]:
    """Its stations in the city, the graph, and the ways round on it. What kept lines have built is free."""
    city = problem.city
    links, ways = _usable_links(problem)
    if not links.any():
        raise InputError(
            f"{city.name or 'The instance'} has no link that a new line may use both ways. Add candidates."
        )
    on_ways = [stop for way in ways.values() for stop in way]
    stations = np.union1d(city.links[links], on_ways).astype(np.int32)
    check_size(len(stations), "The network of candidates")

    built = city.existing
    if problem.keep is not None and not problem.cost_per_line:
        built = built | links_used(city, problem.keep)
    graph = Graph.part_of(city, stations, links, built)
    if problem.keep is not None:
        stands = np.isin(stations, city.links[built])
        graph = changed(graph, station_cost=np.where(stands, 0, graph.station_cost))
    return stations, graph, _renumbered(ways, stations)


def _renumbered(ways: Ways, stations: np.ndarray) -> Ways:
    local = {station: position for position, station in enumerate(stations.tolist())}
    return {
        (local[tail], local[head]): [local[stop] for stop in way]
        for (tail, head), way in ways.items()
        if tail in local
    }


def ways_on(graph: Graph, ways_round: Ways) -> WaysRound:
    ways = [ways_round.get(hop, hop[1:]) for hop in graph.topology.arc_of]
    return WaysRound(graph.topology.arc_between, padded([*ways, []], 1))


def on_the_graph(
    city: Instance, placement: LinePlacement, design: Lines, name: str
) -> Lines:
    if placement.ways_round is not None and design.names is not None:
        # The way back follows from the way out.
        is_way_out = routes_of(design) == np.arange(len(design.stops))
        design = some_lines(design, is_way_out)
    stops = np.asarray(design.stops)
    stations = placement.stations[:-1]
    in_the_city = stops[(stops >= 0) & (stops < len(city.station_cost))]
    unknown = np.setdiff1d(in_the_city, stations)
    if len(unknown):
        raise InputError(
            f"{name} calls at {city.station_ids[unknown[0]]}, which new lines cannot reach. Change that line."
        )
    local = np.where(stops < 0, stops, np.searchsorted(stations, stops))
    return Lines(local, design.frequency, design.carriages)
