"""What the feeds run in a period: the trips that start in it, each once, and those under way that are needed."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from rtnd_jax.io.formats.gtfs.routes import Route, Routes
from rtnd_jax.io.formats.gtfs.stop_times import FaultyTripError, Trip
from rtnd_jax.io.formats.gtfs.stops import Stops
from rtnd_jax.io.formats.gtfs.trips import Trips
from rtnd_jax.io.formats.gtfs.vehicles import Vehicles
from rtnd_jax.model.errors import counted

# Two feeds list one trip if its times agree, and its stops are this close.
SAME_TRIP_KM = 0.2
_SHORTEST_HEADWAY = 1.0


class Service(NamedTuple):
    route: Route
    trip: Trip  # its times count from its first departure
    departures: float  # in the period
    start: float  # the local minute of the first of them
    layover: float = math.nan
    period: str = ""


class Running(NamedTuple):
    """One feed in the period."""

    trips: Trips
    started: list[Service]
    under_way: list[Service]
    faults: list[str]  # a sentence on each kind


def running_in(trips: Trips, routes: Routes, day: int, start: int, end: int) -> Running:
    """Notes go to the feed."""
    found = Running(trips, [], [], [])
    faults: defaultdict[str, list[str]] = defaultdict(list)
    joined = unfollowed = 0
    for shift, midnight, running in trips.service_days(day):
        vehicles = Vehicles(trips, running)
        own_start, own_end = start - midnight, end - midnight
        unfollowed += vehicles.unfollowed * (shift == 0)
        for first in vehicles.firsts(own_start, own_end):
            count = trips.runs_in(first, own_start, own_end)
            starts = count > 0 or (math.isnan(count) and shift == 0)
            duration = vehicles.duration(first)
            earlier = (
                trips.starts_in(first, own_start - duration, own_start)
                if duration > 0
                else []
            )
            if not starts and not earlier:
                continue
            try:
                trip = vehicles.read(first)
            except FaultyTripError as fault:
                if starts:
                    faults[fault.args[0]].append(fault.args[1])
                continue
            route = routes.of(trips.route[first])
            if starts:
                leaves = next(
                    iter(trips.starts_in(first, own_start, own_end)), own_start
                )
                layover = (
                    vehicles.layover(first, trip, own_start)
                    if _is_loop(trips.stops, trip)
                    else math.nan
                )
                found.started.append(
                    Service(route, trip, count, leaves + midnight, layover)
                )
                joined += len(vehicles.chain(first)) - 1
            for leaves in earlier:
                found.under_way.extend(
                    _rest_of(Service(route, trip, 1, leaves + midnight), start, end)
                )
    _note(found, routes, faults, joined, unfollowed)
    found.faults.extend(texts[0] for texts in faults.values())
    return found


def _is_loop(stops: Stops, trip: Trip) -> bool:
    return stops.station[trip.calls.stops[0]] == stops.station[trip.calls.stops[-1]]


def _rest_of(service: Service, start: float, end: float) -> Iterator[Service]:
    """A trip from its first departure in the period."""
    departures = service.start + service.trip.times[:-1, 1]
    in_period = (departures >= start) & (departures < end)
    if in_period.any():
        rest = service.trip.from_call(int(in_period.argmax()))
        rest = rest._replace(times=rest.times - rest.times[0, 1])
        yield service._replace(trip=rest, start=departures[in_period.argmax()])


def _note(
    found: Running,
    routes: Routes,
    faults: dict[str, list[str]],
    joined: int,
    unfollowed: int,
) -> None:
    trips = found.trips
    path, notes = trips.feed.path, trips.feed.notes
    for kind, texts in faults.items():
        notes.append(
            f"Left out {len(texts):,} trips that {kind}. The first is in {texts[0]}"
        )
    if shortened := sum(bool(service.trip.passed) for service in found.started):
        notes.append(
            f"{path}: left out the on-demand calls or untimed ends of {shortened:,} trips."
        )
    if joined:
        notes.append(
            f"{path}: riders stay aboard into {counted(joined, 'trip')}, which count under the route before."
        )
    if unfollowed:
        notes.append(
            f"{path}: riders change at {counted(unfollowed, 'in-seat transfer')}, where vehicles divide, couple, "
            "or keep other times."
        )
    used = {service.route for service in found.started}
    for trip, rows in trips.headways.items():
        shortest = min((row.minutes for row in rows), default=math.inf)
        if shortest < _SHORTEST_HEADWAY and trip in trips.route:
            route = routes.of(trips.route[trip])
            if route in used and route.mode != "lift":
                notes.append(
                    f"{path}: route {route.name} runs every {60 * shortest:g} seconds. "
                    "If minutes were meant, correct headway_secs."
                )
                break
    notes += routes.notes_on(used)


def without_repeats(feeds: Sequence[Running], stops: Stops) -> list[Running]:
    """A trip that an earlier feed has, by the same mode and at the same times and places, is left out."""
    seen: defaultdict[tuple, list[Trip]] = defaultdict(list)

    def key_of(service: Service) -> tuple:
        seconds = np.round(60 * (service.start + service.trip.times.ravel()[1:-1]))
        return (
            service.route.mode,
            round(service.departures, 6),
            seconds.astype(np.int64).tobytes(),
        )

    def is_known(service: Service) -> bool:
        return any(
            stops.most_km(service.trip.calls.stops, other.calls.stops) <= SAME_TRIP_KM
            for other in seen.get(key_of(service), ())
        )

    kept = []
    for feed in feeds:
        started = [
            service for service in feed.started if not seen or not is_known(service)
        ]
        under_way = [
            service for service in feed.under_way if not seen or not is_known(service)
        ]
        if repeats := len(feed.started) - len(started):
            feed.trips.feed.notes.append(
                f"{feed.trips.feed.path}: left out {counted(repeats, 'trip')} that another feed lists too."
            )
        if feed is not feeds[-1]:
            for service in (*started, *under_way):
                seen[key_of(service)].append(service.trip)
        kept.append(feed._replace(started=started, under_way=under_way))
    return kept


def needed_under_way(feeds: Sequence[Running], stops: Stops) -> list[Service]:
    """The trips under way that make a hop which no journey on the trips that start in the period can replace."""
    offered = nx.DiGraph()
    for pattern in {
        service.trip.calls.stops for feed in feeds for service in feed.started
    }:
        nx.add_path(offered, [stops.station[stop] for stop in pattern])

    def is_offered(tail: str, head: str) -> bool:
        if tail == head or offered.has_edge(tail, head):
            return True
        return tail in offered and head in offered and nx.has_path(offered, tail, head)

    needed = []
    for feed in feeds:
        patterns = {service.trip.calls.stops for service in feed.under_way}
        hops = {hop for pattern in patterns for hop in pairwise(pattern)}
        lacking = {
            hop for hop in hops if not is_offered(*map(stops.station.__getitem__, hop))
        }
        own = [
            service
            for service in feed.under_way
            if lacking and not lacking.isdisjoint(pairwise(service.trip.calls.stops))
        ]
        if own:
            feed.trips.feed.notes.append(
                f"{feed.trips.feed.path}: kept the rest of {counted(len(own), 'trip')} under way at the period's "
                "start, since no other trip serves some of their stops in that direction."
            )
        needed += own
    return needed
