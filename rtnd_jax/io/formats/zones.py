"""Zones from a table, or from a file of shapes."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtnd_jax.io import assemble
from rtnd_jax.io.formats import features, plane
from rtnd_jax.io.formats.zone_features import Shapes, cells_and_shapes, is_about
from rtnd_jax.io.formats.zone_headings import (
    COUNTS,
    FEATURE_ID,
    OPTION,
    Headings,
    find_headings,
)
from rtnd_jax.io.tables.cells import Cells, as_text
from rtnd_jax.io.tables.numbers import decimal_mark, parse_number
from rtnd_jax.io.tables.table import Table, ZonePositions, read_table
from rtnd_jax.model import geometry
from rtnd_jax.model.completion import LARGEST
from rtnd_jax.model.errors import InputError, counted
from rtnd_jax.model.zones import Zones, check_zone_count

_EMPTY = frozenset(["na", "n/a", "#n/a", "nan", "null", "none"])
_AXES = ("x", "y", "lat", "lon")


class ZoneOptions(NamedTuple):
    columns: Mapping[str, str] = {}  # the heading for each role that the user picked
    crs: str | None = None
    as_written: bool = False  # the table is our own, so nothing about it is in doubt


class ZoneTable(NamedTuple):
    zones: Zones
    geographic: bool
    source: str
    notes: list[str]
    unit: str | None = None  # that x and y were in, unless km
    doubt: str | None = None  # why no table may be joined to these ids
    loose_counts: bool = False  # people or jobs were told by a census heading

    @property
    def positions(self) -> ZonePositions:
        """For a table that names zones."""
        if self.doubt is not None:
            raise InputError(
                f"{self.source}: {self.doubt} Name the one that your tables use: {OPTION} id=COLUMN."
            )
        return ZonePositions(self.zones.positions)


def read_zones(source: Path | Cells, options: ZoneOptions | None = None) -> ZoneTable:
    options = options or ZoneOptions()
    shapes = None
    if isinstance(source, Path) and source.suffix.lower() in features.SUFFIXES:
        source, shapes = cells_and_shapes(source, options.crs)
    cells = source if isinstance(source, Cells) else read_table(source)
    found = find_headings(cells, options.columns, needs_id=shapes is None)
    table, unread = _table(cells, found)
    ids, doubt = _ids(table, found, options.as_written)
    notes = found.notes
    columns = _numbers(table, found, unread, notes)
    notes[:0] = table.notes
    names = tuple(table.text("name")) if "name" in table else None
    zones = Zones(tuple(assemble.typed_ids(ids)), None, columns, None, names, unread)
    read = ZoneTable(
        zones,
        False,
        cells.source,
        notes,
        None,
        doubt,
        not found.loose.isdisjoint(COUNTS),
    )
    read = (
        _by_columns(read, table, options)
        if shapes is None
        else _by_shapes(read, table, found, shapes)
    )
    if len(read.zones.ids) < 2:
        raise InputError(
            f"{cells.source} has {len(read.zones.ids)} zones. Give at least two."
        )
    _note_strays(read)
    return read


def _is_number(cell: str) -> bool:
    return (
        parse_number(cell.replace(",", ".", 1)) is not None
        or parse_number(cell) is not None
    )


def _table(cells: Cells, found: Headings) -> tuple[Table, dict[str, str]]:
    """The roles' columns and the other columns of numbers; and what is wrong with those that have a slip."""
    width = max(
        [index + 1 for index, heading in enumerate(found.header) if heading], default=1
    )
    body = cells._replace(
        rows=cells.rows[found.top + 1 :], numbers=cells.numbers[found.top + 1 :]
    )
    everything = Table(body, {str(index): index for index in range(width)}, width)
    used = dict(found.roles)
    ignored, unread = [], {}
    for index, heading in enumerate(found.header[:width]):
        role = next(
            (role for role, column in found.roles.items() if column == index), None
        )
        if role not in (None, *COUNTS) or heading in ("", FEATURE_ID):
            continue
        for row in body.rows:
            row[index] = "" if row[index].strip().lower() in _EMPTY else row[index]
        filled = [
            (row, cell) for row, cell in enumerate(everything.plain(str(index))) if cell
        ]
        slips = [(row, cell) for row, cell in filled if not _is_number(cell)]
        if slips and (role or 2 * len(slips) < len(filled)):
            used.pop(role or "", None)
            unread[role or heading] = (
                f"{body.place(slips[0][0])}: {heading} is {slips[0][1]!r}. Give a number."
            )
        elif (
            role is None
            and filled
            and not slips
            and heading not in (*used, *_AXES, "id", "name")
        ):
            used[heading] = index
        elif role is None:
            ignored.append(heading)
    return Table(body, used, width, ignored), unread


