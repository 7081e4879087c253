"""Completes a city that has zones or a timetable: its access, walks, demand and competing times."""

import dataclasses
from typing import Any

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.assumptions import Assumptions
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.topology import Topology
from rtnd_jax.model.zones import OnFoot, Zones, on_foot_from, with_ways_back


def with_walking(
    topology: Topology,
    zones: Zones | None,
    access: Any,
    walks: Any,
    points: np.ndarray | None,
    geographic: bool,
    assumed: Assumptions,
) -> tuple[Topology, list[str]]:
    """A table that is given is the whole list. Otherwise, with zones, it comes from coordinates."""
    stations = len(topology.station_ids)
    notes: list[str] = []
    if zones is None and access is not None:
        raise InputError(
            "access joins zones to stations, and there are no zones. Give those too."
        )
    if zones is not None:
        if access is None:
            access, note = access_from_coordinates(zones, points, geographic, assumed)
            notes.append(note)
        access = on_foot_from("access", access, len(zones.ids), stations)
        if not len(access.tail):
            raise InputError(
                "access is empty, so no zone reaches a station. Give at least one row."
            )
        if walks is None and points is not None:
            walks, note = walks_from_coordinates(points, geographic, assumed)
            notes.append(note)
    if walks is not None:
        walks = on_foot_from("walks", walks, stations, stations, may_bar=True)
        walks = with_ways_back(walks.where(walks.tail != walks.head), stations)
        walks = on_foot_from(
            "walks", walks.where(walks.time < np.inf), stations, stations
        )
        walks = walks if len(walks.tail) else None
    return dataclasses.replace(topology, zones=zones, access=access, walks=walks), notes


def walks_from_coordinates(
    points: np.ndarray, geographic: bool, assumed: Assumptions
) -> tuple[OnFoot, str]:
    note = f"No walks table: riders may walk between stations up to {assumed.max_walk:g} minutes apart."
    return assumed.within(assumed.max_walk, points, points, geographic), note


def check_near(
    zones: Zones, points: np.ndarray, geographic: bool, assumed: Assumptions
) -> None:
    assert zones.coordinates is not None
    km = geometry.nearest(zones.coordinates, points, geographic)[0]
    if assumed.walking_time(km.min()) <= assumed.max_access:
        return
    remedy = "Check that x and y are km in one system for both, or raise max_access"
    if geographic:
        swapped = (
            geometry.nearest(zones.coordinates[:, ::-1], points, True)[0].min()
            < km.min()
        )
        remedy = (
            "Latitude and longitude look swapped; swap them back"
            if swapped
            else "Check their coordinates"
        )
    raise InputError(
        f"No zone is within {assumed.max_access:g} minutes' walk of a station. The nearest, zone "
        f"{zones.ids[km.argmin()]} at {zones.coordinates[km.argmin()].tolist()}, is {km.min():,.1f} km away. {remedy}."
    )


def access_from_coordinates(
    zones: Zones, points: np.ndarray | None, geographic: bool, assumed: Assumptions
) -> tuple[OnFoot, str]:
    if zones.coordinates is None or points is None:
        lacking = "zones" if zones.coordinates is None else "stations"
        raise InputError(
            f"The {lacking} have no coordinates. Give them some, or add an access table."
        )
    check_near(zones, points, geographic, assumed)
    note = (
        f"No access table: every station within {assumed.max_access:g} minutes on foot, "
        f"taken as {assumed.walking_words}."
    )
    return assumed.within(
        assumed.max_access, zones.coordinates, points, geographic
    ), note


def stranded_zones(topology: Topology, served: np.ndarray | None) -> list[str]:
    """A note on the zones that reach none of the `served` stations; by default all count."""
    zones, access = topology.zones, topology.access
    if zones is None or access is None:
        return []
    reaching = (
        access.tail if served is None else access.tail[np.isin(access.head, served)]
    )
    stranded = np.setdiff1d(np.arange(len(zones.ids)), reaching)
    if not len(stranded):
        return []
    today = "" if served is None else " that a line serves today"
    return [
        f"{len(stranded):,} zones, such as {zones.ids[stranded[0]]}, have no station in reach{today}."
    ]


def trips_from_coordinates(
    given: dict[str, Any],
    points: np.ndarray | None,
    columns: Any,
    geographic: bool,
    assumed: Assumptions,
) -> tuple[dict[str, Any], list[str]]:
    """The demand and competing times that are missing from `given`, between the points."""
    found: dict[str, Any] = {}
    notes: list[str] = []
    alt_time = given.get("alt_time")
    unknown = alt_time is None or np.ma.is_masked(alt_time)
    if points is None or not (unknown or given["demand"] is None):
        return found, notes
    km = geometry.distances(points, geographic)
    if given["demand"] is None and {"population", "jobs"} <= columns.keys():
        found["demand"] = assumed.gravity_demand(
            columns["population"], columns["jobs"], km
        )
        notes.append(
            f"No demand table: {assumed.trip_rate:g} trips an hour for each resident, shared among other zones "
            f"by jobs × exp(−km / {assumed.trip_distance:g})."
        )
    if alt_time is None:
        found["alt_time"] = assumed.competing_time(km)
        notes.append(f"No competing times: {assumed.competing_words}.")
    elif unknown and np.shape(alt_time) == km.shape:
        found["alt_time"] = np.where(
            alt_time.mask, assumed.competing_time(km), alt_time.data
        )
        demand = np.ma.filled(found.get("demand", given["demand"]), 0)
        if count := np.sum(alt_time.mask & (demand > 0) & (km > 0)):
            notes.append(
                f"No competing time for {count:,} pairs: {assumed.competing_words}."
            )
    return found, notes
