"""From tables of stations, links and pairs to the arguments of `Instance.from_arrays`."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.io.tables.table import Table, gather
from rtnd_jax.model.completion import LARGEST
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.geometry import unwrapped
from rtnd_jax.model.instance import Instance, annotated
from rtnd_jax.model.topology import MAX_STOPS, StationId, check_size

# Each with its field of an instance, and its largest value.
_RARE_LINK_COLUMNS = {
    "failure_probability": ("failure_probability", 1.0),
    "failure_rate": ("failure_rate", 0.999),
    "upkeep": ("link_upkeep", LARGEST),
    "access_time": ("access_time", LARGEST),
}
STATION_COLUMNS = (
    "name",
    "x",
    "y",
    "lat",
    "lon",
    "cost",
    "terminal",
    "platform_time",
    "zone_id",
    "upkeep",
)
LINK_COLUMNS = (
    "travel_time",
    "length",
    "cost",
    "existing",
    "one_way",
    "candidate",
    *_RARE_LINK_COLUMNS,
)
PAIR_COLUMNS = ("demand", "alt_time", "deviation")
# No transit network spans more; the Mumford cities keep plane coordinates under lat and lon.
_MOST_DEGREES = 10


class FromTimetable(NamedTuple):
    """What feeds say beside their stations, links and lines. Numbers are the positions of stations."""

    day: str
    period: str
    time_zone: str | None
    route_types: Mapping[str, int]
    walks: Mapping[tuple[int, int], float]  # NaN if untimed, and infinite if barred
    unplaced: Sequence[int]  # nobody walks to or from these
    split_from: Mapping[int, int]  # for a platform, the station that it is in
    # Stations with no service in the period, which are added if demand names them: their names and places.
    idle: Mapping[str, tuple[str, tuple[float, float]]]
    idle_names: Mapping[str, str]  # each of their ids and other names


class Parts(NamedTuple):
    """What a format's reader found."""

    arguments: dict[str, Any]
    positions: Mapping[str, int]
    notes: list[str]
    plan: Any = None
    time_unit: str | None = None  # where the files state it
    time_note: str | None = None  # what to say if neither they nor the user do
    timetable: FromTimetable | None = None
    about: Mapping[str, Any] | None = None  # fields of `About` that the settings give
    pair_tables: Mapping[str, Any] | None = None  # to be read once the zones are known
    exact: bool = False  # the tables are our own, and mean what they say


class Aliases(dict[str, int]):
    """Stations' positions, which `get` also finds by other names."""

    def __init__(
        self,
        positions: Mapping[str, int],
        others: Mapping[str, int],
        zones: Mapping[str, int] | None = None,
    ) -> None:
        super().__init__(positions)
        self.others = others
        self.zones = zones  # for columns whose headings speak of zones

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(key, self.others.get(key, default))


def in_degrees(points: np.ndarray) -> bool:
    return bool(
        (np.abs(points) <= [180, 90]).all()
        and np.ptp(unwrapped(points), axis=0).max() < _MOST_DEGREES
    )


def typed_ids(ids: Sequence[str]) -> list[StationId]:
    """Whole numbers if all ids are written as such; otherwise text, which keeps leading zeros."""
    return (
        list(map(int, ids))
        if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", s) for s in ids)
        else list(ids)
    )


