"""A large table as columns of codes, read a piece at a time.

Arrow parses a piece that is plain. Any other goes to the tolerant reader, so both give the same cells and errors.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import filterfalse
from typing import IO, NamedTuple

import numpy as np

from rtnd_jax.io.tables.cells import parse_cells
from rtnd_jax.io.tables.table import Table, header_row
from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.files import MAX_BYTES, decode_bytes

PIECE_BYTES = 32 << 20
# Below this, importing Arrow takes longer than it saves.
LEAST_BYTES = 1 << 20
_THREADS = 2


class Column(NamedTuple):
    codes: np.ndarray  # for each row, its cell's place among the values
    values: list[str]  # each distinct cell, without outer spaces

    def parsed(self, parse: Callable[[str], object], dtype: type = float) -> np.ndarray:
        """For each of the values. Index it by the codes."""
        return np.array([parse(value) for value in self.values], dtype)

    def cell(self, row: int) -> str:
        return self.values[self.codes[row]]


class Columns(NamedTuple):
    source: str
    by_name: dict[str, Column]
    numbers: np.ndarray  # each row's number in the file
    notes: list[str]

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.numbers[row]}"


def read_columns(
    file: IO[bytes], source: str, required: Sequence[str], optional: Sequence[str]
) -> Columns | None:
    """None if the file is empty. A column that is absent has empty cells."""
    known: dict[str, dict[str, int]] = {name: {} for name in (*required, *optional)}
    codes: dict[str, list[np.ndarray]] = {name: [] for name in known}
    numbers = []
    notes: list[str] = []
    for piece in _pieces(file, source, required, optional):
        for name, column in piece.by_name.items():
            places = _places(known[name], column.values)
            smallest = np.min_scalar_type(len(known[name]))
            codes[name].append(np.array(places, smallest)[column.codes])
        numbers.append(piece.numbers)
        notes = notes or piece.notes
    if not numbers:
        return None
    by_name = {
        name: Column(np.concatenate(codes.pop(name)), list(values))
        for name, values in known.items()
    }
    return Columns(source, by_name, np.concatenate(numbers), notes)


def _places(known: dict[str, int], values: list[str]) -> list[int]:
    """Of each value among the known ones, which the new ones join."""
    for value in filterfalse(known.__contains__, values):
        known[value] = len(known)
    return list(map(known.__getitem__, values))


def _pieces(
    file: IO[bytes], source: str, required: Sequence[str], optional: Sequence[str]
) -> Iterator[Columns]:
    names = [*required, *optional]
    piece = file.read(max(PIECE_BYTES, LEAST_BYTES))
    header, _, body = piece.partition(b"\n")
    layout = (
        _plain_header(header, source, required, optional)
        if len(piece) >= LEAST_BYTES
        else None
    )
    if layout is None:
        whole = piece + file.read(MAX_BYTES)
        if file.read(1):
            raise InputError(
                f"{source} is too large to read as it is. Save it as UTF-8, with commas."
            )
        text, encoding = decode_bytes(whole, source)
        if text.strip():
            yield _tolerantly(text, encoding, source, required, optional)
        return

    def parsed(piece: bytes, rows_before: int) -> Columns:
        plain = _by_arrow(piece, layout, header.count(b",") + 1, names, rows_before)
        if plain is not None:
            return plain
        # Empty rows stand for those of earlier pieces, so that errors give the file's own numbers.
        text, encoding = decode_bytes(header + b"\n" * rows_before + piece, source)
        return _tolerantly(text, encoding, source, required, optional, delimiter=",")

    rows_before = 1
    parsing: deque[Future[Columns]] = deque()
    # Unpacking and Arrow both let other threads run.
    with ThreadPoolExecutor(_THREADS) as threads:
        while piece := _to_a_row_end(file, body):
            parsing.append(threads.submit(parsed, piece, rows_before))
            rows_before += piece.count(b"\n")
            body = file.read(PIECE_BYTES)
            if len(parsing) > _THREADS:
                yield parsing.popleft().result()
        for future in parsing:
            yield future.result()


def _to_a_row_end(file: IO[bytes], piece: bytes) -> bytes:
    """A quoted cell may hold line breaks. A stray quotation mark must not draw in the rest of the file."""
    parts = [piece, file.readline(PIECE_BYTES)]
    quotes = sum(part.count(b'"') for part in parts if b'"' in part)
    while quotes % 2 and len(parts) < 100 and parts[-1]:
        parts.append(file.readline(PIECE_BYTES))
        quotes += parts[-1].count(b'"')
    return b"".join(parts)


def _plain_header(
    header: bytes, source: str, required: Sequence[str], optional: Sequence[str]
) -> Table | None:
    """The columns, if the first row names them between commas."""
    if b"\0" in header or b"\r" in header[:-1] or b"," not in header:
        return None
    cells = parse_cells(*decode_bytes(header, source), source, strict=False)
    if (
        cells.delimiter != ","
        or header_row(cells, required) != 0
        or not cells.rows[0][-1].strip()
    ):
        return None
    return Table.with_header(cells, required, optional)


def _by_arrow(
    piece: bytes, layout: Table, width: int, names: list[str], rows_before: int
) -> Columns | None:
    import pyarrow as pa
    from pyarrow import csv

    if (b'"' in piece and b', "' in piece) or b"\0" in piece or b"\x1a" in piece:
        return None
    wanted = [str(index) for index in layout.columns.values()]
    text = pa.dictionary(pa.int32(), pa.string())
    try:
        table = csv.read_csv(
            pa.BufferReader(piece),
            csv.ReadOptions(
                column_names=list(map(str, range(width))),
                block_size=len(piece) + 1,
                use_threads=False,
            ),
            convert_options=csv.ConvertOptions(
                column_types=dict.fromkeys(wanted, text), include_columns=wanted
            ),
        )
    except pa.ArrowInvalid:
        return None
    rows = len(table)
    if rows != piece.rstrip(b"\r\n").count(b"\n") + 1:
        return None
    by_name = dict.fromkeys(names, Column(np.zeros(rows, np.uint8), [""]))
    for name, index in layout.columns.items():
        column = table[str(index)].combine_chunks()
        codes = np.frombuffer(
            column.indices.buffers()[1], np.int32, rows, 4 * column.offset
        )
        by_name[name] = Column(
            codes, list(map(str.strip, column.dictionary.to_pylist()))
        )
    return Columns("", by_name, np.arange(rows, dtype=np.int32) + rows_before + 1, [])


def _tolerantly(
    text: str,
    encoding: str,
    source: str,
    required: Sequence[str],
    optional: Sequence[str],
    delimiter: str = "",
) -> Columns:
    cells = parse_cells(text, encoding, source, strict=False, delimiter=delimiter)
    table = Table.with_header(cells, required, optional)
    by_name = {}
    for name in (*required, *optional):
        known: dict[str, int] = {}
        codes = [known.setdefault(cell, len(known)) for cell in table.plain(name)]
        by_name[name] = Column(np.array(codes, np.int32), list(known))
    return Columns(
        source, by_name, np.array(table.cells.numbers, np.int32), list(cells.notes)
    )
