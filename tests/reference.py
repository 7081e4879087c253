"""Independent answers, from networkx and plain loops. Nothing here calls the package's scoring."""

import math
from fractions import Fraction
from itertools import pairwise

import networkx as nx
import numpy as np

import rtnd_jax as rt


def exact(value):
    """The decimal that a float stands for, so that ties are exact."""
    return Fraction(repr(float(value)))


def arc_times(city):
    times = {}
    for (a, b), (there, back) in zip(city.links.tolist(), city.link_time):
        times[a, b], times[b, a] = exact(there), exact(back)
    return times


def link_graph(city, built):
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(city.station_ids)))
    times = arc_times(city)
    for a, b in city.links[np.asarray(built) | city.existing].tolist():
        graph.add_weighted_edges_from([(a, b, times[a, b]), (b, a, times[b, a])])
    return graph


def graph_times(graph):
    times = np.full((len(graph),) * 2, np.inf)
    for origin, reached in nx.all_pairs_dijkstra_path_length(graph):
        for destination, time in reached.items():
            times[origin, destination] = time
    return times


def shares(city, times, choice):
    result = np.zeros(times.shape)
    for o, d in np.argwhere(np.isfinite(times) & ~np.eye(len(times), dtype=bool)):
        t, u = times[o, d], city.alt_time[o, d]
        if isinstance(choice, rt.Threshold):
            margin = round(np.broadcast_to(choice.mu, times.shape)[o, d] * u - t, 9)
            result[o, d] = margin > 0 if choice.strict else margin >= 0
            continue
        alpha, beta = (
            np.broadcast_to(value, times.shape)[o, d]
            for value in (choice.alpha, choice.beta)
        )
        utility = beta * (u - t) - alpha
        if isinstance(choice, rt.Logit):
            result[o, d] = 0.5 + 0.5 * math.tanh(utility / 2)
        else:
            result[o, d] = min(1, max(0, 0.5 + utility / 4))
    return result


def rider_scores(city, times, choice):
    share, demand = shares(city, times, choice), city.demand
    wanted, finite = demand > 0, np.where(np.isfinite(times), times, 0)
    return {
        "times": times,
        "shares": share,
        "ridership": (demand * share).sum(),
        "mean_time": (demand[wanted] * times[wanted]).sum() / demand.sum(),
        "unserved": demand[np.isinf(times)].sum() / demand.sum(),
        "system_time": (
            demand[wanted] * (share * finite + (1 - share) * city.alt_time)[wanted]
        ).sum(),
    }


def build_cost(city, built):
    built = np.asarray(built) | city.existing
    return (
        city.link_cost[built & ~city.existing].sum()
        + city.station_cost[np.unique(city.links[built])].sum()
    )


def score_links(city, built, choice):
    times = graph_times(link_graph(city, built))
    return rider_scores(city, times, choice) | {"build_cost": build_cost(city, built)}


def lines_of(stops):
    return [[stop for stop in line if stop >= 0] for line in np.asarray(stops).tolist()]


def links_under(city, lines):
    hops = {frozenset(hop) for line in lines for hop in pairwise(line)}
    return np.array([frozenset(link) in hops for link in city.links.tolist()])


