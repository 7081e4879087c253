"""A problem as its search sees it, and the placement that leads back to the real one."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Design, Lines, batch_size, used_rows
from rtnd_jax.model.detours import Ways, ways_round
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.line_sets import routes_of, some_lines, trimmed
from rtnd_jax.model.runs import links_used
from rtnd_jax.model.topology import check_size
from rtnd_jax.scoring.city import access_of
from rtnd_jax.search.placement import Growing, LinePlacement, Placement, RoutePlacement, WaysRound
from rtnd_jax.search.problems import LineProblem, Problem, ServiceProblem
from rtnd_jax.search.spaces.extensions import Ends
from rtnd_jax.search.spaces.levels import Levels
from rtnd_jax.search.spaces.line_pool import lines_of

# A one-way link whose way round has more stations than this is left to lines that need not come back.
LONGEST_WAY_ROUND = 12


class Local(NamedTuple):
    problem: Problem  # what methods and spaces are given
    placement: Placement | None
    keep: Lines | None  # the kept lines that stay as they are
    sites: np.ndarray | None = None  # the stations that a placed design may call at

    def seen(self, design: Design, name: str = "The start") -> Design:
        """A real design, as the search holds it."""
        if self.placement is None or not isinstance(design, Lines) or batch_size(design) is not None:
            return design
        if isinstance(self.placement, RoutePlacement):
            return _as_routes(self.placement, design)
        assert self.problem._whole is not None
        return _as_local_lines(self.problem._whole.city, self.placement, design, name)


def local_view(problem: Problem) -> Local:
    topology = problem.city._topology
    if isinstance(problem, ServiceProblem):
        plan = problem.lines
        extras = (plan.one_way, plan.times, plan.boarding, plan.alighting, plan.dwell, plan.names, plan.modes)
        plain = all(value is None for value in extras)
        return Local(problem, None, problem.keep) if plain else _routes(problem)
    if not isinstance(problem, LineProblem):
        return Local(problem, None, None)
    plain = all(
        value is None for value in (problem.keep, problem.frequency, topology.one_way, topology.candidate)
    )
    return Local(problem, None, None) if plain and topology.is_small else _new_lines(problem)


def _routes(problem: ServiceProblem) -> Local:
    plan = some_lines(problem.lines, used_rows(problem.lines))
    lines = len(plan.stops)
    one_way = np.zeros(lines, bool) if plan.one_way is None else plan.one_way
    _, first, route = np.unique(
        np.where(one_way, routes_of(plan), lines + np.arange(lines)), return_index=True, return_inverse=True
    )
    frequency = np.ones(lines) if plan.frequency is None else np.asarray(plan.frequency, float)
    busiest = np.zeros(len(first))
    np.maximum.at(busiest, route, frequency)
    proportion = np.divide(frequency, busiest[route], out=np.ones(lines), where=busiest[route] > 0)
    placement = RoutePlacement(
        changed(plan, frequency=None, carriages=None), route.astype(np.int32), proportion
    )
    return Local(changed(problem, lines=Lines(plan.stops[first]), _whole=problem), placement, problem.keep)


def _as_routes(placement: RoutePlacement, design: Lines) -> Lines:
    if design.frequency is None or lines_of(design) != lines_of(placement.lines):
        raise InputError("The start must be the problem's own lines, with frequencies.")
    design = some_lines(design, used_rows(design))
    first = np.unique(placement.route, return_index=True)[1]
    frequency = np.zeros(len(first))
    np.maximum.at(frequency, placement.route, np.asarray(design.frequency, float))
    return Lines(
        design.stops[first], frequency, None if design.carriages is None else design.carriages[first]
    )


def _parts(city: Instance, links: np.ndarray) -> int:
    graph = csr_array((np.ones(links.sum()), tuple(city.links[links].T)), shape=(len(city.station_ids),) * 2)
    return csgraph.connected_components(graph, directed=False)[0]


def _usable_links(problem: LineProblem) -> tuple[np.ndarray, Ways]:
    """Lines keep off one-way links, unless those alone join some stations. Then they come back by a way round."""
    city = problem.city
    candidate = city._topology.candidate
    usable = np.ones(len(city.links), bool) if candidate is None else candidate.copy()
    if problem.pool is not None:
        usable |= links_used(city, Lines(problem.pool.stops))
    two_way = usable & ~city.one_way
    if (two_way == usable).all() or (two_way.any() and _parts(city, two_way) == _parts(city, usable)):
        return two_way, {}
    ways = {hop: way for hop, way in ways_round(city).items() if len(way) <= LONGEST_WAY_ROUND}
    has_way_back = np.array([(head, tail) in ways for tail, head in city.links.tolist()])
    return two_way | (usable & has_way_back), ways


def _small_city(problem: LineProblem, stations: np.ndarray, links: np.ndarray) -> Instance:
    """The usable stations and links. What kept lines have built is free, and each station has the trips near it."""
    city = problem.city
    built = city.existing
    if problem.keep is not None and not problem.cost_per_line:
        built = built | links_used(city, problem.keep)
    standing = np.isin(stations, city.links[built]) & (problem.keep is not None)
    access = access_of(city._topology)
    trips = np.sum(city.demand, axis=0) + np.sum(city.demand, axis=1)
    nearby = np.bincount(access.head, trips[access.tail], len(city.station_ids))[stations]
    demand = np.outer(nearby, nearby) / (2 * nearby.sum() or 1)
    ids = city.station_ids
    return Instance.from_arrays(
        np.searchsorted(stations, city.links[links]),
        np.asarray(city.link_time)[links],
        np.asarray(city.demand)[np.ix_(stations, stations)] if city._topology.zones is None else demand,
        station_ids=[ids[station] for station in stations],
        existing=built[links],
        terminal=city.terminal[stations],
        coordinates=None if city.coordinates is None else city.coordinates[stations],
        geographic=city.geographic,
        link_length=np.asarray(city.link_length)[links],
        link_cost=np.asarray(city.link_cost)[links],
        station_cost=np.where(standing, 0, np.asarray(city.station_cost)[stations]),
        alt_time=0,
    )


def _renumbered(detours: Ways, stations: np.ndarray) -> Ways:
    local = {station: position for position, station in enumerate(stations.tolist())}
    return {
        (local[tail], local[head]): [local[stop] for stop in way]
        for (tail, head), way in detours.items()
        if tail in local
    }


def _ways(small: Instance, detours: Ways) -> WaysRound:
    ways = [detours.get(hop, hop[1:]) for hop in small._topology.arc_of]
    return WaysRound(small._topology.arc_between, padded([*ways, []], 1))


def _growing(problem: LineProblem, stations: np.ndarray) -> tuple[Lines, Growing, Ends]:
    """The kept lines that cannot grow, and those that can. The one-way lines of a route share an extension."""
    keep = problem.keep
    assert keep is not None
    route = routes_of(keep)
    ends: defaultdict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    rows = [[stop for stop in row if stop >= 0] for row in np.asarray(keep.stops).tolist()]
    for line, stops in enumerate(rows):
        if (
            len(stops) < 2
            or stops[0] == stops[-1]
            or (keep.frequency is not None and not keep.frequency[line])
        ):
            continue
        owner = int(route[line]) if keep.one_way is not None and keep.one_way[line] else -1 - line
        for side in (0, -1):
            if stops[side] in stations:
                ends[owner, stops[side]].append((line, side))
    if not ends:
        raise InputError(
            "No kept line ends at a candidate link, so none can be extended. Add links there, or drop extend."
        )
    numbers = np.full((len(rows), 2), -1, np.int32)
    for number, members in enumerate(ends.values()):
        for line, side in members:
            numbers[line, side] = number
    grows = (numbers >= 0).any(axis=1)
    points = None
    if (coordinates := problem.city.coordinates) is not None:
        flat = geometry.flattened(coordinates, problem.city.geographic)
        previous = [
            rows[line][1 if side == 0 else -2] for line, side in (members[0] for members in ends.values())
        ]
        points = flat[[station for _, station in ends]] - flat[previous]
    return (
        some_lines(keep, ~grows),
        Growing(trimmed(some_lines(keep, grows)), *numbers[grows].T),
        Ends(
            np.searchsorted(stations, [station for _, station in ends]).astype(np.int32),
            np.array(
                [
                    np.isin(stations, [stop for line, _ in members for stop in rows[line]])
                    for members in ends.values()
                ]
            ),
            points,
        ),
    )


def _new_lines(problem: LineProblem) -> Local:
    city = problem.city
    links, detours = _usable_links(problem)
    if not links.any():
        raise InputError(
            f"{city.name or 'The instance'} has no link that a new line may use both ways. Add candidates."
        )
    stations = np.union1d(city.links[links], [stop for way in detours.values() for stop in way]).astype(
        np.int32
    )
    check_size(len(stations), "The network of candidates")
    small = _small_city(problem, stations, links)
    detours = _renumbered(detours, stations)
    keep, growing, ends = _growing(problem, stations) if problem.extend else (problem.keep, None, None)
    if growing is not None and detours:
        raise InputError(
            "Lines cannot be extended over one-way streets. Mark two-way links as the candidates."
        )
    placement = LinePlacement(
        np.append(stations, np.int32(-1)),
        None if problem.frequency is None else Levels.fixed(problem.frequency),
        _ways(small, detours) if detours else None,
        growing,
        problem._slots,
    )
    pool = None if problem.pool is None else _as_local_lines(city, placement, problem.pool, "The pool")
    local = changed(
        problem, city=small, keep=None, pool=pool, _whole=problem, _ends=ends, _ways_round=detours
    )
    sites = stations if growing is None else np.setdiff1d(np.union1d(stations, growing.lines.stops), [-1])
    return Local(local, placement, keep if keep is None or len(keep.stops) else None, sites)


def _as_local_lines(city: Instance, placement: LinePlacement, design: Lines, name: str) -> Lines:
    if placement.ways_round is not None and design.names is not None:
        # The way back follows from the way out.
        design = some_lines(design, routes_of(design) == np.arange(len(design.stops)))
    stops = np.asarray(design.stops)
    stations = placement.stations[:-1]
    if len(unknown := np.setdiff1d(stops[(stops >= 0) & (stops < len(city.station_ids))], stations)):
        raise InputError(
            f"{name} calls at {city.station_ids[unknown[0]]}, which new lines cannot reach. Change that line."
        )
    local = np.where(stops < 0, stops, np.searchsorted(stations, stops))
    return Lines(local, design.frequency, design.carriages)
