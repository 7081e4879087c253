"""The stations that new lines may call at, as extra zones of the kept network.

As an origin, a site starts with a change or a walk after alighting there. As a destination, it ends with one.
One run over the kept network then gives every time that new lines need.
"""

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import Array, pytree, static
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.zones import OnFoot
from rtnd_jax.paths.transit import BLOCK, Lists
from rtnd_jax.scoring.city import access_of, lists_of

MOST_SITES = 3000
# Nearby counts of sites share a compiled program.
_ROUNDED_TO = 64


@pytree
class Sites:
    site_of: Array  # (stations + 1,): each station's site, or -1
    stations: Array  # (sites,)
    order: Array  # (width,): the zone of each destination; out of range for padding
    access: Lists  # the zones, then the sites
    egress: Lists  # the destinations in order, then the sites
    count: int = static()  # with padding
    complete: bool = static()  # whether every stop is known to be a site
    apart: bool = static()  # whether no kept line runs over a link that may fail
    driving: tuple[Lists, Lists] | None = (
        None  # the access and egress of those who may drive
    )


def _destination_order(city: Instance) -> np.ndarray:
    zones = topology_of(city).zones
    points = city.coordinates if zones is None else zones.coordinates
    count = len(topology_of(city).zone_ids)
    order = np.arange(count)
    if points is not None:
        order = geometry.neighbours_together(
            geometry.flattened(points, city.geographic), BLOCK
        )
    return np.append(order, np.full(-count % BLOCK, count)).astype(np.int32)


def sites_of(city: Instance, stations: np.ndarray, apart: bool = False) -> Sites:
    """The lists hold only the minutes on foot. Changing takes more, which depends on the options."""
    topology = topology_of(city)
    zones = len(topology.zone_ids)
    site_of = np.full(len(topology.station_ids) + 1, -1, np.int32)
    site_of[stations] = np.arange(len(stations))
    count = len(stations) + -len(stations) % _ROUNDED_TO
    order = _destination_order(city)
    walks = topology.walks or OnFoot.none()

    def lists(
        access: OnFoot,
        first_site: int,
        at_site: np.ndarray,
        other_end: np.ndarray,
    ) -> Lists:
        walked = site_of[at_site] >= 0
        owner = np.concatenate(
            [
                access.tail,
                first_site + site_of[stations],
                first_site + site_of[at_site[walked]],
            ]
        )
        station = np.concatenate([access.head, stations, other_end[walked]])
        time = np.concatenate(
            [access.time, np.zeros(len(stations)), walks.time[walked]]
        )
        # Entries after the last owner's belong to nobody.
        spare = -len(owner) % 1024
        owner = np.pad(owner, (0, spare), constant_values=first_site + count)
        return lists_of(
            owner,
            np.pad(station, (0, spare)),
            np.pad(time, (0, spare)),
            first_site + count,
        )

    def both_ways(access: OnFoot) -> tuple[Lists, Lists]:
        in_order = access._replace(tail=np.argsort(order)[access.tail])
        return (
            lists(access, zones, walks.tail, walks.head),
            lists(in_order, len(order), walks.head, walks.tail),
        )

    return Sites(
        site_of,
        np.pad(stations, (0, count - len(stations))).astype(np.int32),
        order,
        *both_ways(access_of(topology)),
        count=count,
        complete=True,
        apart=apart,
        driving=None if topology.driving is None else both_ways(topology.driving),
    )