def read_stations(
    table: Table, exact: bool = False
) -> tuple[dict[str, int], dict[str, Any]]:
    """Each id's position, and the stations' arguments. An `exact` table is our own, and means what it says."""
    ids = table.text("id")
    if "" in ids:
        raise InputError(
            f"{table.place(ids.index(''))}: the id is empty. Give each station one."
        )
    if not exact and all(re.fullmatch(r"-?\d+([.,]0+)?", station) for station in ids):
        # As pandas and spreadsheets write whole numbers.
        whole = [re.sub(r"[.,]0+$", "", station) for station in ids]
        ids = whole if len(set(whole)) == len(set(ids)) else ids
    positions = {
        station: position for position, station in enumerate(dict.fromkeys(ids))
    }
    if len(positions) < 2:
        raise InputError(
            f"{table.cells.source} has {len(positions)} stations. Give at least two."
        )
    check_size(len(positions), table.cells.source, MAX_STOPS)
    keys = np.array([positions[station] for station in ids])

    def column(name: str, values: np.ma.MaskedArray) -> np.ma.MaskedArray:
        return gather(table, name, keys, values, len(positions))

    arguments: dict[str, Any] = {
        "station_ids": typed_ids(list(positions)),
        "station_cost": column("cost", table.numbers("cost")),
        "platform_time": column(
            "platform_time", table.minutes_or_barred("platform_time")
        ),
        "terminal": column("terminal", table.flags("terminal")),
    }
    if "upkeep" in table:
        arguments["station_upkeep"] = column("upkeep", table.numbers("upkeep"))
    if "name" in table:
        names = _names(table, ids)
        arguments["station_names"] = [
            names.get(station, station) for station in positions
        ]
    for axes in [("lon", "lat"), ("x", "y")]:
        if all(
            axis in table and table.numbers(axis, least=-LARGEST).count()
            for axis in axes
        ):
            points = np.stack(
                [column(a, table.numbers(a, True, -LARGEST)).data for a in axes], axis=1
            )
            geographic = axes[0] == "lon" and (exact or in_degrees(points))
            arguments |= {"coordinates": points, "geographic": geographic}
    if "zone_id" in table:
        return Aliases(positions, {}, _zones(table, keys)), arguments
    return positions, arguments


def _names(table: Table, ids: list[str]) -> dict[str, str]:
    names: dict[str, str] = {}
    for row, (station, name) in enumerate(zip(ids, table.text("name"))):
        if name and names.setdefault(station, name) != name:
            raise InputError(
                f"{table.place(row)}: station {station} is named {name!r}, and in an earlier row "
                f"{names[station]!r}. Keep one of these rows, or give each station its own id."
            )
    return names


def _zones(table: Table, stations: np.ndarray) -> dict[str, int]:
    """GMNS gives demand by the zone_id of nodes. A zone of several nodes is at none of them."""
    zones: dict[str, int] = {}
    for zone, station in zip(table.text("zone_id"), stations.tolist()):
        zone = re.sub(r"(?<=\d)\.0+$", "", zone)
        zones[zone] = station if zones.get(zone, station) == station else -1
    return {zone: station for zone, station in zones.items() if zone and station >= 0}


def coordinate_notes(table: Table, arguments: dict[str, Any]) -> list[str]:
    """Says why columns of coordinates were not used as their headings suggest."""
    source = table.cells.source
    if "coordinates" not in arguments:
        lone = [
            axis
            for axis in ("x", "y", "lat", "lon")
            if axis in table and any(table.text(axis))
        ]
        return [
            f"{source}: ignored the columns {', '.join(lone)}, which lack their other axis."
        ] * bool(lone)
    if arguments["geographic"] or "lat" not in table or "lon" not in table:
        return []
    return [
        f"{source}: lat and lon are not used as degrees, since they span too much or there are x and y."
    ]


