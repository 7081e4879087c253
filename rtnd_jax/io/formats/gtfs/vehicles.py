"""What vehicles do on one service day: they run trips, go on as others, and stand between the laps of a loop."""

import math
from bisect import bisect_left
from collections import defaultdict
from functools import cached_property

from rtnd_jax.io.formats.gtfs.stop_times import Trip
from rtnd_jax.io.formats.gtfs.trips import Trips

STAY_ABOARD = "4"
_ROUNDING = 1e-6


class Vehicles:
    """A chain is the trips that riders ride through, and goes by the first of them."""

    def __init__(self, trips: Trips, running: list[str]) -> None:
        self.trips = trips
        self.running = running
        self.unfollowed = 0
        onward = self._onward()
        self._linked = {*onward, *onward.values()}
        self._linked_chains = self._chains(onward)

    def chain(self, first: str) -> list[str]:
        return self._linked_chains.get(first, [first])

    def firsts(self, start: float, end: float) -> list[str]:
        """The chains that may be under way between two minutes."""
        wanted = self.trips.maybe_under_way(start, end).difference(self._linked)
        wanted.update(self._linked_chains)
        return list(filter(wanted.__contains__, self.running)) if wanted else []

    def _origin(self, trip: str) -> tuple[str, str]:
        stop = self.trips.stop_times.first_stop[trip]
        return self.trips.route[trip], self.trips.stops.station.get(stop, "")

    def _can_follow(self, first: str, second: str) -> bool:
        trips = self.trips
        if first not in trips.headways and second not in trips.headways:
            return trips.stop_times.end[first] <= trips.start[second]
        spacings = [
            {row.minutes for row in trips.headways.get(trip, [])}
            for trip in (first, second)
        ]
        return len(spacings[0]) == 1 and spacings[0] == spacings[1]

    def _onward(self) -> dict[str, str]:
        """A vehicle that divides or couples is followed along its first row."""
        running = set(self.running if self.trips.transfers else ())
        onward: dict[str, str] = {}
        entered = set()
        for row in self.trips.transfers:
            first, second = row["from_trip_id"], row["to_trip_id"]
            if (
                row["transfer_type"] != STAY_ABOARD
                or not {first, second} <= running
                or first == second
            ):
                continue
            if (
                first not in onward
                and second not in entered
                and self._can_follow(first, second)
            ):
                onward[first] = second
                entered.add(second)
            elif onward.get(first) != second:
                self.unfollowed += 1
        return onward

    def _chains(self, onward: dict[str, str]) -> dict[str, list[str]]:
        """A chain ends where its vehicle starts the same round again."""
        chains = {trip: [trip] for trip in self._linked}
        entered = set(onward.values())
        firsts = [trip for trip in onward if trip not in entered]
        for first in [*firsts, *onward]:
            chain = chains.get(first, [])
            while chain and chain[-1] in onward:
                following = onward.pop(chain[-1])
                if self._origin(following) in map(self._origin, chain):
                    chain = chains[following]
                else:
                    chain += chains.pop(following)
        return chains

    def duration(self, first: str) -> float:
        times = self.trips.stop_times
        chain = self.chain(first)
        if first in self.trips.headways:
            return sum(times.end[trip] - times.start[trip] for trip in chain)
        return times.end[chain[-1]] - times.start[first]

    def read(self, first: str) -> Trip:
        """The chain as one trip, whose times count from its first departure."""
        whole = self.trips.read(first)
        for trip in self.chain(first)[1:]:
            following = self.trips.read(trip)
            if trip in self.trips.headways:
                following = following._replace(
                    times=following.times
                    + self._next_start(first, whole, trip, following)
                )
            whole = whole.then(following)
        return whole._replace(times=whole.times - whole.times[0, 1])

    def _next_start(
        self, first: str, so_far: Trip, trip: str, following: Trip
    ) -> float:
        """What moves a repeating trip to its first departure after the vehicle arrives."""
        own, other = self.trips.headways[first][0], self.trips.headways[trip][0]
        arrives = own.first + so_far.times[-1, 0] - so_far.times[0, 1]
        stands = (other.first - arrives + _ROUNDING) % other.minutes - _ROUNDING
        return so_far.times[-1, 0] + stands - following.times[0, 1]

    @cached_property
    def _starts(self) -> dict[tuple[str, str], list[float]]:
        starts: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
        for trip in self.running:
            starts[self._origin(trip)] += self.trips.starts_in(trip, 0, math.inf)
        return {origin: sorted(minutes) for origin, minutes in starts.items()}

    def layover(self, first: str, trip: Trip, start: float) -> float:
        """From the end of a loop that starts at or after `start` until the route's next lap; NaN if none follows."""
        lap = trip.times[-1, 0]
        rows = [row for row in self.trips.headways.get(first, []) if row.last > start]
        if rows and not rows[0].exact:
            # A block says that the vehicle goes on. Otherwise it waits for its turn.
            stated = trip.times[-1, 1] - lap - trip.times[0, 0]
            in_turn = (_ROUNDING - lap) % rows[0].minutes - _ROUNDING
            return stated if first in self.trips.in_block else max(in_turn, 0)
        ends = self.trips.starts_in(first, start, math.inf)[0] + lap
        starts = self._starts[self._origin(first)]
        following = bisect_left(starts, ends - _ROUNDING)
        return max(starts[following] - ends, 0) if following < len(starts) else math.nan
