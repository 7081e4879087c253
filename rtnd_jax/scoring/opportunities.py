"""The zones' people and opportunities, as arrays for scoring accessibility."""

from typing import NamedTuple

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.accessibility import Accessibility
from rtnd_jax.model.arrays import Array, as_real
from rtnd_jax.model.errors import InputError, suggestion
from rtnd_jax.model.instance import Instance, assumptions_in, topology_of


class Opportunities(NamedTuple):
    by_zone: Array  # (zones,)
    people: Array  # (1 + groups, zones)
    walking_time: (
        Array  # (zones, zones): all the way on foot; infinite without coordinates
    )


def zone_column(city: Instance, name: str, option: str) -> np.ndarray:
    columns = city.zone_columns
    zones = topology_of(city).zones
    if zones is not None and name in zones.unread:
        raise InputError(zones.unread[name])
    if name not in columns:
        remedy = (
            suggestion(name, columns)
            if columns
            else "Give a zones table that has one (--zones)."
        )
        raise InputError(
            f"The zones of {city.name or 'the instance'} have no column '{name}' ({option}). {remedy}"
        )
    if (columns[name] < 0).any() or not columns[name].any():
        raise InputError(
            f"The zones' column '{name}' is empty, or has a number below 0. Give counts ({option})."
        )
    return columns[name]


def opportunities_of(city: Instance, asked: Accessibility) -> Opportunities:
    count = zone_column(city, asked.opportunities, "--opportunities")
    people = [
        zone_column(city, asked.people, "--people"),
        *(zone_column(city, g, "--groups") for g in asked.groups),
    ]
    return Opportunities(
        as_real(count), as_real(np.stack(people)), as_real(_walking_time(city))
    )


def _walking_time(city: Instance) -> np.ndarray:
    topology = topology_of(city)
    assert topology.zones is not None
    if topology.between_zones is not None:
        return topology.between_zones
    if "walking_time" not in topology.derived:
        time = np.where(np.eye(len(topology.zone_ids)), 0, np.inf)
        if topology.zones.coordinates is not None:
            km = geometry.distances(topology.zones.coordinates, city.geographic)
            time = assumptions_in(city.defaults).walking_time(km)
        topology.derived["walking_time"] = time
    return topology.derived["walking_time"]
