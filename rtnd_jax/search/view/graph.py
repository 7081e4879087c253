"""The stations and links that a search may use, numbered apart from the city's."""

from dataclasses import dataclass

import numpy as np

from rtnd_jax.model.instance import Instance, has_zones, topology_of
from rtnd_jax.model.topology import StationId, Topology
from rtnd_jax.scoring.city import access_of


@dataclass(frozen=True, eq=False)
class Graph:
    topology: Topology
    link_time: np.ndarray
    link_length: np.ndarray
    link_cost: np.ndarray
    station_cost: np.ndarray
    coordinates: np.ndarray | None
    geographic: bool
    trips: np.ndarray  # to and from each station, which makes it worth serving

    @classmethod
    def of(cls, city: Instance) -> "Graph":
        """All of the city."""
        return cls(
            topology_of(city),
            np.asarray(city.link_time),
            np.asarray(city.link_length),
            np.asarray(city.link_cost),
            np.asarray(city.station_cost),
            city.coordinates,
            city.geographic,
            trips=_trips_near(city),
        )

    @classmethod
    def part_of(
        cls, city: Instance, stations: np.ndarray, links: np.ndarray, built: np.ndarray
    ) -> "Graph":
        """Some stations, by rising position, and the links that are flagged. `built` flags the links that stand."""
        ids = topology_of(city).station_ids
        topology = Topology(
            station_ids=tuple(ids[station] for station in stations),
            links=np.searchsorted(stations, city.links[links]).astype(np.int32),
            existing=built[links],
            terminal=city.terminal[stations],
        )
        return cls(
            topology,
            np.asarray(city.link_time)[links],
            np.asarray(city.link_length)[links],
            np.asarray(city.link_cost)[links],
            np.asarray(city.station_cost)[stations],
            None if city.coordinates is None else city.coordinates[stations],
            city.geographic,
            trips=_trips_among(city, stations),
        )

    @property
    def station_ids(self) -> tuple[StationId, ...]:
        return self.topology.station_ids

    @property
    def links(self) -> np.ndarray:
        return self.topology.links

    @property
    def existing(self) -> np.ndarray:
        return self.topology.existing

    @property
    def terminal(self) -> np.ndarray:
        return self.topology.terminal


def _trips_near(city: Instance) -> np.ndarray:
    access = access_of(topology_of(city))
    by_zone = np.sum(city.demand, axis=0) + np.sum(city.demand, axis=1)
    return np.bincount(access.head, by_zone[access.tail], len(city.station_cost))


def _trips_among(city: Instance, stations: np.ndarray) -> np.ndarray:
    """Each station's trips with the others. With zones, trips are taken to spread in proportion."""
    if not has_zones(city):
        demand = np.asarray(city.demand)[np.ix_(stations, stations)]
        return demand.sum(axis=0) + demand.sum(axis=1)
    near = _trips_near(city)[stations]
    return near * (1 - near / (near.sum() or 1))
