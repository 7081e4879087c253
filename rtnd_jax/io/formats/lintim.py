"""LinTim data sets: stops, edges and demand, and pools and line concepts."""

import math
from collections import defaultdict
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtnd_jax.io import assemble
from rtnd_jax.io.tables.cells import Cells
from rtnd_jax.io.tables.numbers import parse_number
from rtnd_jax.io.tables.table import Table, gather
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, give_notes
from rtnd_jax.model.id_lists import padded, stop_positions
from rtnd_jax.model.instance import Instance, about, topology_of
from rtnd_jax.model.line_sets import some_lines
from rtnd_jax.storage.files import read_text

_FILES = {"stops": "Stop.giv", "edges": "Edge.giv", "od": "OD.giv"}


def is_lintim(folder: Path) -> bool:
    return any(
        (folder / "basis" / name).exists()
        for name in ("Stop.giv", "Edge.giv", "Config.cnf")
    )


def _cells(path: Path) -> Cells:
    rows = [
        (n, row.partition("#")[0])
        for n, row in enumerate(read_text(path).split("\n"), 1)
    ]
    kept = [
        (number, [cell.strip() for cell in row.split(";")])
        for number, row in rows
        if row.strip()
    ]
    # Numbers always have decimal points, whatever the semicolons suggest.
    return Cells(
        str(path), [row for _, row in kept], [number for number, _ in kept], ""
    )


def _table(path: Path, *names: str) -> Table:
    return Table(
        _cells(path),
        {name: column for column, name in enumerate(names) if name},
        len(names),
    )


class _DataSet:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.config = dict[str, str]()
        self.notes = list[str]()
        self._include(folder / "basis" / "Config.cnf", True, ())
        self.minute = self.number("time_units_per_minute", 1)
        self.period = self.number("period_length", 60 * self.minute) / self.minute
        self.directed = self.config.get("ptn_is_undirected", "true").lower() == "false"

    def _include(self, path: Path, expected: bool, within: tuple[Path, ...]) -> None:
        if path.resolve() in within:
            raise InputError(f"{path} includes itself. Remove that include.")
        if not path.is_file():
            self.notes += [
                f"{path} is missing, so its settings have their defaults."
            ] * expected
            return
        for key, *values in _cells(path).rows:
            value = ";".join(values).strip('"')
            if key in ("include", "include_if_exists"):
                self._include(
                    path.parent / value, key == "include", (*within, path.resolve())
                )
            else:
                self.config[key] = value

    def number(self, key: str, default: float, positive: bool = True) -> float:
        value = parse_number(self.config[key]) if key in self.config else default
        if value is None or not 0 <= value < math.inf or (positive and not value):
            raise InputError(
                f"{self.folder}: the setting {key} is {self.config[key]!r}. Give a positive number."
            )
        return value

    def file(self, kind: str) -> Path:
        return self.folder / self.config.get(
            f"default_{kind}_file", f"basis/{_FILES[kind]}"
        )

    def stops(self) -> Table:
        if self.file("stops").exists():
            return _table(self.file("stops"), "id", "", "name", "x", "y")
        self.notes.append(
            f"{self.file('stops')} is missing, so the stations are those that the edges name."
        )
        edges = self.edges()
        ids = sorted(
            {*edges.text("from"), *edges.text("to")}, key=lambda stop: (len(stop), stop)
        )
        cells = Cells(edges.cells.source, [[stop] for stop in ids], [1] * len(ids), "")
        return Table(cells, {"id": 0}, 1)

    def edges(self) -> Table:
        return _table(
            self.file("edges"), "id", "from", "to", "length", "travel_time", ""
        )


def read_lintim(folder: Path) -> assemble.Parts:
    """A link takes its edge's lower bound. Demand and frequencies are for a period, and become hourly."""
    data = _DataSet(folder)
    positions, arguments = assemble.read_stations(data.stops())
    if (geo := Path(f"{data.file('stops')}.geo")).exists():
        table = _table(geo, "id", "lat", "lon")
        keys = table.stations("id", positions)
        points = np.ma.stack(
            [
                gather(
                    table, a, keys, table.numbers(a, True, -180, 180), len(positions)
                )
                for a in ("lon", "lat")
            ],
            axis=1,
        )
        arguments |= (
            {}
            if points.mask.any()
            else {"coordinates": points.data, "geographic": True}
        )

    edges = data.edges()
    ends = np.stack(
        [edges.stations("from", positions), edges.stations("to", positions)], axis=1
    )
    real = ends[:, 0] != ends[:, 1]
    links, link = np.unique(np.sort(ends[real], axis=1), axis=0, return_inverse=True)
    times = np.full((len(links), 2), np.inf)
    lengths = np.full(len(links), np.inf)
    np.minimum.at(
        times,
        (link, ends[real].argmin(axis=1) * data.directed),
        edges.numbers("travel_time", True).data[real],
    )
    np.minimum.at(lengths, link, edges.numbers("length", True).data[real])
    if parallel := real.sum() - np.isfinite(times).sum():
        data.notes.append(
            f"{parallel} edges join the same stops as another; the quickest counts."
        )
    if data.directed:
        backwards = np.isinf(times[:, 0])
        links[backwards] = links[backwards, ::-1]
        times[backwards] = times[backwards, ::-1]
        arguments["one_way"] = np.isinf(times[:, 1])
    times = np.where(np.isinf(times), times[:, ::-1], times)
    arguments |= {
        "links": links,
        "link_time": times / data.minute,
        "link_length": lengths * data.number("gen_conversion_length", 1),
    }
    if data.file("od").exists():
        arguments["demand"] = assemble.read_pairs(
            _table(data.file("od"), "from", "to", "demand"), positions
        )["demand"] * (60 / data.period)
    arguments["defaults"] = {
        "transfer_penalty": data.number("ean_change_penalty", 0, positive=False)
        / data.minute
    }
    return assemble.Parts(arguments, positions, data.notes, time_unit="minutes")


