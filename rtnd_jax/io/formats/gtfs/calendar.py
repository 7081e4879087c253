"""Which services run on a day, and which day is typical."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from itertools import pairwise

from rtnd_jax.io.formats.gtfs.feed import Feed, code
from rtnd_jax.io.tables.table import Table
from rtnd_jax.model.errors import InputError

WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
# A calendar that runs for centuries counts as a year.
_LONGEST = 364
# A busy day has this share of the trips of the peak, which is the most that a few days reach.
_BUSY = 0.8
_A_FEW_DAYS = 3


def parse_day(text: str) -> int | None:
    """Days are ordinals, as `date.toordinal` gives them."""
    with suppress(ValueError):
        if re.fullmatch(r"\d{8}|\d{4}-\d\d-\d\d", text):
            return date.fromisoformat(text).toordinal()
    return None


def day_text(day: int) -> str:
    return date.fromordinal(day).isoformat()


def _weekday(day: int) -> int:
    return (day - 1) % 7


def _days(table: Table, name: str) -> list[int]:
    days = []
    for row, text in enumerate(table.plain(name)):
        if (day := parse_day(code(text))) is None:
            raise InputError(
                f"{table.place(row)}: {name} is {text!r}. Write dates as YYYYMMDD."
            )
        days.append(day)
    return days


def _is_one(
    feed: Feed, table: Table, name: str, otherwise: tuple[str, ...]
) -> list[bool]:
    codes = list(map(code, table.plain(name)))
    if unknown := [
        row for row, cell in enumerate(codes) if cell not in ("1", *otherwise)
    ]:
        feed.notes.append(
            f"{table.place(unknown[0])}: {name} is {codes[unknown[0]]!r}, so the service does not run then. "
            f"Give 1 or {otherwise[0]}."
        )
    return [cell == "1" for cell in codes]


class Calendar:
    def __init__(self, feed: Feed) -> None:
        self.source = feed.path
        self.weekly: list[tuple[str, int, int, list[bool]]] = []
        self.exceptions: defaultdict[int, dict[str, bool]] = defaultdict(dict)
        if table := feed.optional(
            "calendar", ["service_id", *WEEK, "start_date", "end_date"]
        ):
            weeks = map(
                list,
                zip(*(_is_one(feed, table, weekday, ("0", "")) for weekday in WEEK)),
            )
            self.weekly = list(
                zip(
                    table.plain("service_id"),
                    _days(table, "start_date"),
                    _days(table, "end_date"),
                    weeks,
                )
            )
        if table := feed.optional(
            "calendar_dates", ["service_id", "date", "exception_type"]
        ):
            added = _is_one(feed, table, "exception_type", ("2",))
            for service, day, runs in zip(
                table.plain("service_id"), _days(table, "date"), added
            ):
                self.exceptions[day][service] = runs
        if not self.weekly and not self.exceptions:
            raise InputError(
                f"{feed.path} has no calendar. Add calendar.txt or calendar_dates.txt."
            )
        self.services = {name for name, *_ in self.weekly}.union(
            *self.exceptions.values()
        )

    def named(self, service: str) -> str:
        """A spreadsheet may have turned 7 into 7.0."""
        return service if service in self.services else code(service)

    def services_on(self, day: int) -> set[str]:
        running = {
            name: True
            for name, first, last, week in self.weekly
            if first <= day <= last and week[_weekday(day)]
        }
        return {
            name
            for name, runs in (running | self.exceptions.get(day, {})).items()
            if runs
        }

    @property
    def changes(self) -> set[int]:
        """Between two of these days, every week is the same."""
        spans = [(first, last) for _, first, last, _ in self.weekly] + [
            (day, day) for day in self.exceptions
        ]
        return {day for first, last in spans for day in (first, last + 1)}

    @property
    def span(self) -> str:
        return f"{self.source} covers {day_text(min(self.changes))} to {day_text(max(self.changes) - 1)}"


def typical_day(
    calendars: Sequence[Calendar], trips: Sequence[Mapping[str, float]]
) -> int:
    """Of the busy days on which every feed runs, one with the most common number of trips, and midweek if it can be.

    `trips` gives each feed's number of trips for each service.
    """
    days_with: Counter[int] = Counter()
    examples = defaultdict(list)
    for start, end in pairwise(
        sorted(set().union(*(calendar.changes for calendar in calendars)))
    ):
        end = min(end, start + _LONGEST)
        for day in range(start, min(end, start + 7)):
            counts = [
                sum(own.get(service, 0) for service in calendar.services_on(day))
                for calendar, own in zip(calendars, trips)
            ]
            if all(counts):
                total = round(sum(counts))
                days_with[total] += len(range(day, end, 7))
                examples[total].append(day)
    if not days_with:
        spans = "; ".join(calendar.span for calendar in calendars)
        if len(calendars) == 1:
            raise InputError(
                f"No trip runs on any day: {spans}. Check the service_id of its trips."
            )
        raise InputError(
            f"The feeds have no day of service in common: {spans}. Give feeds of the same dates."
        )
    reached = (
        count
        for count in days_with
        if sum(n for c, n in days_with.items() if c >= count) >= _A_FEW_DAYS
    )
    peak = max(reached, default=max(days_with))
    usual = max(
        (count for count in days_with if count >= _BUSY * peak),
        key=lambda count: (days_with[count], count),
    )
    return min(examples[usual], key=lambda day: (_weekday(day) not in (1, 2, 3), day))
