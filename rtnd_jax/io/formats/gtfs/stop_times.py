"""stop_times.txt, sorted into trips, and the calls and times of one trip."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rtnd_jax.io.formats.gtfs.clock import minute_of
from rtnd_jax.io.formats.gtfs.feed import Feed, code
from rtnd_jax.io.formats.gtfs.stops import Stops
from rtnd_jax.io.tables.numbers import parse_number
from rtnd_jax.model.errors import counted
from rtnd_jax.model.geometry import link_lengths

_WINDOW = "start_pickup_drop_off_window"
_TIMES = ("departure_time", "arrival_time", _WINDOW)
_FLAGS = ("pickup_type", "drop_off_type")
# A call is "not available" at 1. The others need at most a request.
_NEVER = "1"
_ALLOWED = ("", "0", "2", "3")


class FaultyTripError(Exception):
    """Its arguments are the kind of fault, and a sentence on this trip."""


class Calls(NamedTuple):
    """What makes trips of one route the same pattern."""

    stops: tuple[str, ...]
    boarding: tuple[bool, ...]
    alighting: tuple[bool, ...]


class Trip(NamedTuple):
    calls: Calls
    times: np.ndarray  # (calls, 2): the minutes of arrival and of departure
    passed: tuple[str, ...] = ()  # stops of calls that were left out; "" for an area

    def from_call(self, first: int) -> "Trip":
        return Trip(
            Calls._make(column[first:] for column in self.calls),
            self.times[first:],
            self.passed,
        )

    def then(self, other: "Trip") -> "Trip":
        calls = Calls._make(own + more for own, more in zip(self.calls, other.calls))
        return Trip(
            calls, np.vstack([self.times, other.times]), self.passed + other.passed
        )


def _number(cell: str) -> float:
    number = parse_number(cell)
    return math.nan if number is None else number


class StopTimes:
    """`start` and `end` give each trip's first and last minute, or NaN."""

    def __init__(self, feed: Feed, stops: Stops, stop_ids: dict[str, str]) -> None:
        self.stops = stops
        self.table = feed.columns(
            "stop_times",
            ["trip_id", "stop_sequence"],
            ["stop_id", *_TIMES, *_FLAGS, "shape_dist_traveled"],
        )
        self.columns = columns = self.table.by_name
        self._minutes = {name: columns[name].parsed(minute_of) for name in _TIMES}
        self._given = {
            name: columns[name].parsed(bool, bool) for name in (*_TIMES, "stop_id")
        }
        self._allows = {
            name: columns[name].parsed(lambda cell: code(cell) != _NEVER, bool)
            for name in _FLAGS
        }
        self._stop_ids = columns["stop_id"].parsed(
            lambda cell: stop_ids.get(cell, stop_ids.get(code(cell), "")), object
        )
        self._placed = np.array(
            [bool(stop) and stops.has_point(stop) for stop in self._stop_ids], bool
        )
        self._note_unknown_codes(feed)

        trips = columns["trip_id"]
        self._order = self._sorted_rows()
        counts = np.bincount(trips.codes, minlength=len(trips.values))
        ends = counts.cumsum()
        self._rows = dict(
            zip(trips.values, zip((ends - counts).tolist(), ends.tolist()))
        )
        self._rows.pop("", None)
        self.start = dict(
            zip(trips.values, self._first_times(ends - counts, ends, 1).tolist())
        )
        self.end = dict(
            zip(
                trips.values,
                self._first_times(ends - 1, ends - counts - 1, -1).tolist(),
            )
        )
        first_stops = self._stop_ids[
            columns["stop_id"].codes[self._order[ends - counts]]
        ]
        self.first_stop = dict(zip(trips.values, first_stops))
        self._known_calls: dict[bytes, Calls] = {}

    @property
    def trips(self) -> list[str]:
        return list(self._rows)

    def _note_unknown_codes(self, feed: Feed) -> None:
        for name in _FLAGS:
            column = self.columns[name]
            unknown = column.parsed(
                lambda cell: code(cell) not in (*_ALLOWED, _NEVER), bool
            )
            if unknown.any():
                rows = np.flatnonzero(unknown[column.codes])
                feed.notes.append(
                    f"{self.table.place(rows[0])}: {name} is {column.cell(rows[0])!r}, and counts as 0. "
                    f"So do {counted(len(rows) - 1, 'more unknown cell')}."
                )

    def _sorted_rows(self) -> np.ndarray:
        """By trip, then by stop_sequence. A trip with a sequence that is no number keeps the file's order."""
        trips, sequence = self.columns["trip_id"], self.columns["stop_sequence"]
        numbers = sequence.parsed(_number)
        rank = np.unique(numbers, return_inverse=True)[1].astype(np.int32)[
            sequence.codes
        ]
        if np.isnan(numbers).any():
            rank[
                np.isin(trips.codes, trips.codes[np.isnan(numbers)[sequence.codes]])
            ] = 0
        key = trips.codes.astype(np.int64)
        key *= len(numbers)
        key += rank
        if (key[1:] >= key[:-1]).all():
            return np.arange(len(key), dtype=np.int32)
        return np.argsort(key, kind="stable").astype(np.int32)

    def _first_times(
        self, firsts: np.ndarray, ends: np.ndarray, step: int
    ) -> np.ndarray:
        """For each trip, the first time that is found from one end of its rows."""
        found = np.full(len(firsts), np.nan)
        wanted = np.arange(len(firsts))
        places = firsts
        while len(wanted):
            rows = self._order[places]
            for name in reversed(_TIMES):
                given = self._has(name, rows)
                found[wanted[given]] = self._time(name, rows[given])
            goes_on = np.isnan(found[wanted]) & (places + step != ends[wanted])
            wanted = wanted[goes_on]
            places = places[goes_on] + step
        return found

    def _has(self, name: str, rows: np.ndarray) -> np.ndarray:
        return self._given[name][self.columns[name].codes[rows]]

    def _time(self, name: str, rows: np.ndarray) -> np.ndarray:
        return self._minutes[name][self.columns[name].codes[rows]]

    def _rows_of(self, trip: str) -> np.ndarray:
        return self._order[slice(*self._rows[trip])]

    def fault(
        self, trip: str, kind: str, text: str, row: int | None = None
    ) -> FaultyTripError:
        place = self.table.place(self._rows_of(trip)[0] if row is None else row)
        return FaultyTripError(kind, f"{place}: {text}")

    def read(self, trip: str) -> Trip:
        every_row = self._rows_of(trip)
        # Most trips repeat another's calls, with a sound time at each.
        key = b"".join(
            self.columns[name].codes[every_row].tobytes()
            for name in ("stop_id", _WINDOW, *_FLAGS)
        )
        if (
            key in self._known_calls
            and (times := self._plain_times(every_row)) is not None
        ):
            return Trip(self._known_calls[key], times)
        found = self._with_every_check(trip, every_row)
        if not found.passed:
            self._known_calls[key] = found.calls
        return found

    def _plain_times(self, rows: np.ndarray) -> np.ndarray | None:
        """If every call has both, and none falls."""
        times = np.empty((len(rows), 2))
        times[:, 0] = self._time("arrival_time", rows)
        times[:, 1] = self._time("departure_time", rows)
        in_order = times.ravel()
        return times if (in_order[1:] >= in_order[:-1]).all() else None

    def _with_every_check(self, trip: str, every_row: np.ndarray) -> Trip:
        rows = self._scheduled(trip, every_row)
        stops = self._stops(trip, rows)
        if len({self.stops.station[stop] for stop in stops}) < 2:
            raise self.fault(
                trip,
                "have fewer than two timed stations",
                f"trip {trip} stays at one station.",
            )
        flags = (
            tuple(self._allows[name][self.columns[name].codes[rows]].tolist())
            for name in _FLAGS
        )
        passed: tuple[str, ...] = ()
        if len(rows) < len(every_row):
            left_out = self.columns["stop_id"].codes[np.setdiff1d(every_row, rows)]
            passed = tuple(
                np.where(self._placed[left_out], self._stop_ids[left_out], "")
            )
        return Trip(Calls(stops, *flags), self._times(trip, rows, stops), passed)

    def _scheduled(self, trip: str, rows: np.ndarray) -> np.ndarray:
        """Without calls that must be booked, and without untimed ends."""
        fixed = rows[~self._has(_WINDOW, rows) & self._has("stop_id", rows)]
        timed = np.flatnonzero(
            self._has("arrival_time", fixed) | self._has("departure_time", fixed)
        )
        if len(timed) < 2 and len(fixed) < len(rows):
            raise self.fault(
                trip,
                "run on demand",
                f"trip {trip} runs on demand. Give a feed with fixed times.",
            )
        if len(timed) < 2:
            text = f"trip {trip} has fewer than two times. Give them at its first and last stops."
            raise self.fault(trip, "have fewer than two timed stations", text)
        return fixed[timed[0] : timed[-1] + 1]

    def _stops(self, trip: str, rows: np.ndarray) -> tuple[str, ...]:
        codes = self.columns["stop_id"].codes[rows]
        placed = self._placed[codes]
        if placed.all():
            return tuple(self._stop_ids[codes])
        row = rows[placed.argmin()]
        stop = self.columns["stop_id"].cell(row)
        if not self._stop_ids[codes[placed.argmin()]]:
            text = f"trip {trip} names the stop {stop}, which stops.txt lacks. Add it there."
            raise self.fault(trip, "name a stop that stops.txt lacks", text, row)
        text = f"trip {trip} calls at {stop}, which has no sound stop_lat and stop_lon. Give them in degrees."
        raise self.fault(trip, "call at a stop without coordinates", text, row)

    def _times(self, trip: str, rows: np.ndarray, stops: tuple[str, ...]) -> np.ndarray:
        """Calls without a time are spread by distance."""
        arrives, leaves = (
            self._has("arrival_time", rows),
            self._has("departure_time", rows),
        )
        arrival, departure = (
            self._time("arrival_time", rows),
            self._time("departure_time", rows),
        )
        arrival, departure = (
            np.where(arrives, arrival, departure),
            np.where(leaves, departure, arrival),
        )
        timed = np.flatnonzero(arrives | leaves)
        if (unclear := np.isnan(arrival[timed] + departure[timed])).any():
            row = rows[timed[unclear.argmax()]]
            cells = " and ".join(
                repr(self.columns[name].cell(row))
                for name in ("arrival_time", "departure_time")
            )
            text = f"trip {trip} has the times {cells}. Write times as HH:MM:SS."
            raise self.fault(trip, "have a time that is not one", text, row)
        departure[-1] = max(departure[-1], arrival[-1])
        arrival = np.minimum(arrival, departure)
        if (falls := arrival[timed[1:]] < departure[timed[:-1]]).any():
            text = f"the times of trip {trip} fall. After midnight, count on from 24:00:00."
            raise self.fault(
                trip, "have times that fall", text, rows[timed[1 + falls.argmax()]]
            )
        if len(timed) < len(rows):
            along = self._distances(rows, stops)
            for first, last in pairwise(timed):
                between = slice(first + 1, last)
                span = [departure[first], arrival[last]]
                arrival[between] = departure[between] = np.interp(
                    along[between], along[[first, last]], span
                )
        return np.column_stack([arrival, departure])

    def _distances(self, rows: np.ndarray, stops: tuple[str, ...]) -> np.ndarray:
        """Rising along the trip: by its shape if every call says how far that is, and else in straight lines."""
        column = self.columns["shape_dist_traveled"]
        hops = np.zeros(0)
        if column.cell(rows[0]):
            hops = np.diff([_number(column.cell(row)) for row in rows])
        if not (hops.any() and (hops >= 0).all()):
            points = np.array([self.stops.stops[stop].point for stop in stops])
            numbers = np.arange(len(stops))
            hops = link_lengths(
                points, True, np.column_stack([numbers[:-1], numbers[1:]])
            )
            if not self.stops.unplaced.isdisjoint(stops):
                hops = np.ones(len(hops))
        return np.append(0, np.cumsum(hops + 1e-9))
