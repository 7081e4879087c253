"""The native instance: a folder of tables, with any GTFS feeds, and optionally instance.toml and today.json."""

import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rtnd_jax.io import assemble, planning
from rtnd_jax.io.formats import features, plane
from rtnd_jax.io.formats.gtfs import feed as gtfs
from rtnd_jax.io.formats.gtfs.clock import is_time_zone
from rtnd_jax.io.formats.gtfs.feed import feeds_in
from rtnd_jax.io.formats.gtfs.network import read_feeds
from rtnd_jax.io.formats.on_foot import read_on_foot
from rtnd_jax.io.formats.settings import read_settings
from rtnd_jax.io.formats.zones import ZoneOptions, ZoneTable, read_zones
from rtnd_jax.io.tables.cells import Cells
from rtnd_jax.io.tables.table import Table, read_table
from rtnd_jax.io.tables.workbooks import read_workbook
from rtnd_jax.model import assumptions, geometry
from rtnd_jax.model.errors import InputError, keeping_notes
from rtnd_jax.model.instance import Instance, about
from rtnd_jax.storage.ledger import authorship_of, was_changed

SETTINGS = "instance.toml"
PLAN = "today.json"
DEFAULTS_OF_VERSION_1 = (
    "budget",
    "max_lines",
    "line_count",
    "min_stops",
    "max_stops",
    "transfer_penalty",
)
DEFAULTS = (
    *DEFAULTS_OF_VERSION_1,
    "assignment",
    "mode",
    "alpha",
    "beta",
    "walk_weight",
    "wait_weight",
    *assumptions.NAMES,
)
_ABOUT = ("time_zone", "route_types")
_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".omx")
# How the name of each table's file or sheet may end.
_ENDINGS = {
    "nodes": ("nodes", "stations", "stops", "node"),
    "links": ("links", "edges", "link"),
    "demand": ("demand", "trips"),
    "alt_time": ("alt_time", "alt time", "competing times", "competing_times", "skims"),
    "zones": ("zones",),
    "access": ("access",),
    "walks": ("walks",),
}


class Wishes(NamedTuple):
    """What the user asked of a source."""

    zones: ZoneTable | None = None
    mode: str | None = None
    day: str | None = None
    period: str | tuple[str, ...] | None = None
    zone_options: ZoneOptions = ZoneOptions()
    files: frozenset[Path] = frozenset()  # that were named beside the source
    streets: Path | None = None


class Found(NamedTuple):
    parts: assemble.Parts
    zones: ZoneTable | None


def _ends_in(name: str, ending: str) -> bool:
    return re.sub(r"\.(\w{3,4}|geojson)$", "", name).strip().lower().endswith(ending)


def _named(
    source: Path, kind: str, names: Iterable[str], notes: list[str]
) -> str | None:
    """The first ending that any name has decides, so that another file's name cannot get in the way."""
    by_ending = [
        [name for name in sorted(names) if _ends_in(name, ending)]
        for ending in _ENDINGS[kind]
    ]
    found = next(filter(None, by_ending), None)
    if found is None:
        return None
    if len(found) > 1:
        raise InputError(
            f"{source} has two {kind} tables, {found[0]} and {found[1]}. Keep one."
        )
    others = [name for group in by_ending for name in group if name != found[0]]
    if others:
        notes.append(
            f"{source}: read {found[0]} as the {kind} table, and ignored {', '.join(others)}."
        )
    return found[0]


def _cells(table: Path | Cells) -> Cells:
    return table if isinstance(table, Cells) else read_table(table)


def _with_nodes(
    parts: assemble.Parts, cells: Cells, exact: bool, unit: str | None, unlinked: bool
) -> assemble.Parts:
    """`unit` is that of x and y, if it is known. `unlinked` stations get links as long as they lie apart."""
    table = Table.with_header(cells, ["id"], assemble.STATION_COLUMNS)
    positions, arguments = assemble.read_stations(table, exact)
    parts.notes.extend(table.notes + assemble.coordinate_notes(table, arguments))
    if "coordinates" in arguments and not arguments["geographic"]:
        points = arguments["coordinates"]
        if (
            unit is None
            and unlinked
            and not exact
            and abs(points).max() > plane.BEYOND_KM
        ):
            unit = plane.likely_unit(points)
        points, geographic, notes = plane.converted(points, unit, cells.source)
        arguments |= {"coordinates": points, "geographic": geographic}
        parts.notes.extend(notes)
    if parts.plan is None:
        return parts._replace(arguments=arguments, positions=positions)
    if not arguments.get("geographic"):
        raise InputError(
            f"{cells.source} lacks lat and lon, which a timetable's stops have. Use them for all stations, "
            "or name the coordinate system of x and y with --crs."
        )
    if taken := [station for station in positions if station in parts.positions]:
        raise InputError(
            f"{cells.source}: station {taken[0]} is a stop of the timetable. Remove it here, since links can name it, "
            "or give a new station another id."
        )
    return planning.with_stations(parts, arguments)


