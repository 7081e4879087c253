"""Checks and rescores designs with networkx, apart from the package's own scoring.

python benchmarks/recheck.py    rescores the route sets kept in benchmarks/best
"""

from itertools import pairwise
from pathlib import Path

import networkx as nx
from common import ROUTE_RULES, load, table

import rtnd_jax as rt

PENALTY = 5
BEST = Path(__file__).with_name("best")


def _require(condition: bool, rule: str) -> None:
    if not condition:
        raise SystemExit(f"A design breaks a rule: {rule}.")


def route_scores(
    name: str, city: rt.Instance, lines: list[list[int]]
) -> dict[str, float]:
    count, least, most = ROUTE_RULES[name]
    network, ids = city.to_networkx(), city.station_ids
    _require(len(lines) == count, "the number of lines")
    _require(
        all(least <= len(set(line)) == len(line) <= most for line in lines),
        "stops a line",
    )
    _require(
        {stop for line in lines for stop in line} == set(ids), "every station is served"
    )
    rides = nx.Graph()
    for number, line in enumerate(lines):
        _require(nx.is_path(network, line), "lines follow links")
        rides.add_weighted_edges_from(
            ((number, a), (number, b), network[a][b]["travel_time"])
            for a, b in pairwise(line)
        )
        rides.add_weighted_edges_from(
            (stop, (number, stop), PENALTY / 2) for stop in line
        )
    _require(nx.is_connected(rides), "one network")
    total = 0.0
    for origin, demand in zip(ids, city.demand):
        times = nx.single_source_dijkstra_path_length(rides, origin)
        total += sum(
            trips * (times[stop] - PENALTY) for stop, trips in zip(ids, demand) if trips
        )
    route_time = sum(nx.path_weight(network, line, "travel_time") for line in lines)
    return {"mean_time": total / city.demand.sum(), "route_time": route_time}


def covered_trips(city: rt.Instance, links: list[list[int]]) -> float:
    network, ids = city.to_networkx(), city.station_ids
    built = network.edge_subgraph(map(tuple, links))
    cost = built.size("cost") + sum(price for _, price in built.nodes(data="cost"))
    _require(cost <= city.defaults["budget"], "the budget")
    return sum(
        city.demand[ids.index(origin), ids.index(stop)]
        for origin, times in nx.all_pairs_dijkstra_path_length(
            built, weight="travel_time"
        )
        for stop, time in times.items()
        if time <= city.alt_time[ids.index(origin), ids.index(stop)]
    )


def kept_scores(path: Path) -> dict[str, float]:
    name = path.stem.split("-")[0]
    lines = [
        list(map(int, row.split("-")))
        for row in path.read_text().split("\n")[2:]
        if row
    ]
    return route_scores(name, load(name), lines)


if __name__ == "__main__":
    rows = (
        [path.name, *(f"{v:.4f}" for v in kept_scores(path).values())]
        for path in sorted(BEST.glob("*.txt"))
    )
    table(["route set", "mean_time", "route_time"], rows)
