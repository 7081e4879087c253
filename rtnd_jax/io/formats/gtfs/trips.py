"""A feed's trips: their routes and days, and when they start."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import compress

import numpy as np

from rtnd_jax.io.formats.gtfs.calendar import Calendar
from rtnd_jax.io.formats.gtfs.clock import time_zone_of
from rtnd_jax.io.formats.gtfs.feed import Feed, code
from rtnd_jax.io.formats.gtfs.headways import read_headways
from rtnd_jax.io.formats.gtfs.stop_times import StopTimes, Trip
from rtnd_jax.io.formats.gtfs.stops import Stops
from rtnd_jax.model.errors import counted
from rtnd_jax.model.periods import DAY

_PARTICULAR = ("from_route_id", "to_route_id", "from_trip_id", "to_trip_id")


class Trips:
    def __init__(self, feed: Feed, stops: Stops, stop_ids: dict[str, str]) -> None:
        """`stop_ids` is what `stops` gave on adding the feed."""
        self.feed = feed
        self.stops = stops
        self.stop_ids = stop_ids
        self.calendar = Calendar(feed)
        self.time_zone = time_zone_of(feed)
        # How far the feed's clock is ahead of the city's.
        self.ahead = 0.0
        table = feed.table("trips", ["route_id", "service_id", "trip_id"], ["block_id"])
        listed = table.plain("trip_id")
        self.route = dict(zip(listed, table.plain("route_id")))
        self.service = dict(
            zip(listed, map(self.calendar.named, table.plain("service_id")))
        )
        self.in_block = {
            trip for trip, block in zip(listed, table.plain("block_id")) if block
        }
        self.stop_times = StopTimes(feed, stops, self.stop_ids)
        self.headways = read_headways(feed)
        self.transfers = feed.rows(
            "transfers",
            ["transfer_type"],
            ["from_stop_id", "to_stop_id", "min_transfer_time", *_PARTICULAR],
        )
        for row in self.transfers:
            row["transfer_type"] = code(row["transfer_type"])
            row["particular"] = "".join(row[name] for name in _PARTICULAR)
        timed = set(self.stop_times.trips)
        self.start = {
            trip: self.stop_times.start[trip] for trip in self.route if trip in timed
        }
        self._services = list(map(self.service.__getitem__, self.start))
        self._note_orphans(listed)

    def _note_orphans(self, listed: list[str]) -> None:
        services = self.calendar.services
        orphans = {
            "stop_times.txt that trips.txt lacks": [
                trip for trip in self.stop_times.trips if trip not in self.route
            ],
            "frequencies.txt that trips.txt lacks": [
                trip for trip in self.headways if trip not in self.route
            ],
            "trips.txt with no stop times": [
                trip for trip in self.route if trip not in self.start
            ],
            "trips.txt whose service no calendar has": [
                trip for trip in self.start if self.service[trip] not in services
            ],
        }
        for kind, trips in orphans.items():
            if trips:
                self.feed.notes.append(
                    f"{self.feed.path}: left out {counted(len(trips), 'trip')} of {kind}, such as {trips[0]}."
                )
        if repeated := [trip for trip, rows in Counter(listed).items() if rows > 1]:
            self.feed.notes.append(
                f"{self.feed.path}: trips.txt repeats {counted(len(repeated), 'trip')}, such as {repeated[0]}. "
                "The last row counts."
            )

    @cached_property
    def _spans(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The trips, and their first and last minutes."""
        trips = np.array(list(self.start), object)
        first = np.array(list(self.start.values()), float)
        last = np.array(list(map(self.stop_times.end.__getitem__, self.start)), float)
        return trips, first, np.maximum(first, last)

    def maybe_under_way(self, start: float, end: float) -> set[str]:
        """All trips but those whose own times show that they miss this part of their service day."""
        trips, first, last = self._spans
        misses = (first >= end) | (last < start)
        return {*trips[~misses], *self.headways}

    def runs_in(self, trip: str, start: float, end: float) -> float:
        """How often a trip starts between two minutes of its own service day. NaN if that cannot be told."""
        if trip not in self.headways:
            return (
                math.nan
                if math.isnan(self.start[trip])
                else float(start <= self.start[trip] < end)
            )
        if not self.headways[trip]:
            return math.nan
        return sum(row.runs_in(start, end) for row in self.headways[trip])

    def starts_in(self, trip: str, start: float, end: float) -> list[float]:
        if trip in self.headways:
            return [
                minute
                for row in self.headways[trip]
                for minute in row.departures(start, end)
            ]
        return [self.start[trip]] if start <= self.start[trip] < end else []

    def by_service(self) -> dict[str, float]:
        counts: defaultdict[str, float] = defaultdict(float)
        for trip in self.start:
            runs = self.runs_in(trip, 0, math.inf)
            counts[self.service[trip]] += 1 if math.isnan(runs) else runs
        return counts

    def service_days(self, day: int) -> Iterator[tuple[int, float, list[str]]]:
        """The days around one: how far off each is, the local minute of its 00:00, and its trips."""
        for shift in (-2, -1, 0, 1):
            services = self.calendar.services_on(day + shift)
            runs = map(services.__contains__, self._services)
            yield shift, shift * DAY - self.ahead, list(compress(self.start, runs))

    def departures(self, day: int, start: int, end: int) -> float:
        """How many trips start in a period, which may be on another day than their service's."""
        runs = (
            self.runs_in(trip, start - midnight, end - midnight)
            for _, midnight, running in self.service_days(day)
            for trip in running
        )
        return sum(count for count in runs if count > 0)

    def read(self, trip: str) -> Trip:
        found = self.stop_times.read(trip)
        if trip in self.headways and not self.headways[trip]:
            text = f"trip {trip} has a faulty row in frequencies.txt. Give two rising times, and seconds above 0."
            raise self.stop_times.fault(trip, "have a faulty headway", text)
        return found
