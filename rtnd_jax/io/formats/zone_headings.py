"""Which of a zones table's columns are the id, the place, the people and the jobs."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from rtnd_jax.io.tables.cells import Cells
from rtnd_jax.io.tables.table import columns_named, heading_key
from rtnd_jax.model.errors import InputError, check_option, suggestion

COUNTS = ("population", "jobs")
ROLES = ("id", "name", "x", "y", "lat", "lon", *COUNTS)
OPTION = "--zone-columns"
# A GeoJSON feature's own id, which is no property.
FEATURE_ID = "feature id"
_YEAR = r"(\d\d|\d{4})?"
# As censuses and travel models head their columns, without case or punctuation.
_USUAL = {
    "id": rf"(geoid|geocode|fips|tract(ce|id)?|taz(ce|id|no)?|maz|zone(id|no|code)?|hexid|h3(id|index)?){_YEAR}"
    rf"|[lm]soa{_YEAR}(cd|code)|featureid",
    "lat": rf"intptlat{_YEAR}|centroidlat(itude)?",
    "lon": rf"intptlong?{_YEAR}|centroid(lon|lng|longitude)",
    "population": rf"(tot|total)?(pop|population|residents)(tot|total)?{_YEAR}|p0010001|p1001n|b01003001e",
    "jobs": rf"(tot|total)?(jobs|emp|employment)(tot|total)?{_YEAR}|c000",
}


class Headings(NamedTuple):
    top: int  # the header's row
    header: list[str]
    roles: dict[str, int]  # each one's column
    loose: set[str]  # the roles that were told by a census heading
    other_ids: list[int]  # more columns that are headed like ids
    notes: list[str]


def _plainest(header: list[str], role: str) -> list[int]:
    """`jobs` wins over `% jobs`."""
    columns = [
        column
        for column in columns_named(header, role)
        if not re.search("[%<>]", header[column])
    ]
    return [column for column in columns if header[column].lower() == role] or columns


def _usual(header: list[str], role: str) -> list[int]:
    matches = (
        re.fullmatch(_USUAL.get(role, "(?!)"), heading_key(heading))
        for heading in header
    )
    return [
        column
        for column, match in enumerate(matches)
        if match and "%" not in header[column]
    ]


def _id_columns(header: list[str]) -> list[int]:
    return list(
        dict.fromkeys(
            [
                *_plainest(header, "id"),
                *_plainest(header, "zone"),
                *_usual(header, "id"),
            ]
        )
    )


def find_headings(cells: Cells, picked: Mapping[str, str], needs_id: bool) -> Headings:
    for role in picked:
        check_option(f"key of {OPTION}", role, ROLES)
    rows = [[cell.strip() for cell in row] for row in cells.rows[:30]]
    heads = (
        picked["id"] in row if "id" in picked else bool(_id_columns(row))
        for row in rows
    )
    top = (
        next((index for index, is_header in enumerate(heads) if is_header), 0)
        if needs_id
        else 0
    )
    header = rows[top]
    found = Headings(top, header, {}, set(), [], [])
    for role, heading in picked.items():
        if heading not in header:
            raise InputError(
                f"{cells.source} has no column {heading!r} ({OPTION}). {suggestion(heading, header)}"
            )
        found.roles[role] = header.index(heading)
    free = [
        "" if column in found.roles.values() else heading
        for column, heading in enumerate(header)
    ]
    if "id" not in picked and (ids := _id_columns(free)):
        found.roles["id"] = ids[0]
        found.other_ids.extend(ids[1:])
    if needs_id and "id" not in found.roles:
        raise InputError(
            f"{cells.place(top)}: no column 'id' among {header[:20]}. Name it with {OPTION} id=COLUMN."
        )
    for role in ROLES[1:]:
        if role not in picked:
            _find(cells, found, free, role)
    return found


def _find(cells: Cells, found: Headings, header: list[str], role: str) -> None:
    plain = _plainest(header, role)
    columns = plain or _usual(header, role)
    listed = " and ".join(repr(header[column]) for column in columns)
    if len(columns) == 1:
        found.roles[role] = columns[0]
        if not plain:
            found.loose.add(role)
            found.notes.append(f"{cells.source}: {listed} is taken as {role}.")
    elif columns:
        text = f"columns {listed} could each be '{role}'. Pick one with {OPTION} {role}=COLUMN."
        if role not in ("name", *COUNTS):
            raise InputError(f"{cells.place(found.top)}: {text}")
        found.notes.append(f"{cells.source}: {text}")
