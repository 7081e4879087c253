"""Divides each zone's people into segments, and finds the stations that some of them drive to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import checked_scalar
from rtnd_jax.model.assumptions import SMOOTHING, Assumptions, nearness
from rtnd_jax.model.day import Segment
from rtnd_jax.model.errors import InputError, check_amount, check_option
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.modes import ON_RAILS
from rtnd_jax.model.zones import OnFoot, on_foot_from

MOST_STATIONS = 8
KEYS = ("name", "people", "share", "drives", "car", "alpha", "beta")


def is_placed(city: Instance) -> bool:
    """Whether its zones, or else its stations, have coordinates."""
    zones = topology_of(city).zones
    return (city.coordinates if zones is None else zones.coordinates) is not None


def centres_of(city: Instance, purpose: str) -> np.ndarray:
    zones = topology_of(city).zones
    points = city.coordinates if zones is None else zones.coordinates
    if points is None:
        raise InputError(
            f"{purpose} needs coordinates, and {city.name or 'the instance'} has none. Add those."
        )
    return points


def density_of(
    city: Instance, column: str, points: np.ndarray | None = None
) -> np.ndarray:
    """Of a column of the zones, for each km², at their centres or at other points. Without the column it is 0."""
    count = len(city.zone_ids) if points is None else len(points)
    zones = topology_of(city).zones
    if zones is None or zones.coordinates is None or column not in zones.columns:
        return np.zeros(count)
    points = zones.coordinates if points is None else points
    point, zone, km = geometry.pairs_within(
        points, zones.coordinates, city.geographic, 4 * SMOOTHING
    )
    return np.bincount(point, nearness(km) * zones.columns[column][zone], count)


def rail_stations(city: Instance) -> np.ndarray:
    """Today's, and those that a new line on rails may have. An instance that names no mode has only such."""
    plan, mode = city.plan, city.defaults.get("mode")
    is_rail = np.full(len(city.station_ids), mode is None or mode in ON_RAILS)
    if plan is not None and plan.modes is not None:
        stops = np.asarray(plan.stops)
        is_rail[stops[stops >= 0]] = False
        on_rails = stops[np.isin(plan.modes, ON_RAILS)]
        is_rail[on_rails[on_rails >= 0]] = True
    return np.flatnonzero(is_rail)


def _km_to_enough_stations(
    city: Instance, centres: np.ndarray, rail: np.ndarray
) -> np.ndarray:
    """Nobody drives past more of today's stations than that."""
    from scipy.spatial import KDTree  # slow to import

    today = rail if city.plan is None else np.intersect1d(rail, city.plan.stops)
    if len(today) <= MOST_STATIONS:
        return np.full(len(centres), np.inf)
    stations = KDTree(
        geometry.in_space(np.asarray(city.coordinates)[today], city.geographic)
    )
    km = stations.query(geometry.in_space(centres, city.geographic), [MOST_STATIONS])[0]
    return km[:, 0] * (1 + 1e-9)


def driving_access(city: Instance, assumed: Assumptions) -> OnFoot:
    """The quicker of walking and driving, from each zone to each station."""
    topology = topology_of(city)
    if topology.access is None or city.coordinates is None:
        raise InputError(
            "drive_access needs zones, and stations with coordinates. Give those (--zones), or drop it."
        )
    stations = rail_stations(city)
    if not len(stations):
        raise InputError(
            "drive_access is to rail stations, and neither today's lines nor --mode have any. Drop it."
        )
    points = city.coordinates[stations]
    centres = centres_of(city, "drive_access")
    zone, station, km = geometry.pairs_within(
        centres, points, city.geographic, assumed.drive_access
    )
    is_near = km <= _km_to_enough_stations(city, centres, stations)[zone]
    zone, station, km = zone[is_near], station[is_near], km[is_near]
    minutes = assumed.driving_time(km, density_of(city, "jobs", points)[station])
    both = OnFoot(
        *map(np.concatenate, zip(topology.access, (zone, stations[station], minutes)))
    )
    return on_foot_from("access", both, len(city.zone_ids), len(city.station_ids))


def usual_segments(
    city: Instance, assumed: Assumptions
) -> tuple[tuple[Segment, ...], np.ndarray]:
    if not assumed.drive_access and not assumed.no_car:
        return (Segment("all"),), np.ones((1, len(city.zone_ids)))
    owners = assumed.car_owners(density_of(city, "population"))
    segments = (
        Segment("no_car", has_car=False),
        Segment("car", drives=assumed.drive_access > 0),
    )
    return segments, np.stack([1 - owners, owners])


def _share_of(
    city: Instance, given: Mapping[str, Any], place: str
) -> np.ndarray | None:
    if "people" in given and "share" in given:
        raise InputError(f"{place} has both people and share. Give one.")
    if "share" in given:
        check_amount(f"{place}: share", given["share"], 1)
        return np.full(len(city.zone_ids), float(given["share"]))
    if "people" not in given:
        return None
    columns = city.zone_columns
    for name in ("population", given["people"]):
        check_option(f"column of the zones for {place.lower()}:", name, columns)
    everyone = columns["population"]
    return np.divide(
        columns[given["people"]],
        everyone,
        out=np.zeros(len(everyone)),
        where=everyone > 0,
    )


def _segment(given: Mapping[str, Any], place: str, assumed: Assumptions) -> Segment:
    for key in given:
        check_option(f"key of {place.lower()}:", key, KEYS)
    for key in ("drives", "car"):
        if not isinstance(given.get(key, True), bool):
            raise InputError(f"{place}: {key} is {given[key]!r}; give true or false.")
    if not isinstance(given.get("name"), str) or not given["name"]:
        raise InputError(f'{place} has no name. Give one, as in name = "students".')
    if given.get("drives") and not assumed.drive_access:
        raise InputError(
            f"{place} drives to a station. Say how far, with --assume drive_access=KM."
        )
    logit = tuple(
        (name, float(checked_scalar(f"{place}: {name}", given[name], least)))
        for name, least in (("alpha", -np.inf), ("beta", 0))
        if name in given
    )
    return Segment(
        given["name"], given.get("drives", False), given.get("car", True), logit
    )


def own_segments(
    city: Instance, listed: Sequence[Mapping[str, Any]], assumed: Assumptions
) -> tuple[tuple[Segment, ...], np.ndarray]:
    """Exactly one has neither `people` nor a `share`, and takes the rest; or else the shares add up to 1."""
    places = [f"Segment {number}" for number in range(1, len(listed) + 1)]
    segments = tuple(
        _segment(given, place, assumed) for given, place in zip(listed, places)
    )
    if len({segment.name for segment in segments}) < len(segments):
        raise InputError("Two segments have the same name. Give each its own.")
    if assumed.drive_access and not any(segment.drives for segment in segments):
        raise InputError(
            "drive_access is given, and no segment drives. Give one drives = true."
        )
    shares = [_share_of(city, given, place) for given, place in zip(listed, places)]
    rest = 1 - sum(
        (own for own in shares if own is not None), np.zeros(len(city.zone_ids))
    )
    takers = sum(own is None for own in shares)
    faulty = rest < -1e-6 if takers else np.abs(rest) > 1e-6
    if takers > 1 or faulty.any():
        zone = faulty.argmax()
        raise InputError(
            f"The segments' shares add up to {1 - rest[zone]:.1%} in zone {city.zone_ids[zone]}, and {takers} take "
            "the rest. Make them add up to 100%, or leave exactly one without people or a share."
        )
    return segments, np.stack([rest.clip(0) if own is None else own for own in shares])