def read_links(
    table: Table,
    positions: Mapping[str, int],
    lengths: Callable[[np.ndarray], np.ndarray] | None = None,
) -> dict[str, Any]:
    """Rows are directions; a link's first row sets its listed direction. `lengths` measures links that have no time."""
    if not len(table):
        raise InputError(f"{table.cells.source} has no links. Give at least one row.")
    if "travel_time" not in table and "length" not in table and lengths is None:
        raise InputError(
            f"{table.cells.source} has no column 'travel_time' or 'length'. Add one of them."
        )
    tail = table.stations("from", positions)
    head = table.stations("to", positions)
    if (tail == head).any():
        row = (tail == head).argmax()
        raise InputError(
            f"{table.place(row)}: a link from {table.text('from')[row]} to itself. Remove it."
        )
    pair = np.minimum(tail, head) * len(positions) + np.maximum(tail, head)
    _, first, inverse = np.unique(pair, return_index=True, return_inverse=True)
    link = np.argsort(np.argsort(first))[inverse]
    first = np.sort(first)

    def column(name: str, values: np.ma.MaskedArray) -> np.ma.MaskedArray:
        return gather(table, name, link, values, len(first))

    arc = 2 * link + (tail != tail[first][link])
    time = gather(
        table, "travel_time", arc, table.numbers("travel_time"), 2 * len(first)
    ).reshape(-1, 2)
    length = column("length", table.numbers("length"))
    links = np.stack([tail[first], head[first]], axis=1)
    if lengths is not None:
        length = np.ma.array(
            np.where(length.mask, lengths(links), length.data), mask=False
        )
    if (unknown := np.ma.getmaskarray(time).all(axis=1) & length.mask).any():
        raise InputError(
            f"{table.place(first[unknown.argmax()])}: travel_time is empty. Give it, or a length."
        )
    arguments = {
        "links": links,
        "link_time": time,
        "link_length": length,
        "link_cost": column("cost", table.numbers("cost")),
        "existing": column("existing", table.flags("existing")),
    }
    if "one_way" in table:
        # Two one-way rows, one for each direction, make a two-way link.
        has_way_back = np.isin(2 * np.arange(len(first)) + 1, arc)
        arguments["one_way"] = (
            table.flags("one_way").filled(0)[first] == 1
        ) & ~has_way_back
    if "candidate" in table:
        arguments["candidate"] = column("candidate", table.flags("candidate"))
    for name, (field, most) in _RARE_LINK_COLUMNS.items():
        if name in table:
            arguments[field] = column(name, table.numbers(name, most=most))
    return arguments


def read_pairs(table: Table, positions: Mapping[str, int]) -> dict[str, Any]:
    n = len(positions)
    if (
        isinstance(positions, Aliases)
        and positions.zones
        and "zone" in table.headings.get("from", "").lower()
    ):
        positions = positions.zones
    keys = table.stations("from", positions) * n + table.stations("to", positions)
    columns = {
        name: table.path_times(name)
        if name == "alt_time"
        else table.numbers(name, required=name == "demand")
        for name in PAIR_COLUMNS
        if name in table
    }
    if (
        "deviation" in columns
        and (over := (columns["deviation"] > columns["demand"]).filled(False)).any()
    ):
        row = over.argmax()
        raise InputError(
            f"{table.place(row)}: deviation is {columns['deviation'][row]:g}, above the demand of "
            f"{columns['demand'][row]:g}. Lower it: demand cannot fall below 0."
        )
    return {
        name: gather(table, name, keys, values, n * n).reshape(n, n)
        for name, values in columns.items()
    }


def repeated_pairs(table: Table, arguments: dict[str, Any]) -> list[str]:
    repeats = len(table) - arguments["demand"].count()
    return [
        f"{table.cells.source}: {repeats:,} rows repeat an earlier row, and count once."
    ] * bool(repeats > 0)


def overlay_times(
    arguments: dict[str, Any], more: dict[str, Any], source: object, ids: Sequence[str]
) -> list[str]:
    """Adds a table's arguments. Its competing times leave those of the pairs that it does not list."""
    old = arguments.get("alt_time")
    arguments |= more
    if old is None or "alt_time" not in more:
        return []
    new = more["alt_time"]
    arguments["alt_time"] = np.ma.where(np.ma.getmaskarray(new), old, new)
    differ = np.argwhere(np.ma.filled(np.ma.abs(new - old) > 1e-9 * old, False))
    if not len(differ):
        return []
    origin, destination = differ[0]
    return [
        f"{source} disagrees with another table on the competing time of {len(differ):,} pairs, and is used: "
        f"{new[origin, destination]:g} from {ids[origin]} to {ids[destination]}, not {old[origin, destination]:g}."
    ]


def build(source: object, parts: Parts, name: str) -> Instance:
    """The instance, with the source's name on any error."""
    arguments: dict[str, Any] = {
        "name": name,
        "demand": None if "zones" in parts.arguments else 0,
        **parts.arguments,
    }
    try:
        city = Instance.from_arrays(**arguments)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if "demand" in parts.arguments and parts.plan is None and not city.demand.any():
        raise InputError(
            f"{source} has no demand between different stations. Give at least one trip."
        )
    return annotated(city, parts.notes)
