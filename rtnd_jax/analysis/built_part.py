"""The part of a large city that a design builds, so that no removal routes over the rest."""

from typing import NamedTuple

import numpy as np

from rtnd_jax.model.arrays import changed
from rtnd_jax.model.completion import LARGEST
from rtnd_jax.model.designs import Design, Links
from rtnd_jax.model.instance import Instance, topology_of

# A smaller city is measured whole, so that all its designs share one compiled program.
LEAST_STATIONS = 200


class Part(NamedTuple):
    city: Instance
    stations: np.ndarray  # their positions in the whole city
    links: np.ndarray

    def holding(self, design: Design) -> Design:
        if isinstance(design, Links):
            return Links(np.asarray(design.built)[self.links])
        stops = np.asarray(design.stops)
        # A line that does not run may call anywhere.
        inside = np.isin(stops, np.append(self.stations, -1)).all(axis=1, keepdims=True)
        if design.frequency is not None:
            inside &= np.asarray(design.frequency)[:, None] > 0
        placed = np.where(
            inside & (stops >= 0), np.searchsorted(self.stations, stops), -1
        )
        return changed(design, stops=placed.astype(np.int32))


def built_part(city: Instance, built: np.ndarray) -> Part:
    everything = Part(
        city, np.arange(len(city.station_ids)), np.arange(len(city.links))
    )
    if (
        len(city.station_ids) < LEAST_STATIONS
        or topology_of(city).walks is not None
        or built.all()
        or not built.any()
    ):
        return everything
    links = np.flatnonzero(built)
    stations = np.unique(city.links[links])
    pairs = np.ix_(stations, stations)
    ids = city.station_ids
    part = Instance.from_arrays(
        np.searchsorted(stations, city.links[links]),
        np.asarray(city.link_time)[links],
        np.asarray(city.demand)[pairs],
        station_ids=[ids[station] for station in stations],
        existing=city.existing[links],
        one_way=city.one_way[links],
        defaults=city.defaults,
        platform_time=np.asarray(city.platform_time)[stations],
        alt_time=np.minimum(np.asarray(city.alt_time)[pairs], LARGEST),
    )
    return Part(part, stations, links)
