"""Writes an instance as the native folder."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from rtnd_jax.io.formats.design_json import design_to_dict, version_of
from rtnd_jax.io.formats.native import DEFAULTS_OF_VERSION_1, PLAN, SETTINGS
from rtnd_jax.io.formats.route_sets import route_set_text
from rtnd_jax.io.formats.settings import settings_text
from rtnd_jax.io.tables.bulk import write_plain_rows
from rtnd_jax.io.tables.cells import to_csv
from rtnd_jax.io.units import UNSTATED
from rtnd_jax.model.arrays import Array
from rtnd_jax.model.completion import OVERRIDES
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import (
    Instance,
    about,
    check_instance,
    check_one_part,
    topology_of,
)
from rtnd_jax.model.shapes import conforming
from rtnd_jax.model.topology import MAX_STATIONS
from rtnd_jax.model.zones import OnFoot, Zones, with_ways_back
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import OutputFolder

_PAIRS_AT_ONCE = 1 << 20


def save(city: Instance, folder: str | Path) -> None:
    """Writes an instance as a native folder, with every default filled in.

    Args:
        city: the instance.
        folder: it is made if need be. No file that we did not write is replaced.

    Example:
        >>> rt.save(rt.load("marin9"), "city")
        >>> rt.load("city")
        Instance('marin9', 9 stations, 15 links)
    """
    check_instance(city)
    write_folder(city, Path(folder), city.plan)


def write_folder(city: Instance, path: Path, plan: Lines | None) -> None:
    check_one_part(city, "A native folder, which holds one hour,")
    topology = topology_of(city)
    if "" in (*city.station_ids, *city.zone_ids):
        raise InputError(
            "A station's or zone's id is empty, which a table cannot keep. Give it one."
        )
    texts = {"nodes.csv": _nodes(city), "links.csv": _links(city)}
    has_demand = topology.zones is not None or len(city.station_ids) <= MAX_STATIONS
    if topology.zones is not None and topology.access is not None:
        texts |= _zones(city, topology.zones)
        texts["access.csv"] = _on_foot(
            ["zone", "station"], city.zone_ids, city.station_ids, topology.access
        )
    walks = with_ways_back(
        topology.walks or OnFoot.none(), len(city.station_ids), barred=True
    )
    if topology.zones is not None or topology.walks is not None:
        texts["walks.csv"] = _on_foot(
            ["from", "to"], city.station_ids, city.station_ids, walks
        )
    if plan is not None:
        texts["lines.txt"] = route_set_text(city, city.name, plan)
    if city.plan is not None:
        today = design_to_dict(city, city.plan)
        texts[PLAN] = to_json({"version": version_of(today), "design": today})
    settings = (
        {} if about(city).in_minutes else {"time_unit": UNSTATED}
    ) | city.defaults
    if about(city).time_zone is not None:
        settings["time_zone"] = about(city).time_zone
    if about(city).route_types:
        settings["route_types"] = list(about(city).route_types.items())
    texts[SETTINGS] = settings_text(
        {"name": city.name, **settings}, _version(city, settings, walks)
    )
    with OutputFolder(
        path, ["instance"], spare=[] if plan is not None else ["lines.txt"]
    ) as folder:
        for name, text in texts.items():
            folder.write_text(name, text)
        if has_demand:
            with folder.writing("demand.csv") as draft, draft.open("wb") as file:
                _write_demand(city, file)


def _version(city: Instance, settings: Mapping[str, Any], walks: OnFoot) -> int:
    """The lowest that holds the instance, so that earlier releases read what they can."""
    has_bars = np.isinf(walks.time).any() or np.isinf(city.platform_time).any()
    has_dwell = city.plan is not None and city.plan.dwell is not None
    if has_bars or has_dwell or {"time_zone", "route_types"} & settings.keys():
        return 3
    is_plain = (
        settings.keys() <= set(DEFAULTS_OF_VERSION_1)
        and not topology_of(city).extra_arrays
    )
    is_plain &= city.plan is None and all(
        getattr(city, name) is None for name in OVERRIDES
    )
    return 1 if is_plain else 2


def _table(columns: Mapping[str, object]) -> str:
    present = {
        name: np.asarray(column, object).tolist()
        for name, column in columns.items()
        if column is not None
    }
    return to_csv(list(present), zip(*present.values()))


def _where_given(column: Array | None) -> np.ndarray | None:
    return (
        None
        if column is None
        else np.where(np.isnan(column), "", np.asarray(column, object))
    )


def _axes(points: np.ndarray | None, geographic: bool) -> dict[str, np.ndarray]:
    return (
        {}
        if points is None
        else dict(zip(["lon", "lat"] if geographic else "xy", points.T))
    )


def _nodes(city: Instance) -> str:
    return _table(
        {
            "id": city.station_ids,
            "name": about(city).station_names,
            **_axes(city.coordinates, city.geographic),
            "cost": city.station_cost,
            "terminal": city.terminal.astype(int),
            "platform_time": city.platform_time,
            "upkeep": _where_given(city.station_upkeep),
        }
    )


def _links(city: Instance) -> str:
    ids = np.array(city.station_ids, object)
    topology = topology_of(city)
    flags = {
        "existing": city.existing,
        "one_way": topology.one_way,
        "candidate": topology.candidate,
    }
    for_both: dict[str, Array | None] = {
        "length": city.link_length,
        "cost": city.link_cost,
    }
    for_both |= {
        name: column.astype(int) for name, column in flags.items() if column is not None
    }
    for_both["failure_probability"] = city.failure_probability
    overrides = {
        "upkeep": city.link_upkeep,
        "access_time": city.access_time,
        "failure_rate": city.failure_rate,
    }
    for_both |= {name: _where_given(column) for name, column in overrides.items()}
    columns = {
        "from": ids[city.links.ravel()],
        "to": ids[city.links[:, ::-1].ravel()],
        "travel_time": np.ravel(city.link_time),
    }
    columns |= {
        name: np.repeat(column, 2)
        for name, column in for_both.items()
        if column is not None
    }
    written = np.column_stack([np.ones(len(city.links), bool), ~city.one_way]).ravel()
    return _table({name: column[written] for name, column in columns.items()})


def _write_demand(city: Instance, file: IO[bytes]) -> None:
    """Some origins at a time, since a large city has a hundred million pairs."""
    tables = {
        "demand": city.demand,
        "alt_time": city.alt_time,
        "deviation": city.deviation,
    }
    matrices = {
        name: np.asarray(table) for name, table in tables.items() if table is not None
    }
    file.write(to_csv(["from", "to", *matrices], []).encode())
    ids = [to_csv([], [[zone]]).strip("\n") for zone in city.zone_ids]
    is_large_and_plain = len(ids) ** 2 > _PAIRS_AT_ONCE and not any(
        '"' in zone for zone in ids
    )
    origins = max(1, _PAIRS_AT_ONCE // len(ids))
    for first in range(0, len(ids), origins):
        rows = {
            name: matrix[first : first + origins] for name, matrix in matrices.items()
        }
        # Pairs without demand keep their competing time, which bridges a failed link.
        listed = np.isfinite(rows["alt_time"]) | (rows["demand"] > 0)
        listed &= ~np.eye(len(listed), len(ids), k=first, dtype=bool)
        tail, head = np.nonzero(listed)
        numbers = [table[listed] for table in rows.values()]
        if is_large_and_plain:
            write_plain_rows(file, ids, [tail + first, head], numbers)
            continue
        cells = (
            [str(number) if math.isfinite(number) else "" for number in column.tolist()]
            for column in numbers
        )
        for origin, destination, *values in zip(tail.tolist(), head.tolist(), *cells):
            file.write(
                ",".join([ids[first + origin], ids[destination], *values]).encode()
                + b"\n"
            )


def _zones(city: Instance, zones: Zones) -> dict[str, str]:
    if zones.shapes is None:
        return {
            "zones.csv": _table(
                {
                    "id": zones.ids,
                    "name": zones.names,
                    **_axes(zones.coordinates, city.geographic),
                    **zones.columns,
                }
            )
        }
    columns: dict[str, Any] = {
        "id": zones.ids,
        **({} if zones.names is None else {"name": zones.names}),
        **_axes(zones.coordinates, geographic=True),
        **zones.columns,
    }
    features = [
        {
            "type": "Feature",
            "geometry": conforming(shape),
            "properties": {name: column[row] for name, column in columns.items()},
        }
        for row, shape in enumerate(zones.shapes)
    ]
    return {
        "zones.geojson": to_json({"type": "FeatureCollection", "features": features})
    }


def _on_foot(header: list[str], tails: list, heads: list, rows: OnFoot) -> str:
    ends = (np.array(tails, object)[rows.tail], np.array(heads, object)[rows.head])
    return _table({**dict(zip(header, ends)), "time": rows.time})
