"""Stations beyond the zones, and the trips that stand in for the people who live there."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.assumptions import Assumptions
from rtnd_jax.model.completion import frozen
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, about, assumptions_in, topology_of
from rtnd_jax.model.line_sets import CUT_BACK, route_names
from rtnd_jax.model.zones import OnFoot, Zones

# These trips are known to ride, so their competing mode is made useless.
NO_OTHER_WAY = 1000.0
# A route with this share of its stops beyond the zones has most of its riders from there.
MOSTLY_OUTSIDE = 0.5
_LEAST_KM = 1.0
_NEIGHBOURS = 3


def beyond_the_zones(city: Instance) -> np.ndarray:
    """For each station, whether it is further from the nearest zone than that is from its neighbours."""
    from scipy.spatial import KDTree  # slow to import

    zones = topology_of(city).zones
    if (
        zones is None
        or zones.coordinates is None
        or city.coordinates is None
        or not zones.columns
    ):
        return np.zeros(len(city.station_ids), bool)
    centres = KDTree(geometry.in_space(zones.coordinates, city.geographic))
    neighbour = min(_NEIGHBOURS + 1, len(zones.ids))
    spacing = centres.query(centres.data, [neighbour])[0][:, 0]
    km, nearest = centres.query(geometry.in_space(city.coordinates, city.geographic))
    return km > np.maximum(_LEAST_KM, spacing[nearest])


def outside_shares(city: Instance, plan: Lines) -> dict[str, float]:
    """For each route, the share of its stops that lie beyond the zones. With outside trips, a stop has a zone."""
    beyond = beyond_the_zones(city)
    stops = defaultdict(set)
    for name, row in zip(route_names(plan), np.asarray(plan.stops)):
        stops[name].update(row[row >= 0].tolist())
    return {
        name: float(beyond[list(own)].mean())
        for name, own in stops.items()
        if own and not name.endswith(CUT_BACK)
    }


def _trips(
    city: Instance, stations: np.ndarray, trips: np.ndarray, assumed: Assumptions
) -> np.ndarray:
    """(stations, zones + stations). In the zones they go where the city's own trips do, if a line goes there."""
    access = topology_of(city).access
    assert access is not None
    is_served = np.isin(
        access.head, access.head if city.plan is None else city.plan.stops
    )
    has_station = np.isin(np.arange(len(city.zone_ids)), access.tail[is_served])
    pull = np.sum(city.demand, axis=0) * has_station
    others = trips * (1 - np.eye(len(stations)))
    has_others = others.sum(axis=1, keepdims=True) > 0
    inward = np.where(has_others, assumed.inward, 1)
    among = np.divide(
        others, others.sum(axis=1, keepdims=True), out=others, where=has_others
    )
    return trips[:, None] * np.hstack(
        [inward * pull / pull.sum(), (1 - inward) * among]
    )


def with_outside_trips(
    city: Instance, entering: Mapping[int, float], there: float, back: float
) -> Instance:
    """Each of these stations becomes a zone. Its entries count trips from home `there` times, and others `back`."""
    topology = topology_of(city)
    zones, access = topology.zones, topology.access
    if (
        zones is None
        or access is None
        or zones.coordinates is None
        or city.coordinates is None
    ):
        raise InputError(
            "Outside trips need zones with coordinates. Give those (--zones), or drop them."
        )
    stations = np.array(list(entering), np.int32)
    count, inside = len(stations), len(zones.ids)
    assumed = assumptions_in(city.defaults)
    rows = _trips(city, stations, np.array(list(entering.values()), float), assumed)
    entries = there * rows.sum() + back * rows[:, inside:].sum()
    rows *= sum(entering.values()) / (entries or 1)

    demand = np.vstack([np.pad(city.demand, [(0, 0), (0, count)]), rows])
    alt_time = np.pad(city.alt_time, (0, count), constant_values=NO_OTHER_WAY)
    np.fill_diagonal(alt_time, 0)
    points = city.coordinates[stations]
    spots = tuple({"type": "Point", "coordinates": point} for point in points.tolist())
    zones = Zones(
        ids=(
            *zones.ids,
            *(f"outside {city.station_ids[station]}" for station in stations),
        ),
        coordinates=np.vstack([zones.coordinates, points]),
        columns={
            name: np.pad(column, (0, count)) for name, column in zones.columns.items()
        },
        shapes=zones.shapes and (*zones.shapes, *spots),
        names=zones.names
        and (*zones.names, *(city.station_names[station] for station in stations)),
        unread=zones.unread,
    )
    # A station may be several stops, such as one for each direction.
    near = assumed.within(assumed.max_walk, points, city.coordinates, city.geographic)
    access = OnFoot(
        *map(np.concatenate, zip(access, near._replace(tail=inside + near.tail)))
    )
    on_foot = topology.between_zones
    if on_foot is not None:
        on_foot = np.pad(on_foot, (0, count), constant_values=np.inf)
        np.fill_diagonal(on_foot, 0)
    return changed(
        city,
        demand=frozen(demand),
        alt_time=frozen(alt_time),
        deviation=None
        if city.deviation is None
        else frozen(np.pad(city.deviation, (0, count))),
        _topology=replace(
            topology, zones=zones, access=access, between_zones=on_foot, derived={}
        ),
        _about=changed(about(city), outside=tuple(stations.tolist())),
    )