def journeys(city, lines, frequency=None, penalty=0, factor=None, times=None):
    """For each pair: (time, boardings, segments ridden as (line, hop, back), boarding places).

    Dijkstra on a graph of platforms. A vanishing cost on each boarding prefers the fewest.
    """
    n, times, tiny = (
        len(city.station_ids),
        times or arc_times(city),
        Fraction(1, 10**30),
    )
    graph = nx.DiGraph()
    for number, line in enumerate(lines):
        if len(line) < 2 or (frequency is not None and frequency[number] == 0):
            continue
        wait = 0 if frequency is None else 30 / exact(frequency[number])
        count = len(line) - 1 if line[0] == line[-1] else len(line)
        for back in (0, 1):
            for hop, ends in enumerate(pairwise(line)):
                nodes = [(number, back, hop), (number, back, (hop + 1) % count)]
                time = times[ends[:: 1 - 2 * back]] * (
                    1 if factor is None else exact(factor[number, hop, back])
                )
                if time < math.inf:
                    graph.add_edge(
                        *nodes[:: 1 - 2 * back],
                        weight=time,
                        segment=(number, hop, back),
                    )
            for at, stop in enumerate(line[:count]):
                graph.add_edge(
                    ("board", stop),
                    (number, back, at),
                    weight=wait + tiny,
                    board=(number, stop),
                )
                graph.add_edge((number, back, at), ("alight", stop), weight=0)
    for stop in range(n):
        graph.add_edge(
            ("alight", stop),
            ("board", stop),
            weight=exact(penalty) + exact(city.platform_time[stop]),
        )
    found = {}
    for origin in range(n):
        lengths, paths = nx.single_source_dijkstra(graph, ("board", origin))
        for destination in set(range(n)) - {origin}:
            if (end := ("alight", destination)) in paths:
                edges = [graph.edges[edge] for edge in pairwise(paths[end])]
                boards = [edge["board"] for edge in edges if "board" in edge]
                ridden = [edge["segment"] for edge in edges if "segment" in edge]
                found[origin, destination] = (
                    lengths[end] - len(boards) * tiny,
                    len(boards),
                    ridden,
                    boards,
                )
    return found


def score_lines(
    city, stops, choice, frequency=None, penalty=0, factor=None, times=None
):
    lines, n = lines_of(stops), len(city.station_ids)
    found = journeys(city, lines, frequency, penalty, factor, times)
    pair_times, boardings = np.where(np.eye(n), 0, np.inf), np.zeros((n, n))
    for pair, (time, count, _, _) in found.items():
        pair_times[pair], boardings[pair] = time, count
    scores = rider_scores(city, pair_times, choice)
    riders = city.demand * scores["shares"]
    running = [
        line if frequency is None or frequency[i] > 0 else []
        for i, line in enumerate(lines)
    ]
    arcs = arc_times(city)
    round_trip = [
        sum(arcs[hop] + arcs[hop[::-1]] for hop in pairwise(line)) for line in running
    ]
    classes = [
        city.demand[boardings == count].sum() / city.demand.sum() for count in (1, 2, 3)
    ]
    load = np.zeros((len(lines), np.shape(stops)[1] - 1, 2))
    on_line, at_station, transfers = np.zeros(len(lines)), np.zeros(n), np.zeros(n)
    for pair, (_, _, ridden, boards) in found.items():
        for segment in ridden:
            load[segment] += riders[pair]
        for leg, (line, stop) in enumerate(boards):
            on_line[line] += riders[pair]
            at_station[stop] += riders[pair]
            transfers[stop] += riders[pair] * (leg > 0)
    return scores | {
        "build_cost": build_cost(city, links_under(city, running)),
        "route_time": float(sum(round_trip)) / 2,
        "round_trip": round_trip,
        "transfer_shares": np.array([*classes, 1 - sum(classes)]),
        "direct_trips": riders[boardings == 1].sum(),
        "line_load": load,
        "line_boardings": on_line,
        "boardings": at_station,
        "transfers": transfers,
    }


def profit(city, stops, frequency, choice, penalty=0, load_factor=1):
    """The default economics, written out."""
    scores = score_lines(city, stops, choice, frequency, penalty)
    fleet = [
        math.ceil(exact(f) * trip / 60)
        for f, trip in zip(frequency, scores["round_trip"])
    ]
    peak = scores["line_load"].max(axis=(1, 2))
    carriages = [
        max(1, math.ceil(round(load / (load_factor * 200 * f), 9))) if trains else 0
        for load, f, trains in zip(peak, frequency, fleet)
    ]
    cost = sum(
        trains * (20 * 75e3 + 20 * 6935 * 30 * (34 + 2 * count) + 2.5e6 + 0.9e6 * count)
        for trains, count in zip(fleet, carriages)
    )
    operating = 5 * 6935 * 20 * scores["ridership"] - cost
    built = (
        links_under(
            city, [line for line, f in zip(lines_of(stops), frequency) if f > 0]
        )
        | city.existing
    )
    upkeep = (
        20 * 6e4 * (city.link_length[built].sum() + len(np.unique(city.links[built])))
    )
    return {
        "fleet": fleet,
        "carriages": carriages,
        "peak_load": peak,
        "operating_profit": operating,
        "profit": operating - scores["build_cost"] - upkeep,
    }
