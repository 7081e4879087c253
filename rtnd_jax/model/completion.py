"""Checks an instance's arrays, and fills in the missing ones."""

import numbers
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model.arrays import Array, Parameter, as_array, is_traced
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.topology import StationId, Topology, check_size

KM_A_MINUTE = 0.5
COST_A_KM = 20e6
COST_A_STATION = 1e6
DETOUR = 1.5
# Products and sums of values below this stay finite in float32.
LARGEST = 1e15
NO_DEMAND = object()

FIELDS = {
    "link_time": "direction",
    "link_length": "link",
    "link_cost": "link",
    "station_cost": "station",
    "platform_time": "station",
    "demand": "pair",
    "alt_time": "pair",
    "deviation": "pair",
    "failure_probability": "link",
    "link_upkeep": "link",
    "station_upkeep": "station",
    "access_time": "link",
    "failure_rate": "link",
}
# Where one of these has a number, it replaces that of the prices or the robust model. Elsewhere it is NaN.
OVERRIDES = ("link_upkeep", "station_upkeep", "access_time", "failure_rate")
OPTIONAL = ("deviation", "failure_probability", *OVERRIDES)


def frozen(array: Array) -> np.ndarray:
    array = np.asarray(array)
    array.setflags(write=False)
    return array


def make_topology(
    links: Any,
    demand: Any,
    station_ids: Sequence[StationId] | None,
    existing: Any,
    terminal: Any,
    most: int,
) -> Topology:
    if station_ids is None:
        if as_array("demand", demand).ndim != 2:
            raise InputError(
                f"demand has shape {np.shape(demand)}; give (stations, stations)."
            )
        station_ids = range(len(demand))
    ids = tuple(
        int(s) if isinstance(s, numbers.Integral) else str(s) for s in station_ids
    )
    check_size(len(ids), most=most)
    seen: set[str] = set()
    for station in map(str, ids):
        if station in seen:
            raise InputError(
                f"Station {station} appears twice in station_ids; give each its own id."
            )
        seen.add(station)

    ends = np.asarray(as_array("links", links))
    if (
        ends.ndim != 2
        or ends.shape[1] != 2
        or not len(ends)
        or ends.dtype.kind not in "iu"
    ):
        raise InputError(
            f"links has shape {ends.shape} and type {ends.dtype}; give at least one pair of whole numbers."
        )
    pairs: set[frozenset[int]] = set()
    for row, (tail, head) in enumerate(ends.tolist()):
        place = f"links[{row}] is {[tail, head]}"
        if not (0 <= tail < len(ids) and 0 <= head < len(ids)):
            raise InputError(
                f"{place}, an unknown station; use positions from 0 to {len(ids) - 1}."
            )
        if tail == head:
            raise InputError(f"{place}, from a station to itself; remove it.")
        if frozenset((tail, head)) in pairs:
            raise InputError(
                f"{place}, a repeat; list each link once, with two times if they differ."
            )
        pairs.add(frozenset((tail, head)))
    return Topology(
        ids,
        frozen(ends.astype(np.int32)),
        _flags("existing", existing, len(ends), False),
        _flags("terminal", terminal, len(ids), True),
    )


def rare_flags(name: str, value: Any, count: int, default: bool) -> np.ndarray | None:
    """None where all are the default."""
    flags = _flags(name, value, count, default)
    return None if (flags == default).all() else flags


def _flags(name: str, value: Any, count: int, default: bool) -> np.ndarray:
    flags = np.ma.filled(as_array(name, default if value is None else value), default)
    if flags.shape not in [(), (count,)] or not np.isin(flags, [0, 1]).all():
        raise InputError(
            f"{name} has shape {flags.shape}; give {count} values, each true or false."
        )
    return frozen(np.broadcast_to(flags, count).astype(bool))


def checked_coordinates(
    topology: Topology, value: Any, geographic: bool
) -> np.ndarray | None:
    if value is None:
        return None
    points = np.array(as_array("coordinates", value), float)
    if points.shape != (len(topology.station_ids), 2):
        raise InputError(
            f"coordinates has shape {points.shape}; give ({len(topology.station_ids)}, 2)."
        )
    bad = ~(np.abs(points) <= ([180, 90] if geographic else LARGEST)).all(axis=1)
    if bad.any():
        at = int(bad.argmax())
        wanted = "longitude and latitude in degrees" if geographic else "finite numbers"
        raise InputError(
            f"Station {topology.station_ids[at]} is at {points[at].tolist()}; give {wanted}."
        )
    return frozen(points)


