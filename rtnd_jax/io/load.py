"""Recognises an instance's format and reads it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.io import assemble, planning, timetable_defaults, units
from rtnd_jax.io.cities import benchmarks
from rtnd_jax.io.cities.builtin import BUILT_IN
from rtnd_jax.io.days import DayWishes, with_wishes
from rtnd_jax.io.designs import load_design
from rtnd_jax.io.formats import lintim, native, tntp
from rtnd_jax.io.formats.covering import read_covering
from rtnd_jax.io.formats.native import Found, Wishes
from rtnd_jax.io.formats.osm import read_streets
from rtnd_jax.io.formats.pairs import names_in, read_source
from rtnd_jax.io.formats.zones import ZoneOptions, ZoneTable, check_counts, read_zones
from rtnd_jax.io.tables.frames import as_table
from rtnd_jax.model.assumptions import Assumptions
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, check_option, keeping_notes
from rtnd_jax.model.instance import Instance, about, annotated, topology_of, with_plan
from rtnd_jax.model.modes import MODES
from rtnd_jax.model.on_streets import are_beyond, on_streets
from rtnd_jax.model.road_candidates import SUITABLE
from rtnd_jax.model.streets import Streets
from rtnd_jax.model.topology import check_size
from rtnd_jax.scoring.checks import check_plan


def load(
    source: str | Path,
    *,
    demand: Any = None,
    alt_time: Any = None,
    day: str | None = None,
    period: str | None = None,
    time_unit: str | None = None,
    zones: Any = None,
    mode: str | None = None,
    assume: Mapping[str, float] | None = None,
    zone_columns: Mapping[str, str] | None = None,
    crs: str | None = None,
    periods: str | Sequence[str] | None = None,
    segments: Any = None,
    outside: Any = None,
    model: Any = None,
    streets: str | Path | None = None,
) -> Instance:
    """Reads an instance.

    Args:
        source: a folder of tables or GTFS feeds, a feed, a workbook, a covering file, TNTP, LinTim, or a name
            such as "marin9".
        demand: trips an hour, in place of the source's own: a table, matrix, OMX or TNTP file, or a DataFrame
            with the columns from, to and demand, or with ids as its index and columns. With periods, it is that
            of a morning hour, from home; or a list with one for each period.
        alt_time: the competing mode's minutes, in the same forms.
        day: for GTFS, such as "2024-03-15"; by default a typical busy one.
        period: for GTFS; by default "07:00-09:00".
        time_unit: of the times in tables, TNTP and covering files: "minutes", "seconds" or "hours".
        zones: a table, a DataFrame, GeoJSON, a Shapefile or a GeoPackage. Demand is then between zones.
        mode: of new lines: "metro", "light-rail", "brt" or "bus". It gives the times, costs and candidates
            that the source lacks. With a timetable and zones, it is "metro" by default.
        assume: other values for our assumptions, such as `{"walk_speed": 4}`.
        zone_columns: the zones' headings for any of id, name, x, y, lat, lon, population and jobs, such as
            `{"id": "TAZ"}`.
        crs: the coordinate system of the zones' shapes, and of x and y in the zones and nodes, such as "EPSG:25833".
        periods: "day", or such as "07:00-09:00,09:00-16:00". Each has its own timetable and trips.
        segments: a TOML file, or a list of dicts, that divides the people.
        outside: entries at stations beyond the zones: a table with the columns station and trips, or a dict.
        model: a `Model`, or the folder that holds one. It gives the periods, assumptions and choice.
        streets: an OpenStreetMap extract, as .osm.pbf or .osm, for walks, drives and candidates on roads.

    Returns:
        The `Instance`. Its `notes` list every default that was used.

    Example:
        >>> rt.load("marin9")
        Instance('marin9', 9 stations, 15 links)
    """
    of_the_day = DayWishes.of(period, periods, segments, demand, outside, model)
    Assumptions.of(assume or {})
    fitted = {} if of_the_day.model is None else dict(of_the_day.model.values)
    options = ZoneOptions(dict(zone_columns or {}), None if crs is None else str(crs))
    own_zones = (
        None if zones is None else read_zones(as_table(zones, "zones", Path), options)
    )
    files = (
        Path(file).resolve()
        for file in (zones, demand, alt_time, outside, *of_the_day.demands)
        if isinstance(file, str | Path)
    )
    when = tuple(own.name for own in of_the_day.periods) or period
    wishes = Wishes(
        own_zones,
        mode,
        day,
        when,
        options,
        frozenset(files),
        None if streets is None else Path(streets).expanduser(),
    )
    replacements = {
        "demand": as_table(
            of_the_day.demands[0] if of_the_day.demands else demand, "demand", str
        ),
        "alt_time": as_table(alt_time, "alt_time", str),
    }
    city = _hourly(source, wishes, replacements, time_unit, fitted | dict(assume or {}))
    with keeping_notes(city.notes):
        return with_wishes(city, of_the_day)


def _hourly(
    source: str | Path,
    wishes: Wishes,
    replacements: Mapping[str, Any],
    time_unit: str | None,
    assume: Mapping[str, float],
) -> Instance:
    mode = wishes.mode
    zone_columns, crs = wishes.zone_options[:2]
    path = Path(source).expanduser()
    named = isinstance(source, str) and (
        source in BUILT_IN or (source in benchmarks.NAMES and not path.exists())
    )
    if not named and not path.exists():
        names = ", ".join([*BUILT_IN, *benchmarks.NAMES])
        raise InputError(
            f"{source} does not exist. Give a folder, a file, or one of: {names}."
        )
    if mode is not None:
        check_option("mode", mode, MODES)
    try:
        if named and source in benchmarks.NAMES:
            path = benchmarks.fetch(str(source))
        path = path.parent if path.suffix.lower() == ".tntp" else path
        path = path.resolve().parent if path.resolve().name == "basis" else path
        _check_wishes(source, named, path, wishes, time_unit)
        if named and source in BUILT_IN:
            city = _with_pairs(BUILT_IN[source](), replacements)
            return annotated(city, defaults=city.defaults | dict(assume))
        parts, zone_table = _read(path, wishes)
    except OSError as error:
        raise InputError(
            f"{source} cannot be read: {error.strerror}. Check the path."
        ) from None
    if zone_columns and zone_table is None:
        raise InputError(
            f"zone_columns (--zone-columns) names columns of zones, and {source} has none. Drop it."
        )
    if crs and zone_table is None and not parts.arguments.get("geographic"):
        raise InputError(
            f"crs (--crs) is for a folder's nodes or for zones, and {source} has none with x and y."
        )
    if named:
        parts.arguments["defaults"] = parts.arguments[
            "defaults"
        ] | benchmarks.usual_constraints(str(source))
        parts.notes.insert(0, benchmarks.credit(str(source)))
    parts.arguments["defaults"] = parts.arguments.get("defaults", {}) | dict(assume)
    with keeping_notes(parts.notes, [] if zone_table is None else zone_table.notes):
        parts = _with_demand(parts, zone_table, replacements)
        unit = _convert_times(parts, time_unit)
        streets = (
            None
            if wishes.streets is None
            else _streets_of(wishes.streets, zone_table, parts.notes)
        )
        has_own_access = "access" in parts.arguments
        city = _built(
            source, path, completed(parts, zone_table, mode, streets), zone_table
        )
        if streets is not None:
            city = on_streets(city, streets, has_own_access)
    return annotated(city, in_minutes=unit != units.UNSTATED)


def _streets_of(path: Path, zones: ZoneTable | None, notes: list[str]) -> Streets:
    if zones is None or not zones.geographic or zones.zones.coordinates is None:
        raise InputError(
            "streets (--streets) need zones with latitude and longitude. Give those, or drop it."
        )
    streets = read_streets(path)
    beyond = are_beyond(streets, zones.zones.coordinates)
    if beyond.all():
        lon, lat = np.median(streets.points, axis=0)
        raise InputError(
            f"{path} holds streets around {lon:.2f},{lat:.2f}, and none near a zone. Give an extract of this city."
        )
    notes.append(
        f"Walks and drives follow the streets of {path.name}, © OpenStreetMap contributors."
    )
    return streets


def _built(
    source: object, path: Path, parts: assemble.Parts, zone_table: ZoneTable | None
) -> Instance:
    has_plan = parts.plan is not None or (path / native.PLAN).is_file()
    if "demand" not in parts.arguments and zone_table is None and not has_plan:
        raise InputError(
            f"{source} has no demand table. Add one, or name a file with --demand."
        )
    if has_plan and parts.plan is None:
        parts = timetable_defaults.without_demand(parts)._replace(
            plan=Lines(np.zeros((0, 2), int))
        )
    city = assemble.build(
        source, parts, path.resolve().name if path.is_dir() else path.stem
    )
    aliases = getattr(parts.positions, "others", {})
    city = annotated(
        city, source=path.resolve(), aliases=aliases, **(parts.about or {})
    )
    if (timetable := parts.timetable) is not None:
        time_zone = about(city).time_zone or timetable.time_zone
        when = (timetable.day, timetable.period)
        platforms = {
            whole: tuple(
                own for own, other in timetable.split_from.items() if other == whole
            )
            for whole in set(timetable.split_from.values())
        }
        city = annotated(
            city,
            timetable=when,
            time_zone=time_zone,
            route_types=timetable.route_types,
            platforms=platforms,
        )
        return (
            annotated(city, plan=parts.plan)
            if zone_table is None
            else with_plan(city, parts.plan)
        )
    return with_plan(city, _saved_plan(city, path / native.PLAN)) if has_plan else city


def completed(
    parts: assemble.Parts,
    zones: ZoneTable | None,
    mode: str | None,
    streets: Streets | None = None,
) -> assemble.Parts:
    """With the zones, candidates, mode and walks."""
    mode = mode or parts.arguments["defaults"].get("mode")
    if zones is not None:
        zones = planning.beside_the_stations(parts, zones)
        if "demand" not in parts.arguments:
            zones.notes.extend(check_counts(zones))
        parts.arguments["zones"] = zones.zones
        parts.arguments.setdefault("geographic", zones.geographic)
        parts.notes.extend(zones.notes)
        has_candidates = "candidate" in parts.arguments or (
            "links" in parts.arguments and parts.plan is None
        )
        if mode is not None and not has_candidates and "access" not in parts.arguments:
            if streets is not None and mode in SUITABLE:
                parts = planning.with_road_candidates(parts, zones, streets, mode)
            else:
                parts = planning.with_candidates(parts, zones, 0, mode)
    if mode is not None:
        parts = planning.with_mode(parts, mode)
    return parts if parts.timetable is None else timetable_defaults.with_defaults(parts)


def is_timetable(path: Path) -> bool:
    return path.suffix.lower() == ".zip" or (
        path.is_dir() and bool(native.timetables_of(path))
    )


def _check_wishes(
    source: object, named: bool, path: Path, wishes: Wishes, time_unit: str | None
) -> None:
    has_feeds = not named and is_timetable(path)
    if (wishes.day or isinstance(wishes.period, str)) and not has_feeds:
        raise InputError(
            f"day and period pick from a GTFS timetable, and {source} is not one. Drop them."
        )
    if time_unit is not None and (named or has_feeds or lintim.is_lintim(path)):
        raise InputError(
            f"{source} states the unit of its times. Drop time_unit (--time-unit)."
        )
    if (
        named
        and source in BUILT_IN
        and (wishes.zones or wishes.mode or wishes.streets or any(wishes.zone_options))
    ):
        raise InputError(
            f"{source} has abstract units and no map. Drop the zones, streets and mode."
        )


def _read(path: Path, wishes: Wishes) -> Found:
    suffix = path.suffix.lower()
    if path.is_dir() and lintim.is_lintim(path):
        return Found(lintim.read_lintim(path), wishes.zones)
    if path.is_dir() and any(
        file.name.lower().endswith("net.tntp") for file in path.iterdir()
    ):
        return Found(tntp.read_tntp(path), wishes.zones)
    if path.is_dir():
        return native.read_folder(path, wishes)
    if suffix == ".zip":
        return native.read_tables(path, {}, [path], wishes, {})
    if suffix == ".omx":
        raise InputError(
            f"{path} holds only matrices. Give it as --demand or --alt-time, beside an instance."
        )
    if suffix in (".xlsx", ".xlsm", ".xls", ".ods"):
        return native.read_sheets(path, wishes)
    return Found(read_covering(path), wishes.zones)


def _with_demand(
    parts: assemble.Parts, zones: ZoneTable | None, replacements: Mapping[str, Any]
) -> assemble.Parts:
    """Demand may name a timetable's stops that have no service in the period."""
    arguments, notes = dict(parts.arguments), list(parts.notes)
    try:
        _add_pairs(parts, zones, replacements)
    except InputError:
        tables = [
            *(parts.pair_tables or {}).values(),
            *filter(None, replacements.values()),
        ]
        if zones is not None or parts.timetable is None:
            raise
        idle = parts.timetable.idle_names.keys() & set().union(*map(names_in, tables))
        if not idle:
            raise
        parts.notes[:] = notes
        parts = timetable_defaults.with_idle_stations(
            parts._replace(arguments=arguments), idle
        )
        _add_pairs(parts, zones, replacements)
    return parts


