"""The stops of one or several feeds, as stations."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from rtnd_jax.io.formats.gtfs.feed import Feed, code
from rtnd_jax.io.tables.numbers import parse_number
from rtnd_jax.model import geometry
from rtnd_jax.model.errors import counted

# Platforms with one name, and no parent, are one station if they are this close.
SAME_STATION_KM = 0.4
# Two feeds mean one stop by the same id if they put it this close.
SAME_STOP_KM = 0.05
_PLATFORM = ("", "0")
_BOARDING_AREA = "4"


class Stop(NamedTuple):
    name: str
    point: tuple[float, float]  # longitude and latitude; NaN if unknown


def _km(one: Stop, other: Stop) -> float:
    return float(
        geometry.link_lengths(
            np.array([one.point, other.point]), True, np.array([[0, 1]])
        )[0]
    )


def _degrees(cell: str, most: float) -> float:
    value = parse_number(cell)
    return value if value is not None and abs(value) <= most else math.nan


class Stops:
    """Platforms join their parent station and, if `by_name`, others of their name, unless they are `separate`."""

    def __init__(self, by_name: bool, separate: Container[str] = ()) -> None:
        self.by_name = by_name
        self.separate = separate
        self.stops: dict[str, Stop] = {}
        self.station: dict[str, str] = {}
        self.parent: dict[str, str] = {}  # as the feed has it
        self.platforms: set[str] = set()
        self.boarding_areas: set[str] = set()
        self.unplaced: set[str] = set()  # at 0, 0, which stands for an unknown place
        self.split_from: dict[
            str, str
        ] = {}  # for a platform that is a station of its own, the one that it is in
        self._children: defaultdict[str, list[str]] = defaultdict(list)
        self._named: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, feed: Feed) -> dict[str, str]:
        """Reads a feed's stops. Gives their ids here: one that an earlier feed uses gets the feed's name before it."""
        table = feed.table(
            "stops",
            ["stop_id", "stop_lat", "stop_lon"],
            ["stop_name", "parent_station", "location_type"],
        )
        listed = table.plain("stop_id")
        points = zip(
            (_degrees(cell, 180) for cell in table.plain("stop_lon")),
            (_degrees(cell, 90) for cell in table.plain("stop_lat")),
        )
        own = {
            stop: Stop(name or stop, point)
            for stop, name, point in zip(listed, table.plain("stop_name"), points)
        }
        written = dict(zip(listed, table.plain("parent_station")))
        parents = {
            stop: parent if parent in own else code(parent)
            for stop, parent in written.items()
        }
        parents = {
            stop: parent
            for stop, parent in parents.items()
            if parent in own and parent != stop
        }
        unplaced = _place_by_family(own, parents)
        ids = self._ids(feed, own, unplaced)
        self.unplaced |= {ids[stop] for stop in unplaced}
        for stop, kind in zip(listed, map(code, table.plain("location_type"))):
            if ids[stop] not in self.stops:
                parent = ids[parents[stop]] if stop in parents else None
                self._enter(ids[stop], own[stop], kind, parent, stop in self.separate)
        return ids

    def _ids(
        self, feed: Feed, own: dict[str, Stop], unplaced: set[str]
    ) -> dict[str, str]:
        def is_another(stop: str) -> bool:
            if stop in unplaced:
                return own[stop].name != self.stops[stop].name
            return (
                own[stop] != self.stops[stop]
                and not _km(own[stop], self.stops[stop]) <= SAME_STOP_KM
            )

        clashing = {stop for stop in own if stop in self.stops and is_another(stop)}
        if clashing:
            feed.notes.append(
                f"{feed.path}: {len(clashing):,} stop ids are another feed's too, and start with '{feed.name}:'."
            )
        return {
            stop: f"{feed.name}:{stop}" if stop in clashing else stop for stop in own
        }

    def _enter(
        self, stop: str, found: Stop, kind: str, parent: str | None, separate: bool
    ) -> None:
        self.stops[stop] = found
        if parent is not None:
            self.parent[stop] = parent
        if kind in _PLATFORM:
            self.platforms.add(stop)
        if parent is not None and kind in _PLATFORM:
            self._children[parent].append(stop)
        if parent is not None and kind == _BOARDING_AREA:
            self.boarding_areas.add(stop)
        if separate:
            self.station[stop] = stop
        elif parent is not None:
            self.station[stop] = parent
        elif self.by_name and kind in _PLATFORM and stop not in self.unplaced:
            self.station[stop] = self._namesake(stop)
        else:
            self.station[stop] = stop

    def _namesake(self, stop: str) -> str:
        own = self.stops[stop]
        for other in self._named[own.name]:
            if _km(own, self.stops[other]) < SAME_STATION_KM:
                return other
        self._named[own.name].append(stop)
        return stop

    def has_point(self, stop: str) -> bool:
        return not math.isnan(
            sum(self.stops[stop].point) + sum(self.stops[self.station[stop]].point)
        )

    def has_children(self, stop: str) -> bool:
        return stop in self._children

    def with_children(self, stop: str) -> list[str]:
        return [stop, *self._children.get(stop, ())]

    def km(self, one: str, other: str) -> float:
        """NaN if either's place is unknown."""
        if one in self.unplaced or other in self.unplaced:
            return math.nan
        return _km(self.stops[one], self.stops[other])

    def most_km(self, some: Sequence[str], others: Sequence[str]) -> float:
        """Between the stops at the same places of two lists."""
        return max(
            (_km(self.stops[a], self.stops[b]) for a, b in zip(some, others) if a != b),
            default=0,
        )

    def split(self, station: str, platforms: Collection[str]) -> None:
        for platform in platforms:
            self.station[platform] = platform
            if platform != station:
                self.split_from[platform] = station

    def place_by_trips(self, trips: Iterable[Sequence[str]]) -> None:
        """A stop whose place is unknown is drawn at the nearest call of one of its trips."""
        for stops in dict.fromkeys(trips) if self.unplaced else ():
            known = [
                place for place, stop in enumerate(stops) if stop not in self.unplaced
            ]
            for place, stop in enumerate(stops):
                if stop in self.unplaced and known:
                    nearest = stops[known[np.abs(np.array(known) - place).argmin()]]
                    for own in (stop, self.station[stop]):
                        self.stops[own] = self.stops[own]._replace(
                            point=self.stops[nearest].point
                        )

    @property
    def notes(self) -> list[str]:
        notes = []
        if unplaced := sorted(self.unplaced & self.platforms):
            notes.append(
                f"{counted(len(unplaced), 'stop')} at 0, 0, such as {unplaced[0]}, have no known place, so nobody "
                "walks to or from them. Give their stop_lat and stop_lon."
            )
        if stations := sorted(set(self.split_from.values())):
            notes.append(
                f"At {counted(len(stations), 'station')}, such as {stations[0]}, changes differ by platform, "
                "so each platform there is a station of its own."
            )
        return notes

    def other_names(self, stations: Collection[str]) -> dict[str, str]:
        """A station may be named by any of its platforms, or by a name that is its alone."""
        whole = [station for station in stations if station not in self.split_from]
        uses = Counter(self.stops[station].name for station in whole)
        by_name = {self.stops[station].name: station for station in whole}
        by_platform = {
            stop: station
            for stop, station in self.station.items()
            if station in stations
        }
        return {
            name: station for name, station in by_name.items() if uses[name] == 1
        } | by_platform


def _place_by_family(stops: dict[str, Stop], parents: dict[str, str]) -> set[str]:
    """Stops at 0, 0 take their station's place, or a platform's. Gives those that are left, now amid the others."""
    points = np.array([stop.point for stop in stops.values()]).reshape(-1, 2)
    elsewhere = points[points.any(axis=1) & np.isfinite(points).all(axis=1)]
    if not len(elsewhere) or np.abs(elsewhere).max(axis=1).min() < 1:
        return set()
    unplaced = {name for name, stop in stops.items() if stop.point == (0, 0)}
    for stop, relative in [
        *((parent, child) for child, parent in parents.items()),
        *parents.items(),
    ]:
        if (
            stop in unplaced
            and relative not in unplaced
            and not math.isnan(sum(stops[relative].point))
        ):
            stops[stop] = stops[stop]._replace(point=stops[relative].point)
            unplaced.remove(stop)
    middle = elsewhere[np.argsort(elsewhere[:, 0])[len(elsewhere) // 2]]
    for stop in unplaced:
        stops[stop] = stops[stop]._replace(point=(float(middle[0]), float(middle[1])))
    return unplaced
