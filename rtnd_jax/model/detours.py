"""Ways round one-way links, for lines that go out by one street and come back by another."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model.completion import directed_times
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.line_sets import some_lines

Ways = Mapping[tuple[int, int], list[int]]


def ways_round(city: Instance) -> dict[tuple[int, int], list[int]]:
    """For each hop against a one-way link, the stations after its start on the quickest way to its end."""
    time = directed_times(topology_of(city), city.link_time).ravel()
    allowed = np.isfinite(time)
    ends = (city.links.ravel()[allowed], city.links[:, ::-1].ravel()[allowed])
    graph = csr_array((time[allowed] + 1e-9, ends), shape=(len(city.station_ids),) * 2)
    ways = {}
    for end, start in city.links[city.one_way].tolist():
        before = csgraph.dijkstra(graph, indices=start, return_predecessors=True)[1]
        way = [end]
        while before[way[0]] not in (start, -9999):
            way.insert(0, int(before[way[0]]))
        if before[end] >= 0:
            ways[start, end] = way
    return ways


def _without_loops(way: list[int], line: list[int]) -> list[int]:
    """Ways round several links in a row circle back on themselves. A line that has loops of its own keeps them."""
    if len(set(line)) < len(line):
        return way
    kept: list[int] = []
    for stop in way:
        kept = kept[: kept.index(stop) + 1] if stop in kept else [*kept, stop]
    return kept


def out_and_back(stops: list[int], ways: Ways) -> list[list[int]]:
    """A two-way line as it can run: itself, or else its two directions with their ways round."""
    directions = [stops, stops[::-1]]
    if not ways or not any(hop in ways for own in directions for hop in pairwise(own)):
        return [stops]
    return [
        _without_loops(
            own[:1]
            + [stop for hop in pairwise(own) for stop in ways.get(hop, hop[1:])],
            own,
        )
        for own in directions
    ]


def respecting_one_way(city: Instance, plan: Lines) -> tuple[Lines, int]:
    """The plan with a pair of one-way lines for each two-way line over a one-way link, and how many there were."""
    ways = ways_round(city)
    rows: list[list[int]] = []
    sources: list[int] = []
    split: list[bool] = []
    for line, row in enumerate(np.asarray(plan.stops).tolist()):
        directions = out_and_back([stop for stop in row if stop >= 0], ways)
        rows += directions
        sources += [line] * len(directions)
        split += [len(directions) > 1] * len(directions)
    if not any(split):
        return plan, 0
    copies = some_lines(plan, np.array(sources))
    names = tuple(str(line + 1) for line in sources)
    return Lines(
        padded(rows), copies.frequency, copies.carriages, np.array(split), names=names
    ), sum(split) // 2
