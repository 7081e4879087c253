"""Published counts: entries by station, trips between stations, and boardings by route."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtnd_jax.analysis.forecast.counts import PAIRS, ROUTES, STATIONS, Count
from rtnd_jax.io.tables.cells import Cells, parse_cells, to_csv
from rtnd_jax.io.tables.frames import as_table
from rtnd_jax.io.tables.table import Table, read_table
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, counted, give_notes
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.line_sets import route_names
from rtnd_jax.model.places import nearest_names, station_finder

_COLUMNS = {STATIONS: ["station"], PAIRS: ["from", "to"], ROUTES: ["route"]}
JOINT = "+"


def route_finder(plan: Lines) -> Callable[[str], tuple[int, ...]]:
    """From a route's name to its lines."""
    rows = defaultdict(list)
    for row, name in enumerate(route_names(plan)):
        rows[name].append(row)
    rows.pop("", None)

    def find(word: str) -> tuple[int, ...]:
        if word not in rows:
            raise InputError(f"unknown route {word!r}. {nearest_names(word, rows)}")
        return tuple(rows[word])

    return find


def _members(
    find: Callable[[str], tuple[int, ...]], cell: str, place: str
) -> tuple[int, ...]:
    with suppress(InputError):
        # A name may hold a plus.
        return find(cell)
    try:
        return tuple(
            sorted(
                {member for word in cell.split(JOINT) for member in find(word.strip())}
            )
        )
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _cells(source: Any, name: str, header: list[str]) -> Cells:
    if isinstance(source, Mapping):
        rows = [
            [*(key if isinstance(key, tuple) else [key]), float(value)]
            for key, value in source.items()
        ]
        return parse_cells(to_csv(header, rows, guard=False), "utf-8", name)
    table = as_table(source, name, Path)
    return table if isinstance(table, Cells) else read_table(table)


def read_counts(
    city: Instance, plan: Lines, kind: str, source: Any, value: str = "observed"
) -> list[Count]:
    """`source` is a file, a DataFrame, or a dict from each station, pair or route to its count."""
    columns = _COLUMNS[kind]
    table = Table.with_header(
        _cells(source, kind, [*columns, value]), [*columns, value], ["name"]
    )
    give_notes(table.notes)
    find = route_finder(plan) if kind == ROUTES else station_finder(city)
    observed = table.numbers(value, required=True).data
    known: dict[str, tuple[int, ...]] = {}
    rows: dict[tuple, int] = {}
    counts = []
    for row, cells in enumerate(zip(*map(table.text, columns))):
        for cell in cells:
            if cell not in known:
                known[cell] = _members(find, cell, table.place(row))
        ends = tuple(known[cell] for cell in cells)
        if rows.setdefault(ends, row) != row:
            raise InputError(
                f"{table.place(row)}: {' to '.join(cells)} was counted in {table.place(rows[ends])} too. Keep one row."
            )
        counts.append(Count(kind, cells, ends, float(observed[row]), table.place(row)))
    _check_apart(known, table)
    round_trips = [count for count in counts if len(set(count.ends)) < len(count.ends)]
    if round_trips:
        give_notes(
            [
                f"Left out {counted(len(round_trips), 'count')} from a station to itself, such as "
                f"{round_trips[0].place}."
            ]
        )
    counts = [count for count in counts if len(set(count.ends)) == len(count.ends)]
    if not counts:
        raise InputError(f"{table.cells.source} holds no count. Give at least one row.")
    return counts


def _check_apart(members: Mapping[str, tuple[int, ...]], table: Table) -> None:
    owner: dict[int, str] = {}
    for cell, own in members.items():
        for member in own:
            other = owner.setdefault(member, cell)
            if members[other] != own:
                raise InputError(
                    f"{table.cells.source}: {other!r} and {cell!r} overlap. Write a complex the same way in every row."
                )


def read_outside_trips(city: Instance, source: Any) -> dict[int, float]:
    """Entries by station. Those of a complex go to its first."""
    counts = read_counts(city, city.plan, STATIONS, source, "trips")
    return {count.ends[0][0]: count.observed for count in counts}