def _shape(topology: Topology, name: str) -> tuple[int, ...]:
    n = len(topology.station_ids)
    m = len(topology.links)
    return {
        "direction": (m, 2),
        "link": (m,),
        "station": (n,),
        "pair": (len(topology.zone_ids),) * 2,
    }[FIELDS[name]]


def _place(topology: Topology, name: str, index: Sequence[int]) -> str:
    if FIELDS[name] == "station":
        return f"{name} of station {topology.label(index)}"
    if FIELDS[name] == "pair":
        return f"{name} from {topology.zone_ids[index[0]]} to {topology.zone_ids[index[1]]}"
    return f"{name} of link {topology.label(topology.links[index[0]])}"


def _read(topology: Topology, name: str, value: Any) -> Array:
    """The field at its full shape. A concrete one is checked, and is NaN where it is missing."""
    shape = _shape(topology, name)
    if value is None:
        return np.full(shape, np.nan)
    array = as_array(name, value)
    if name == "link_time" and array.shape == shape[:1]:
        array = array[:, None]
    elif array.shape not in [(), shape]:
        raise InputError(
            f"{name} has shape {array.shape}; give {shape}, or one number for all."
        )
    if is_traced(array):
        return jnp.broadcast_to(array, shape)
    missing = np.broadcast_to(np.ma.getmaskarray(np.asanyarray(array)), shape)
    if name in OVERRIDES:
        missing = missing | np.isnan(np.asarray(array, float))
    known = np.where(missing, 0.0, np.asarray(array, float))
    if FIELDS[name] == "pair" and name != "demand":
        np.fill_diagonal(known, 0.0)
    most = {"failure_probability": 1.0, "failure_rate": 0.999}.get(name, LARGEST)
    bad = ~((known >= 0) & (known <= most))
    if name == "platform_time":
        bad &= known != np.inf
    if bad.any():
        place = _place(topology, name, np.argwhere(bad)[0])
        raise InputError(
            f"{place} is {known[bad][0]:g}; give a number from 0 to {most:g}."
        )
    known[missing] = np.nan
    return known


def checked(topology: Topology, name: str, value: Any) -> Array | None:
    """One field, with nothing missing."""
    if value is None and name in OPTIONAL:
        return None
    array = _read(topology, name, value)
    if not is_traced(array) and name not in OVERRIDES and np.isnan(array).any():
        raise InputError(
            f"{_place(topology, name, np.argwhere(np.isnan(array))[0])} is missing; give it."
        )
    if FIELDS[name] == "pair":
        where = jnp.where if is_traced(array) else np.where
        array = where(np.eye(len(array), dtype=bool), 0.0, array)
    return array if is_traced(array) else frozen(array)


def directed_times(topology: Topology, link_time: Array) -> np.ndarray:
    """Infinite against a one-way link."""
    time = np.array(link_time, float)
    if topology.one_way is not None:
        time[topology.one_way, 1] = np.inf
    return time


def shortest_times(
    stations: int,
    links: np.ndarray,
    link_time: np.ndarray,
    origins: np.ndarray | None = None,
) -> np.ndarray:
    """Times over the given links from the origins, or from all stations, in float64."""
    arcs = (
        np.asarray(link_time, float).ravel(),
        (links.ravel(), links[:, ::-1].ravel()),
    )
    return csgraph.dijkstra(
        csr_array(arcs, shape=(stations, stations)), indices=origins
    )


