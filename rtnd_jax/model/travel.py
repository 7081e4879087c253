"""Gives an instance of one hour its day: periods, segments, parking, tickets, outside trips and pivots."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.assumptions import Assumptions
from rtnd_jax.model.completion import FIELDS, frozen
from rtnd_jax.model.day import Day
from rtnd_jax.model.errors import InputError, counted
from rtnd_jax.model.instance import (
    Instance,
    about,
    annotated,
    assumptions_in,
    day_of,
    topology_of,
)
from rtnd_jax.model.outside import with_outside_trips
from rtnd_jax.model.periods import ONE_HOUR, PEAK_HOUR, Period
from rtnd_jax.model.segments import (
    centres_of,
    density_of,
    driving_access,
    own_segments,
    usual_segments,
)
from rtnd_jax.model.walking import access_from_coordinates
from rtnd_jax.model.zones import on_foot_from

_OF_TIMES = ("parking", "no_car", "ticket", "ticket_km", "short_trip", "short_drive")


class Travel(NamedTuple):
    """What a day needs beside the instance's assumptions."""

    periods: tuple[Period, ...] = ()
    segments: Sequence[Mapping[str, Any]] = ()
    period_demand: np.ndarray | None = None  # (periods, zones, zones): trips an hour
    pivot: np.ndarray | None = None
    outside: Mapping[int, float] | None = None  # entries by station


def hourly_of(city: Instance) -> tuple[Instance, Travel]:
    """What `with_day` was given, with any later changes to the links and stations."""
    if about(city).hourly is None:
        return city, Travel()
    hourly, travel = about(city).hourly
    if made_of(city) != {"demand", "alt_time"}:
        raise InputError(
            "The demand or competing times of this day were replaced, so a fit cannot make them again. "
            "Give them to load."
        )
    fields = {
        name: getattr(city, name) for name, kind in FIELDS.items() if kind != "pair"
    }
    return changed(hourly, **fields), travel


def made_of(city: Instance) -> set[str]:
    """Those of its demand and competing times that still follow from its assumptions."""
    return {
        name
        for name, array in about(city).made.items()
        if getattr(city, name, None) is array
    }


def reassumed(hourly: Instance, values: Mapping[str, float]) -> Instance:
    """With other defaults, and with whichever of its demand and competing times follow from those."""
    city = annotated(hourly, defaults=hourly.defaults | dict(values))
    made = made_of(city)
    if not made:
        return city
    assumed = assumptions_in(city.defaults)
    km = distances_of(city, "A fit")
    columns = city.zone_columns
    arrays = {}
    if "demand" in made:
        arrays["demand"] = assumed.gravity_demand(
            columns["population"],
            columns["jobs"],
            km,
        )
    if "alt_time" in made:
        arrays["alt_time"] = assumed.competing_time(km)
    arrays = {name: frozen(array) for name, array in arrays.items()}
    return annotated(changed(city, **arrays), made=arrays)


def distances_of(city: Instance, purpose: str) -> np.ndarray:
    derived = topology_of(city).derived
    if "km" not in derived:
        derived["km"] = geometry.distances(centres_of(city, purpose), city.geographic)
    return derived["km"]


def with_longer_walks(hourly: Instance, minutes: float) -> Instance:
    """To stations, if its access follows from its assumptions."""
    topology = topology_of(hourly)
    if (
        topology.zones is None
        or about(hourly).made.get("access") is not topology.access
    ):
        return hourly
    defaults = hourly.defaults | {"max_access": minutes}
    rows, _ = access_from_coordinates(
        topology.zones, hourly.coordinates, hourly.geographic, assumptions_in(defaults)
    )
    access = on_foot_from("access", rows, len(hourly.zone_ids), len(hourly.station_ids))
    topology = replace(topology, access=access, derived={})
    return annotated(changed(hourly, _topology=topology), defaults=defaults)


def needs_a_day(assumed: Assumptions, travel: Travel) -> bool:
    by_assumption = [
        getattr(assumed, name) for name in (*_OF_TIMES, "drive_access", "spread")
    ]
    by_assumption.append(assumed.trip_factor != 1)
    has_pivot = travel.pivot is not None
    return any(
        (*by_assumption, travel.periods, travel.segments, travel.outside, has_pivot)
    )


def _by_direction(
    hourly: np.ndarray, periods: Sequence[Period]
) -> tuple[np.ndarray, np.ndarray | None]:
    """All trips, and the share of them that are from home."""
    outward = sum(period.from_home for period in periods) * hourly
    back = sum(period.back for period in periods)
    if not back:
        return outward, None
    demand = outward + back * hourly.T
    return demand, np.divide(
        outward, demand, out=np.full(demand.shape, 0.5), where=demand > 0
    )