def _add_pairs(
    parts: assemble.Parts, zones: ZoneTable | None, replacements: Mapping[str, Any]
) -> None:
    """The source's own demand and competing times, and then the user's."""
    if zones is not None and "demand" in parts.arguments:
        parts.notes.append(
            "With zones, the source's demand and competing times between stations are not used."
        )
        for name in assemble.PAIR_COLUMNS:
            parts.arguments.pop(name, None)
    own = dict(parts.pair_tables or {})
    if zones is not None and replacements["demand"] is not None:
        # It may be between stations.
        own.pop("demand", None)
    tables = [(name, table, True) for name, table in own.items()]
    tables += [
        (name, table, False)
        for name, table in replacements.items()
        if table is not None
    ]
    for name, table, is_own in tables:
        place = getattr(table, "source", table)
        positions = (
            timetable_defaults.whole_stations(parts)
            if zones is None
            else zones.positions
        )
        if zones is None:
            check_size(len(positions), f"The instance of {place}")
        arguments, notes = read_source(table, name, positions, is_own and parts.exact)
        if name == "alt_time" and not is_own:
            parts.arguments.pop(name, None)
        parts.notes.extend(
            notes
            + assemble.overlay_times(parts.arguments, arguments, place, list(positions))
        )


def _convert_times(parts: assemble.Parts, asked: str | None) -> str | None:
    unit = asked or parts.time_unit
    parts.arguments.update(units.in_minutes(parts.arguments, unit or "minutes"))
    if asked is None and parts.time_note is not None:
        parts.notes.append(parts.time_note)
    elif unit is None:
        parts.notes.extend(units.doubts(parts.arguments))
    return unit


def _saved_plan(city: Instance, path: Path) -> Lines:
    plan = load_design(annotated(city, plan=None), path)
    if not isinstance(plan, Lines):
        raise InputError(
            f'{path} holds links. Give the lines that run today, as {{"lines": [[1, 2, 3], ...]}}.'
        )
    check_plan(city, plan, str(path))
    return plan


def _with_pairs(city: Instance, replacements: Mapping[str, Any]) -> Instance:
    for name, table in replacements.items():
        if table is not None:
            arguments, notes = read_source(table, name, topology_of(city).positions)
            missing = {
                key: city.alt_time if key == "alt_time" else 0 for key in arguments
            }
            filled = {
                key: np.where(np.ma.getmaskarray(value), missing[key], value)
                for key, value in arguments.items()
            }
            city = annotated(city.replace(**filled), notes)
    return city
