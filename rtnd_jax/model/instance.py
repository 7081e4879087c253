"""A city: candidate stations and links, demand, and the competing mode."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from rtnd_jax.model import completion, walking
from rtnd_jax.model.arrays import Array, changed, pytree, static
from rtnd_jax.model.assumptions import (
    CITY_BETA,
    NAMES as ASSUMPTIONS,
    ZONE_TRANSFER_PENALTY,
    Assumptions,
)
from rtnd_jax.model.day import ONE_PART_ONLY, Day
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.geometry import link_lengths
from rtnd_jax.model.modes import KNOWN_MODES, Mode
from rtnd_jax.model.periods import Period
from rtnd_jax.model.topology import MAX_STATIONS, MAX_STOPS, StationId, Topology
from rtnd_jax.model.zones import zones_from


@dataclass(frozen=True, eq=False)
class About:
    """What describes an instance and changes no score."""

    name: str = ""
    station_names: tuple[str, ...] | None = None
    coordinates: np.ndarray | None = None
    geographic: bool = False
    defaults: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    source: Path | None = None
    plan: Any = None
    timetable: tuple[str, str] | None = None  # the day and period that were read
    # The stations that its platforms were merged into.
    aliases: Mapping[str, int] = field(default_factory=dict)
    in_minutes: bool = (
        True  # false for research instances whose times have no stated unit
    )
    time_zone: str | None = None  # of its timetable
    # By name, where the mode does not give it.
    route_types: Mapping[str, int] = field(default_factory=dict)
    # The demand, competing times and access that came from our assumptions.
    made: Mapping[str, Any] = field(default_factory=dict)
    platforms: Mapping[int, tuple[int, ...]] = field(
        default_factory=dict
    )  # of the stations that were split
    hourly: Any = None  # the instance before its day was added, and that day's `Travel`
    outside: tuple[int, ...] = ()  # the stations that stand as the last zones
    # The points of the links that are not straight, by their stations.
    shapes: Mapping[tuple[int, int], np.ndarray] = field(default_factory=dict)
    track_modes: Mapping[int, str] = field(
        default_factory=dict
    )  # by link, of designs that came with their own
    streets: Any = None
    model: Any = None  # the fitted model that it follows

    @property
    def time_label(self) -> str:
        return "min" if self.in_minutes else "in the instance's units"


@pytree
class Instance:
    """A city's data. Make one with `load`, `generate`, `from_arrays` or `from_networkx`.

    Arrays use positions in `station_ids`, `zone_ids` and `links`. Without zones, each station is a zone.

    Attributes:
        link_time: minutes, (links, 2): the listed direction, then the way back.
        link_length: km, (links,).
        link_cost: (links,); an existing link's is not charged.
        station_cost: (stations,).
        platform_time: minutes for a change, (stations,); infinite where none is possible.
        demand: trips an hour, (zones, zones); with periods, all of their trips.
        alt_time: the competing mode's minutes, (zones, zones).
        deviation: how far demand may fall, (zones, zones); or None.
        failure_probability: for `Failures`, (links,); or None.
        link_upkeep: a year, (links,); or None. This and the next three are NaN where the usual value holds.
        station_upkeep: a year, (stations,); or None.
        access_time: minutes added to a bridging bus, (links,); or None.
        failure_rate: of a service, for `Disruptions`, (links,); or None.

    Example:
        >>> rt.Instance.from_arrays([[0, 1], [1, 2]], [4, 3], demand=100 * np.eye(3, k=2), name="corridor")
        Instance('corridor', 3 stations, 2 links)
    """

    link_time: Array
    link_length: Array
    link_cost: Array
    station_cost: Array
    platform_time: Array
    demand: Array
    alt_time: Array
    deviation: Array | None
    failure_probability: Array | None
    _topology: Topology = static()
    _about: About = static()
    link_upkeep: Array | None = None
    station_upkeep: Array | None = None
    access_time: Array | None = None
    failure_rate: Array | None = None
    _day: Day | None = None

    @classmethod
    def from_arrays(
        cls,
        links: Any,
        link_time: Any = None,
        demand: Any = None,
        *,
        station_ids: Sequence[StationId] | None = None,
        existing: Any = None,
        terminal: Any = None,
        station_names: Sequence[str] | None = None,
        coordinates: Any = None,
        geographic: bool = False,
        name: str = "",
        defaults: Mapping[str, Any] | None = None,
        one_way: Any = None,
        candidate: Any = None,
        zones: Any = None,
        access: Any = None,
        walks: Any = None,
        **arrays: Any,
    ) -> "Instance":
        """Checks the arrays, and fills in what is missing or masked with the documented defaults.

        Args:
            links: pairs of station positions, (links, 2), each link once.
            link_time: minutes, (links,) or (links, 2).
            demand: trips an hour, (zones, zones). With zones that have population and jobs, it may be left out.
            station_ids: whole numbers or text; by default the positions.
            existing: whether each link is already built.
            terminal: whether a line may end at each station.
            station_names: for reports.
            coordinates: (stations, 2): x and y in km, or longitude and latitude.
            geographic: whether they are longitude and latitude.
            name: of the instance.
            defaults: its own constraints and assumptions, such as `{"budget": 48}`.
            one_way: whether each link may be used only in its listed direction.
            candidate: whether a new line may use each link; by default all.
            zones: a dict with their `id`, their `coordinates`, (zones, 2), and any columns of numbers.
            access: rows of zone position, station position and minutes; by default from the coordinates.
            walks: the same between two stations. A walk goes both ways, unless its reverse has a row, whose
                minutes may be infinite.
            **arrays: the other fields, such as `alt_time` and `link_cost`.

        Returns:
            The instance.
        """
        for key in arrays:
            check_option("argument", key, completion.FIELDS)
        if zones is None and demand is None:
            raise InputError(
                "demand is missing; give a (stations, stations) array of trips an hour."
            )
        if zones is not None and station_ids is None:
            raise InputError(
                "With zones, demand does not show how many stations there are; give station_ids."
            )
        most = (
            MAX_STATIONS
            if zones is None and demand is not completion.NO_DEMAND
            else MAX_STOPS
        )
        topology = completion.make_topology(
            links, demand, station_ids, existing, terminal, most
        )
        topology = replace(
            topology,
            one_way=completion.rare_flags(
                "one_way", one_way, len(topology.links), False
            ),
            candidate=completion.rare_flags(
                "candidate", candidate, len(topology.links), True
            ),
        )
        points = completion.checked_coordinates(topology, coordinates, geographic)
        defaults = dict(defaults or {})
        assumed = assumptions_in(defaults)
        zones = None if zones is None else zones_from(zones)
        topology, notes = walking.with_walking(
            topology, zones, access, walks, points, geographic, assumed
        )
        notes += walking.stranded_zones(topology, None)
        given = {"link_time": link_time, "demand": demand, **arrays}
        made = []
        if zones is not None:
            defaults = {
                "beta": CITY_BETA,
                "transfer_penalty": ZONE_TRANSFER_PENALTY,
            } | defaults
            trips, trip_notes = walking.trips_from_coordinates(
                given, zones.coordinates, zones.columns, geographic, assumed
            )
            made = [name for name in trips if given.get(name) is None]
            given |= trips
            notes += trip_notes
        fields, completion_notes = completion.complete(topology, given)
        stations = len(topology.station_ids)
        if station_names is not None and len(station_names) != stations:
            raise InputError(
                f"There are {len(station_names)} station_names; give one for each of {stations}."
            )
        about = About(
            name,
            None if station_names is None else tuple(map(str, station_names)),
            points,
            geographic,
            defaults,
            (*notes, *completion_notes),
            made={name: fields[name] for name in made}
            | ({"access": topology.access} if access is None else {}),
        )
        return cls(**fields, _topology=topology, _about=about)

    @classmethod
    def from_networkx(cls, graph: Any, demand: Any = None, **arrays: Any) -> "Instance":
        """An instance from a Graph or DiGraph whose attributes are named like the native tables' columns.

        `demand` and `alt_time` are matrices in node order, or dicts from (origin, destination) to a
        number. They may also be attributes of the graph, where `to_networkx` puts them.
        """
        from rtnd_jax.model import graphs

        return cls.from_arrays(
            **graphs.arguments_from(graph, {"demand": demand, **arrays})
        )

    def to_networkx(self) -> Any:
        """A Graph, or a DiGraph if any link's time differs by direction."""
        from rtnd_jax.model import graphs

        return graphs.graph_from(cast(graphs.Described, self))

    def replace(self, **arrays: Any) -> "Instance":
        """A copy with other numbers, such as `demand` or `link_time`. They may be JAX tracers.

        Nothing else changes: competing times that were filled in keep their values.
        """
        for key in arrays:
            check_option("field", key, completion.FIELDS)
        return changed(
            self,
            **{k: completion.checked(self._topology, k, v) for k, v in arrays.items()},
        )

    @property
    def station_ids(self) -> list[StationId]:
        return list(self._topology.station_ids)

    @property
    def zone_ids(self) -> list[StationId]:
        """The rows of `demand`: the zones' ids, or the stations' where there are no zones."""
        return list(self._topology.zone_ids)

    @property
    def zone_columns(self) -> dict[str, np.ndarray]:
        """The zones' columns of numbers, such as population and jobs: each (zones,)."""
        return (
            {} if self._topology.zones is None else dict(self._topology.zones.columns)
        )

    @property
    def one_way(self) -> np.ndarray:
        """Whether each link may be used only in its listed direction: (links,)."""
        flags = self._topology.one_way
        return np.zeros(len(self.links), bool) if flags is None else flags

    @property
    def links(self) -> np.ndarray:
        return self._topology.links

    @property
    def existing(self) -> np.ndarray:
        return self._topology.existing

    @property
    def terminal(self) -> np.ndarray:
        return self._topology.terminal

    @property
    def name(self) -> str:
        return self._about.name

    @property
    def station_names(self) -> list[str]:
        return list(self._about.station_names or map(str, self.station_ids))

    @property
    def coordinates(self) -> np.ndarray | None:
        return self._about.coordinates

    @property
    def geographic(self) -> bool:
        return self._about.geographic

    @property
    def defaults(self) -> dict[str, Any]:
        return dict(self._about.defaults)

    @property
    def notes(self) -> list[str]:
        """The defaults that were filled in, and the data that was left out."""
        return list(self._about.notes)

    @property
    def plan(self) -> Any:
        """The `Lines` that run today, if the instance came from a timetable."""
        return self._about.plan

    @property
    def periods(self) -> list[str]:
        """The periods of its day, if it has them."""
        return [period.name for period in periods_of(self)]

    @property
    def full_cost(self) -> float:
        """The cost of building every link."""
        links = np.asarray(self.link_cost, float)[~self.existing].sum()
        return float(
            links + np.asarray(self.station_cost, float)[np.unique(self.links)].sum()
        )

    def __repr__(self) -> str:
        zones = "" if self._topology.zones is None else f", {len(self.zone_ids)} zones"
        lines = "" if self.plan is None else f", {len(self.plan.stops)} lines today"
        return f"Instance({self.name!r}, {len(self.station_ids)} stations, {len(self.links)} links{zones}{lines})"