def _with_links(parts: assemble.Parts, cells: Cells, has_mode: bool) -> assemble.Parts:
    table = Table.with_header(cells, ["from", "to"], assemble.LINK_COLUMNS)
    lengths = None
    if has_mode and parts.arguments.get("geographic"):
        lengths = partial(geometry.link_lengths, parts.arguments["coordinates"], True)
    links = assemble.read_links(table, parts.positions, lengths)
    parts.notes.extend(table.notes)
    return (
        parts._replace(arguments=parts.arguments | links)
        if parts.plan is None
        else planning.with_links(parts, links)
    )


def read_tables(
    source: Path,
    tables: Mapping[str, Path | Cells],
    feeds: list[Path],
    wishes: Wishes,
    settings: dict[str, Any],
    exact: bool = False,
) -> Found:
    """The stations and links. Demand is left for later, since the user may replace it."""
    notes: list[str] = []
    found = {
        kind: tables[name]
        for kind in _ENDINGS
        if (name := _named(source, kind, tables, notes))
    }
    zones = wishes.zones or (
        read_zones(found["zones"], wishes.zone_options) if "zones" in found else None
    )
    notes += _unread(source, tables, wishes)
    if not feeds and "nodes" not in found and zones is None:
        with keeping_notes(notes):
            raise InputError(
                f"{source} has no nodes table. An instance has tables whose names end in nodes, links and demand; "
                "or GTFS feeds and zones."
            )
    parts = assemble.Parts({}, {}, [])
    if feeds:
        parts = read_feeds(feeds, wishes.day, wishes.period, zones)
    parts.notes.extend(notes)
    with keeping_notes(parts.notes):
        return Found(
            _with_tables(source, parts, found, zones, wishes, settings, exact), zones
        )


def _unread(
    source: Path, tables: Mapping[str, Path | Cells], wishes: Wishes
) -> list[str]:
    """A note on the tables whose names say nothing. Text files may be anything, and a design is no table."""

    def is_unread(name: str, table: Path | Cells) -> bool:
        if any(
            _ends_in(name, ending)
            for endings in _ENDINGS.values()
            for ending in endings
        ):
            return False
        if isinstance(table, Cells):
            return True
        return (
            table.suffix.lower() != ".txt"
            and table.resolve() not in wishes.files
            and not authorship_of(table)
        )

    unread = sorted(name for name, table in tables.items() if is_unread(name, table))
    if not unread:
        return []
    return [
        f"{source}: ignored {', '.join(unread)}. A table's name must end in {', '.join(_ENDINGS)}."
    ]


def _with_tables(
    source: Path,
    parts: assemble.Parts,
    found: Mapping[str, Path | Cells],
    zones: ZoneTable | None,
    wishes: Wishes,
    settings: dict[str, Any],
    exact: bool,
) -> assemble.Parts:
    feeds = parts.timetable is not None
    stops = len(parts.positions)
    if "nodes" in found:
        unit = wishes.zone_options.crs or (zones and zones.unit) or None
        parts = _with_nodes(
            parts, _cells(found["nodes"]), exact, unit, "links" not in found
        )
    given = len(parts.positions) - stops
    mode = wishes.mode or settings.get("mode")
    if mode is None and (
        (feeds and (zones or given or "links" in found)) or not (feeds or given)
    ):
        mode = planning.USUAL_MODE
    parts.arguments["defaults"] = settings | ({} if mode is None else {"mode": mode})
    if "access" in found and zones is None:
        raise InputError(
            f"{source} has an access table and no zones. Add a zones table."
        )
    if "access" in found and zones is not None:
        access, more = read_on_foot(
            _cells(found["access"]),
            ("zone", "station"),
            zones.positions,
            parts.positions,
        )
        parts.arguments["access"] = access
        parts.notes.extend(more)
    if "walks" in found:
        walks, more = read_on_foot(
            _cells(found["walks"]), ("from", "to"), parts.positions, parts.positions
        )
        parts.arguments["walks"] = walks
        parts.notes.extend(more)
    if "links" in found:
        parts = _with_links(parts, _cells(found["links"]), mode is not None)
    elif given and mode is not None and "coordinates" in parts.arguments:
        parts = planning.with_candidates(parts, zones, given, mode)
    elif given:
        proposed, more = geometry.proposed_links(source, parts.arguments)
        parts.arguments.update(proposed)
        parts.notes.extend(more)
    pair_tables: dict[str, Path | Cells] = {
        kind: found[kind] for kind in ("demand", "alt_time") if kind in found
    }
    return parts._replace(pair_tables=pair_tables, exact=exact)


