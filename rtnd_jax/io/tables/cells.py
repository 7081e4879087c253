"""Turns a delimited text file into rows of cells, and back."""

import csv
import gc
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.files import decode

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")
_SNIFFED = 200_000


class Cells(NamedTuple):
    """A file's rows that are not empty, each with its row number."""

    source: str
    rows: list[list[str]]
    numbers: list[int]
    delimiter: str  # empty where the format fixes the decimal point
    notes: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        return f"{self.source}, row {self.numbers[row]}"


def _delimiter(text: str) -> str:
    """Commas come last, because they may be decimal marks between semicolons or tabs."""
    start = re.sub(r'"[^"]*"', '""', text[:_SNIFFED])
    unquoted = [
        line
        for line in start.split("\n")[: 200 if len(text) <= _SNIFFED else -1][:200]
        if line.strip()
    ]
    for delimiter in "\t;|":
        if 2 * sum(delimiter in line.strip() for line in unquoted) > len(unquoted):
            return "," if _is_comma_table(unquoted, delimiter) else delimiter
    return ","


def _is_comma_table(lines: list[str], delimiter: str) -> bool:
    """A header of commas alone, and as many in every row: the other mark is then part of the text."""
    commas = {line.count(",") for line in lines}
    return delimiter not in lines[0] and len(commas) == 1 and commas != {0}


@contextmanager
def _uncollected() -> Iterator[None]:
    """A million new rows make the cycle collector, which has nothing to find, take most of the time."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def read_cells(path: Path) -> Cells:
    return parse_cells(*decode(path), path)


@_uncollected()
def parse_cells(
    text: str, encoding: str, path: object, strict: bool = True, delimiter: str = ""
) -> Cells:
    declared = re.match(r'"?sep=(.)"?\n', text)
    delimiter = declared[1] if declared else delimiter or _delimiter(text)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    rows = []
    numbers = []
    try:
        for row in islice(reader, bool(declared), None):
            if row and (row[0].strip() or "".join(row).strip()):
                rows.append(row)
                numbers.append(reader.line_num)
    except csv.Error as error:
        row_number = numbers[-1] + 1 if numbers else 1
        raise InputError(
            f"{path}, row {row_number}: {error}. Check the quotation marks."
        ) from None
    if not rows:
        raise InputError(f"{path} is empty. Give a table with a header row.")
    return Cells(
        str(path), rows, numbers, delimiter, encoding_notes(text, encoding, path)
    )


def encoding_notes(text: str, encoding: str, path: object) -> tuple[str, ...]:
    if encoding != "cp1252":
        return ()
    cells = re.split(r'[,;|\t\n"]', text)
    sample = next((cell for cell in cells if not cell.isascii()), "")
    return (
        f"{path} is read as Windows-1252, as in {sample!r}. If that is wrong, save it as UTF-8.",
    )


def _has_outer_space(text: str) -> bool:
    """Inside any pairs of apostrophes."""
    while len(text) > 2 and text[0] == text[-1] == "'":
        text = text[1:-1]
    return text != text.strip()


def as_text(cell: str) -> str:
    """Undoes the guards of `to_csv`."""
    cell = cell.strip()
    if not cell.startswith("'"):
        return cell
    if _has_outer_space(cell):
        return cell[1:-1]
    return cell[1:] if cell.lstrip("'").startswith(_FORMULA) else cell


def _guarded(text: str) -> str:
    """Apostrophes keep a spreadsheet from running a formula, and our reader from trimming spaces."""
    if _has_outer_space(text):
        return f"'{text}'"
    return f"'{text}" if text.lstrip("'").startswith(_FORMULA) else text


def to_csv(
    header: Sequence[str], rows: Iterable[Sequence[object]], guard: bool = True
) -> str:
    """Text that holds any delimiter is quoted, so that no reader takes it for the file's own."""

    def written(cell: object) -> str:
        if not isinstance(cell, str):
            return "" if cell is None else str(cell)
        if re.search("[\r\0]", cell):
            raise InputError(
                f"{cell!r} holds a control character, which a table cannot keep. Remove it."
            )
        text = _guarded(cell) if guard else cell
        return (
            '"' + text.replace('"', '""') + '"'
            if re.search('[,;|\t\n"]', text)
            else text
        )

    return "".join(",".join(map(written, row)) + "\n" for row in chain([header], rows))
