"""Design files: results, route sets, link lists and NumPy batches."""

import re
import zipfile
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.io.formats import exports, features, lintim, route_sets
from rtnd_jax.io.formats.design_json import (
    RESULT_FILE,
    RESULT_VERSION,
    design_from_dict,
    unread_parts,
)
from rtnd_jax.io.formats.gtfs.feed import is_feed
from rtnd_jax.io.formats.gtfs.network import read_feed_as_plan
from rtnd_jax.io.ideas import drawn
from rtnd_jax.io.ideas.scenarios import Scenario
from rtnd_jax.io.tables.cells import Cells, encoding_notes
from rtnd_jax.io.tables.table import Table, gather, header_row, read_table
from rtnd_jax.model.designs import Design, Lines, Links, as_batch, batch_size
from rtnd_jax.model.detours import respecting_one_way
from rtnd_jax.model.errors import InputError, give_notes, suggestion
from rtnd_jax.model.id_lists import link_position
from rtnd_jax.model.instance import Instance, about, check_instance, topology_of
from rtnd_jax.model.line_sets import joined
from rtnd_jax.storage.files import (
    check_archive,
    check_version,
    decode,
    read_json,
    read_text,
)

TODAY = "today"


class Batch(NamedTuple):
    names: list[str]
    designs: Design


def load_designs(city: Instance, path: str | Path) -> tuple[list[str], Design]:
    """Reads the designs in a file.

    Args:
        city: the instance whose station ids it uses.
        path: route sets, a list of links, JSON, a run's folder, a NumPy batch, LinTim, GeoJSON or GTFS; a
            scenario; or `today`. For one that has stations of its own, use `scenario`.

    Returns:
        Their names, and the designs as one batch.

    Example:
        >>> _ = Path("plan.txt").write_text("1-3-5")
        >>> rt.load_designs(rt.load("marin9"), "plan.txt")[1].stops.tolist()
        [[[0, 2, 4]]]
    """
    check_instance(city)
    batches = read_batches(city, Path(path))
    if len(batches) > 1:
        raise InputError(
            f"{path}: '{batches[0].names[0]}' and '{batches[1].names[0]}' are different kinds of design. "
            "Give frequencies to all plans or to none."
        )
    return batches[0].names, batches[0].designs


def load_design(city: Instance, path: Path, with_kept: bool = True) -> Design:
    """The only design in a file."""
    batches = read_batches(city, path, with_kept)
    if (count := sum(len(batch.names) for batch in batches)) > 1:
        raise InputError(f"{path} holds {count} designs. Give a file with one.")
    return batches[0].designs[0]


def read_batches(city: Instance, path: Path, with_kept: bool = True) -> list[Batch]:
    """A file's designs in order, with neighbours of one kind stacked. A result may hold kept lines too."""
    if str(path) == TODAY and (city.plan is not None or not path.exists()):
        return [Batch([TODAY], as_batch(todays_plan(city)))]
    path = design_file(path)
    if path.suffix.lower() in (".npy", ".npz"):
        designs = as_batch(_read_arrays(city, path))
        batches = [
            Batch([str(index) for index in range(batch_size(designs) or 0)], designs)
        ]
    else:
        named = [
            (name, _on_its_streets(city, path, one))
            for name, one in _read_named(city, path, with_kept)
        ]
        batches = []
        for _, run in groupby(named, lambda item: _kind(item[1])):
            names, members = zip(*run)
            batches.append(Batch(list(names), type(members[0]).stack(members)))
    if not batches or not batches[0].names:
        raise InputError(f"{path} holds no design. Give at least one.")
    return batches


def design_file(path: Path) -> Path:
    return path / RESULT_FILE if path.is_dir() and not is_feed(path) else path


def is_drawn(path: Path) -> bool:
    if path.suffix.lower() not in features.GEOJSON:
        return path.suffix.lower() in (".shp", ".gpkg", ".fgb")
    content = read_json(path)
    return (
        isinstance(content, dict)
        and isinstance(content.get("features"), list)
        and not exports.is_ours(content)
    )


