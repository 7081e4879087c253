"""Turns lists of station ids, and of values for each line, into a design's arrays."""

import reprlib
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from rtnd_jax.model.arrays import as_array
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, topology_of


def for_each_line(name: str, values: Any, lines: int) -> list[Any]:
    if values is None:
        return [None] * lines
    if (
        isinstance(values, str)
        or not hasattr(values, "__len__")
        or len(values) != lines
    ):
        raise InputError(
            f"{name} is {reprlib.repr(values)}; give one entry for each of the {lines} lines."
        )
    return list(values)


def padded_values(
    name: str,
    values: list[Any],
    rows: Sequence[Sequence[int]],
    filling: float,
    hops: bool,
) -> np.ndarray:
    """Each line's list of a value for every stop, or for every hop, as one array. None stands for the filling."""
    table = np.full((len(rows), max([2, *map(len, rows)]) - hops), filling, float)
    for number, (own, row, line) in enumerate(zip(values, rows, table), 1):
        if own is None:
            continue
        count = max(0, len(row) - hops)
        if isinstance(own, str) or not hasattr(own, "__len__") or len(own) != count:
            raise InputError(
                f"Line {number}: {name} is {reprlib.repr(own)}; give {count} values, one for each "
                f"{'hop' if hops else 'stop'}."
            )
        line[:count] = as_array(
            f"Line {number}: {name}",
            [filling if value is None else value for value in own],
        )
    return table


def padded(rows: Sequence[Sequence[int]], longest: int = 2) -> np.ndarray:
    stops = np.full((len(rows), max([longest, *map(len, rows)])), -1, np.int32)
    for line, row in zip(stops, rows):
        line[: len(row)] = row
    return stops


def link_position(city: Instance, pair: Any, place: str) -> int:
    if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise InputError(f"{place} is {pair!r}; give two station ids.")
    tail, head = (topology_of(city).position(station, place) for station in pair)
    return topology_of(city).link(tail, head, place)


def stop_positions(
    city: Instance, line: Any, place: str, timed: bool = False, one_way: bool = False
) -> list[int]:
    """A line with its own times needs no links."""
    if isinstance(line, str) or not hasattr(line, "__len__") or len(line) == 1:
        raise InputError(
            f"{place} is {line!r}; give a list of at least two station ids."
        )
    stops = [topology_of(city).position(station, place) for station in line]
    if not timed:
        for tail, head in pairwise(stops):
            topology_of(city).link(tail, head, place)
    visits = stops[1:] if stops[:1] == stops[-1:] else stops
    # One-way lines often loop round a block.
    if len(set(visits)) < len(visits) and not one_way:
        twice = topology_of(city).label([max(visits, key=visits.count)])
        warnings.warn(
            f"{place} visits station {twice} twice. It is scored as written.",
            stacklevel=3,
        )
    return stops
