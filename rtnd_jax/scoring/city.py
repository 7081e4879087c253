"""An instance as the arrays of a compiled program."""

from typing import Any, NamedTuple

import jax
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, is_traced, real_type
from rtnd_jax.model.completion import FIELDS
from rtnd_jax.model.day import Day
from rtnd_jax.model.instance import (
    Instance,
    about,
    day_of,
    main_mode,
    mode_of,
    topology_of,
)
from rtnd_jax.model.modes import KNOWN_MODES, MODES
from rtnd_jax.model.topology import Topology
from rtnd_jax.model.zones import OnFoot
from rtnd_jax.paths import backends
from rtnd_jax.paths.elimination import Elimination, elimination_of
from rtnd_jax.paths.transit import Lists


class Interchanges(NamedTuple):
    """Today's stops that new links may reach. A new line needs a station of its own there."""

    links: Array  # (stops, most): the new links at each; they repeat to fill a row
    cost: Array  # the same shape: of a station of that link's mode


class City(NamedTuple):
    """An instance's arrays without its ids, so that cities of one size share compiled programs."""

    link_time: Array
    link_length: Array
    link_cost: Array
    station_cost: Array
    platform_time: Array
    demand: Array
    alt_time: Array
    links: Array
    existing: Array
    hop_arc: Array | None = None  # for line plans
    sorted_arcs: tuple[Array, Array] | None = (
        None  # in its place, where it would be too large
    )
    graph: Elimination | None = None  # for link sets
    one_way: Array | None = None
    link_upkeep: Array | None = None
    station_upkeep: Array | None = None
    access: Lists | None = None  # by zone
    walks: Lists | None = None  # by the station where they end
    # Where any of today's lines is not of the main mode: the links, then the stations, that each mode serves.
    modes_today: dict[str, Array] | None = None
    interchanges: Interchanges | None = None
    day: Day | None = None
    driving: Lists | None = None  # by zone
    egress: Lists | None = None  # where it differs from the access

    @property
    def stations(self) -> int:
        return len(self.station_cost)

    @property
    def has_walking(self) -> bool:
        """Barred changes come with a list of walks, even an empty one."""
        return self.access is not None or self.walks is not None


def lists_of(
    owner: np.ndarray, station: np.ndarray, time: np.ndarray, owners: int
) -> Lists:
    order = np.argsort(owner, kind="stable")
    start = np.searchsorted(owner[order], np.arange(owners + 1))
    return Lists(
        start.astype(np.int32), station[order].astype(np.int32), as_real(time[order])
    )


def access_of(topology: Topology) -> OnFoot:
    """Without zones, each station is a zone of its own."""
    stations = np.arange(len(topology.station_ids))
    return topology.access or OnFoot(stations, stations, np.zeros(len(stations)))


def _walking(topology: Topology) -> dict[str, Lists]:
    key = ("walking", real_type())
    if key not in topology.derived:
        lists = {}
        if topology.access is not None:
            lists["access"] = lists_of(*topology.access, len(topology.zone_ids))
        if topology.driving is not None:
            lists["driving"] = lists_of(*topology.driving, len(topology.zone_ids))
        if (walks := topology.walks) is not None:
            lists["walks"] = lists_of(
                walks.head, walks.tail, walks.time, len(topology.station_ids)
            )
        topology.derived[key] = lists
    return topology.derived[key]


def has_barred_changes(city: Instance) -> bool:
    return not is_traced(city.platform_time) and bool(
        np.isinf(city.platform_time).any()
    )


