"""A quick reader for large, plain lists of pairs. It leaves anything unusual to the table reader."""

import warnings
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from rtnd_jax.io.tables.cells import parse_cells
from rtnd_jax.io.tables.table import Table, header_row
from rtnd_jax.model.completion import LARGEST
from rtnd_jax.storage.files import MAX_BYTES

LEAST_BYTES = 1 << 20
_ROWS_AT_ONCE = 1 << 18


def _header(path: Path, required: Sequence[str], optional: Sequence[str]) -> Table | None:
    """The columns, if the first row names them, between commas, and none would be ignored."""
    with path.open("rb") as file:
        start = b"".join(islice(file, 100))
    if not start.isascii() or b'"' in start or b"\0" in start:
        return None
    cells = parse_cells(start.decode(), "utf-8", path)
    if cells.delimiter != "," or cells.numbers[0] != 1 or header_row(cells, required) != 0:
        return None
    table = Table.with_header(cells, required, optional)
    return table if len(table.columns) == len(cells.rows[0]) else None


def _positions(ids: np.ndarray, positions: np.ndarray, cells: np.ndarray) -> np.ndarray:
    if ids.itemsize == 8:
        # As whole numbers, which compare several times quicker than text.
        ids, cells = ids.view(">u8").astype(np.uint64), np.ascontiguousarray(cells).view(">u8")
    place = np.searchsorted(ids, cells).clip(max=len(ids) - 1)
    if (ids[place] != cells).any():
        raise ValueError
    return positions[place]


def read_plain_pairs(
    path: Path, name: str, others: Sequence[str], positions: Mapping[str, int]
) -> dict[str, np.ma.MaskedArray] | None:
    """A matrix for each column of numbers. None if the file is small, or anything in it needs a note or an error."""
    if path.suffix.lower() not in (".csv", ".txt") or not path.is_file():
        return None
    if not LEAST_BYTES <= path.stat().st_size <= MAX_BYTES or not all(map(str.isascii, positions)):
        return None
    table = _header(path, ["from", "to", name], others)
    if table is None or (getattr(positions, "zones", None) and "zone" in table.headings["from"].lower()):
        return None
    # One letter more than the longest id, so that a longer cell cannot be cut down to a known one.
    text = f"S{max(8, 1 + max(map(len, positions)))}"
    ids = np.array(sorted(positions), text)
    places = np.array([positions[station] for station in sorted(positions)])
    columns = sorted(table.columns, key=table.columns.__getitem__)
    kinds = [(column, text if column in ("from", "to") else float) for column in columns]
    count = len(positions)
    matrices = {column: np.zeros(count * count) for column, kind in kinds if kind is float}
    listed = np.zeros(count * count, bool)
    total = 0
    try:
        with path.open(encoding="ascii") as file, warnings.catch_warnings():
            # NumPy warns of empty rows, and at the end of the file.
            warnings.simplefilter("ignore")
            next(file)
            while len(rows := np.loadtxt(file, kinds, None, ",", ndmin=1, max_rows=_ROWS_AT_ONCE)):
                pair = _positions(ids, places, rows["from"]) * count + _positions(ids, places, rows["to"])
                listed[pair] = True
                total += len(rows)
                for column, matrix in matrices.items():
                    matrix[pair] = rows[column]
    except ValueError:
        return None
    sound = total == listed.sum() and all(m.min() >= 0 and m.max() <= LARGEST for m in matrices.values())
    if not sound or ("deviation" in matrices and (matrices["deviation"] > matrices["demand"]).any()):
        return None
    return {
        column: np.ma.array(matrix, mask=~listed).reshape(count, count) for column, matrix in matrices.items()
    }
