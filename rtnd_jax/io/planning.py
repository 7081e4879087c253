"""Turns what was read into a city to plan for: zones, a mode, and candidates beside today's lines."""

from collections.abc import Mapping
from itertools import chain, count
from typing import Any

import numpy as np

from rtnd_jax.io.assemble import Aliases, Parts, in_degrees
from rtnd_jax.io.formats.zones import ZoneTable
from rtnd_jax.model import candidates, geometry, walking
from rtnd_jax.model.assumptions import CITY_BETA
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.instance import assumptions_in
from rtnd_jax.model.modes import MODES, ON_RAILS, Mode
from rtnd_jax.model.road_candidates import SUITABLE, along_roads
from rtnd_jax.model.streets import Road, Streets

USUAL_MODE = "metro"
_STATION_ARRAYS = ("station_cost", "platform_time", "terminal", "station_upkeep")
_LINK_ARRAYS = (
    "link_time",
    "link_length",
    "link_cost",
    "existing",
    "one_way",
    "candidate",
    "failure_probability",
    "link_upkeep",
    "access_time",
    "failure_rate",
)


def _appended(
    old: Any, new: Any, old_count: int, new_count: int, width: tuple[int, ...] = ()
) -> Any:
    """Whichever part is absent is masked."""
    if old is None and new is None:
        return None
    parts = [(old, old_count), (new, new_count)]
    return np.ma.concatenate(
        [
            np.ma.masked_all((n, *width))
            if part is None
            else np.ma.asarray(part, float)
            for part, n in parts
        ]
    )


def with_stations(parts: Parts, new: Mapping[str, Any]) -> Parts:
    """`new` holds arguments of `Instance.from_arrays`."""
    old = parts.arguments
    ids = old.get("station_ids", [])
    arguments = {
        name: _appended(old.get(name), new.get(name), len(ids), len(new["station_ids"]))
        for name in _STATION_ARRAYS
    }
    arguments["station_ids"] = [*ids, *new["station_ids"]]
    arguments["station_names"] = [
        *old.get("station_names", ids),
        *new.get("station_names", new["station_ids"]),
    ]
    arguments["coordinates"] = np.vstack(
        [old.get("coordinates", np.zeros((0, 2))), new["coordinates"]]
    )
    positions = {
        str(station): position
        for position, station in enumerate(arguments["station_ids"])
    }
    others = parts.positions.others if isinstance(parts.positions, Aliases) else {}
    return parts._replace(
        arguments=old | arguments, positions=Aliases(positions, others)
    )


def with_links(parts: Parts, new: Mapping[str, Any]) -> Parts:
    """Adds candidates for new lines, and closes the other links to them. A link that is there already is kept."""
    old = parts.arguments
    links = old.get("links", np.zeros((0, 2), int))
    known = {frozenset(link): row for row, link in enumerate(links.tolist())}
    rows = np.array(
        [known.get(frozenset(link), -1) for link in new["links"].tolist()], int
    )
    added = {
        name: np.ma.asarray(new[name])[rows < 0]
        for name in ("links", *_LINK_ARRAYS)
        if name in new
    }
    old = old | {"candidate": np.isin(np.arange(len(links)), rows)}
    counts = (len(links), len(added["links"]))
    arguments = {
        name: _appended(
            old.get(name), added.get(name), *counts, (2,) if name == "link_time" else ()
        )
        for name in _LINK_ARRAYS
    }
    return parts._replace(
        arguments=old | arguments | {"links": np.vstack([links, added["links"].data])}
    )


def beside_the_stations(parts: Parts, zones: ZoneTable) -> ZoneTable:
    """The zones, once they are known to be in the stations' coordinates and near them."""
    points = zones.zones.coordinates
    if "coordinates" not in parts.arguments or points is None:
        return zones
    if (
        parts.arguments["geographic"]
        and not zones.geographic
        and zones.unit is None
        and in_degrees(points)
    ):
        zones.notes.append(
            f"{zones.source}: x and y are read as degrees, as the stations' are."
        )
        zones = zones._replace(geographic=True)
    if zones.geographic != parts.arguments["geographic"]:
        kinds = ["x and y", "lat and lon"]
        raise InputError(
            f"{zones.source} gives the zones {kinds[zones.geographic]}, and the stations have "
            f"{kinds[not zones.geographic]}. Name the coordinate system of x and y with --crs, such as EPSG:25833."
        )
    if "access" not in parts.arguments:
        assumed = assumptions_in(parts.arguments.get("defaults", {}))
        try:
            walking.check_near(
                zones.zones, parts.arguments["coordinates"], zones.geographic, assumed
            )
        except InputError as error:
            raise InputError(f"{zones.source}: {error}") from None
    return zones


