"""Reads and writes large, plain lists of pairs with Arrow. Anything unusual is left to the table reader."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtnd_jax.io.tables.cells import parse_cells
from rtnd_jax.io.tables.table import Table, header_row
from rtnd_jax.model.completion import LARGEST

LEAST_BYTES = 1 << 20
MOST_BYTES = 16 << 30
_BYTES_AT_ONCE = 16 << 20


def _header(
    path: Path, required: Sequence[str], optional: Sequence[str]
) -> Table | None:
    """The columns, if the first row names them, between commas, and none would be ignored."""
    with path.open("rb") as file:
        start = b"".join(islice(file, 100))
    if not start.isascii() or b'"' in start or b"\0" in start:
        return None
    cells = parse_cells(start.decode(), "utf-8", path)
    if (
        cells.delimiter != ","
        or cells.numbers[0] != 1
        or header_row(cells, required) != 0
    ):
        return None
    table = Table.with_header(cells, required, optional)
    return table if len(table.columns) == len(cells.rows[0]) else None


def _batches(
    path: Path, columns: list[str], positions: Mapping[str, int]
) -> Iterator[dict[str, np.ndarray]]:
    """The columns, with ids as positions. Raises ValueError or KeyError for any cell that is not plain."""
    import pyarrow as pa
    from pyarrow import csv

    ids = pa.dictionary(pa.int32(), pa.string())
    types = {name: ids if name in ("from", "to") else pa.float64() for name in columns}
    with csv.open_csv(
        path,
        csv.ReadOptions(column_names=columns, skip_rows=1, block_size=_BYTES_AT_ONCE),
        csv.ParseOptions(quote_char=False),
        csv.ConvertOptions(column_types=types, null_values=[]),
    ) as reader:
        for batch in reader:
            found = {}
            for name in columns:
                if name in ("from", "to"):
                    known = np.array(
                        [
                            positions[cell]
                            for cell in batch[name].dictionary.to_pylist()
                        ],
                        np.int64,
                    )
                    found[name] = known[_values(batch[name].indices, np.int32)]
                else:
                    found[name] = _values(batch[name], np.float64)
            yield found


def _values(column: Any, dtype: type) -> np.ndarray:
    """Arrow's own conversion would import pandas."""
    return np.frombuffer(column.buffers()[1], dtype, column.offset + len(column))[
        column.offset :
    ]


def write_plain_rows(
    file: IO[bytes],
    ids: Sequence[str],
    ends: Sequence[np.ndarray],
    numbers: Sequence[np.ndarray],
) -> None:
    """Rows of ids that need no quotes, at the positions `ends`, and then of numbers. An infinite one is empty."""
    import pyarrow as pa
    from pyarrow import csv

    names = pa.array(ids, pa.string())
    columns = [names.take(end) for end in ends]
    columns += [
        pa.array(np.asarray(column, float), mask=np.isinf(column)) for column in numbers
    ]
    table = pa.table(columns, names=[str(number) for number in range(len(columns))])
    csv.write_csv(
        table,
        file,
        csv.WriteOptions(
            include_header=False, quoting_style="none", batch_size=1 << 16
        ),
    )


def read_plain_pairs(
    path: Path, name: str, others: Sequence[str], positions: Mapping[str, int]
) -> dict[str, np.ma.MaskedArray] | None:
    """A matrix for each column of numbers. None if the file is small, or anything in it needs a note or an error."""
    if path.suffix.lower() not in (".csv", ".txt") or not path.is_file():
        return None
    if not LEAST_BYTES <= path.stat().st_size <= MOST_BYTES or not all(
        map(str.isascii, positions)
    ):
        return None
    table = _header(path, ["from", "to", name], others)
    if table is None or (
        getattr(positions, "zones", None) and "zone" in table.headings["from"].lower()
    ):
        return None
    columns = sorted(table.columns, key=table.columns.__getitem__)
    count = len(positions)
    matrices = {
        column: np.zeros(count * count)
        for column in columns
        if column not in ("from", "to")
    }
    listed = np.zeros(count * count, bool)
    total = 0
    try:
        for rows in _batches(path, columns, dict(positions.items())):
            pair = rows["from"] * count + rows["to"]
            listed[pair] = True
            total += len(pair)
            for column, matrix in matrices.items():
                matrix[pair] = rows[column]
    except (ValueError, KeyError):
        return None
    sound = total == listed.sum() and all(
        m.min() >= 0 and m.max() <= LARGEST for m in matrices.values()
    )
    if not sound or (
        "deviation" in matrices and (matrices["deviation"] > matrices["demand"]).any()
    ):
        return None
    return {
        column: np.ma.array(matrix, mask=~listed).reshape(count, count)
        for column, matrix in matrices.items()
    }