def _numbers(
    table: Table, found: Headings, unread: dict[str, str], notes: list[str]
) -> dict[str, np.ndarray]:
    """A column that cannot be read is an error only for what needs it."""
    columns = {}
    for name in (name for name in table.columns if name not in ("id", "name", *_AXES)):
        try:
            values = table.numbers(name, least=0 if name in COUNTS else -LARGEST)
            if name in COUNTS:
                notes += _check_thousands(table, name, values.filled(0))
        except InputError as error:
            unread[name] = str(error)
            continue
        if empty := np.ma.count_masked(values):
            notes.append(
                f"{table.cells.source}: {empty:,} empty cells under {name} count as 0."
            )
        columns[name] = values.filled(0)
    notes += [f"Left out the column {name}. {error}" for name, error in unread.items()]
    # A census heading still names its column.
    also = {
        found.header[found.roles[role]]: columns[role]
        for role in COUNTS
        if role in found.loose & columns.keys()
    }
    return {role: columns[role] for role in COUNTS if role in columns} | also | columns


def _check_thousands(table: Table, name: str, values: np.ndarray) -> list[str]:
    """7.356 people are seldom meant, whatever mark the other columns use."""
    thousandths = 1000 * values
    is_fraction = values % 1 > 0
    if (
        values.max() >= 1000
        or not is_fraction.any()
        or not np.allclose(thousandths, thousandths.round(), 0, 1e-6)
    ):
        return []
    row = int(is_fraction.argmax())
    cell = table.plain(name)[row]
    if decimal_mark(table.plain(name), table.cells.delimiter).mark is None:
        raise InputError(
            f"{table.place(row)}: {name} is {cell!r}, where the mark may part thousands or decimals. "
            "Save the numbers with no thousands separator."
        )
    return [
        f"{table.place(row)}: {name} {cell} is read as {values[row]:g}, and the column as {values.sum():,.2f} in all. "
        "If that marks thousands, save the numbers without it."
    ]


def _whole(ids: list[str]) -> list[str]:
    if all(re.fullmatch(r"-?\d+[.,]0+", zone) for zone in ids):
        return [re.sub(r"[.,]0+$", "", zone) for zone in ids]
    return ids


def _ids(
    table: Table, found: Headings, as_written: bool
) -> tuple[list[str], str | None]:
    """With them, why a table that names zones could mean others."""
    check_zone_count(len(table), table.cells.source)
    if "id" not in table:
        doubt = f"no property is the zones' id, among {', '.join(filter(None, found.header)) or 'none'}."
        return [str(number) for number in range(1, len(table) + 1)], doubt
    ids = _whole(table.text("id"))
    seen = set()
    for row, zone in enumerate(ids):
        if not zone or zone in seen:
            problem = f"zone {zone} comes twice" if zone else "the id is empty"
            raise InputError(
                f"{table.place(row)}: {problem}. Give each zone one row, and an id of its own; or name another "
                f"column with {OPTION} id=COLUMN."
            )
        seen.add(zone)
    own = found.header[found.roles["id"]]
    for column in () if as_written else found.other_ids:
        other = _whole([as_text(row[column]) for row in table.cells.rows])
        if len(set(other)) < len(other) or other == ids:
            continue
        heading = found.header[column]
        if seen.intersection(other):
            return (
                ids,
                f"{own!r} and {heading!r} could each be the zones' id, and they number them differently.",
            )
        found.notes.append(
            f"{table.cells.source}: the ids are those of {own!r}. For {heading!r}, give {OPTION}."
        )
    return ids, None