def _rail_stations(parts: Parts, zones: ZoneTable, mode: Mode) -> np.ndarray:
    """Today's, where there are zones around them."""
    plan = parts.plan
    if plan is None or plan.modes is None or zones.zones.coordinates is None:
        return np.zeros(0, int)
    stops = np.setdiff1d(plan.stops[np.isin(plan.modes, ON_RAILS)], [-1])
    if parts.timetable is not None:
        stops = np.unique(
            [parts.timetable.split_from.get(stop, stop) for stop in stops]
        ).astype(int)
    if not len(stops):
        return stops
    km = geometry.nearest(
        parts.arguments["coordinates"][stops], zones.zones.coordinates, zones.geographic
    )[0]
    return stops[km <= 1.5 * max(mode.spacing, 1)]


def _activity(arguments: Mapping[str, Any], zones: ZoneTable) -> np.ndarray:
    columns = zones.zones.columns
    has_counts = "population" in columns or "jobs" in columns
    if has_counts and not (zones.loose_counts and "demand" in arguments):
        return sum(columns.get(name, np.zeros(1)) for name in ("population", "jobs"))  # type: ignore[return-value]
    demand = np.ma.filled(
        arguments.get("demand", np.ones((len(zones.zones.ids),) * 2)), 0
    )
    return demand.sum(axis=0) + demand.sum(axis=1)


def _told_apart(names: list[str], taken: list[str]) -> list[str]:
    """Numbers the repeats, since the stops along one street often share its name."""
    used = set(taken)
    distinct = []
    for name in names:
        numbered = (f"{name} ({number})" for number in count(2))
        free = next(option for option in chain([name], numbered) if option not in used)
        used.add(free)
        distinct.append(free)
    return distinct


def _with_proposed_stations(
    parts: Parts, zones: ZoneTable, standing: np.ndarray, mode: Mode
) -> Parts:
    centres = zones.zones.coordinates
    if centres is None:
        raise InputError(
            f"{zones.source} has no coordinates to place stations by. Add them, or a nodes table."
        )
    old = parts.arguments
    points = old.get("coordinates", np.zeros((0, 2)))
    activity = _activity(old, zones)
    if zones.geographic:
        activity = np.where(geometry.strays(centres), 0, activity)
    chosen = candidates.propose_stations(
        centres, activity, points[standing], zones.geographic, mode
    )
    names = [
        (zones.zones.names and zones.zones.names[zone])
        or f"Zone {zones.zones.ids[zone]}"
        for zone in chosen
    ]
    return _with_named_stations(
        parts, centres[chosen], names, standing, zones.geographic, mode
    )


def _with_named_stations(
    parts: Parts,
    places: np.ndarray,
    names: list[str],
    standing: np.ndarray,
    geographic: bool,
    mode: Mode,
) -> Parts:
    """Each takes the name of a stop nearby, if there is one."""
    old = parts.arguments
    prefix = "new"
    while any(station.startswith(prefix) for station in parts.positions):
        prefix += "_"
    if len(old.get("coordinates", ())) and len(places):
        km, nearest = geometry.nearest(places, old["coordinates"], geographic)
        names = [
            old["station_names"][stop] if near < mode.spacing else own
            for stop, near, own in zip(nearest, km, names)
        ]
    names = _told_apart(names, [old["station_names"][stop] for stop in standing])
    ids = [f"{prefix}{number}" for number in range(1, len(places) + 1)]
    return with_stations(
        parts, {"station_ids": ids, "station_names": names, "coordinates": places}
    )


