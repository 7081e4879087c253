"""What a frequency model costs: our journey times on Porto Alegre, against a search of the timetable itself.

The search is the connection scan of Dibbelt et al. (2018), with the same walks, from every minute of 13:00 to 14:00.
"""

import os
from datetime import date
from itertools import pairwise
from pathlib import Path

import numba
import numpy as np
from common import porto_alegre, table

import rtnd_jax as rt
from rtnd_jax.io.formats.gtfs.feed import feeds_in, open_feeds
from rtnd_jax.io.formats.gtfs.routes import Routes
from rtnd_jax.io.formats.gtfs.services import running_in
from rtnd_jax.io.formats.gtfs.stops import Stops
from rtnd_jax.io.formats.gtfs.trips import Trips
from rtnd_jax.model.instance import topology_of
from rtnd_jax.scoring.city import lists_of

ORIGINS = 100
MINUTES = np.arange(13 * 60, 14 * 60) + 0.5


def connections_of(city: rt.Instance) -> np.ndarray:
    """Rows of departure, arrival, from, to and trip, by departure."""
    paths = feeds_in(Path(os.environ["RTND_DATA"]) / "porto_alegre")
    positions = topology_of(city).positions
    stops = Stops(by_name=False)
    with open_feeds(paths) as opened:
        feeds = [Trips(feed, stops, stops.add(feed)) for feed in opened]
        routes = [Routes(feed, set()) for feed in opened]
    rows = []
    day = date(2019, 5, 15).toordinal()
    for trips, own_routes in zip(feeds, routes):
        for service in running_in(trips, own_routes, day, 11 * 60, 17 * 60).started:
            stations = [stops.station[stop] for stop in service.trip.calls.stops]
            times = service.start + service.trip.times
            # A stop that no trip of the period calls at is no station here, and is passed.
            calls = [
                (positions[stop], time)
                for stop, time in zip(stations, times)
                if stop in positions
            ]
            number = len(rows)
            rows += [
                (here[1], there[0], a, b, number)
                for (a, here), (b, there) in pairwise(calls)
            ]
    return np.array(sorted(rows, key=lambda row: row[0]))


@numba.njit
def arrivals(
    connections: np.ndarray,
    ready: np.ndarray,
    start: np.ndarray,
    head: np.ndarray,
    walk: np.ndarray,
) -> np.ndarray:
    """The earliest arrival at each station in a vehicle."""
    alighted = np.full(len(ready), np.inf)
    aboard = np.zeros(len(connections), np.bool_)
    for leave, arrive, tail, station, trip in connections:
        if not aboard[int(trip)] and ready[int(tail)] > leave:
            continue
        aboard[int(trip)] = True
        at = int(station)
        if arrive < alighted[at]:
            alighted[at] = arrive
            ready[at] = min(ready[at], arrive)
            for entry in range(start[at], start[at + 1]):
                ready[head[entry]] = min(ready[head[entry]], arrive + walk[entry])
    return alighted


def main() -> None:
    city = porto_alegre()
    connections = connections_of(city)
    access = topology_of(city).access
    walks = lists_of(*topology_of(city).walks, len(city.station_ids))
    origins = np.random.default_rng(0).choice(
        len(city.demand),
        ORIGINS,
        replace=False,
        p=city.demand.sum(1) / city.demand.sum(),
    )
    searched = np.zeros((ORIGINS, len(city.demand)))
    for row, origin in zip(searched, origins):
        for minute in MINUTES:
            ready = np.full(len(city.station_ids), np.inf)
            ready[access.head[access.tail == origin]] = (
                minute + access.time[access.tail == origin]
            )
            ends = np.full(len(city.demand), np.inf)
            np.minimum.at(
                ends,
                access.tail,
                arrivals(connections, ready, *walks)[access.head] + access.time,
            )
            row += (ends - minute) / len(MINUTES)

    def row_for(assignment: str) -> list[str]:
        ours = np.asarray(
            rt.evaluate(
                city, city.plan, assignment=assignment, transfer_penalty=0, pairs=True
            ).times
        )[origins]
        both = np.isfinite(ours) & np.isfinite(searched) & (city.demand[origins] > 0)
        weights = (
            city.demand[origins] / city.demand[origins].sum(axis=1, keepdims=True)
        )[both]
        difference = ours[both] - searched[both]

        def quantiles(values: np.ndarray, *levels: float) -> np.ndarray:
            return np.quantile(values, levels, weights=weights, method="inverted_cdf")

        low, median, high = quantiles(difference, 0.1, 0.5, 0.9)
        return [
            assignment,
            f"{quantiles(searched[both], 0.5)[0]:.1f}",
            f"{median:+.1f}",
            f"{low:+.1f} to {high:+.1f}",
        ]

    table(
        [
            "assignment",
            "median trip by timetable, min",
            "median difference",
            "middle 80%",
        ],
        map(row_for, ["quickest", "strategies"]),
    )


if __name__ == "__main__":
    main()
