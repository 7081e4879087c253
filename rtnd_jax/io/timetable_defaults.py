"""Completes a city that was read from a timetable: its walks, its platforms, and stops that only demand names."""

from collections.abc import Collection, Mapping

import numpy as np

from rtnd_jax.io.assemble import Aliases, FromTimetable, Parts, typed_ids
from rtnd_jax.io.planning import with_stations
from rtnd_jax.model import geometry, walking
from rtnd_jax.model.assumptions import CITY_BETA, Assumptions
from rtnd_jax.model.completion import NO_DEMAND
from rtnd_jax.model.errors import counted
from rtnd_jax.model.instance import assumptions_in
from rtnd_jax.model.topology import MAX_STATIONS
from rtnd_jax.model.zones import OnFoot, Zones, with_ways_back


def with_idle_stations(parts: Parts, names: Collection[str]) -> Parts:
    """Adds the stations of these names, which have no service in the period."""
    timetable = parts.timetable
    assert timetable is not None and isinstance(parts.positions, Aliases)
    named = {
        timetable.idle_names[name]
        for name in names
        if parts.positions.get(name) is None
    }
    idle = {
        station: stop for station, stop in timetable.idle.items() if station in named
    }
    if not idle:
        return parts
    station_names, points = zip(*idle.values())
    new = {
        "station_ids": list(idle),
        "station_names": station_names,
        "coordinates": np.array(points),
    }
    parts = with_stations(parts, new | {"station_cost": np.zeros(len(idle))})
    parts.arguments["station_ids"] = typed_ids(list(parts.positions))
    parts.notes.append(
        f"Demand names {counted(len(idle), 'stop')} with no service in the period, such as {next(iter(idle))}. "
        "Trips there are unserved."
    )
    others = {
        name: parts.positions[station]
        for name, station in timetable.idle_names.items()
        if station in idle
    }
    assert isinstance(parts.positions, Aliases)
    return parts._replace(
        positions=Aliases(parts.positions, others | dict(parts.positions.others))
    )


def _zone_of_each_station(parts: Parts) -> tuple[np.ndarray, np.ndarray]:
    """Without zones, the platforms of a split station are one place. Gives those places, and each station's."""
    assert parts.timetable is not None
    whole = [
        parts.timetable.split_from.get(station, station)
        for station in range(len(parts.positions))
    ]
    return np.unique(whole, return_inverse=True)


def whole_stations(parts: Parts) -> Mapping[str, int]:
    """The positions that tables of pairs use, where there are no zones."""
    if parts.timetable is None or not parts.timetable.split_from:
        return parts.positions
    assert isinstance(parts.positions, Aliases)
    places, zone_of = _zone_of_each_station(parts)
    ids = list(parts.positions)
    others = {
        name: int(zone_of[station])
        for name, station in {**parts.positions.others, **parts.positions}.items()
    }
    return Aliases({ids[station]: zone for zone, station in enumerate(places)}, others)


def _walks(
    timetable: FromTimetable, points: np.ndarray, near: OnFoot, assumed: Assumptions
) -> OnFoot:
    near = near.where(
        ~np.isin(near.tail, timetable.unplaced)
        & ~np.isin(near.head, timetable.unplaced)
    )
    ends = np.array(list(timetable.walks), np.int32).reshape(-1, 2)
    minutes = np.array(list(timetable.walks.values()), float)
    on_foot = assumed.walking_time(geometry.link_lengths(points, True, ends))
    given = OnFoot(
        ends[:, 0], ends[:, 1], np.where(np.isnan(minutes), on_foot, minutes)
    )
    count = len(points)
    near = near.where(
        ~np.isin(
            near.tail * np.int64(count) + near.head,
            given.tail * np.int64(count) + given.head,
        )
    )
    # A transfer has a direction.
    return with_ways_back(
        OnFoot(*map(np.concatenate, zip(near, given))), count, barred=True
    )


def with_defaults(parts: Parts) -> Parts:
    """Walks, from coordinates and the feeds' own transfers; and without zones, competing times."""
    timetable = parts.timetable
    assert timetable is not None
    arguments = dict(parts.arguments)
    arguments["defaults"] = {
        "beta": CITY_BETA,
        "assignment": "strategies",
    } | arguments.get("defaults", {})
    assumed = assumptions_in(arguments["defaults"])
    points = arguments["coordinates"]
    if "walks" not in arguments:
        near, note = walking.walks_from_coordinates(points, True, assumed)
        parts.notes.append(note)
        arguments["walks"] = _walks(timetable, points, near, assumed)
    if "zones" in arguments:
        if len(timetable.unplaced) and "access" not in arguments:
            access, note = walking.access_from_coordinates(
                arguments["zones"], points, True, assumed
            )
            arguments["access"] = access.where(
                ~np.isin(access.head, timetable.unplaced)
            )
            parts.notes.append(note)
        return parts._replace(arguments=arguments)
    if "demand" not in arguments:
        parts.notes.append(
            "A timetable holds no demand. Name a file with --demand, or zones with --zones."
        )
    places, zone_of = _zone_of_each_station(parts)
    if len(places) <= MAX_STATIONS:
        found, notes = walking.trips_from_coordinates(
            {"demand": 0, **arguments}, points[places], {}, True, assumed
        )
        arguments |= found
        parts.notes.extend(notes if "demand" in arguments else [])
    if timetable.split_from and len(places) <= MAX_STATIONS:
        # Each whole station is a zone, from which all of its platforms are no way at all.
        arguments["zones"] = Zones(
            tuple(arguments["station_ids"][station] for station in places),
            points[places],
        )
        arguments["access"] = OnFoot(
            zone_of, np.arange(len(points)), np.zeros(len(points))
        )
        arguments["defaults"] = {"transfer_penalty": 0.0} | arguments["defaults"]
    return without_demand(parts._replace(arguments=arguments))


def without_demand(parts: Parts) -> Parts:
    """Lines alone may have more stops than a table of pairs could."""
    if {"demand", "zones"} & parts.arguments.keys() or len(
        parts.positions
    ) <= MAX_STATIONS:
        return parts
    return parts._replace(arguments=parts.arguments | {"demand": NO_DEMAND})