def assumptions_in(defaults: Mapping[str, Any]) -> Assumptions:
    return Assumptions.of(
        {name: defaults[name] for name in ASSUMPTIONS if name in defaults}
    )


def mode_of(city: Instance) -> Mode | None:
    """The mode of new lines, if the instance has one."""
    return KNOWN_MODES.get(city._about.defaults.get("mode", ""))


def main_mode(city: Instance) -> str | None:
    """The mode of new lines, or else that of most of the lines today."""
    mode = city._about.defaults.get("mode")
    if mode is None and city.plan is not None and city.plan.modes:
        mode = Counter(city.plan.modes).most_common(1)[0][0]
    return mode if mode in KNOWN_MODES else None


def usual_economics(city: Instance) -> Economics:
    """The prices of the instance's main mode, or else the thesis's."""
    mode = main_mode(city)
    return Economics() if mode is None else KNOWN_MODES[mode].economics


def competing_link_times(city: Instance) -> np.ndarray:
    """The competing mode's time between the ends of each link: (links, 2)."""
    if city._topology.zones is None:
        return np.asarray(city.alt_time)[city.links, city.links[:, ::-1]]
    if city.coordinates is None:
        return completion.DETOUR * np.asarray(city.link_time)
    km = link_lengths(city.coordinates, city.geographic, city.links)
    return np.stack([assumptions_in(city.defaults).competing_time(km)] * 2, axis=1)


