"""A timetable as the stations, existing links and plan of an instance, or as a design for another instance."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.io import assemble
from rtnd_jax.io.formats.gtfs.patterns import plan_of
from rtnd_jax.io.formats.gtfs.timetable import Timetable, read_timetable
from rtnd_jax.io.formats.zones import ZoneTable
from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, give_notes
from rtnd_jax.model.id_lists import stop_positions
from rtnd_jax.model.instance import Instance, about, has_zones, topology_of
from rtnd_jax.model.line_sets import some_lines
from rtnd_jax.model.modes import KNOWN_MODES

# Times are written in whole seconds.
_ROUNDING = 1.01 / 60


def read_feeds(
    paths: Sequence[Path],
    day: str | None,
    period: str | tuple[str, ...] | None,
    zones: ZoneTable | None,
) -> assemble.Parts:
    zone_points = (
        zones.zones.coordinates if zones is not None and zones.geographic else None
    )
    timetable = read_timetable(
        paths, day, period, by_name=zones is None, zone_points=zone_points
    )
    stops = timetable.stops
    served = {
        station for pattern in timetable.patterns for station in pattern.calls.stops
    }
    served |= timetable.passed | set(stops.split_from.values())
    stations = {
        station: stop for station, stop in stops.stops.items() if station in served
    }
    if zones is not None:
        # Neighbours in the city are then neighbours in memory, which makes walks quicker to scan.
        order = geometry.neighbours_together(
            np.array([stop.point for stop in stations.values()]), 4
        )
        stations = dict(map(list(stations.items()).__getitem__, order))
    positions = {station: position for position, station in enumerate(stations)}
    rows = [
        [positions[station] for station in pattern.calls.stops]
        for pattern in timetable.patterns
    ]
    points = np.array([stop.point for stop in stations.values()])
    others = {
        name: positions[station]
        for name, station in stops.other_names(positions).items()
    }
    platform_time = np.array(
        [timetable.changes.get((station, station), 0) for station in positions], float
    )
    arguments = {
        "station_ids": assemble.typed_ids(list(positions)),
        "station_names": [stop.name for stop in stations.values()],
        "coordinates": points,
        "geographic": True,
        "station_cost": np.zeros(len(positions)),
        "platform_time": platform_time,
        **_links(timetable, rows, points),
    }
    return assemble.Parts(
        arguments,
        assemble.Aliases(positions, others),
        timetable.notes,
        plan_of(timetable.patterns, rows),
        time_unit="minutes",
        timetable=_beside_the_lines(timetable, positions),
    )


def _beside_the_lines(
    timetable: Timetable, positions: dict[str, int]
) -> assemble.FromTimetable:
    stops = timetable.stops
    stations = {
        stops.station[platform]
        for platform in stops.platforms
        if stops.has_point(platform)
    }
    idle = {
        station: stop
        for station, stop in stops.stops.items()
        if station in stations and station not in positions
    }
    routes = {pattern.route for pattern in timetable.patterns}
    return assemble.FromTimetable(
        timetable.day,
        timetable.period,
        timetable.time_zone,
        route_types={
            route.name: route.route_type
            for route in sorted(routes, key=lambda route: route.name)
            if route.route_type is not None
            and route.route_type != KNOWN_MODES[route.mode].route_type
        },
        walks={
            (positions[tail], positions[head]): minutes
            for (tail, head), minutes in timetable.changes.items()
            if tail != head and tail in positions and head in positions
        },
        unplaced=[
            positions[station] for station in stops.unplaced if station in positions
        ],
        split_from={
            positions[own]: positions[whole]
            for own, whole in stops.split_from.items()
            if own in positions
        },
        idle=idle,
        idle_names=stops.other_names(idle),
    )


def _links(
    timetable: Timetable, rows: list[list[int]], points: np.ndarray
) -> dict[str, Any]:
    """A hop that nothing runs back over is a one-way link. Its time is the trips' mean, with the next dwell."""
    vehicles: defaultdict[tuple[int, int], float] = defaultdict(float)
    minutes: defaultdict[tuple[int, int], float] = defaultdict(float)
    for pattern, row in zip(timetable.patterns, rows):
        until_leaving = pattern.minutes + np.append(pattern.dwell[1:-1], 0)
        for hop, time in zip(pairwise(row), until_leaving):
            vehicles[hop] += pattern.frequency
            minutes[hop] += pattern.frequency * time
    mean = {hop: round(minutes[hop] / vehicles[hop], 9) for hop in vehicles}
    links = sorted(
        (tail, head) for tail, head in mean if tail < head or (head, tail) not in mean
    )
    return {
        "links": np.array(links),
        "link_time": np.array(
            [[mean[link], mean.get(link[::-1], mean[link])] for link in links]
        ),
        "link_length": geometry.link_lengths(points, True, np.array(links)),
        "existing": np.ones(len(links), bool),
        "one_way": np.array([link[::-1] not in mean for link in links]),
    }


def read_feed_as_plan(city: Instance, path: Path) -> Lines:
    """For the instance's period, and for its day if the feed runs then."""
    if path.resolve() == about(city).source and city.plan is not None:
        return city.plan
    day, only_period = about(city).timetable or (None, None)
    period = tuple(city.periods) or only_period
    merging: dict[str, Any] = {
        "by_name": not has_zones(city),
        "separate": topology_of(city).positions,
    }
    timetable = None
    with suppress(InputError):
        timetable = day and read_timetable([path], day, period, **merging)
    if not timetable:
        timetable = read_timetable([path], None, period, **merging)
    give_notes(
        timetable.notes[1:]
        if day in (None, timetable.day)
        else [f"{path}: {timetable.notes[0]}", *timetable.notes[1:]]
    )
    rows = [
        stop_positions(
            city,
            _known(city, pattern.calls.stops),
            f"{path}, route {pattern.route.name}",
            True,
            True,
        )
        for pattern in timetable.patterns
    ]
    plan = plan_of(timetable.patterns, rows)
    if about(city).timetable and not timetable.by_headways:
        return plan
    return _with_two_way_lines(city, plan, rows)


def _known(city: Instance, stations: Sequence[str]) -> list[object]:
    """A platform stands for the instance's station that it was merged into."""
    aliases = about(city).aliases
    ids = topology_of(city).station_ids
    return [
        ids[aliases[s]] if s in aliases and s not in topology_of(city).positions else s
        for s in stations
    ]


def _with_two_way_lines(city: Instance, plan: Lines, rows: list[list[int]]) -> Lines:
    """Where every line has its mirror image next, at the links' own times, as we write two-way lines."""
    assert (
        plan.times is not None and plan.frequency is not None and plan.names is not None
    )
    if len(rows) % 2 or plan.boarding is not None or plan.alighting is not None:
        return plan
    for line, row in enumerate(rows):
        if plan.dwell is not None and plan.dwell[line, : len(row) - 1].any():
            return plan
        mirror = line ^ 1
        arcs = topology_of(city).arcs(row[:-1], row[1:])
        alike = (
            plan.frequency[line] == plan.frequency[mirror]
            and plan.names[line] == plan.names[mirror]
            and (plan.periods is None or plan.periods[line] == plan.periods[mirror])
        )
        on_links = (arcs >= 0).all() and not city.one_way[arcs // 2].any()
        if not (alike and on_links and row == rows[mirror][::-1]):
            return plan
        if (
            np.abs(np.ravel(city.link_time)[arcs] - plan.times[line, : len(arcs)]).max()
            > _ROUNDING
        ):
            return plan
    return changed(
        some_lines(plan, np.arange(0, len(rows), 2)),
        one_way=None,
        times=None,
        dwell=None,
    )
