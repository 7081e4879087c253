"""Walks and drives by the streets where those are known, and otherwise by the straight distance."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.completion import frozen
from rtnd_jax.model.errors import counted
from rtnd_jax.model.instance import (
    Instance,
    about,
    annotated,
    assumptions_in,
    topology_of,
)
from rtnd_jax.model.streets import MOST_OFF_STREET, Distances, Streets
from rtnd_jax.model.walking import stranded_zones
from rtnd_jax.model.zones import OnFoot, on_foot_from

# Whole trips on foot follow the streets up to this many km.
_LONGEST_WALK = 4.0


def are_beyond(streets: Streets, points: np.ndarray) -> np.ndarray:
    return streets.footways.nearest(points)[0] > MOST_OFF_STREET


def walks_within(
    city: Instance, minutes: float, tails: np.ndarray, heads: np.ndarray
) -> OnFoot:
    """Every pair of points that is at most so many minutes apart on foot."""
    assumed = assumptions_in(city.defaults)
    straight = assumed.within(minutes, tails, heads, city.geographic)
    streets: Streets | None = about(city).streets
    if streets is None:
        return straight
    straight = straight.where(
        are_beyond(streets, tails)[straight.tail]
        | are_beyond(streets, heads)[straight.head]
    )
    tail, head, km = streets.remembered(
        streets.walking, tails, heads, minutes / 60 * assumed.walk_speed
    )
    # A place is no way from itself, however far it lies from a street.
    km = np.where((tails[tail] == heads[head]).all(axis=1), 0, km)
    return OnFoot(
        *map(np.concatenate, zip(straight, (tail, head, 60 * km / assumed.walk_speed)))
    )


def _walks(city: Instance, walks: OnFoot | None) -> OnFoot | None:
    """Those that a feed or a table gave stay as they are."""
    if walks is None or city.coordinates is None:
        return walks
    assumed = assumptions_in(city.defaults)
    stations = len(city.coordinates)

    def straight_time(rows: OnFoot) -> Any:
        ends = np.column_stack([rows.tail, rows.head])
        return assumed.walking_time(
            geometry.link_lengths(np.asarray(city.coordinates), True, ends)
        )

    def keys(rows: OnFoot) -> np.ndarray:
        return rows.tail * np.int64(stations) + rows.head

    is_assumed = np.isclose(walks.time, straight_time(walks), 1e-5)
    if not is_assumed.any():
        return walks
    found = walks_within(city, assumed.max_walk, city.coordinates, city.coordinates)
    # A near pair that is not listed was barred.
    is_new = (straight_time(found) > assumed.max_walk) & ~np.isin(
        keys(found), keys(walks)
    )
    found = found.where(np.isin(keys(found), keys(walks.where(is_assumed))) | is_new)
    both = OnFoot(*map(np.concatenate, zip(walks.where(~is_assumed), found)))
    return on_foot_from("walks", both, stations, stations)


def _as_table(found: Distances, otherwise: np.ndarray) -> np.ndarray:
    table = otherwise.copy()
    table[found[0], found[1]] = found[2]
    np.fill_diagonal(table, 0)
    return table


def _whole_trips(
    city: Instance, streets: Streets, centres: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The minutes between zones on foot, and by car."""
    assumed = assumptions_in(city.defaults)
    by_detour = assumed.detour * geometry.distances(centres, True)
    inside = ~are_beyond(streets, centres)
    too_far = np.where(
        np.outer(inside, inside), by_detour.clip(_LONGEST_WALK), by_detour
    )
    walking = _as_table(
        streets.remembered(streets.walking, centres, centres, _LONGEST_WALK), too_far
    )
    driving = _as_table(
        streets.remembered(streets.driving, centres, centres, np.inf), by_detour
    )
    return (
        60 * walking / assumed.walk_speed,
        assumed.car_start + 60 * driving / assumed.car_speed,
    )


def on_streets(city: Instance, streets: Streets, has_own_access: bool) -> Instance:
    """With whichever of its access, walks and competing times came from straight distances."""
    topology = topology_of(city)
    zones = topology.zones
    assert (
        zones is not None
        and zones.coordinates is not None
        and city.coordinates is not None
    )
    stations = city.coordinates
    made = about(city).made
    city = annotated(city, streets=streets)
    access = topology.access
    if not has_own_access:
        rows = walks_within(
            city,
            assumptions_in(city.defaults).max_access,
            zones.coordinates,
            stations,
        )
        access = on_foot_from("access", rows, len(zones.ids), len(stations))
    walking, driving = _whole_trips(city, streets, zones.coordinates)
    if made.get("alt_time") is city.alt_time:
        city = changed(city, alt_time=frozen(np.minimum(walking, driving)))
    topology = replace(
        topology,
        access=access,
        walks=_walks(city, topology.walks),
        between_zones=walking,
        derived={},
    )
    city = changed(city, _topology=topology)
    return changed(
        city,
        _about=changed(about(city), notes=_notes(city, streets, zones.coordinates)),
    )


def _notes(city: Instance, streets: Streets, centres: np.ndarray) -> tuple[str, ...]:
    assumed = assumptions_in(city.defaults)
    by_car = f"the less of walking, and {assumed.car_start:g} minutes + the way by road at {assumed.car_speed:g} km/h"
    notes = [
        note.replace(assumed.competing_words, by_car).replace(
            assumed.walking_words, f"the way by street at {assumed.walk_speed:g} km/h"
        )
        for note in city.notes
        if "have no station in reach" not in note
    ]
    notes += stranded_zones(
        topology_of(city), None if city.plan is None else np.unique(city.plan.stops)
    )
    zones, stations = (
        int(are_beyond(streets, np.asarray(points)).sum())
        for points in (centres, city.coordinates)
    )
    if zones or stations:
        notes.append(
            f"{counted(zones, 'zone')} and {counted(stations, 'station')} lie beyond the streets. Their ways are "
            f"{assumed.detour:g} × the straight distance."
        )
    return tuple(notes)
