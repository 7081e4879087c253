"""Counts of riders, as agencies publish them."""

from typing import NamedTuple

STATIONS, PAIRS, ROUTES = KINDS = (
    "station_counts",
    "station_pair_counts",
    "route_counts",
)


class Count(NamedTuple):
    kind: str
    names: tuple[str, ...]  # as the table has them; two for a pair
    ends: tuple[tuple[int, ...], ...]  # for each name, its stations or lines
    observed: float
    place: str
