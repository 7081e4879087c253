"""One or several feeds, for a day and period."""

import gc
from collections import Counter
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtnd_jax.io.formats.gtfs import clock, services, transfers
from rtnd_jax.io.formats.gtfs.calendar import day_text, parse_day, typical_day
from rtnd_jax.io.formats.gtfs.feed import open_feeds
from rtnd_jax.io.formats.gtfs.patterns import Pattern, patterns_of
from rtnd_jax.io.formats.gtfs.routes import Routes
from rtnd_jax.io.formats.gtfs.stops import Stops
from rtnd_jax.io.formats.gtfs.surroundings import cut_to, stations_near
from rtnd_jax.io.formats.gtfs.trips import Trips
from rtnd_jax.model.errors import InputError, counted, keeping_notes
from rtnd_jax.model.periods import window_of
from rtnd_jax.model.topology import MAX_STOPS, check_size

USUAL_PERIOD = "07:00-09:00"


class Timetable(NamedTuple):
    patterns: list[Pattern]
    stops: Stops
    changes: transfers.Changes  # between stations, and within one
    passed: set[str]  # stations whose calls were left out
    by_headways: bool  # whether any trip repeats
    day: str
    period: str
    time_zone: str | None
    notes: list[str]


@contextmanager
def _without_collecting() -> Iterator[None]:
    """A large feed makes millions of objects and no cycles. Looking for those would take a quarter of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collecting()
def read_timetable(
    paths: Sequence[Path],
    day: str | None,
    period: str | tuple[str, ...] | None,
    by_name: bool,
    separate: Container[str] | None = None,
    zone_points: np.ndarray | None = None,
) -> Timetable:
    """`by_name` and `separate` say which stops are merged, as for `Stops`. Given `separate`, no station is split.

    A large network is cut to the surroundings of `zone_points`, which are longitudes and latitudes.
    Given a tuple of periods, each has patterns of its own.
    """
    if isinstance(period, str):
        window_of(period)
    date = None if day is None else parse_day(str(day))
    if day is not None and date is None:
        raise InputError(f"day is {day!r}; give a date such as 2024-03-15.")
    stops = Stops(by_name, separate or ())
    with open_feeds(paths) as opened, keeping_notes(*(feed.notes for feed in opened)):
        stop_ids = [stops.add(feed) for feed in opened]
        near = stations_near(stops, zone_points)
        check_size(
            len(near),
            f"{paths[0]}, around the zones,"
            if zone_points is not None
            else str(paths[0]),
            MAX_STOPS,
        )
        feeds = [Trips(feed, stops, own) for feed, own in zip(opened, stop_ids)]
        date = date or typical_day(
            [feed.calendar for feed in feeds], [feed.by_service() for feed in feeds]
        )
        time_zone = _set_clocks(feeds, date)
        period = period or _usual_period(feeds, date)
        periods = (period,) if isinstance(period, str) else period
        running = [
            service._replace(period=own)
            for own in periods
            for service in _services(feeds, stops, date, own)
        ]
        running = cut_to(near, running, stops, opened[0].notes)
        changes = transfers.read_changes(feeds, stops)
    if separate is None:
        transfers.split_stations(changes, running, stops)
    stops.place_by_trips(service.trip.calls.stops for service in running)
    patterns = [
        pattern._replace(period="" if isinstance(period, str) else own)
        for own in periods
        for pattern in _patterns_in(own, running, stops)
    ]
    period = ", ".join(periods)
    lines = counted(len(patterns), "one-way line")
    routes = counted(len({pattern.route for pattern in patterns}), "route")
    chosen = "" if day else " (a typical busy day; see --day)"
    notes = [
        f"The timetable on {day_text(date)}, {period}{chosen} has {lines} of {routes}."
    ]
    notes += dict.fromkeys(note for feed in opened for note in feed.notes)
    notes += _thin_periods(patterns)
    return Timetable(
        patterns,
        stops,
        transfers.between_stations(changes, running, stops),
        {
            stops.station[stop]
            for service in running
            for stop in service.trip.passed
            if stop
        },
        any(feed.headways for feed in feeds),
        day_text(date),
        period,
        time_zone,
        notes + stops.notes,
    )


def _patterns_in(
    period: str, running: list[services.Service], stops: Stops
) -> list[Pattern]:
    start, end = window_of(period)
    own = (service for service in running if service.period == period)
    return patterns_of(own, stops.station, (end - start) / 60)


def _thin_periods(patterns: list[Pattern]) -> list[str]:
    """Some feeds list only a part of the day."""
    vehicles: Counter[str] = Counter()
    for pattern in patterns:
        vehicles[pattern.period] += pattern.frequency * pattern.minutes.sum()
    most = max(vehicles.values(), default=0)
    thin = [period for period, own in vehicles.items() if own < most / 10]
    if not thin:
        return []
    return [
        f"Under a tenth of the busiest period's vehicles run in {', '.join(thin)}. If the feeds cover only a part "
        "of the day, give --periods within it."
    ]


def _set_clocks(feeds: list[Trips], day: int) -> str | None:
    """Gives the city's time zone, in which the day and period are meant."""
    local = clock.local_zone(
        [feed.time_zone for feed in feeds], [len(feed.stop_ids) for feed in feeds]
    )
    for trips in feeds:
        trips.ahead = clock.minutes_ahead(trips.time_zone, local, day)
        if trips.ahead:
            trips.feed.notes.append(
                f"{trips.feed.path}: its times are in the time zone {trips.time_zone}, and are moved by "
                f"{-trips.ahead:+g} minutes to {local}."
            )
    return local


def _usual_period(feeds: list[Trips], day: int) -> str:
    """The morning peak, unless a feed has no trip then: then the busiest two hours in which most feeds run."""

    def departures(period: str) -> tuple[int, float]:
        counts = [feed.departures(day, *window_of(period)) for feed in feeds]
        return sum(count > 0 for count in counts), sum(counts)

    if len(feeds) == 1 or departures(USUAL_PERIOD)[0] == len(feeds):
        return USUAL_PERIOD
    return max(
        [USUAL_PERIOD, *(f"{hour:02}:00-{hour + 2:02}:00" for hour in range(4, 23))],
        key=departures,
    )


def _services(
    feeds: list[Trips], stops: Stops, day: int, period: str
) -> list[services.Service]:
    when = f"on {day_text(day)}, {period}"
    names: set[str] = set()
    running = [
        services.running_in(trips, Routes(trips.feed, names), day, *window_of(period))
        for trips in feeds
    ]
    for own in running:
        if not own.started and len(feeds) > 1:
            _check_dates(own.trips, feeds, day)
            own.trips.feed.notes.append(
                f"{own.trips.feed.path} has no trip that starts {when}. Check --period."
            )
    running = services.without_repeats(running, stops)
    found = [service for own in running for service in own.started]
    found += services.needed_under_way(running, stops)
    if found:
        return found
    if faults := [fault for own in running for fault in own.faults]:
        raise InputError(f"No sound trip starts {when}. {faults[0]}")
    spans = "; ".join(feed.calendar.span for feed in feeds)
    raise InputError(
        f"{feeds[0].feed.path}: no trip starts {when}. Give another --day or --period: {spans}."
    )


def _check_dates(feed: Trips, feeds: list[Trips], day: int) -> None:
    """One of several feeds may rest on a day, but one whose dates miss it is a mistake."""
    changes = feed.calendar.changes
    if not min(changes) <= day < max(changes):
        spans = "; ".join(other.calendar.span for other in feeds)
        raise InputError(
            f"The feeds do not have {day_text(day)} in common: {spans}. Give a day that all cover."
        )