def _data_set_of(city: Instance, path: Path) -> _DataSet:
    """Line files name edges by id, so they need the data set's edges."""
    for folder in (path.resolve().parent.parent, about(city).source):
        if folder is not None and is_lintim(folder):
            return _DataSet(folder)
    raise InputError(
        f"{path} names LinTim edges, and there is no data set. Use a LinTim folder as the instance."
    )


def read_lines(city: Instance, path: Path) -> Lines:
    """A pool, or a line concept, whose fourth column is the frequency."""
    data = _data_set_of(city, path)
    table = _table(path, "name", "order", "id", "frequency")
    edges = data.edges()
    ends = dict(zip(edges.text("id"), zip(edges.text("from"), edges.text("to"))))
    order = table.numbers("order", True)
    frequency = table.numbers("frequency")
    rows: dict[str, list[int]] = {}
    for row, (line, edge) in enumerate(
        zip(table.text("name"), edge_ids := table.text("id"))
    ):
        if edge not in ends:
            raise InputError(
                f"{table.place(row)}: unknown edge {edge!r}. Use an id from {data.file('edges').name}."
            )
        rows.setdefault(line, []).append(row)
    lines = []
    for line, own in rows.items():
        hops = [ends[edge_ids[row]] for row in sorted(own, key=order.__getitem__)]
        stops = _chain(hops, hops[0]) or _chain(hops, hops[0][::-1])
        if stops is None or len(set(frequency[own].tolist())) > 1:
            raise InputError(
                f"{table.place(own[0])}: line {line} needs edges that join up in order, and one frequency."
            )
        lines.append(
            stop_positions(
                city,
                stops,
                f"{table.place(own[0])} (line {line})",
                one_way=data.directed,
            )
        )
    hourly = frequency.filled(0)[[own[0] for own in rows.values()]] * 60 / data.period
    plan = Lines(padded(lines), hourly if frequency.count() else None)
    if not data.directed:
        return plan
    if frequency.count():
        kept, one_way = _pair_directions(lines, hourly)
        plan = some_lines(plan, np.array(kept))
        return changed(plan, one_way=one_way) if one_way.any() else plan
    # A pool's lines run both ways wherever their edges do.
    one_way = np.array(
        [
            city.one_way[topology_of(city).arcs(line[:-1], line[1:]) // 2].any()
            for line in lines
        ]
    )
    return changed(plan, one_way=one_way) if one_way.any() else plan


def _pair_directions(
    lines: list[list[int]], frequency: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """The lines that are not the way back of an earlier one, and whether each of those has no way back."""
    unpaired: defaultdict[tuple[tuple[int, ...], float], list[int]] = defaultdict(list)
    kept = []
    for index, line in enumerate(lines):
        if ways_out := unpaired[tuple(line[::-1]), frequency[index]]:
            ways_out.pop(0)
        else:
            unpaired[tuple(line), frequency[index]].append(index)
            kept.append(index)
    return kept, np.isin(kept, [index for own in unpaired.values() for index in own])


def _chain(hops: list[tuple[str, str]], first: tuple[str, ...]) -> list[str] | None:
    stops = list(first)
    for tail, head in hops[1:]:
        if stops[-1] not in (tail, head):
            return None
        stops.append(head if stops[-1] == tail else tail)
    return stops


def line_concept_text(city: Instance, plan: Lines, path: Path) -> str:
    """A plan without frequencies gets one train a period. A directed data set gets a line for each direction."""
    data = _data_set_of(city, path)
    edges = data.edges()
    named = list(zip(zip(edges.text("from"), edges.text("to")), edges.text("id")))
    edge_id = dict(named[::-1])
    if not data.directed:
        edge_id = {ends[::-1]: edge for ends, edge in named[::-1]} | edge_id
    rows = ["# line-id; edge-order; edge-id; frequency"]
    written = 0
    for index, line in enumerate(plan.to_ids(city)):
        if len(line) < 2:
            continue
        trains = _trains_a_period(plan, index, data)
        one_way = plan.one_way is not None and plan.one_way[index]
        if one_way and not data.directed:
            raise InputError(
                f"Line {index + 1} is one-way, and {data.folder} is undirected. Write a .json file."
            )
        ways = [line, line[::-1]] if data.directed and not one_way else [line]
        possible = [
            way
            for way in ways
            if all(hop in edge_id for hop in pairwise(map(str, way)))
        ]
        if 0 < len(possible) < len(ways):
            give_notes(
                [
                    f"{path}: line {index + 1} uses one-way edges, so only one direction of it is written."
                ]
            )
        for stops in possible or ways:
            written += 1
            for order, hop in enumerate(pairwise(map(str, stops)), 1):
                if hop not in edge_id:
                    raise InputError(
                        f"{data.folder} has no edge from {hop[0]} to {hop[1]}, which line {index + 1} needs. "
                        "Write into the instance's own data set, and keep two-way lines off one-way edges."
                    )
                rows.append(f"{written}; {order}; {edge_id[hop]}; {trains}")
    return "\n".join(rows) + "\n"


def _trains_a_period(plan: Lines, index: int, data: _DataSet) -> int:
    trains = (
        1.0
        if plan.frequency is None
        else float(plan.frequency[index]) * data.period / 60
    )
    if not math.isclose(trains, round(trains), rel_tol=1e-6):
        raise InputError(
            f"Line {index + 1} has {trains:g} trains in LinTim's period of {data.period:g} minutes, and LinTim "
            "takes whole numbers. Change its frequency, or period_length."
        )
    return round(trains)
