"""The candidate graph: the part of an instance that is never differentiated."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rtnd_jax.model.errors import InputError
from rtnd_jax.model.zones import OnFoot, Zones

StationId = int | str

# Tables for each pair of stations take n² memory: 72 MB each at this size.
MAX_STATIONS = 3000
# With zones, or without demand, there are no such tables.
MAX_STOPS = 50_000


def check_size(
    stations: int, source: str = "The instance", most: int = MAX_STATIONS
) -> None:
    if stations > most:
        remedy = (
            "Cut out a part of the city"
            if most > MAX_STATIONS
            else "Give the demand by zones, or cut out a part"
        )
        raise InputError(
            f"{source} has {stations:,} stations, and the limit is {most:,}. {remedy}."
        )


def find_station(cell: str, positions: Mapping[str, int]) -> int:
    """-1 if unknown. Spreadsheets may have turned 7 into 7.0."""
    return positions.get(cell, positions.get(re.sub(r"(?<=\d)[.,]0+$", "", cell), -1))


@dataclass(frozen=True, eq=False, repr=False)
class Topology:
    station_ids: tuple[StationId, ...]
    links: np.ndarray
    existing: np.ndarray
    terminal: np.ndarray
    # Tables that higher layers derive from the graph once, such as the elimination order.
    derived: dict[Any, Any] = field(default_factory=dict)
    # Each of these is None in an instance that has no use for it.
    one_way: np.ndarray | None = None  # (links,): only in the listed direction
    candidate: np.ndarray | None = None  # (links,): a search may lay new lines over it
    zones: Zones | None = None
    access: OnFoot | None = None
    walks: OnFoot | None = None
    driving: OnFoot | None = None  # the access of those who may also drive to a station
    between_zones: np.ndarray | None = None  # minutes on foot, where streets give them

    @property
    def extra_arrays(self) -> list[np.ndarray]:
        """Whatever the optional fields hold that changes a score."""
        flags = [flags for flags in (self.one_way, self.candidate) if flags is not None]
        columns = [] if self.zones is None else list(self.zones.columns.values())
        ways = (self.access, self.walks, self.driving)
        return [*flags, *columns, *(array for rows in ways for array in rows or ())]

    @property
    def zone_ids(self) -> tuple[StationId, ...]:
        return self.station_ids if self.zones is None else self.zones.ids

    @property
    def zone_positions(self) -> dict[str, int]:
        return self.positions if self.zones is None else self.zones.positions

    @property
    def is_small(self) -> bool:
        """Whether tables for each pair of stations may be made."""
        return self.zones is None and len(self.station_ids) <= MAX_STATIONS

    @cached_property
    def digest(self) -> str:
        arrays = (self.links, self.existing, self.terminal, *self.extra_arrays)
        content = repr(self.station_ids).encode() + b"".join(
            array.tobytes() for array in arrays
        )
        return hashlib.sha256(content).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Topology) and self.digest == other.digest

    @cached_property
    def sorted_arcs(self) -> tuple[np.ndarray, np.ndarray]:
        """Each arc's tail × stations + head, rising, and the arcs in that order."""
        # At the limit of size, they fit an unsigned word but not a signed one.
        ends = self.links.astype(np.uint32)
        keys = (ends * len(self.station_ids) + ends[:, ::-1]).ravel()
        order = np.argsort(keys).astype(np.int32)
        return keys[order], order

    def arcs(self, tail: Any, head: Any) -> np.ndarray:
        """`arc_between[tail, head]`, without that table."""
        keys, arcs = self.sorted_arcs
        wanted = np.asarray(tail, np.int64) * len(self.station_ids) + np.asarray(head)
        place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[place] == wanted, arcs[place], -1)

    @cached_property
    def arc_of(self) -> dict[tuple[int, int], int]:
        """The same, for single hops."""
        hops = (
            np.stack([self.links, self.links[:, ::-1]], axis=1).reshape(-1, 2).tolist()
        )
        return {(tail, head): arc for arc, (tail, head) in enumerate(hops)}

    @cached_property
    def arc_between(self) -> np.ndarray:
        """For two stations: 2 × their link, plus 1 against its listed direction; -1 if there is none."""
        table = np.full((len(self.station_ids),) * 2, -1, np.int32)
        tail, head = self.links.T
        table[tail, head] = 2 * np.arange(len(self.links))
        table[head, tail] = 2 * np.arange(len(self.links)) + 1
        table.setflags(write=False)
        return table

    @cached_property
    def hop_arc(self) -> np.ndarray:
        """For two neighbouring stops, each from -2 to `stations`, plus 2: their arc.

        The number of arcs stands for padding, and one more for a hop that cannot be.
        """
        arcs = 2 * len(self.links)
        table = np.pad(
            np.where(self.arc_between < 0, arcs + 1, self.arc_between),
            (2, 1),
            constant_values=arcs + 1,
        )
        table[1:-1, 1] = arcs
        table.setflags(write=False)
        return table

    @cached_property
    def positions(self) -> dict[str, int]:
        return {
            str(station): position for position, station in enumerate(self.station_ids)
        }

    @cached_property
    def most_hyphens(self) -> int:
        return max(station.count("-") for station in self.positions)

    def position(self, station: object, place: str) -> int:
        position = find_station(str(station), self.positions)
        if position < 0:
            some = ", ".join(map(str, self.station_ids[:5])) + (
                ", ..." if len(self.station_ids) > 5 else ""
            )
            raise InputError(
                f"{place}: unknown station {station!r}. Use the instance's ids ({some})."
            )
        return position

    def link(self, tail: int, head: int, place: str) -> int:
        if (tail, head) not in self.arc_of:
            neighbours = np.flatnonzero(
                self.arcs(tail, np.arange(len(self.station_ids))) >= 0
            )
            near = ", ".join(str(self.station_ids[station]) for station in neighbours)
            raise InputError(
                f"{place}: there is no candidate link {self.label([tail, head])}. Station "
                f"{self.station_ids[tail]} links to: {near or 'nothing'}. Use one of those, or add the link."
            )
        return self.arc_of[tail, head] // 2

    def check_direction(
        self, tail: int, head: int, one_way_line: bool, place: str
    ) -> None:
        arc = self.arc_of[tail, head]
        if (
            self.one_way is not None
            and self.one_way[arc // 2]
            and (arc % 2 or not one_way_line)
        ):
            remedy = (
                "Turn the line round"
                if one_way_line
                else "Give a one-way line for each direction"
            )
            raise InputError(
                f"{place}: the link {self.label(self.links[arc // 2])} is one-way, and the line runs against it. "
                f"{remedy}, or use other links."
            )

    def label(self, stations: Sequence[int] | np.ndarray) -> str:
        return "-".join(str(self.station_ids[station]) for station in stations)