def _by_period(
    hourly: np.ndarray, periods: Sequence[Period]
) -> tuple[np.ndarray, np.ndarray]:
    trips = hourly * np.array([period.hours for period in periods])[:, None, None]
    demand = trips.sum(axis=0)
    evenly = np.full(trips.shape, 1 / len(periods))
    return demand, np.divide(trips, demand, out=evenly, where=demand > 0)


def _times(city: Instance, assumed: Assumptions) -> dict[str, Any]:
    """The fields of `Day` that change the competing time."""
    if assumed.parking and "jobs" not in city.zone_columns:
        raise InputError(
            "parking follows the density of jobs, and the zones have none. Add those, or drop it."
        )
    given = [name for name in _OF_TIMES if getattr(assumed, name)]
    return {
        "assumed": {name: np.asarray(value) for name, value in vars(assumed).items()},
        "km": distances_of(city, given[0]) if given else None,
        "parking": assumed.parking_time(density_of(city, "jobs")),
    }


def _keys(ids: Sequence[object]) -> np.ndarray:
    return np.array([zlib.crc32(str(own).encode()) for own in ids], np.uint32)


def with_day(hourly: Instance, travel: Travel, always: bool = False) -> Instance:
    """The instance itself, if it needs none."""
    assumed = assumptions_in(hourly.defaults)
    if not always and not needs_a_day(assumed, travel):
        return hourly
    periods = travel.periods or (ONE_HOUR,)
    factor: Any = assumed.trip_factor
    if travel.pivot is not None:
        factor = factor * np.outer(travel.pivot, travel.pivot)
    city = changed(hourly, demand=factor * np.asarray(hourly.demand))
    if travel.outside:
        if travel.period_demand is not None:
            raise InputError(
                "Outside trips cannot be combined with a demand for each period. Drop one."
            )
        there, back = (
            sum(getattr(own, way) for own in periods) for way in ("from_home", "back")
        )
        city = with_outside_trips(city, travel.outside, there, back)

    home_share = period_share = None
    if travel.period_demand is None:
        demand, home_share = _by_direction(np.asarray(city.demand), periods)
    else:
        demand, period_share = _by_period(factor * travel.period_demand, periods)
    if travel.segments:
        segments, shares = own_segments(city, travel.segments, assumed)
    else:
        segments, shares = usual_segments(city, assumed)
    day = Day(
        shares,
        home_share,
        period_share,
        periods=periods,
        segments=segments,
        **_times(city, assumed),
        spread=np.asarray(assumed.spread) if assumed.spread else None,
        zone_keys=_keys(city.zone_ids),
        station_keys=_keys(city.station_ids),
    )

    topology = topology_of(city)
    if assumed.drive_access:
        topology = replace(topology, driving=driving_access(city, assumed), derived={})
    deviation = city.deviation
    if deviation is not None:
        deviation = frozen(
            np.minimum(
                _by_direction(assumed.trip_factor * np.asarray(deviation), periods)[0],
                demand,
            )
        )
    made = {"demand": frozen(demand), "alt_time": city.alt_time}
    return changed(
        city,
        **made,
        deviation=deviation,
        _day=day,
        _topology=topology,
        _about=changed(about(city), hourly=(hourly, travel), made=made),
    )


def notes_on(city: Instance) -> list[str]:
    """What its day assumes."""
    day = day_of(city)
    if day is None:
        return []
    assumed = assumptions_in(city.defaults)
    notes = []
    if day.has_periods and day.period_share is None:
        shares = ", ".join(
            f"{period.name} {period.from_home * PEAK_HOUR:.0%} and {period.back * PEAK_HOUR:.0%}"
            for period in day.periods
        )
        notes.append(
            f"An hour's demand is taken as {PEAK_HOUR:.0%} of a day's trips from home. Of those, and of the trips "
            f"back: {shares}."
        )
    if assumed.drive_access:
        drivers = (
            np.array([segment.drives for segment in day.segments]) @ day.segment_share
        )
        share = np.average(drivers, weights=np.sum(city.demand, axis=1) + 1e-12)
        notes.append(
            f"{share:.0%} of people may drive up to {assumed.drive_access:g} km between home and a rail station."
        )
    if outside := about(city).outside:
        notes.append(
            f"Trips from outside enter at {counted(len(outside), 'station')}, and {assumed.inward:.0%} of them end "
            "in the zones."
        )
    return notes