def _by_columns(read: ZoneTable, table: Table, options: ZoneOptions) -> ZoneTable:
    has_plane = "x" in table and "y" in table
    if "lon" in table and "lat" in table:
        degrees = [
            table.numbers(axis, True, -most, most).data
            for axis, most in [("lon", 180), ("lat", 90)]
        ]
        return read._replace(
            zones=read.zones.at(np.column_stack(degrees)), geographic=True
        )
    if has_plane:
        points = np.column_stack(
            [table.numbers(axis, True, -LARGEST).data for axis in "xy"]
        )
        unit = options.crs or (
            None if options.as_written else plane.likely_unit(points)
        )
        points, geographic, notes = plane.converted(points, unit, read.source)
        read.notes.extend(notes)
        return read._replace(
            zones=read.zones.at(points), geographic=geographic, unit=unit
        )
    if lone := [axis for axis in _AXES if axis in table]:
        raise InputError(
            f"{read.source} has {' and '.join(lone)}. Give x and y, or lat and lon."
        )
    return read


def _by_shapes(
    read: ZoneTable, table: Table, found: Headings, shapes: Shapes
) -> ZoneTable:
    """A zone is at its own lat and lon if it has them, and else at its shape's centre."""
    points = shapes.centres.copy()
    astray = 0
    for row, cells in enumerate(zip(table.plain("lon"), table.plain("lat"))):
        own = np.array([parse_number(cell) for cell in cells], float)
        has_shape = not np.isnan(points[row]).any()
        if not any(cells) or (has_shape and "lat" in found.loose):
            continue
        if (np.abs(own) <= [180, 90]).all() and is_about(own, shapes.shapes[row]):
            points[row] = own
        else:
            astray += 1
    if astray:
        read.notes.append(
            f"{read.source}: ignored the lat and lon of {counted(astray, 'zone')}, which miss their shapes."
        )
    drawn = [
        shape or {"type": "Point", "coordinates": point}
        for shape, point in zip(shapes.shapes, points.tolist())
    ]
    only_points = all(shape["type"] == "Point" for shape in drawn)
    zones = read.zones.at(points, None if only_points else tuple(drawn))
    placed = ~np.isnan(points).any(axis=1)
    if not placed.all():
        read.notes.append(
            f"{read.source}: left out {counted(int((~placed).sum()), 'zone')} with no geometry, such as "
            f"{zones.ids[placed.argmin()]}."
        )
    return read._replace(zones=zones.where(placed), geographic=True)


def _note_strays(read: ZoneTable) -> None:
    points = read.zones.coordinates
    if (
        points is not None
        and read.geographic
        and (strays := geometry.strays(points)).any()
    ):
        first = strays.argmax()
        read.notes.append(
            f"{read.source}: zone {read.zones.ids[first]} lies at {points[first].tolist()}, far from the others, so "
            f"next to no trips go there ({counted(int(strays.sum()), 'such zone')}). Check its coordinates."
        )


def check_counts(read: ZoneTable) -> list[str]:
    """For zones that come with no table of demand: a note if they cannot give it."""
    zones = read.zones
    lacking = [role for role in COUNTS if role not in zones.columns]
    for role in lacking:
        if role in zones.unread:
            raise InputError(zones.unread[role])
    if not lacking:
        return []
    listed = ", ".join(zones.columns) or "none"
    remedy = " ".join(f"{OPTION} {role}=COLUMN" for role in lacking)
    missing = " and ".join(lacking)
    return [
        f"{read.source} gives no demand without {missing}. Its columns of numbers: {listed}. Give {remedy}."
    ]