def stored_designs(path: Path) -> list[Any]:
    """As a JSON file holds them."""
    content = read_json(path) if path.suffix.lower() in features.GEOJSON else None
    if not isinstance(content, dict):
        return []
    if isinstance(content.get("features"), list):
        return [exports.from_geojson(content)]
    front = content["front"] if isinstance(content.get("front"), list) else []
    others = [point.get("design") for point in front if isinstance(point, dict)]
    return [content.get("kept"), content.get("design", content), *others]


def todays_plan(city: Instance) -> Lines:
    if city.plan is None:
        raise InputError(
            f"'{TODAY}' names an instance's own lines, and {city.name or 'this one'} has none. "
            f"Give a file of lines, or add a GTFS feed or a {TODAY}.json to its folder."
        )
    return city.plan


def _kind(design: Design) -> tuple[object, ...]:
    """Designs of one kind lose nothing by being stacked."""
    if isinstance(design, Links):
        return ()
    return (
        design.frequency is None,
        design.carriages is None,
        design.names,
        design.modes,
        design.periods,
    )


def _on_its_streets(city: Instance, path: Path, design: Design) -> Design:
    """Plans for a directed LinTim data set were once free to run both ways over its one-way edges."""
    source = about(city).source
    if (
        not isinstance(design, Lines)
        or design.one_way is not None
        or design.times is not None
    ):
        return design
    if not city.one_way.any() or source is None or not lintim.is_lintim(source):
        return design
    plan, split = respecting_one_way(city, design)
    if split:
        give_notes(
            [
                f"{path}: {split} lines run against one-way links, and are sent round by the quickest way."
            ]
        )
    return plan


def _read_named(
    city: Instance, path: Path, with_kept: bool
) -> Iterable[tuple[str, Any]]:
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return [(path.stem, Scenario(path).plan(city))]
    if is_drawn(path):
        return [(path.stem, drawn.plan_of(city, drawn.read_drawn(city, path, {})))]
    if suffix in (".json", ".geojson"):
        return _read_result(city, path, with_kept)
    if suffix in (".giv", ".lin"):
        return [(path.stem, lintim.read_lines(city, path))]
    if suffix == ".xlsx":
        return _read_link_table(city, read_table(path), path.stem)
    if is_feed(path):
        return [(path.stem, read_feed_as_plan(city, path))]
    return _read_text(city, path)


def _read_result(city: Instance, path: Path, with_kept: bool) -> list[tuple[str, Any]]:
    content = read_json(path)
    if not isinstance(content, dict):
        raise InputError(
            f"{path} is not a result. Give the {RESULT_FILE} that `rtnd design --out` wrote."
        )
    check_version(path, content.get("version", RESULT_VERSION), RESULT_VERSION)
    name = path.resolve().parent.name if path.name == RESULT_FILE else path.stem
    try:
        if isinstance(content.get("features"), list):
            content = exports.from_geojson(content)
        kept = (
            design_from_dict(city, content["kept"])
            if with_kept and "kept" in content
            else None
        )

        def whole(design: Design) -> Design:
            return (
                joined(kept, design)
                if isinstance(kept, Lines) and isinstance(design, Lines)
                else design
            )

        if isinstance(front := content.get("front"), list):
            return [
                (f"{name} {i}", whole(design_from_dict(city, point.get("design"))))
                for i, point in enumerate(front)
            ]
        written = content.get("design", content)
        design = design_from_dict(city, written)
        if unread := unread_parts(city, written, design):
            give_notes([f"{path}: ignored {', '.join(unread)}."])
        return [(name, whole(design))]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_text(city: Instance, path: Path) -> Iterable[tuple[str, Any]]:
    content, encoding = decode(path)
    rows = [
        (n, row.strip()) for n, row in enumerate(content.split("\n"), 1) if row.strip()
    ]
    if not rows:
        return []
    is_set = route_sets.starts_a_set(rows) and rows[0][1] != "from,to"
    cells = None if is_set else _as_link_table(path)
    if cells is not None:
        return _read_link_table(city, cells, path.stem)
    give_notes(encoding_notes(content, encoding, path))
    if is_set:
        return route_sets.read_route_sets(city, path, rows)
    split = [
        (n, route_sets.split_stops(city, text, f"{path}, row {n}")) for n, text in rows
    ]
    if any(len(stops) > 2 for _, stops in split) or any(
        text.endswith(route_sets.ONE_WAY) for _, text in rows
    ):
        return [(path.stem, route_sets.read_lines(city, path, rows))]
    built = np.zeros(len(city.links), bool)
    for (number, text), (_, stops) in zip(rows, split):
        pair = (
            stops
            if len(stops) == 2
            else re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", text) else " +", text)
        )
        built[link_position(city, pair, f"{path}, row {number}")] = True
    return [(path.stem, Links(built))]


