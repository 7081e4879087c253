"""Zones, and the ways on foot that join them to stations and stations to one another."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.model.arrays import as_array
from rtnd_jax.model.errors import InputError

MAX_ZONES = 10_000


class OnFoot(NamedTuple):
    """One direction in each row: from a zone or a station, to a station."""

    tail: np.ndarray
    head: np.ndarray
    time: np.ndarray

    @classmethod
    def none(cls) -> "OnFoot":
        return cls(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))

    def where(self, wanted: np.ndarray) -> "OnFoot":
        return OnFoot(*(column[wanted] for column in self))


@dataclass(frozen=True, eq=False)
class Zones:
    ids: tuple[int | str, ...]
    coordinates: np.ndarray | None = None
    # Such as population and jobs.
    columns: Mapping[str, np.ndarray] = field(default_factory=dict)
    shapes: tuple[Any, ...] | None = None  # GeoJSON geometries
    names: tuple[str, ...] | None = None
    # What is wrong with each column that was left out.
    unread: Mapping[str, str] = field(default_factory=dict)

    def at(
        self, coordinates: np.ndarray, shapes: tuple[Any, ...] | None = None
    ) -> "Zones":
        return replace(self, coordinates=coordinates, shapes=shapes)

    def where(self, wanted: np.ndarray) -> "Zones":
        return Zones(
            tuple(compress(self.ids, wanted)),
            None if self.coordinates is None else self.coordinates[wanted],
            {name: column[wanted] for name, column in self.columns.items()},
            self.shapes and tuple(compress(self.shapes, wanted)),
            self.names and tuple(compress(self.names, wanted)),
            self.unread,
        )

    @cached_property
    def positions(self) -> dict[str, int]:
        return {str(zone): position for position, zone in enumerate(self.ids)}


def check_zone_count(zones: int, source: str = "The instance") -> None:
    if zones > MAX_ZONES:
        raise InputError(
            f"{source} has {zones:,} zones, and the limit is {MAX_ZONES:,}. Merge some of them."
        )


def zones_from(columns: Zones | Mapping[str, Sequence[Any]]) -> Zones:
    """From a mapping with `id`, optionally `coordinates`, and any columns of numbers."""
    if isinstance(columns, Zones):
        return columns
    if not hasattr(columns, "keys") or "id" not in columns:
        raise InputError(
            'zones needs the zones\' ids; give a dict such as {"id": [1, 2], "jobs": [80, 0]}.'
        )
    ids = tuple(
        int(zone) if isinstance(zone, numbers.Integral) else str(zone)
        for zone in columns["id"]
    )
    check_zone_count(len(ids))
    if len(ids) < 2 or len(set(map(str, ids))) < len(ids):
        raise InputError("zones needs at least two ids, and no id twice. Correct them.")
    arrays = {
        name: np.array(as_array(name, columns[name]), float)
        for name in columns
        if name != "id"
    }
    for name, array in arrays.items():
        shape = (len(ids), 2) if name == "coordinates" else (len(ids),)
        if array.shape != shape or not np.isfinite(array).all():
            raise InputError(
                f"The zones' {name} has shape {array.shape}; give finite numbers, shaped {shape}."
            )
    return Zones(ids, arrays.pop("coordinates", None), arrays)


def on_foot_from(
    name: str, rows: Any, tails: int, heads: int, may_bar: bool = False
) -> OnFoot:
    """From rows of two positions and a time. Of rows that repeat, the quickest counts."""
    table = (
        np.column_stack(rows)
        if isinstance(rows, OnFoot)
        else np.asarray(as_array(name, rows), float)
    )
    table = table if table.size else np.zeros((0, 3))
    if table.ndim != 2 or table.shape[1] != 3:
        raise InputError(
            f"{name} has shape {table.shape}; give rows of two positions and a time."
        )
    in_range = (table >= 0) & (table < [tails, heads, np.inf])
    in_range[:, 2] |= may_bar & (table[:, 2] == np.inf)
    bad = ~in_range.all(axis=1) | (table[:, :2] % 1).any(axis=1)
    if bad.any():
        raise InputError(
            f"{name}[{bad.argmax()}] is {table[bad.argmax()].tolist()}; give positions below {tails} and "
            f"{heads}, and minutes."
        )
    table = table[np.lexsort(table.T[::-1])]
    table = table[np.unique(table[:, 0] * heads + table[:, 1], return_index=True)[1]]
    return OnFoot(
        table[:, 0].astype(np.int32), table[:, 1].astype(np.int32), table[:, 2].copy()
    )


def with_ways_back(walks: OnFoot, stations: int, barred: bool = False) -> OnFoot:
    """A walk goes both ways, unless its reverse has a row of its own. `barred` ways back take forever."""
    tail = walks.tail.astype(np.int64)
    head = walks.head.astype(np.int64)
    missing = walks.where(~np.isin(head * stations + tail, tail * stations + head))
    back = OnFoot(missing.head, missing.tail, missing.time + (np.inf if barred else 0))
    return OnFoot(*map(np.concatenate, zip(walks, back)))
