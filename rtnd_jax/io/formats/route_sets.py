"""Route-set text: blocks of a title, a count, one line a row, then optionally one frequency a row."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from rtnd_jax.io.tables.numbers import parse_number
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.id_lists import padded, stop_positions
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.topology import StationId, find_station

Row = tuple[int, str]
ONE_WAY = " (one-way)"


_PIECE = re.compile(r'\s*("(?:[^"\\]|\\.)*")\s*(?=-|$)|[^-]*')


def split_stops(city: Instance, text: str, place: str) -> list[str]:
    """Splits at hyphens, except those in quotes or inside a station's id. Only one reading may be a line."""
    pieces = _pieces(text)
    readings = list(islice(_readings(city, pieces), 2))
    if len(readings) > 1:
        raise InputError(
            f"{place}: {text!r} may mean {readings[0]} or {readings[1]}. Put ids with a hyphen in double quotes."
        )
    if readings:
        return readings[0]
    # No reading is a line, so the longest ids give the clearest error.
    stops = []
    while pieces:
        size, stop = max(_first_stops(city, pieces), default=(1, pieces[0].strip()))
        stops.append(stop)
        pieces = pieces[size:]
    return stops


def _pieces(text: str) -> list[str]:
    pieces = []
    at = 0
    while at <= len(text):
        piece = _PIECE.match(text, at)
        assert piece is not None
        pieces.append(piece[0])
        at = piece.end() + 1
    return pieces


def _first_stops(city: Instance, pieces: Sequence[str]) -> Iterator[tuple[int, str]]:
    """The stations that a row may start with, and how many pieces each takes."""
    topology = topology_of(city)
    with suppress(ValueError):
        if (
            pieces[0].strip().startswith('"')
            and json.loads(pieces[0]) in topology.positions
        ):
            yield 1, json.loads(pieces[0])
            return
    for size in range(1, min(len(pieces), topology.most_hyphens + 1) + 1):
        stop = "-".join(pieces[:size]).strip()
        if find_station(stop, topology.positions) >= 0:
            yield size, stop


def _readings(city: Instance, pieces: Sequence[str]) -> Iterator[list[str]]:
    """Up to two ways to read the pieces as stations that links join."""
    topology = topology_of(city)
    # By the pieces used and the last station.
    partial: list[dict[int, list[list[str]]]] = [{-1: [[]]}, *({} for _ in pieces)]
    for used in range(len(pieces)):
        for size, stop in _first_stops(city, pieces[used:]) if partial[used] else ():
            station = find_station(stop, topology.positions)
            for last, starts in partial[used].items():
                if last < 0 or (last, station) in topology.arc_of:
                    longer = partial[used + size].setdefault(station, [])
                    longer[:] = [*longer, *([*start, stop] for start in starts)][:2]
    return (
        stops
        for readings in partial[-1].values()
        for stops in readings
        if len(stops) > 1
    )


def _written(city: Instance, line: Sequence[StationId]) -> str:
    """Ids are quoted only where the plain row would not read back."""
    ids = list(map(str, line))
    plain = "-".join(ids)
    if plain.isprintable() and list(_readings(city, _pieces(plain))) == [ids]:
        return plain
    return "-".join(
        json.dumps(station, ensure_ascii=not station.isprintable()) for station in ids
    )


def _is_count(row: Row) -> bool:
    return row[1].isascii() and row[1].isdigit()


def starts_a_set(rows: Sequence[Row]) -> bool:
    return len(rows) > 1 and _is_count(rows[1])


def read_route_sets(
    city: Instance, path: Path, rows: Sequence[Row]
) -> Iterator[tuple[str, Lines]]:
    """`rows` are the file's numbered rows that are not blank."""
    at = 0
    while at < len(rows):
        number, title = rows[at]
        if not starts_a_set(rows[at : at + 2]):
            raise InputError(
                f"{path}, row {number}: expected a title and then the number of lines, and found {title!r}. "
                "Check the count of the set above, and give a frequency for every line or for none."
            )
        count = int(rows[at + 1][1])
        routes = rows[at + 2 : at + 2 + count]
        if len(routes) < count or any("-" not in text for _, text in routes):
            raise InputError(
                f"{path}, row {rows[at + 1][0]}: {count} lines are promised, and fewer follow. "
                "Correct the count, and write each line as 1-2-3."
            )
        at += 2 + count
        frequency = None
        # A title may be a number too, but then a blank row comes before it.
        if (
            count
            and at < len(rows)
            and rows[at][0] == rows[at - 1][0] + 1
            and _frequency(rows[at]) is not None
        ):
            frequency = _read_frequencies(path, rows[at : at + count], count)
            at += count
        yield title, read_lines(city, path, routes, frequency)


def read_lines(
    city: Instance,
    path: Path,
    routes: Sequence[Row],
    frequency: list[float] | None = None,
) -> Lines:
    one_way = [text.endswith(ONE_WAY) for _, text in routes]
    rows = []
    for (number, text), directed in zip(routes, one_way):
        place = f"{path}, row {number}"
        rows.append(
            stop_positions(
                city,
                split_stops(city, text.removesuffix(ONE_WAY), place),
                place,
                False,
                directed,
            )
        )
    frequencies = None if frequency is None else np.array(frequency)
    return Lines(
        padded(rows), frequencies, one_way=np.array(one_way) if any(one_way) else None
    )


def _frequency(row: Row) -> float | None:
    return parse_number(row[1].replace(",", "."))


def _read_frequencies(path: Path, rows: Sequence[Row], count: int) -> list[float]:
    values = [_frequency(row) for row in rows]
    for (number, text), value in zip(rows, values):
        if value is None or not 0 <= value < float("inf"):
            raise InputError(
                f"{path}, row {number}: frequency is {text!r}. Give trains an hour, 0 or more."
            )
    if len(values) < count:
        raise InputError(
            f"{path}, row {rows[-1][0]}: {len(values)} frequencies for {count} lines. Give one each."
        )
    return [value or 0.0 for value in values]


def route_set_text(city: Instance, title: str, plan: Lines) -> str:
    lines = plan.to_ids(city)
    kept = [index for index, line in enumerate(lines) if len(line) > 1]
    title = " ".join(title.split()) or "Plan"
    rows = [title, str(len(kept))]
    for index in kept:
        rows.append(
            _written(city, lines[index])
            + ONE_WAY * (plan.one_way is not None and bool(plan.one_way[index]))
        )
    if plan.frequency is not None:
        rows += [
            repr(float(plan.frequency[index])).removesuffix(".0") for index in kept
        ]
    return "\n".join(rows) + "\n"
