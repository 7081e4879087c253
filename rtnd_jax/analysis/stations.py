"""A city with zones or walks as one between stations, which is what the network measures are defined on."""

import numpy as np
from scipy.sparse import csr_array

from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Design, Lines, Links
from rtnd_jax.model.errors import InputError, give_notes
from rtnd_jax.model.instance import Instance, competing_link_times, topology_of
from rtnd_jax.model.line_sets import some_lines, trimmed
from rtnd_jax.model.runs import links_used
from rtnd_jax.model.topology import MAX_STATIONS, check_size
from rtnd_jax.scoring.city import access_of


def built_links(city: Instance, design: Design) -> np.ndarray:
    """For a plan, the links that its lines run over."""
    return (
        np.asarray(design.built) | city.existing
        if isinstance(design, Links)
        else links_used(city, design)
    )


def _without_buses(city: Instance, design: Design) -> tuple[Design, np.ndarray]:
    """The design and the links that are open to it, where all would be too many."""
    candidate = topology_of(city).candidate
    if candidate is None:
        candidate = ~city.existing
    give_notes(
        [
            f"The network has over {MAX_STATIONS:,} stations, so its bus lines are left out of the measures."
        ]
    )
    if isinstance(design, Links):
        return design, candidate
    rapid = some_lines(
        design,
        np.array([mode != "bus" for mode in design.modes or [""] * len(design.stops)]),
    )
    return trimmed(rapid), candidate | links_used(city, rapid)


def _demand_at(city: Instance, stations: np.ndarray, served: np.ndarray) -> np.ndarray:
    """Each zone's trips start and end at its nearest station that is served."""
    access = access_of(topology_of(city))
    usable = np.flatnonzero(np.isin(access.head, served))
    by_time = usable[np.argsort(access.time[usable], kind="stable")]
    nearest = by_time[np.unique(access.tail[by_time], return_index=True)[1]]
    cells = (np.searchsorted(stations, access.head[nearest]), access.tail[nearest])
    at_station = csr_array(
        (np.ones(len(nearest)), cells), shape=(len(stations), len(city.demand))
    )
    return at_station @ (at_station @ np.asarray(city.demand)).T


def between_stations(city: Instance, design: Design) -> tuple[Instance, Design]:
    topology = topology_of(city)
    if topology.is_small and topology.walks is None:
        return city, design
    links = np.ones(len(city.links), bool)
    if len(city.station_ids) > MAX_STATIONS:
        design, links = _without_buses(city, design)
    built = built_links(city, design) & links
    if not built.any():
        raise InputError(
            "The design has no links to measure. Give one with rapid transit lines."
        )
    stations = np.unique(city.links[links])
    if isinstance(design, Lines):
        stations = np.setdiff1d(np.union1d(stations, design.stops), [-1])
    check_size(len(stations), "The network to measure")
    ends = np.searchsorted(stations, city.links[links])
    alt_time = np.zeros((len(stations),) * 2)
    alt_time[ends, ends[:, ::-1]] = competing_link_times(city)[links]
    ids = city.station_ids
    names = city.station_names
    small = Instance.from_arrays(
        ends,
        np.asarray(city.link_time)[links],
        _demand_at(city, stations, np.unique(city.links[built])).T,
        station_ids=[ids[station] for station in stations],
        station_names=[names[station] for station in stations],
        existing=city.existing[links],
        one_way=city.one_way[links],
        platform_time=np.asarray(city.platform_time)[stations],
        alt_time=alt_time,
        defaults={
            key: value
            for key, value in city.defaults.items()
            if key in ("transfer_penalty", "assignment")
        },
    )
    if isinstance(design, Links):
        return small, Links(built[links])
    return small, changed(
        design,
        stops=np.where(
            design.stops < 0, -1, np.searchsorted(stations, design.stops)
        ).astype(np.int32),
    )
