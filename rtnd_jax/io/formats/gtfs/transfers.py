"""The minutes that a change takes, from transfers.txt and pathways.txt.

They belong to pairs of platforms. A station whose platforms differ in them is split into those platforms.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product

import networkx as nx

from rtnd_jax.io.formats.gtfs.feed import code
from rtnd_jax.io.formats.gtfs.services import Service
from rtnd_jax.io.formats.gtfs.stops import Stops
from rtnd_jax.io.formats.gtfs.trips import Trips
from rtnd_jax.io.formats.gtfs.vehicles import STAY_ABOARD
from rtnd_jax.io.tables.numbers import parse_number
from rtnd_jax.model.errors import counted

# Minutes between two stops: NaN where there is a way with no time, and infinite where there is none.
Changes = dict[tuple[str, str], float]
_POSSIBLE = ("", "0", "1", "2")
_NOT_POSSIBLE = "3"
_MUST_ALIGHT = "5"
# Platforms that differ by no more than this many minutes stay one station.
SAME_CHANGE = 0.5
_METRES_A_MINUTE = 80
_STAIRS_A_MINUTE = 100


def read_changes(feeds: Sequence[Trips], stops: Stops) -> Changes:
    """Between platforms. A row for a station holds for all of its platforms, unless they have their own."""
    changes: Changes = {}
    for trips in feeds:
        by_pathway = _by_pathways(trips, stops)
        changes |= by_pathway
        rows = _rows(trips)
        for (tail, head), minutes in sorted(
            rows.items(), key=lambda row: -sum(map(stops.has_children, row[0]))
        ):
            for pair in product(stops.with_children(tail), stops.with_children(head)):
                changes[pair] = (
                    by_pathway.get(pair, minutes) if math.isnan(minutes) else minutes
                )
    return changes


def _stop(trips: Trips, cell: str) -> str | None:
    return trips.stop_ids.get(cell) or trips.stop_ids.get(code(cell))


def _rows(trips: Trips) -> Changes:
    changes: Changes = {}
    particular = unclear = 0
    for row in trips.transfers:
        kind = row["transfer_type"]
        tail, head = _stop(trips, row["from_stop_id"]), _stop(trips, row["to_stop_id"])
        seconds = parse_number(row["min_transfer_time"])
        if (
            kind in (STAY_ABOARD, _MUST_ALIGHT)
            and row["from_trip_id"]
            and row["to_trip_id"]
        ):
            continue
        if row["particular"]:
            particular += 1
        elif tail is None or head is None or kind not in (*_POSSIBLE, _NOT_POSSIBLE):
            unclear += 1
        elif kind == _NOT_POSSIBLE:
            changes[tail, head] = math.inf
        elif seconds is not None and seconds >= 0:
            # Of rows that repeat, the strictest counts.
            changes[tail, head] = max(seconds / 60, changes.get((tail, head), 0))
        else:
            unclear += bool(row["min_transfer_time"])
            changes.setdefault((tail, head), math.nan)
    path = trips.feed.path
    if particular:
        trips.feed.notes.append(
            f"{path}: ignored {particular:,} transfers between particular routes or trips."
        )
    if unclear:
        trips.feed.notes.append(
            f"{path}: ignored {counted(unclear, 'transfer')} with an unknown stop, type or time."
        )
    return changes


def _by_pathways(trips: Trips, stops: Stops) -> Changes:
    """The quickest way between the platforms that pathways join. A boarding area is a part of its platform."""
    optional = ["is_bidirectional", "traversal_time", "length", "stair_count"]
    ways = nx.MultiDiGraph()
    unknown = 0
    for row in trips.feed.rows("pathways", ["from_stop_id", "to_stop_id"], optional):
        tail, head = _stop(trips, row["from_stop_id"]), _stop(trips, row["to_stop_id"])
        if tail is None or head is None:
            unknown += 1
            continue
        minutes = _pathway_minutes(row, stops.km(tail, head))
        ends = [
            stops.parent[end] if end in stops.boarding_areas else end
            for end in (tail, head)
        ]
        ways.add_edge(*ends, weight=minutes)
        if code(row["is_bidirectional"]) == "1":
            ways.add_edge(*ends[::-1], weight=minutes)
    if unknown:
        trips.feed.notes.append(
            f"{trips.feed.path}: ignored {counted(unknown, 'pathway')} with an unknown stop."
        )
    platforms = stops.platforms.intersection(ways)
    changes: Changes = {}
    for tail in platforms:
        reached = nx.single_source_dijkstra_path_length(ways, tail)
        changes |= {
            (tail, head): reached[head]
            for head in platforms.intersection(reached) - {tail}
        }
        # A station's pathways are complete, so the way to its other platforms is by the street.
        others = (
            platforms.intersection(stops.with_children(stops.parent.get(tail, tail)))
            - reached.keys()
        )
        changes |= {
            (tail, head): 1000 * stops.km(tail, head) / _METRES_A_MINUTE
            for head in others
        }
    return changes


def _pathway_minutes(row: dict[str, str], km: float) -> float:
    seconds, metres, stairs = (
        parse_number(row[name]) for name in ("traversal_time", "length", "stair_count")
    )
    if seconds is not None and seconds >= 0:
        return seconds / 60
    if metres is None or metres < 0:
        metres = 0 if math.isnan(km) else 1000 * km
    return metres / _METRES_A_MINUTE + abs(stairs or 0) / _STAIRS_A_MINUTE


class Platforms:
    """Where riders alight and board, at each station."""

    def __init__(self, services: Iterable[Service], stops: Stops) -> None:
        self.stops = stops
        self.arrivals: defaultdict[str, set[str]] = defaultdict(set)
        self.departures: defaultdict[str, set[str]] = defaultdict(set)
        for calls in {service.trip.calls for service in services}:
            for stop, alights in zip(calls.stops[1:], calls.alighting[1:]):
                self.arrivals[stops.station[stop]].update([stop] * alights)
            for stop, boards in zip(calls.stops[:-1], calls.boarding):
                self.departures[stops.station[stop]].update([stop] * boards)

    def times(self, changes: Changes) -> dict[tuple[str, str], list[float | None]]:
        """For each pair of stations with a rule, the changes that riders can make. None where no rule holds."""
        station = self.stops.station
        given = defaultdict(list)
        for (tail, head), minutes in changes.items():
            given[station[tail], station[head]].append(minutes)
        found: dict[tuple[str, str], list[float | None]] = {}
        for (tail, head), of_any_platform in given.items():
            times = [
                changes.get(pair)
                for pair in product(self.arrivals[tail], self.departures[head])
            ]
            # Where nobody can change today, the rule still holds for a new line.
            found[tail, head] = times or [
                min(of_any_platform, key=lambda time: (math.isnan(time), time))
            ]
            if tail == head:
                found[tail, head] = [
                    0 if time is None or math.isnan(time) else time
                    for time in found[tail, head]
                ]
        return found


def _agree(times: list[float | None]) -> bool:
    numbers = [time for time in times if time is not None and not math.isnan(time)]
    if not numbers:
        return True
    return len(numbers) == len(times) and max(numbers) <= min(numbers) + SAME_CHANGE


def split_stations(changes: Changes, services: Sequence[Service], stops: Stops) -> None:
    """Splits each station whose platforms' changes differ."""
    platforms = Platforms(services, stops)
    differing = {
        station
        for pair, times in platforms.times(changes).items()
        if not _agree(times)
        for station in pair
    }
    for station in differing:
        used = platforms.arrivals[station] | platforms.departures[station]
        if len(used) > 1:
            stops.split(station, used)
            for pair in product(used, used):
                if math.isnan(changes.get(pair, math.nan)):
                    changes[pair] = 0


def between_stations(
    changes: Changes, services: Sequence[Service], stops: Stops
) -> Changes:
    found: Changes = {}
    for pair, times in Platforms(services, stops).times(changes).items():
        if given := [time for time in times if time is not None]:
            found[pair] = sum(given) / len(given)
    return found
