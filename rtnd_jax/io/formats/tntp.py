"""TNTP road networks: zones become stations, and driving gives the competing times."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.io import assemble
from rtnd_jax.io.tables.cells import Cells
from rtnd_jax.io.tables.table import Table, gather
from rtnd_jax.io.units import REMEDY
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.geometry import link_lengths
from rtnd_jax.model.topology import check_size
from rtnd_jax.storage.files import read_text

NEIGHBOURS = 4
_MOST_NODES = 5_000_000
# There is no land this near to longitude 0 and latitude 0.
_OPEN_SEA_DEGREES = 4
_FASTEST_KM_A_MINUTE = 5


def _read(path: Path) -> tuple[dict[str, str], list[tuple[int, str]]]:
    """The metadata, and the numbered rows of data."""
    metadata = {}
    rows = []
    for number, row in enumerate(read_text(path).split("\n"), 1):
        if tag := re.match(r"\s*<([^>]+)>(.*)", row):
            metadata[tag[1].upper()] = tag[2].strip()
        elif data := row.partition("~")[0].strip():
            rows.append((number, data))
    return metadata, rows


def _count(path: Path, metadata: dict[str, str], key: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", metadata.get(key, "")):
        raise InputError(
            f"{path}: <{key}> is {metadata.get(key, 'missing')}. Give a whole number in the metadata."
        )
    return int(metadata[key])


def _table(path: Path, rows: list[tuple[int, str]], **columns: int) -> Table:
    width = max(columns.values()) + 1
    cells = [text.replace(";", " ").split()[:width] for _, text in rows]
    return Table(
        Cells(str(path), cells, [number for number, _ in rows], ""), columns, width
    )


def read_trips(path: Path, positions: Mapping[str, int]) -> np.ma.MaskedArray:
    metadata, rows = _read(path)
    cells = Cells(str(path), [], [], "")
    origin = ""
    for number, text in rows:
        if start := re.match(r"origin\s+(\S+)(.*)", text, re.IGNORECASE):
            origin, text = start.groups()
        for entry in filter(str.strip, text.split(";")):
            if entry.count(":") != 1:
                raise InputError(
                    f"{path}, row {number}: {entry.strip()!r} needs one colon, and a semicolon after it. "
                    "Write each entry as 'destination : trips;'."
                )
            cells.rows.append([origin, *entry.split(":")])
            cells.numbers.append(number)
    demand = assemble.read_pairs(
        Table(cells, {"from": 0, "to": 1, "demand": 2}, 3), positions
    )["demand"]
    stated = metadata.get("TOTAL OD FLOW", "")
    total = demand.filled(0).sum()
    if (
        re.fullmatch(r"\d+\.?\d*([eE]\+?\d+)?", stated)
        and abs(total - float(stated)) > 1e-3 * total + 1
    ):
        raise InputError(
            f"{path}: the trips sum to {total:,.1f}, and <TOTAL OD FLOW> is {stated}. Restore the file."
        )
    return demand


def _sibling(folder: Path, ending: str, needed: bool = True) -> Path | None:
    found = sorted(
        path for path in folder.iterdir() if path.name.lower().endswith(ending)
    )
    if len(found) > 1 or (needed and not found):
        raise InputError(
            f"{folder} has {len(found)} files that end in {ending}. Keep one."
        )
    return found[0] if found else None


def read_tntp(folder: Path) -> assemble.Parts:
    net: Any = _sibling(folder, "net.tntp")
    metadata, rows = _read(net)
    zones, nodes, count = (
        _count(net, metadata, f"NUMBER OF {key}") for key in ("ZONES", "NODES", "LINKS")
    )
    first_through = _count(net, {"FIRST THRU NODE": "1"} | metadata, "FIRST THRU NODE")
    check_size(zones, str(net))
    if len(rows) != count or not 2 <= zones <= nodes <= _MOST_NODES:
        raise InputError(
            f"{net} has {len(rows)} links, and states {count} links, {nodes} nodes and {zones} zones. Correct it."
        )
    table = _table(net, rows, **{"from": 0, "to": 1, "length": 3, "travel_time": 4})
    ids = _node_ids(table, nodes)
    places = {str(node): place for place, node in enumerate(ids)}
    tail = table.stations("from", places)
    head = table.stations("to", places)
    time, notes = _free_flow_times(table)
    # Roads out of a node that is closed to through traffic start at a copy of it, which no road enters.
    copy = np.where(ids < first_through, np.arange(nodes) + nodes, np.arange(nodes))
    quickest = np.argsort(time, kind="stable")
    kept = quickest[np.unique((tail * nodes + head)[quickest], return_index=True)[1]]
    roads = csr_array(
        (time[kept], (copy[tail[kept]], head[kept])), shape=(2 * nodes,) * 2
    )
    driving = np.stack(
        [csgraph.dijkstra(roads, indices=origin)[:zones] for origin in copy[:zones]]
    )
    np.fill_diagonal(driving, np.inf)

    if nodes == zones:
        direct = np.full((zones, zones), np.inf)
        direct[tail[kept], head[kept]] = time[kept]
        np.fill_diagonal(direct, np.inf)
        chosen = np.isfinite(direct)
        note = "the roads"
    else:
        direct = driving
        apart = np.minimum(driving, driving.T)
        chosen = (apart.argsort(axis=1).argsort(axis=1) < NEIGHBOURS) & np.isfinite(
            apart
        )
        chosen |= (
            csgraph.minimum_spanning_tree(
                np.where(np.isfinite(apart), apart + 1, 0)
            ).toarray()
            > 0
        )
        note = f"each zone's {NEIGHBOURS} nearest by road, and a spanning tree"
    links = np.argwhere(np.triu(chosen | chosen.T))
    positions = {str(ids[zone]): zone for zone in range(zones)}
    arguments: dict[str, Any] = {
        "station_ids": ids[:zones].tolist(),
        "links": links,
        "link_time": np.ma.masked_invalid(direct[links, links[:, ::-1]]),
        "alt_time": np.ma.masked_invalid(driving),
    }
    if trips := _sibling(folder, "trips.tntp", needed=False):
        arguments["demand"] = read_trips(trips, positions)
    notes.append(f"Candidate links are {note}, at free-flow driving times.")
    if points := _sibling(folder, "node.tntp", needed=False):
        table = _table(
            points,
            [row for row in _read(points)[1] if row[1][0].isdigit()],
            id=0,
            x=1,
            y=2,
        )
        node = table.stations("id", places)
        axes = [
            gather(table, axis, node, table.numbers(axis, True, -1e15), nodes)[:zones]
            for axis in "xy"
        ]
        xy = np.ma.stack(axes, axis=1)
        if not np.ma.getmaskarray(xy).any():
            geographic = _are_degrees(
                xy.data, links, arguments["link_time"].min(axis=1).filled(0)
            )
            arguments |= {"coordinates": xy.data, "geographic": geographic}
            notes.append(
                f"{points}: X and Y are taken as {'degrees' if geographic else 'plane coordinates'}."
            )
    unit = _stated_unit(net)
    time_note = f"{net} states no unit for free-flow times, so they are taken as minutes. {REMEDY}"
    if unit is not None:
        time_note = f"{net} gives its free-flow times in {unit}, by its header."
    return assemble.Parts(
        arguments, positions, notes, time_unit=unit, time_note=time_note
    )


def _free_flow_times(roads: Table) -> tuple[np.ndarray, list[str]]:
    """A length of 0 over a speed of 0 is often written as inf. On any other road, that closes it."""
    time = roads.minutes_or_barred("travel_time", required=True).data
    infinite = np.isinf(time)
    if not infinite.any():
        return time, []
    connectors = infinite & (roads.numbers("length").filled(1) == 0)
    note = (
        f"{roads.cells.source}: of the links with an infinite free-flow time, {connectors.sum():,} have no length "
        f"and take no time, and {(infinite & ~connectors).sum():,} are closed."
    )
    return np.where(connectors, 0, time), [note]


def _node_ids(roads: Table, nodes: int) -> np.ndarray:
    """1 to `nodes` as the format has it, or else the ids that the roads use, with the zones' the lowest."""
    named = {
        cell
        for end in ("from", "to")
        for cell in roads.text(end)
        if re.fullmatch("[0-9]{1,15}", cell)
    }
    ids = np.unique(np.array([int(cell) for cell in named], np.int64))
    if len(ids) != nodes:
        if len(ids) and (ids[0] < 1 or ids[-1] > nodes):
            raise InputError(
                f"{roads.cells.source} states {nodes} nodes, and its links name {len(ids)}, from {ids[0]} to "
                f"{ids[-1]}. Correct <NUMBER OF NODES>, or number the nodes from 1."
            )
        return np.arange(1, nodes + 1)
    return ids


def _stated_unit(net: Path) -> str | None:
    stated = re.search(
        r"free[ _]*flow[ _]*time *[(\[] *(min|h|s)\w* *[)\]]",
        read_text(net)[:5000],
        re.IGNORECASE,
    )
    return (
        stated and {"min": "minutes", "h": "hours", "s": "seconds"}[stated[1].lower()]
    )


def _are_degrees(points: np.ndarray, links: np.ndarray, minutes: np.ndarray) -> bool:
    """The format does not say. As degrees, they must be on land, and no further apart than a car drives."""
    if (
        not assemble.in_degrees(points)
        or (np.abs(points).mean(axis=0) < _OPEN_SEA_DEGREES).all()
    ):
        return False
    return bool(
        link_lengths(points, True, links).sum() <= _FASTEST_KM_A_MINUTE * minutes.sum()
    )
