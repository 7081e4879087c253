"""A plan as a frequency-based feed."""

import io
import zipfile
from typing import Any

import numpy as np

from rtnd_jax.io.formats.exports import degrees_of
from rtnd_jax.io.formats.gtfs.calendar import WEEK
from rtnd_jax.io.formats.line_paths import path_of
from rtnd_jax.io.tables.cells import to_csv
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, about, topology_of
from rtnd_jax.model.line_sets import routes_of
from rtnd_jax.model.modes import KNOWN_MODES
from rtnd_jax.model.periods import DAY, window_of
from rtnd_jax.model.runs import Run, runs_of

_FIRST_DAY, _LAST_DAY = 20000101, 20491231
_FIRST_MINUTE = 5 * 60
_ADDRESS = "https://example.org"
# Validators warn of a longer short name.
_SHORT_NAME = 12
_HEADERS = {
    "agency": ["agency_id", "agency_name", "agency_url", "agency_timezone"],
    "feed_info": [
        "feed_publisher_name",
        "feed_publisher_url",
        "feed_lang",
        "feed_start_date",
        "feed_end_date",
    ],
    "calendar": ["service_id", *WEEK, "start_date", "end_date"],
    "routes": [
        "route_id",
        "agency_id",
        "route_short_name",
        "route_long_name",
        "route_type",
        "route_color",
    ],
    "trips": [
        "route_id",
        "service_id",
        "trip_id",
        "direction_id",
        "block_id",
        "shape_id",
    ],
    "shapes": ["shape_id", "shape_pt_lon", "shape_pt_lat", "shape_pt_sequence"],
    "frequencies": ["trip_id", "start_time", "end_time", "headway_secs"],
    "stop_times": [
        "trip_id",
        "arrival_time",
        "departure_time",
        "stop_id",
        "stop_sequence",
        "pickup_type",
        "drop_off_type",
    ],
    "stops": ["stop_id", "stop_name", "stop_lon", "stop_lat"],
}


def _clock(minutes: float) -> str:
    seconds = round(60 * minutes)
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _route(city: Instance, plan: Lines, line: int) -> list[Any]:
    name = (plan.names and plan.names[line]) or str(line + 1)
    mode = KNOWN_MODES.get(
        (plan.modes and plan.modes[line]) or city.defaults.get("mode", "metro"),
        KNOWN_MODES["metro"],
    )
    names = [name, ""] if len(name) <= _SHORT_NAME else ["", name]
    route_type = about(city).route_types.get(name, mode.route_type)
    return [
        line + 1,
        1,
        *names,
        route_type,
        plan.colours[line].lstrip("#") if plan.colours else "",
    ]


def _stop_times(city: Instance, run: Run, trip: str) -> list[list[Any]]:
    dwell = run.dwell.copy()
    dwell[-1] = dwell[0] + dwell[-1] if run.stops[0] == run.stops[-1] else 0
    dwell[0] = 0
    departure = _FIRST_MINUTE + np.append(0, run.minutes.cumsum()) + dwell.cumsum()
    calls = zip(departure - dwell, departure, run.stops, run.boarding, run.alighting)
    ids = topology_of(city).station_ids
    return [
        [
            trip,
            _clock(arrives),
            _clock(leaves),
            ids[stop],
            order,
            int(not boards),
            int(not alights),
        ]
        for order, (arrives, leaves, stop, boards, alights) in enumerate(calls, 1)
    ]


def gtfs_archive(city: Instance, plan: Design) -> bytes:
    """Every day from 05:00 to 24:00, or in a line's own period, with times and headways in whole seconds."""
    if not isinstance(plan, Lines) or plan.frequency is None:
        raise InputError(
            "GTFS needs lines with frequencies. Give the result of rtnd design service or network."
        )
    points = degrees_of(city, "GTFS")
    ids = city.station_ids
    names = city.station_names
    runs = runs_of(city, plan)
    route = routes_of(changed(plan, periods=None))
    tables: dict[str, list[list[Any]]] = {name: [] for name in _HEADERS}
    tables["agency"] = [
        [1, city.name or "Plan", _ADDRESS, about(city).time_zone or "Etc/UTC"]
    ]
    tables["feed_info"] = [
        [city.name or "Plan", _ADDRESS, "und", _FIRST_DAY, _LAST_DAY]
    ]
    tables["calendar"] = [["daily", *[1] * 7, _FIRST_DAY, _LAST_DAY]]
    tables["routes"] = [
        _route(city, plan, line)
        for line in sorted({int(route[run.line]) for run in runs})
    ]
    for run in runs:
        trip = f"{run.line + 1}-{int(run.back)}"
        is_one_way = plan.one_way is not None and plan.one_way[run.line]
        direction = "" if is_one_way else int(run.back)
        # A block says that riders may stay on from one lap to the next.
        block = trip if run.stops[0] == run.stops[-1] else ""
        path = path_of(city, run.stops).round(6).tolist()
        tables["shapes"] += [
            [trip, *point, order] for order, point in enumerate(path, 1)
        ]
        tables["trips"].append(
            [route[run.line] + 1, "daily", trip, direction, block, trip]
        )
        headway = max(1, round(3600 / float(plan.frequency[run.line])))
        period = plan.periods and plan.periods[run.line]
        start, end = window_of(period) if period else (_FIRST_MINUTE, DAY)
        tables["frequencies"].append([trip, _clock(start), _clock(end), headway])
        tables["stop_times"] += _stop_times(city, run, trip)
    used = sorted({int(stop) for run in runs for stop in run.stops})
    tables["stops"] = [
        [ids[stop], names[stop], *points[stop].tolist()] for stop in used
    ]
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, rows in tables.items():
            # A fixed date, so that the same plan gives the same bytes.
            member = zipfile.ZipInfo(f"{name}.txt")
            archive.writestr(
                member, to_csv(_HEADERS[name], rows, guard=False), zipfile.ZIP_DEFLATED
            )
    return content.getvalue()