def shortest_between_zones(topology: Topology, link_time: Array) -> np.ndarray:
    """Over all candidate links, with the walks at both ends if there are zones."""
    time = directed_times(topology, link_time)
    stations = len(topology.station_ids)
    if topology.access is None:
        return shortest_times(stations, topology.links, time)
    zones = len(topology.zone_ids)
    zone, station, minutes = topology.access
    # A zone is one node to leave and another to reach, so that no path passes through it.
    tails = np.concatenate([topology.links.ravel(), stations + zone, station])
    heads = np.concatenate(
        [topology.links[:, ::-1].ravel(), station, stations + zones + zone]
    )
    graph = csr_array(
        (np.concatenate([time.ravel(), minutes, minutes]), (tails, heads)),
        (stations + 2 * zones,) * 2,
    )
    origins = np.array_split(stations + np.arange(zones), -(-zones // 256))
    return np.vstack(
        [csgraph.dijkstra(graph, indices=some)[:, -zones:] for some in origins]
    )


def complete(
    topology: Topology, given: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """Every numeric field of an instance, and a note for each default used."""
    if is_traced(given):
        raise InputError(
            "An instance cannot be built under jit or grad. Build it first, then use replace()."
        )
    absent = [name for name in OPTIONAL if given.get(name) is None]
    # A timetable without demand may have too many stops for tables of pairs.
    unused = ["demand", "alt_time"] if given["demand"] is NO_DEMAND else []
    fields: dict[str, Any] = {
        name: _read(topology, name, given.get(name))
        for name in FIELDS
        if name not in absent + unused
    }
    notes: list[str] = []

    def fill(
        name: str, default: Parameter, note: str = "", matters: ArrayLike = True
    ) -> None:
        missing = np.isnan(fields[name])
        fields[name] = np.where(missing, default, fields[name])
        if note and (count := np.sum(missing & matters)):
            notes.append(note.format(f"{count:,}"))

    time = fields["link_time"]
    two_way = True if topology.one_way is None else ~topology.one_way[:, None]
    fill(
        "link_time",
        time[:, ::-1],
        "No reverse time for {} links: the same time.",
        ~np.isnan(time[:, ::-1]) & two_way,
    )
    from_length = fields["link_length"][:, None] / KM_A_MINUTE
    fill(
        "link_time",
        from_length,
        "No time for {} links: from the length, at 30 km/h.",
        [True, False],
    )
    if (unknown := np.isnan(fields["link_time"][:, 0])).any():
        link = topology.label(topology.links[unknown.argmax()])
        raise InputError(
            f"Link {link} has neither a travel time nor a length; give one of them."
        )
    from_time = fields["link_time"].mean(axis=1) * KM_A_MINUTE
    fill("link_length", from_time, "No length for {} links: from the time, at 30 km/h.")
    by_km = COST_A_KM * fields["link_length"]
    fill("link_cost", by_km, "No cost for {} links: 20e6 a km.", ~topology.existing)
    fill("station_cost", COST_A_STATION, "No cost for {} stations: 1e6 each.")
    fill("platform_time", 0.0)
    if not unused:
        fill("demand", 0.0)
        if own := np.trace(fields["demand"]):
            place = "station" if topology.zones is None else "zone"
            notes.append(f"Left out {own:,.10g} trips from a {place} to itself.")
        np.fill_diagonal(fields["demand"], 0.0)
        np.fill_diagonal(fields["alt_time"], 0.0)
        if np.isnan(fields["alt_time"]).any():
            note = "No competing time for {} pairs: 1.5 × the shortest time over all candidate links."
            fill(
                "alt_time",
                DETOUR * shortest_between_zones(topology, fields["link_time"]),
                note,
                fields["demand"] > 0,
            )
    if "deviation" in fields:
        fill("deviation", 0.0)
    if "failure_probability" in fields:
        by_time = default_failure_probability(fields["link_time"])
        fill(
            "failure_probability",
            by_time,
            "No failure probability for {} links: in proportion to time.",
        )
    empty = dict.fromkeys(unused, np.broadcast_to(0.0, _shape(topology, "demand")))
    return dict.fromkeys(absent) | empty | {
        name: frozen(array) for name, array in fields.items()
    }, notes


def default_failure_probability(link_time: Array) -> Array:
    """time / (16 × the time of all candidate links), after García-Archilla et al. (2013)."""
    total = link_time.sum()
    return link_time.sum(axis=1) / (16 * (total + (total == 0)))


def overridden(usual: Parameter, own: Array | None) -> Array:
    """`own` where the instance gives it."""
    if own is None:
        return usual if isinstance(usual, jax.Array) else np.asarray(usual)
    library = jnp if is_traced(usual, own) else np
    return library.where(library.isnan(own), usual, own)