def _as_link_table(path: Path) -> Cells | None:
    if '"-' in read_text(path) and path.suffix.lower() == ".txt":
        # Rows of quoted stops are not a table's cells.
        return None
    cells = read_table(path)
    return None if header_row(cells, ["from", "to"]) is None else cells


def _read_link_table(
    city: Instance, cells: Cells, name: str
) -> list[tuple[str, Links]]:
    """Without a `built` column, every row is built."""
    table = Table.with_header(cells, ["from", "to"], ["design", "built"])
    give_notes(table.notes)
    topology = topology_of(city)
    names = table.groups("design") if "design" in table else [name] * len(table)
    designs = {
        design: number for number, design in enumerate(dict.fromkeys(names or [name]))
    }
    ends = zip(
        table.stations("from", topology.positions),
        table.stations("to", topology.positions),
    )
    links = [
        topology.link(tail, head, table.place(row))
        for row, (tail, head) in enumerate(ends)
    ]
    keys = np.array(
        [
            designs[design] * len(city.links) + link
            for design, link in zip(names, links)
        ],
        int,
    )
    flags = table.flags("built") if "built" in table else np.ma.ones(len(table))
    if (empty := np.ma.getmaskarray(flags)).any():
        raise InputError(f"{table.place(empty.argmax())}: built is empty. Give 1 or 0.")
    built = gather(table, "built", keys, flags, len(designs) * len(city.links)).filled(
        0
    )
    return [
        (design, Links(row))
        for design, row in zip(designs, built.reshape(len(designs), -1))
    ]


def _read_arrays(city: Instance, path: Path) -> Design:
    try:
        if zipfile.is_zipfile(path):
            check_archive(path)
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
        else:
            arrays = {"arr_0": np.lib.format.open_memmap(path, mode="r")}
        return _design_of(city, arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, EOFError, MemoryError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Save numbers with numpy.save or savez."
        ) from None


def _design_of(city: Instance, arrays: dict[str, Any]) -> Design:
    if list(arrays) == ["arr_0"]:
        array = np.asarray(arrays["arr_0"])
        is_plan = array.dtype.kind in "iu" and array.ndim > 1 and array.size > 0
        is_plan = is_plan and (array.ndim == 3 or array.min() < 0 or array.max() > 1)
        arrays = {"stops" if is_plan else "built": array}
    of_lines = [
        "stops",
        "frequency",
        "carriages",
        "one_way",
        "times",
        "dwell",
        "boarding",
        "alighting",
    ]
    known = ["built"] if "built" in arrays else of_lines
    for key in arrays:
        if key not in known:
            raise InputError(
                f"unknown array '{key}'. {suggestion(key, dict.fromkeys(['built', *known]))}"
            )
    if known[0] not in arrays:
        raise InputError("there is no array 'built' or 'stops'. Add one.")
    design: Any = (Links if "built" in arrays else Lines)(**arrays)
    if isinstance(design, Links) and design.built.shape[-1] != len(city.links):
        raise InputError(
            f"the shape is {design.built.shape}. Give (batch, {len(city.links)}), a column for each link."
        )
    return design