def _modes_today(city: Instance) -> dict[str, np.ndarray] | None:
    plan, main = city.plan, main_mode(city)
    if (
        plan is None
        or main is None
        or KNOWN_MODES.keys().isdisjoint(set(plan.modes or ()) - {main})
    ):
        return None
    derived = topology_of(city).derived
    if derived.get("modes_today", [None])[0] is not plan:
        links = len(city.links)
        served: dict[str, np.ndarray] = {}
        for line, row in enumerate(np.asarray(plan.stops)):
            stops = row[row >= 0]
            arcs = topology_of(city).arcs(stops[:-1], stops[1:])
            mode = plan.modes[line] if plan.modes[line] in KNOWN_MODES else main
            flags = served.setdefault(
                mode, np.zeros(links + len(city.station_cost), bool)
            )
            flags[np.append(arcs[arcs >= 0] // 2, links + stops)] = True
        derived["modes_today"] = plan, served
    return derived["modes_today"][1]


def _interchanges(city: Instance) -> Interchanges | None:
    mode = mode_of(city)
    if mode is None or city.plan is None or is_traced(city.station_cost):
        return None
    derived = topology_of(city).derived
    if derived.get("interchanges", [None])[0] is not city.station_cost:
        new = np.flatnonzero(~city.existing)
        stands = np.intersect1d(city.links[city.existing], city.links[new])
        stands = stands[np.asarray(city.station_cost)[stands] == 0]
        links = [new[(city.links[new] == stop).any(axis=1)] for stop in stands]
        found = None
        if links:
            rows = np.array(
                [np.resize(own, max(map(len, links))) for own in links], np.int32
            )
            costs = np.full(len(city.links), mode.cost_a_station, np.float32)
            for link, own in about(city).track_modes.items():
                costs[link] = MODES[own].cost_a_station
            found = Interchanges(rows, costs[rows]) if costs[rows].any() else None
        derived["interchanges"] = city.station_cost, found
    return derived["interchanges"][1]


def may_change(city: Instance) -> bool:
    """Whether the user can still write to any of its arrays."""
    return any(
        isinstance(array, np.ndarray) and array.flags.writeable
        for array in vars(city).values()
    )


def _placed(topology: Topology, name: str, source: Any) -> Any:
    """Arrays stay on the device between calls, since copying them takes longer than a small batch."""
    cached = topology.derived.setdefault((real_type(), backends.chosen_device()), {})
    if name in cached and cached[name][0] is source:
        return cached[name][1]
    value = as_real(source) if name in FIELDS else source
    if isinstance(source, Day) and is_traced(source):
        return source
    if isinstance(source, jax.Array) or (
        isinstance(source, np.ndarray) and source.flags.writeable
    ):
        return value
    with jax.ensure_compile_time_eval():
        cached[name] = source, jax.device_put(value)
    return cached[name][1]


def on_device(city: Instance) -> Instance:
    """JAX may have put anything in the arrays' places."""
    arrays = {
        name: array
        for name, array in vars(city).items()
        if name in FIELDS and isinstance(array, np.ndarray)
    }
    topology = topology_of(city)
    placed = {name: _placed(topology, name, array) for name, array in arrays.items()}
    day = day_of(city)
    if day is not None and isinstance(day.segment_share, np.ndarray):
        placed["_day"] = _placed(topology, "day", day)
    return changed(city, **placed)


def city_arrays(city: Instance, lines: bool) -> City:
    topology = topology_of(city)
    host = {
        name: getattr(city, name)
        for name in City._fields
        if name not in City._field_defaults
    }
    host |= _walking(topology)
    if lines and "walks" not in host and has_barred_changes(city):
        host["walks"] = lists_of(*OnFoot.none(), len(topology.station_ids))
    host |= {
        name: own
        for name in ("link_upkeep", "station_upkeep")
        if (own := getattr(city, name)) is not None
    }
    if (modes := _modes_today(city)) is not None:
        host["modes_today"] = modes
    if (interchanges := _interchanges(city)) is not None:
        host["interchanges"] = interchanges
    if (day := day_of(city)) is not None:
        host["day"] = day
    if topology.one_way is not None:
        host["one_way"] = topology.one_way
    if lines:
        host |= (
            {"hop_arc": topology.hop_arc}
            if topology.is_small
            else {"sorted_arcs": topology.sorted_arcs}
        )
    elif not _walking(topology):
        host["graph"] = elimination_of(topology)
    return City(
        **{name: _placed(topology, name, source) for name, source in host.items()}
    )
