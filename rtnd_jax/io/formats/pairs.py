"""Demand and competing times from a list, a square matrix, an OMX file or a TNTP trip table."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.io import assemble
from rtnd_jax.io.formats import omx, tntp
from rtnd_jax.io.formats.skims import without_huge_times
from rtnd_jax.io.tables.bulk import read_plain_pairs
from rtnd_jax.io.tables.cells import Cells, as_text
from rtnd_jax.io.tables.table import Table, header_row, kind_of, read_table
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.topology import find_station

Source = Cells | Path | str


def read_source(
    source: Source, name: str, positions: Mapping[str, int], exact: bool = False
) -> tuple[dict[str, Any], list[str]]:
    """The arguments that a table of `name` gives, and notes. `file.omx:matrix` picks a matrix."""
    arguments, notes = _read(source, name, positions)
    if "alt_time" in arguments and not exact:
        place = source.source if isinstance(source, Cells) else source
        arguments["alt_time"], huge = without_huge_times(arguments["alt_time"], place)
        notes += huge
    return arguments, notes


def _file_and_matrix(source: Path | str) -> tuple[Path, str | None]:
    file, mark, matrix = str(source).rpartition(".omx:")
    return (Path(f"{file}.omx"), matrix) if mark else (Path(source), None)


def names_in(source: Source) -> set[str]:
    """Whatever could be the id of a station in a table of pairs."""
    if not isinstance(source, Cells):
        path = _file_and_matrix(source)[0]
        if path.suffix.lower() == ".omx":
            return omx.zones_in(path)
        source = read_table(path)
    if header_row(source, ["from", "to"]) is None:
        cells = {as_text(row[0]) for row in source.rows}
    else:
        table = Table.with_header(source, ["from", "to"])
        cells = {*table.text("from"), *table.text("to")}
    return cells | {re.sub(r"(?<=\d)[.,]0+$", "", cell) for cell in cells}


def _read(
    source: Source, name: str, positions: Mapping[str, int]
) -> tuple[dict[str, Any], list[str]]:
    others = assemble.PAIR_COLUMNS if name == "demand" else ()
    if not isinstance(source, Cells):
        path, matrix = _file_and_matrix(source)
        if path.suffix.lower() == ".omx":
            return omx.read_omx(path, matrix, name, positions)
        if path.suffix.lower() == ".tntp":
            return {name: tntp.read_trips(path, positions)}, []
        if (plain := read_plain_pairs(path, name, others, positions)) is not None:
            return plain, []
        source = read_table(path)
    if (
        header_row(source, ["from", "to"]) is None
        and (square := _read_matrix(source, name, positions)) is not None
    ):
        return {name: square[0]}, square[1]
    if (
        name == "alt_time"
        and header_row(source, ["alt_time"]) is None
        and header_row(source, ["travel_time"]) is not None
    ):
        table = Table.with_header(source, ["from", "to", "travel_time"])
        table.columns = {
            name if key == "travel_time" else key: column
            for key, column in table.columns.items()
        }
    else:
        table = Table.with_header(source, ["from", "to", name], others)
    arguments = assemble.read_pairs(table, positions)
    return arguments, table.notes + (
        assemble.repeated_pairs(table, arguments) if name == "demand" else []
    )


def _trimmed(row: list[str]) -> list[str]:
    return row[: max(index for index, cell in enumerate(row) if cell.strip()) + 1]


def _read_matrix(
    cells: Cells, name: str, positions: Mapping[str, int]
) -> tuple[np.ma.MaskedArray, list[str]] | None:
    """Origins down and destinations across, matched by id. None if no row lists the stations."""

    def lists_stations(row: list[str]) -> bool:
        labels = [as_text(cell) for cell in _trimmed(row)[1:]]
        known = sum(find_station(label, positions) >= 0 for label in labels)
        return 2 * known > len(labels) == len(set(labels)) > 1

    top = next(
        (index for index, row in enumerate(cells.rows[:30]) if lists_stations(row)),
        None,
    )
    if top is None:
        if len(cells.rows) == len(cells.rows[-1]) == len(positions) > 3:
            raise InputError(
                f"{cells.source} looks like a matrix without ids. Put the stations' ids above and beside it."
            )
        return None
    labels = [as_text(cell) for cell in _trimmed(cells.rows[top])[1:]]
    heads = [find_station(label, positions) for label in labels]
    if min(heads) < 0:
        unknown = labels[heads.index(-1)]
        raise InputError(
            f"{cells.place(top)}: unknown {kind_of(positions)} {unknown!r}. "
            "Correct it, or remove totals from the matrix."
        )
    body = cells._replace(rows=cells.rows[top + 1 :], numbers=cells.numbers[top + 1 :])
    columns = [f"{name} to {label}" for label in labels]
    table = Table(
        body,
        {"from": 0} | {column: index for index, column in enumerate(columns, 1)},
        len(labels) + 1,
    )
    origins = table.stations("from", positions)
    if sorted(origins) != sorted(heads):
        raise InputError(
            f"{cells.place(top)}: the matrix's rows and columns name different stations. Make it square."
        )
    matrix = np.ma.masked_all((len(positions),) * 2)
    for head, column in zip(heads, columns):
        own = table.cells.rows[int(np.argmax(origins == head))]
        if own[table.columns[column]].strip() in ("-", "–", "x", "X"):
            own[table.columns[column]] = ""
    for head, column in zip(heads, columns):
        matrix[origins, head] = (
            table.path_times(column) if name == "alt_time" else table.numbers(column)
        )
    return matrix, table.notes
