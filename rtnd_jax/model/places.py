"""Stations and places, by the names that a planner gives them."""

import difflib
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, about, topology_of
from rtnd_jax.model.topology import find_station

_POINT = re.compile(r"\s*(-?\d+\.?\d*)\s*,\s*(-?\d+\.?\d*)\s*")


class Place(NamedTuple):
    stations: tuple[int, ...]  # none for a point
    points: np.ndarray | None


def nearest_names(word: str, known: Iterable[str]) -> str:
    """A sentence."""
    by_folded = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=3, cutoff=0)
    return f"The nearest are {', '.join(repr(by_folded[name]) for name in near)}."


def station_finder(city: Instance) -> Callable[[str], tuple[int, ...]]:
    """From an id, a platform's id or a name to the stations that it means."""
    positions = {**about(city).aliases, **topology_of(city).positions}
    today = set() if city.plan is None else set(np.unique(city.plan.stops).tolist())
    by_name = defaultdict(list)
    for station, name in enumerate(city.station_names):
        by_name[name.casefold()].append(station)

    def find(word: str) -> tuple[int, ...]:
        if (station := find_station(word, positions)) >= 0:
            return (station, *about(city).platforms.get(station, ()))
        if named := by_name.get(word.casefold()):
            # A proposed station borrows the name of a stop.
            return tuple(own for own in named if own in today) or tuple(named)
        raise InputError(
            f"unknown station {word!r}. {nearest_names(word, [*positions, *city.station_names])}"
        )

    return find


def place_of(city: Instance, given: Any) -> Place:
    """From a station, or from a longitude and latitude as a pair or as text."""
    text = (
        ",".join(map(str, given))
        if isinstance(given, list | tuple | np.ndarray)
        else str(given)
    )
    match = None if text in topology_of(city).positions else _POINT.fullmatch(text)
    if match is None:
        stations = station_finder(city)(text)
        return Place(
            stations,
            None if city.coordinates is None else city.coordinates[list(stations)],
        )
    if city.coordinates is None:
        raise InputError(
            f"{text} is a point, and the instance has no coordinates. Name a station."
        )
    return Place((), np.array([match.groups()], float))
