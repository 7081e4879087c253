"""Trips as one-way lines: a line for each pattern of calls of a route."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtnd_jax.io.formats.gtfs.routes import Route
from rtnd_jax.io.formats.gtfs.services import Service
from rtnd_jax.io.formats.gtfs.stop_times import Calls
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.one_way_lines import Line, plan_of_lines


class Pattern(NamedTuple):
    """Its times are means over its trips."""

    route: Route
    calls: Calls  # at stations
    frequency: float
    minutes: np.ndarray  # for each hop
    dwell: np.ndarray  # for each call; at the last, a loop's layover
    period: str = ""  # where a day has several


def _at_stations(
    calls: Calls, station_of: Mapping[str, str]
) -> tuple[Calls, np.ndarray, np.ndarray]:
    """Two platforms of one station make one call. With it come the places of its first and its last."""
    stations = [station_of[stop] for stop in calls.stops]
    firsts = [
        place
        for place, station in enumerate(stations)
        if not place or station != stations[place - 1]
    ]
    spans = [
        slice(first, end) for first, end in zip(firsts, [*firsts[1:], len(stations)])
    ]
    boarding = [any(calls.boarding[span]) for span in spans]
    alighting = [any(calls.alighting[span]) for span in spans]
    merged = Calls(
        tuple(stations[first] for first in firsts),
        (*boarding[:-1], True),
        (True, *alighting[1:]),
    )
    return merged, np.array(firsts), np.array([span.stop - 1 for span in spans])


def patterns_of(
    services: Iterable[Service], station_of: Mapping[str, str], hours: float
) -> list[Pattern]:
    merged: dict[Calls, tuple[Calls, np.ndarray, np.ndarray]] = {}
    alike = defaultdict(list)
    for service in services:
        trip = service.trip
        if trip.calls not in merged:
            merged[trip.calls] = _at_stations(trip.calls, station_of)
        calls, firsts, lasts = merged[trip.calls]
        if len(calls.stops) > 1:
            times = (trip.times[firsts, 0], trip.times[lasts, 1])
            alike[service.route, calls].append(
                (service.departures, service.layover, times)
            )
    patterns = []
    for (route, calls), trips in alike.items():
        counts, layovers, all_times = map(np.array, zip(*trips))
        arrival, departure = np.average(all_times, axis=0, weights=counts)
        frequency = float(counts.sum()) / hours
        dwell = departure - arrival
        dwell[[0, -1]] = 0
        if calls.stops[0] == calls.stops[-1]:
            dwell[-1] = _mean_layover(layovers, counts, 60 / frequency)
        minutes = arrival[1:] - departure[:-1]
        patterns.append(
            Pattern(
                route,
                calls,
                frequency,
                minutes.round(10).clip(0),
                dwell.round(10).clip(0),
            )
        )
    return patterns


def _mean_layover(layovers: np.ndarray, counts: np.ndarray, headway: float) -> float:
    """Where no lap ever follows, staying aboard is no better than waiting for the next."""
    known = layovers < math.inf
    return (
        float(np.average(layovers[known], weights=counts[known]))
        if known.any()
        else headway
    )


def plan_of(patterns: Sequence[Pattern], rows: Sequence[Sequence[int]]) -> Lines:
    """`rows` holds each pattern's stations, as positions."""
    lines = [
        Line(
            tuple(row),
            tuple(pattern.minutes.tolist()),
            tuple(pattern.dwell.tolist()),
            pattern.calls.boarding,
            pattern.calls.alighting,
            pattern.frequency,
            (
                pattern.route.name,
                pattern.route.mode,
                pattern.route.colour,
                pattern.period,
            ),
        )
        for pattern, row in zip(patterns, rows)
    ]
    # Routes that the feed does not list have the mode "", which differs from a plan that names no modes.
    return replace(plan_of_lines(lines), modes=tuple(line.mode for line in lines))