def read_sheets(path: Path, wishes: Wishes) -> Found:
    return read_tables(path, read_workbook(path), [], wishes, {})


def _table_files(folder: Path) -> dict[str, Path]:
    def is_table(path: Path) -> bool:
        suffix = path.suffix.lower()
        if suffix in features.SUFFIXES:
            # A JSON or zip file of another name is more likely a design or a feed.
            is_named = any(
                _ends_in(path.name, ending)
                for endings in _ENDINGS.values()
                for ending in endings
            )
            return _ends_in(path.name, "zones") or not (
                is_named or suffix in (".json", ".zip")
            )
        return suffix in _SUFFIXES

    hidden = gtfs.FILES if gtfs.is_unpacked(folder) else ()
    files = (
        path
        for path in folder.iterdir()
        if path.name[0] not in ".~" and path.name.lower() not in hidden
    )
    return {path.name: path for path in files if is_table(path)}


def timetables_of(folder: Path) -> list[Path]:
    """A folder with stations, links and demand of its own may also hold a feed, as a design."""
    tables = _table_files(folder)
    has_own = all(
        _named(folder, kind, tables, []) for kind in ("nodes", "links", "demand")
    )
    feeds = feeds_in(folder)
    if folder not in feeds and (
        (folder / PLAN).exists()
        or (has_own and not _named(folder, "zones", tables, []))
    ):
        return []
    return [feed for feed in feeds if authorship_of(feed) is None]


def _unread_feeds(folder: Path, read: list[Path]) -> list[str]:
    deeper = (
        feeds_in(path)
        for path in folder.iterdir()
        if path.is_dir() and path.name[0] != "."
    )
    feeds = [*feeds_in(folder), *(feed for own in deeper for feed in own)]
    unread = [
        str(feed.relative_to(folder))
        for feed in dict.fromkeys(feeds)
        if feed not in read
    ]
    if not unread:
        return []
    return [
        f"{folder}: {', '.join(unread)} is no part of today's timetable, since rtnd wrote it, it lies in a folder "
        "within, or the instance has lines or links of its own."
    ]


def _starts_like(path: Path, pattern: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return re.match(pattern, file.read(200)) is not None


def _is_as_written(folder: Path) -> bool:
    """Whether our writer made the stations and demand, which then mean what they say. The ledger may be gone."""
    openings = {
        "nodes.csv": rb"id,[a-z,]*cost,terminal,platform_time",
        "demand.csv": rb"from,to,demand,alt_time",
    }
    return all(
        _starts_like(folder / name, opening) and not was_changed(folder / name)
        for name, opening in openings.items()
        if name == "nodes.csv" or (folder / name).exists()
    )


def _about(path: Path, settings: dict[str, Any]) -> dict[str, Any]:
    about = {name: settings.pop(name) for name in _ABOUT if name in settings}
    if "time_zone" in about and not is_time_zone(about["time_zone"]):
        raise InputError(
            f"{path}: time_zone is {about['time_zone']!r}. Give one such as 'Europe/Berlin'."
        )
    try:
        return about | {
            "route_types": {
                str(name): int(kind) for name, kind in about.get("route_types", [])
            }
        }
    except (TypeError, ValueError):
        raise InputError(
            f'{path}: route_types is faulty. Give pairs, as in [["T1", 11]].'
        ) from None


def read_folder(folder: Path, wishes: Wishes) -> Found:
    files = _table_files(folder)
    is_saved = _starts_like(folder / SETTINGS, rb'version = \d\r?\nname = "')
    exact = is_saved and _is_as_written(folder)
    wishes = wishes._replace(
        zone_options=wishes.zone_options._replace(as_written=is_saved)
    )
    settings = {}
    if (folder / SETTINGS).exists():
        settings = read_settings(
            folder / SETTINGS, ["name", "time_unit", *_ABOUT, *DEFAULTS]
        )
    about = _about(folder / SETTINGS, settings)
    name = settings.pop("name", None)
    time_unit = settings.pop("time_unit", None)
    feeds = timetables_of(folder)
    unread = _unread_feeds(folder, feeds)
    with keeping_notes(unread):
        parts, zones = read_tables(folder, files, feeds, wishes, settings, exact)
    parts.notes.extend(unread)
    if name is not None:
        parts.arguments["name"] = str(name)
    return Found(
        parts._replace(time_unit=time_unit or parts.time_unit, about=about), zones
    )


def refuse_instance_folder(city: Instance, folder: Path) -> None:
    """A design's links.csv would be taken for one of the instance's tables."""
    if folder.resolve() == about(city).source and folder.is_dir():
        tables = _table_files(folder)
        if feeds_in(folder) or any(
            _named(folder, kind, tables, []) for kind in ("nodes", "zones")
        ):
            raise InputError(
                f"{folder} holds the instance's own tables. Choose another folder, such as {folder / 'run'}."
            )
