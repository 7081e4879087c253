"""The one table reader: named columns, with errors that give the file, row and value."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import chain
from operator import itemgetter
from pathlib import Path

import numpy as np

from rtnd_jax.io.tables.cells import Cells, as_text, read_cells
from rtnd_jax.io.tables.numbers import DecimalMark, decimal_mark, parse_number
from rtnd_jax.io.tables.workbooks import read_workbook
from rtnd_jax.model.completion import LARGEST
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.topology import find_station

# Other headings for a column, in lower case and without punctuation.
_ENDS = [
    "",
    "id",
    "node",
    "nodeid",
    "station",
    "stationid",
    "stop",
    "stopid",
    "zone",
    "zoneid",
]
HEADINGS: dict[str, list[str]] = {
    "id": [*_ENDS[2:-1], "no"],
    "x": ["xcoord", "xcoordinate"],
    "y": ["ycoord", "ycoordinate"],
    "name": ["stationname", "stopname", "label"],
    "lat": ["latitude", "stoplat"],
    "lon": ["lng", "long", "longitude", "stoplon"],
    "from": [
        word + end for word in ("from", "origin", "source", "start") for end in _ENDS
    ]
    + ["o", "ozoneid", "onodeid"],
    "to": [
        word + end
        for word in ("to", "destination", "dest", "target", "end")
        for end in _ENDS
    ]
    + ["d", "dzoneid", "dnodeid"],
    "travel_time": ["time", "minutes", "duration", "traveltimemin", "timemin"],
    "length": ["distance", "km", "lengthkm", "distancekm"],
    "cost": ["buildcost", "constructioncost"],
    "demand": ["trips", "passengers", "flow", "volume"],
    "alt_time": ["competingtime", "cartime", "alternativetime"],
    "zone": ["zoneid", "taz", "tazid", "zoneno"],
    "station": ["stationid", "stop", "stopid", "node", "nodeid"],
    "population": ["pop", "residents", "inhabitants"],
    "jobs": ["employment"],
    "observed": [
        "count",
        "riders",
        "ridership",
        "transittrips",
        "trips",
        "observedtrips",
    ],
}
_TEXT_COLUMNS = (
    "id",
    "name",
    "from",
    "to",
    "design",
    "scenario",
    "zone_id",
    "zone",
    "station",
)
# How a table of times marks a pair without a path.
_NO_PATH = (
    "nan",
    "-nan",
    "na",
    "n/a",
    "#n/a",
    "null",
    "none",
    "inf",
    "+inf",
    "infinity",
    "∞",
    "-",
    "–",
)
_FLAGS = dict.fromkeys(["1", "1.0", "1,0", "true", "yes", "y"], 1) | dict.fromkeys(
    ["0", "0.0", "0,0", "false", "no", "n"], 0
)
_TITLE_ROWS = 30


class ZonePositions(dict[str, int]):
    """Positions of zones, which errors then call by that name."""


def kind_of(positions: Mapping[str, int]) -> str:
    return "zone" if isinstance(positions, ZonePositions) else "station"


def read_table(path: Path) -> Cells:
    """A delimited text file, or a workbook of one sheet."""
    if path.suffix.lower() not in (".xlsx", ".xlsm", ".xls", ".ods"):
        return read_cells(path)
    sheets = read_workbook(path)
    if len(sheets) > 1:
        raise InputError(
            f"{path} has the sheets {', '.join(sheets)}. Give a workbook with one."
        )
    return next(iter(sheets.values()))


def heading_key(heading: str) -> str:
    """Without case, punctuation, or a unit in brackets that is the one expected."""
    return re.sub(
        r"[\W_]",
        "",
        re.sub(
            r"[(\[]\s*(min|minutes|km|(trips)?\s*/\s*h(our)?)\s*[)\]]",
            "",
            heading.lower(),
        ),
    )


def _columns(row: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    keys = [heading_key(cell) for cell in row]
    found = {
        name: [i for i, key in enumerate(keys) if key == heading_key(name)]
        or [i for i, key in enumerate(keys) if key and key in HEADINGS.get(name, [])]
        for name in names
    }
    return {name: columns for name, columns in found.items() if columns}


def columns_named(row: Sequence[str], name: str) -> list[int]:
    return _columns(row, [name]).get(name, [])


def header_row(cells: Cells, required: Sequence[str]) -> int | None:
    rows = enumerate(cells.rows[:_TITLE_ROWS])
    return next(
        (index for index, row in rows if len(_columns(row, required)) == len(required)),
        None,
    )


class Table:
    """Rows under named columns. Titles above the header are skipped."""

    def __init__(
        self,
        cells: Cells,
        columns: Mapping[str, int],
        width: int,
        ignored: Sequence[str] = (),
    ) -> None:
        self.cells = cells
        self.columns = columns
        self.ignored = ignored
        self.headings: dict[str, str] = {}
        self._by_column: dict[str, list[str]] = {}
        for index in np.flatnonzero(
            np.fromiter(map(len, cells.rows), int, len(cells.rows)) != width
        ):
            row = cells.rows[index]
            if "".join(row[width:]).strip():
                raise InputError(
                    f"{self.place(index)} has {len(row)} cells where {width} are expected: {row}. "
                    "Remove the extra ones; a decimal comma needs semicolons between the cells."
                )
            row += [""] * (width - len(row))

    @classmethod
    def with_header(
        cls, cells: Cells, required: Sequence[str], optional: Sequence[str] = ()
    ) -> "Table":
        top = header_row(cells, required)
        if top is None:
            best = max(
                range(min(len(cells.rows), _TITLE_ROWS)),
                key=lambda i: len(_columns(cells.rows[i], required)),
            )
            missing = [
                name
                for name in required
                if name not in _columns(cells.rows[best], required)
            ]
            raise InputError(
                f"{cells.place(best)}: no column '{missing[0]}' among {cells.rows[best][:8]}. "
                f"Give a header row with: {', '.join(required)}."
            )
        header = cells.rows[top]
        found = _columns(cells.rows[top], [*required, *optional])
        for name, columns in found.items():
            if len(columns) > 1:
                both = " and ".join(repr(header[column]) for column in columns)
                raise InputError(
                    f"{cells.place(top)}: columns {both} both mean '{name}'. Keep one."
                )
        used = {name: columns[0] for name, columns in found.items()}
        ignored = [
            cell.strip()
            for i, cell in enumerate(header)
            if cell.strip() and i not in used.values()
        ]
        width = max(i for i, cell in enumerate(header) if cell.strip()) + 1
        body = cells._replace(
            rows=cells.rows[top + 1 :], numbers=cells.numbers[top + 1 :]
        )
        table = cls(body, used, width, ignored)
        table.headings = {name: header[column] for name, column in used.items()}
        return table

    def __len__(self) -> int:
        return len(self.cells.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def place(self, row: int | np.integer) -> str:
        return self.cells.place(int(row))

    @property
    def notes(self) -> list[str]:
        notes = list(self.cells.notes)
        if self.ignored:
            notes.append(
                f"{self.cells.source}: ignored the columns {', '.join(self.ignored)}."
            )
        mark, doubtful = self._decimals
        if mark is not None and doubtful is not None:
            notes.append(
                f"{self.cells.source}: {doubtful} is read as {parse_number(doubtful, mark):g}, with a decimal "
                "mark. If that marks thousands, save the numbers without it."
            )
        return notes

    def _raw(self, name: str) -> list[str]:
        if name not in self._by_column:
            self._by_column[name] = list(
                map(itemgetter(self.columns[name]), self.cells.rows)
            )
        return self._by_column[name]

    def text(self, name: str) -> list[str]:
        return [as_text(cell) for cell in self._raw(name)]

    def plain(self, name: str) -> list[str]:
        """For formats that have no guards against spreadsheets. A column that is absent is empty."""
        return (
            list(map(str.strip, self._raw(name))) if name in self else [""] * len(self)
        )

    def groups(self, name: str) -> list[str]:
        """A column that names groups of rows. An empty cell goes on with the group above."""
        names = self.text(name)
        for row in range(1, len(names)):
            names[row] = names[row] or names[row - 1]
        if any(names) and not names[0]:
            raise InputError(
                f"{self.place(0)}: {name} is empty, and other rows have one. Fill it in."
            )
        return names

    @cached_property
    def _decimals(self) -> DecimalMark:
        numeric = {
            name: self._raw(name) for name in self.columns if name not in _TEXT_COLUMNS
        }
        marks = ",." if self.cells.delimiter not in ("", ",") else ","
        if not any(
            mark in "".join(column) for column in numeric.values() for mark in marks
        ):
            return DecimalMark(".")
        # Degrees have no thousands, so their mark is the decimal one.
        degrees = (
            f"{cell.strip()}0"
            for name in ("lat", "lon")
            for cell in numeric.get(name, [])
        )
        found = decimal_mark(chain(degrees, *numeric.values()), self.cells.delimiter)
        # But coordinates often come from another program than the rest, so they leave 1.234 in doubt.
        others = (
            cells for name, cells in numeric.items() if name not in ("lat", "lon")
        )
        if found == DecimalMark(".") and len(numeric.keys() & {"lat", "lon"}):
            return found._replace(
                doubtful=decimal_mark(chain(*others), self.cells.delimiter).doubtful
            )
        return found

    def numbers(
        self,
        name: str,
        required: bool = False,
        least: float = 0.0,
        most: float = LARGEST,
    ) -> np.ma.MaskedArray:
        """A column of numbers, masked where a cell, or the whole column, is empty."""
        if name not in self:
            return np.ma.masked_all(len(self))
        return self._checked(name, self._raw(name), required, least, most)

    def minutes_or_barred(self, name: str, required: bool = False) -> np.ma.MaskedArray:
        """A column of times, where `inf` says that there is no way."""
        if name not in self:
            return np.ma.masked_all(len(self))
        cells = self._raw(name)
        barred = np.array([cell.strip().lower() == "inf" for cell in cells], bool)
        finite = ["0" if is_barred else cell for cell, is_barred in zip(cells, barred)]
        values = self._checked(name, finite, required, 0.0, LARGEST)
        values[barred] = np.inf
        return values

    def path_times(self, name: str) -> np.ma.MaskedArray:
        """A column of times, masked too where a word such as NaN marks a pair without a path."""
        cells = self._raw(name)
        words = {cell for cell in set(cells) if cell.strip().lower() in _NO_PATH}
        if words:
            cells = ["" if cell in words else cell for cell in cells]
        return self._checked(name, cells, False, 0.0, np.inf)

    def _checked(
        self, name: str, cells: list[str], required: bool, least: float, most: float
    ) -> np.ma.MaskedArray:
        try:
            if self._decimals.mark != "." or "_" in "".join(cells):
                raise ValueError
            values = np.ma.array(
                np.fromiter(map(float, cells), float, len(cells)), mask=False
            )
        except ValueError:
            values = self._parse(name, cells)
        bad = np.ma.filled(~((values >= least) & (values <= most)), required)
        if bad.any():
            cell = cells[bad.argmax()].strip()
            span = (
                f"of at least {least:g}"
                if most >= LARGEST
                else f"from {least:g} to {most:g}"
            )
            wanted = (
                "a finite number" if least == -LARGEST else f"a finite number {span}"
            )
            raise InputError(
                f"{self.place(bad.argmax())}: {name} is {cell or 'empty'}. Give {wanted}."
            )
        return values

    def _parse(self, name: str, cells: list[str]) -> np.ma.MaskedArray:
        mark, doubtful = self._decimals
        unclear = "," if "," in (doubtful or "") else "."
        parsed: dict[str, float] = {}
        for row, cell in enumerate(cells):
            if cell in parsed:
                continue
            if mark is None and unclear in cell:
                raise InputError(
                    f"{self.place(row)}: {name} is {cell!r}, where the {'comma' if unclear == ',' else 'point'} "
                    "may mark thousands or decimals. Save the table with commas between its cells, a decimal "
                    "point and no thousands separator."
                )
            number = parse_number(cell, mark or ".") if cell.strip() else np.nan
            if number is None:
                raise InputError(
                    f"{self.place(row)}: {name} is {cell.strip()!r}. Give a number."
                )
            parsed[cell] = number
        values = np.array([parsed[cell] for cell in cells], float)
        return np.ma.array(np.where(np.isnan(values), 0, values), mask=np.isnan(values))

    def flags(self, name: str) -> np.ma.MaskedArray:
        flags = np.ma.masked_all(len(self))
        for row, cell in enumerate(self.text(name) if name in self else []):
            if cell and cell.lower() not in _FLAGS:
                raise InputError(
                    f"{self.place(row)}: {name} is {cell!r}. Give 1 or 0, or true or false."
                )
            if cell:
                flags[row] = _FLAGS[cell.lower()]
        return flags

    def stations(self, name: str, positions: Mapping[str, int]) -> np.ndarray:
        """A column of station ids, or of zone ids, as positions."""
        kind = kind_of(positions)
        cells = self._raw(name)
        known = {cell: find_station(as_text(cell), positions) for cell in set(cells)}
        found = np.fromiter(map(known.__getitem__, cells), np.int64, len(cells))
        if (found < 0).any():
            row = found.argmin()
            raise InputError(
                f"{self.place(row)}: unknown {kind} {as_text(cells[row])!r} under '{name}'. "
                f"Correct it, or add it to the {kind}s."
            )
        return found


def gather(
    table: Table, name: str, keys: np.ndarray, values: np.ma.MaskedArray, size: int
) -> np.ma.MaskedArray:
    """Puts each row's value at its key. Rows may repeat, but not disagree."""
    rows = np.flatnonzero(~np.ma.getmaskarray(values))
    first = np.full(size, -1)
    first[keys[rows[::-1]]] = rows[::-1]
    differs = values.data[rows] != values.data[first[keys[rows]]]
    if differs.any():
        row = rows[differs.argmax()]
        earlier = first[keys[row]]
        raise InputError(
            f"{table.place(row)}: {name} is {values[row]:.12g}, but row {table.cells.numbers[earlier]} gives "
            f"{values[earlier]:.12g} for the same stations. Keep one of these duplicate rows."
        )
    return np.ma.array(np.append(values.filled(0), 0)[first], mask=first < 0)
