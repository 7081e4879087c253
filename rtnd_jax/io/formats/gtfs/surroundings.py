"""Cuts a regional or national timetable to the surroundings of the zones."""

import numpy as np

from rtnd_jax.io.formats.gtfs.services import Service
from rtnd_jax.io.formats.gtfs.stop_times import Calls, Trip
from rtnd_jax.io.formats.gtfs.stops import Stops
from rtnd_jax.model import geometry
from rtnd_jax.model.errors import InputError, counted

# A timetable with more stations than this is cut, to those that are so near to a zone.
MOST_UNCUT = 25_000
SURROUNDINGS_KM = 10.0


def stations_near(stops: Stops, zone_points: np.ndarray | None) -> set[str]:
    """All the stations, if there are few or there are no zones to go by."""
    stations = sorted({stops.station[platform] for platform in stops.platforms})
    if zone_points is None or len(stations) <= MOST_UNCUT:
        return set(stations)
    points = np.array([stops.stops[station].point for station in stations])
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    km, _ = geometry.nearest(points[placed], zone_points, geographic=True)
    return {stations[index] for index in placed[km <= SURROUNDINGS_KM]}


def cut_to(
    near: set[str], services: list[Service], stops: Stops, notes: list[str]
) -> list[Service]:
    """A trip that leaves the area and comes back keeps its time away, as one hop."""
    patterns = {service.trip.calls for service in services}
    served = {stops.station[stop] for calls in patterns for stop in calls.stops}
    known = {stops.station[platform] for platform in stops.platforms}
    if len(served) <= MOST_UNCUT or near == known:
        return services

    inside: dict[Calls, tuple[Calls, list[int]]] = {}
    for calls in patterns:
        places = [
            place
            for place, stop in enumerate(calls.stops)
            if stops.station[stop] in near
        ]
        if len({stops.station[calls.stops[place]] for place in places}) > 1:
            inside[calls] = (
                Calls._make(
                    tuple(column[place] for place in places) for column in calls
                ),
                places,
            )
    if not inside:
        raise InputError(
            f"No trip calls at two stations within {SURROUNDINGS_KM:g} km of a zone. Check the zones' coordinates."
        )

    kept = []
    for service in services:
        if service.trip.calls in inside:
            calls, places = inside[service.trip.calls]
            passed = tuple(
                stop
                for stop in service.trip.passed
                if stop and stops.station[stop] in near
            )
            kept.append(
                service._replace(trip=Trip(calls, service.trip.times[places], passed))
            )
    notes.append(
        f"The timetable serves {len(served):,} stations, so it is cut to the {len(served & near):,} within "
        f"{SURROUNDINGS_KM:g} km of a zone. That leaves out {counted(len(services) - len(kept), 'trip')}. "
        "Fleets and costs cover only what is left of each line."
    )
    return kept