def with_road_candidates(
    parts: Parts, zones: ZoneTable, streets: Streets, name: str
) -> Parts:
    mode = MODES[name]
    centres = zones.zones.coordinates
    assert centres is not None
    rail = _rail_stations(parts, zones, mode)
    rail_points = parts.arguments.get("coordinates", np.zeros((0, 2)))[rail]
    found = along_roads(
        streets, centres, _activity(parts.arguments, zones), rail_points, name, mode
    )
    if not len(found.links):
        raise InputError(
            f"The streets have no road that suits {name} near the zones. Drop them, or give another mode."
        )
    first = len(parts.positions)
    names = [f"Stop {number}" for number in range(1, len(found.points) + 1)]
    parts = _with_named_stations(parts, found.points, names, rail[:0], True, mode)
    parts.arguments["geographic"] = True
    links = first + found.links
    roads = "main roads" if SUITABLE[name] == Road.MAIN else "main and tertiary roads"
    parts.notes.append(
        f"Candidates for {name} (--mode): {len(names):,} stations and {len(links):,} links, along {roads}."
    )
    shapes = dict(zip(map(tuple, links.tolist()), found.shapes))
    parts = parts._replace(about={**(parts.about or {}), "shapes": shapes})
    return with_links(parts, {"links": links, "link_length": found.km})


def with_candidates(
    parts: Parts, zones: ZoneTable | None, given: int, name: str
) -> Parts:
    """Proposes links between the last `given` stations, or else stations too. Today's rail stations are among them."""
    mode = MODES[name]
    standing = np.zeros(0, int) if zones is None else _rail_stations(parts, zones, mode)
    first = len(parts.positions) - given
    if not given:
        assert zones is not None
        parts = _with_proposed_stations(parts, zones, standing, mode)
        parts.arguments["geographic"] = zones.geographic
    sites = np.concatenate([standing, np.arange(first, len(parts.positions))])
    if len(sites) < 2 and "links" not in parts.arguments:
        raise InputError(
            f"There is room for fewer than two candidate stations for {name}, which are {mode.spacing:g} km "
            "apart. Give x and y in km, or lat and lon; or add a nodes table."
        )
    if len(sites) < 2:
        return parts
    points, geographic = parts.arguments["coordinates"], parts.arguments["geographic"]
    links = sites[candidates.propose_links(points[sites], geographic, mode)]
    where = (
        ""
        if given
        else f"{len(sites) - len(standing):,} stations where people and jobs are, and "
    )
    among = (
        f", with {len(standing):,} of today's rail stations among them"
        if len(standing)
        else ""
    )
    parts.notes.append(
        f"Candidates for {name} (--mode): {where}{len(links):,} links{among}."
    )
    return with_links(
        parts,
        {
            "links": links,
            "link_length": geometry.link_lengths(points, geographic, links),
        },
    )


def with_mode(parts: Parts, name: str) -> Parts:
    """The mode's times and costs where none are given. A bus builds nothing, whatever the tables say."""
    check_option("mode", name, MODES)
    mode = MODES[name]
    old = parts.arguments
    links, stations = len(old["links"]), len(parts.positions)

    def given(field: str, *shape: int) -> np.ma.MaskedArray:
        values = np.ma.masked_all(shape)
        if old.get(field) is not None:
            # Transposed, so that one time for each link fills both directions.
            values.T[...] = np.ma.transpose(old[field])
        return values

    time, length = given("link_time", links, 2), given("link_length", links)
    untimed = np.ma.count(time, axis=1) == 0
    time = np.ma.where(untimed[:, None], mode.link_time(length)[:, None], time)
    length = np.ma.where(
        length.mask, time.mean(axis=1) * mode.prices["speed"] / 60, length
    )
    link_cost, station_cost = given("link_cost", links), given("station_cost", stations)
    builds = mode.cost_a_km > 0
    filled = {
        "link_time": time,
        "link_length": length,
        "link_cost": builds
        * np.ma.where(link_cost.mask, mode.cost_a_km * length, link_cost),
        "station_cost": builds * station_cost.filled(mode.cost_a_station),
        "defaults": {"beta": CITY_BETA} | old.get("defaults", {}) | {"mode": name},
    }
    figures = (
        [f"{mode.speed:g} km/h and {mode.dwell:g} minutes a stop"]
        if untimed.any()
        else []
    )
    if not builds:
        figures.append("nothing to build")
    elif station_cost.mask.any():
        figures.append(
            f"{mode.cost_a_km / 1e6:g} million a km and {mode.cost_a_station / 1e6:g} million a station"
        )
    if figures:
        parts.notes.append(f"Illustrative figures for {name}: {'; '.join(figures)}.")
    return parts._replace(arguments=old | filled)
