"""frequencies.txt: trips that repeat."""

import math
from collections import defaultdict
from typing import NamedTuple

from rtnd_jax.io.formats.gtfs.clock import minute_of
from rtnd_jax.io.formats.gtfs.feed import Feed, code
from rtnd_jax.io.tables.numbers import parse_number
from rtnd_jax.model.errors import counted
from rtnd_jax.model.periods import DAY

# Times are whole seconds, so this only hides rounding.
_ROUNDING = 1e-6


class Headway(NamedTuple):
    """Departures from `first` until just before `last`, `minutes` apart."""

    first: float
    last: float
    minutes: float
    exact: bool  # otherwise the times are not fixed, and departures count in proportion to the span

    def runs_in(self, start: float, end: float) -> float:
        if self.exact:
            return len(self._numbers(start, end))
        return max(0, min(end, self.last) - max(start, self.first)) / self.minutes

    def departures(self, start: float, end: float) -> list[float]:
        return [
            self.first + number * self.minutes for number in self._numbers(start, end)
        ]

    def _numbers(self, start: float, end: float) -> range:
        def next_from(minute: float) -> int:
            return math.ceil((minute - self.first) / self.minutes - _ROUNDING)

        return range(next_from(max(start, self.first)), next_from(min(end, self.last)))


def read_headways(feed: Feed) -> dict[str, list[Headway]]:
    """Each repeating trip's sound rows, without overlaps. The list is empty if it has none."""
    rows = feed.rows(
        "frequencies",
        ["trip_id", "start_time", "end_time", "headway_secs"],
        ["exact_times"],
    )
    by_trip: defaultdict[str, list[Headway]] = defaultdict(list)
    faulty = []
    for row in rows:
        own = by_trip[row["trip_id"]]
        if (headway := _headway(row)) is None:
            faulty.append(row["place"])
        else:
            own.append(headway)
    if faulty:
        feed.notes.append(
            f"Left out {counted(len(faulty), 'faulty headway row')}. The first is {faulty[0]}. "
            "Give two rising times, and seconds above 0."
        )
    apart = {trip: _without_overlaps(own) for trip, own in by_trip.items()}
    if overlapping := [
        trip for trip, own in by_trip.items() if apart[trip] != sorted(own)
    ]:
        feed.notes.append(
            f"{feed.path}: the headway rows of {counted(len(overlapping), 'trip')}, such as {overlapping[0]}, "
            "repeat or overlap. The row that starts first counts."
        )
    return apart


def _headway(row: dict[str, str]) -> Headway | None:
    first, last = minute_of(row["start_time"]), minute_of(row["end_time"])
    seconds = parse_number(row["headway_secs"])
    if first == last:
        # Some producers write one departure so, with any headway.
        return Headway(first, first + 1 / 60, DAY, exact=True)
    if not first < last or seconds is None or not 0 < seconds < math.inf:
        return None
    minutes = seconds / 60
    is_single = last - first < minutes / 2
    return Headway(first, last, minutes, is_single or code(row["exact_times"]) == "1")


def _without_overlaps(rows: list[Headway]) -> list[Headway]:
    apart: list[Headway] = []
    for row in sorted(rows):
        first = max(row.first, apart[-1].last) if apart else row.first
        if row.exact:
            first = min(row.departures(first, first + row.minutes), default=math.inf)
        if first < row.last:
            apart.append(row._replace(first=first))
    return apart