def with_plan(city: Instance, plan: Any) -> Instance:
    """The instance with the lines that run today. A station that none of them serves is then in nobody's reach."""
    outdated = walking.stranded_zones(city._topology, None)
    stops = np.asarray(plan.stops)
    if plan.frequency is not None:
        stops = stops[np.asarray(plan.frequency) > 0]
    notes = [note for note in city.notes if note not in outdated]
    notes += walking.stranded_zones(city._topology, np.unique(stops))
    return changed(city, _about=changed(city._about, notes=tuple(notes), plan=plan))


def annotated(city: Instance, notes: Sequence[str] = (), **about: Any) -> Instance:
    """The instance with more notes, or another name or defaults."""
    return changed(
        city, _about=changed(city._about, notes=(*notes, *city.notes), **about)
    )


def check_instance(city: object) -> None:
    if not isinstance(city, Instance):
        raise InputError(
            f"Expected an Instance, not {type(city).__name__}. Make one with rtnd_jax.load."
        )


def topology_of(city: Instance) -> Topology:
    return city._topology


def about(city: Instance) -> About:
    return city._about


def day_of(city: Instance) -> Day | None:
    return city._day


def periods_of(city: Instance) -> tuple[Period, ...]:
    day = city._day
    return day.periods if day is not None and day.has_periods else ()


def check_one_part(city: Instance, subject: str) -> None:
    if city._day is not None:
        raise InputError(ONE_PART_ONLY.format(subject))


def has_zones(city: Instance) -> bool:
    return city._topology.zones is not None
