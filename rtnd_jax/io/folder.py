"""The native instance: a folder of three tables, and optionally instance.toml."""

from pathlib import Path

import numpy as np

from rtnd_jax.io import assemble
from rtnd_jax.io.cells import read_cells, write_csv
from rtnd_jax.io.settings import read_settings, write_settings
from rtnd_jax.io.table import Table
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance

SETTINGS = "instance.toml"
DEFAULTS = ("budget", "max_lines", "line_count", "min_stops", "max_stops", "transfer_penalty")
_SUFFIXES = (".csv", ".tsv", ".txt")


def find_table(folder: Path, kind: str) -> Path:
    found = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and path.stem.lower().endswith(kind) and path.name[0] not in ".~"
    )
    if not found:
        raise InputError(
            f"{folder} has no {kind} table. An instance folder holds nodes.csv, links.csv and demand.csv "
            "(or .tsv or .txt; any prefix)."
        )
    if len(found) > 1:
        raise InputError(f"{folder} has two {kind} tables, {found[0].name} and {found[1].name}. Keep one.")
    return found[0]


def read_folder(folder: Path) -> Instance:
    nodes, links, demand = (read_cells(find_table(folder, kind)) for kind in ("nodes", "links", "demand"))
    station_table = Table.with_header(nodes, ["id"], assemble.STATION_COLUMNS)
    positions, arguments = assemble.read_stations(station_table)
    link_table = Table.with_header(links, ["from", "to"], assemble.LINK_COLUMNS)
    pair_table = Table.with_header(demand, ["from", "to", "demand"], assemble.PAIR_COLUMNS)
    arguments |= assemble.read_links(link_table, positions) | assemble.read_pairs(pair_table, positions)
    notes = (
        station_table.notes
        + link_table.notes
        + pair_table.notes
        + assemble.repeated_pairs(pair_table, arguments)
    )
    settings = read_settings(folder / SETTINGS, ["name", *DEFAULTS]) if (folder / SETTINGS).exists() else {}
    name = str(settings.pop("name", folder.resolve().name))
    return assemble.build(folder, notes, **arguments, name=name, defaults=settings)


def save(city: Instance, folder: str | Path) -> None:
    """Writes an instance as a native folder, with every default filled in."""
    folder, ids = Path(folder), np.array(city.station_ids, object)

    def write(name: str, columns: dict[str, object]) -> None:
        present = {key: np.asarray(column).tolist() for key, column in columns.items() if column is not None}
        write_csv(folder / f"{name}.csv", list(present), zip(*present.values()))

    points = (
        {}
        if city.coordinates is None
        else dict(zip(["lon", "lat"] if city.geographic else "xy", city.coordinates.T))
    )
    write(
        "nodes",
        {"id": ids, "name": city._about.station_names, **points, "cost": city.station_cost}
        | {"terminal": city.terminal.astype(int), "platform_time": city.platform_time},
    )
    each = {"length": city.link_length, "cost": city.link_cost, "existing": city.existing.astype(int)}
    each["failure_probability"] = city.failure_probability
    write(
        "links",
        {"from": ids[city.links.ravel()], "to": ids[city.links[:, ::-1].ravel()]}
        | {"travel_time": np.ravel(city.link_time)}
        | {key: None if column is None else np.repeat(column, 2) for key, column in each.items()},
    )
    # Pairs without demand keep their competing time, which bridges a failed link.
    alt_time = np.asarray(city.alt_time)
    pairs = np.nonzero(
        (np.isfinite(alt_time) | (np.asarray(city.demand) > 0)) & ~np.eye(len(ids), dtype=bool)
    )
    write(
        "demand",
        {"from": ids[pairs[0]], "to": ids[pairs[1]], "demand": np.asarray(city.demand)[pairs]}
        | {"alt_time": np.where(np.isfinite(alt_time[pairs]), alt_time[pairs].astype(object), "")}
        | {"deviation": None if city.deviation is None else np.asarray(city.deviation)[pairs]},
    )
    write_settings(folder / SETTINGS, {"name": city.name, **city.defaults})
