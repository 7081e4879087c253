"""Lines that were drawn on a map, as a design with stations of its own."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.io.formats.features import Feature, read_features
from rtnd_jax.model import geometry, polylines
from rtnd_jax.model.arrays import checked_scalar
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, check_option, counted, give_notes
from rtnd_jax.model.growth import Station, Track, grown, id_at
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.instance import Instance, assumptions_in, topology_of
from rtnd_jax.model.modes import MODES
from rtnd_jax.model.shapes import parts_of

# In km: how near its line a stop must be drawn, and how near a stop the line must end to end there.
ON_THE_LINE = 0.15
# Stops nearer than this are one station.
_SAME = 0.03


class Drawn(NamedTuple):
    name: str
    mode: str
    frequency: float
    stations: list[Station]
    tracks: list[Track]


def frequency_in(given: Mapping[str, Any]) -> float | None:
    """Vehicles an hour, from a `frequency` or a `headway`."""
    numbers = {
        name: float(checked_scalar(name, given[name], above=True))
        for name in ("frequency", "headway")
        if given.get(name) is not None
    }
    if len(numbers) > 1:
        raise InputError("frequency and headway say the same thing. Give one.")
    return 60 / numbers["headway"] if "headway" in numbers else numbers.get("frequency")


def _parts(feature: Feature, dimension: int) -> list[np.ndarray]:
    try:
        parts = [rings[0] for own, rings in parts_of(feature.shape) if own == dimension]
    except (KeyError, TypeError, ValueError, IndexError):
        raise InputError("its geometry is faulty. Draw it again.") from None
    if not all(
        part.ndim == 2 and part.shape[1] == 2 and np.isfinite(part).all()
        for part in parts
    ):
        raise InputError("its coordinates are not pairs of numbers. Draw it again.")
    return parts


def _joined_up(parts: list[np.ndarray], geographic: bool) -> np.ndarray:
    """QGIS saves a line as a MultiLineString, whose parts may lie in any order and direction."""
    line, rest = parts[0], parts[1:]
    while rest:
        ways = [
            (own, part[::step]) for own, part in enumerate(rest) for step in (1, -1)
        ]
        starts = np.array([part[0] for _, part in ways])
        gaps, nearest = geometry.nearest(line[[-1, 0]], starts, geographic)
        if gaps.min() > ON_THE_LINE:
            raise InputError(
                f"its parts are {gaps.min():.1f} km apart. Join them, or make each a feature."
            )
        own, part = ways[nearest[gaps.argmin()]]
        line = np.vstack([part[::-1], line] if gaps.argmin() else [line, part])
        del rest[own]
    return line


def _check_near(city: Instance, line: np.ndarray) -> None:
    zones = topology_of(city).zones
    places = (
        city.coordinates
        if zones is None or zones.coordinates is None
        else zones.coordinates
    )
    assert places is not None
    if city.geographic and (np.abs(line) > [360, 90]).any():
        raise InputError(
            f"{line[0].tolist()} is no longitude and latitude. Save the layer as EPSG:4326."
        )
    assumed = assumptions_in(city.defaults)
    km = polylines.projected(line, city.geographic, places)[0].min()
    if assumed.walking_time(km) <= assumed.max_access:
        return
    is_swapped = (
        city.geographic
        and geometry.nearest(line[:, ::-1], places, True)[0].min() < km / 10
    )
    remedy = (
        "Longitude and latitude look swapped"
        if is_swapped
        else "Check where it was drawn"
    )
    raise InputError(
        f"it is {km:,.1f} km from the city, at {line[0].tolist()}. {remedy}."
    )


def _stops(
    city: Instance,
    line: np.ndarray,
    points: Sequence[tuple[np.ndarray, str]],
    spacing: float,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """How far along the line each stop is, where it stands, and its name if it has one."""
    along = polylines.km_along(line, city.geographic)
    if along[-1] < _SAME:
        raise InputError("it has no length. Draw it between two places.")
    is_loop = geometry.nearest(line[:1], line[-1:], city.geographic)[0][0] < _SAME
    places = np.reshape([point for point, _ in points], (-1, 2))
    away, km = polylines.projected(line, city.geographic, places)
    order = [stop for stop in np.argsort(km).tolist() if away[stop] <= ON_THE_LINE]
    order = [
        stop
        for before, stop in pairwise([None, *order])
        if before is None or km[stop] - km[before] > _SAME
    ]
    if not order:
        km = np.linspace(
            0, along[-1], max(3 if is_loop else 1, round(along[-1] / spacing)) + 1
        )
        places = polylines.points_at(line, along, km)
        return (
            km,
            np.vstack([places[:-1], places[0] if is_loop else places[-1]]),
            [""] * len(km),
        )
    stops = [(km[stop], places[stop], points[stop][1]) for stop in order]
    if stops[0][0] > ON_THE_LINE:
        stops.insert(0, (0.0, line[0], ""))
    if is_loop:
        stops = [
            *(stop for stop in stops if stop[0] < along[-1] - _SAME),
            (along[-1], *stops[0][1:]),
        ]
    elif stops[-1][0] < along[-1] - ON_THE_LINE or len(stops) == 1:
        stops.append((along[-1], line[-1], ""))
    kms, stands, names = zip(*stops)
    return np.array(kms), np.array(stands), list(names)


def _borrowed_names(city: Instance, points: np.ndarray, line: str) -> list[str]:
    """The nearest stop's, or else a number."""
    assert city.coordinates is not None
    known = (
        np.arange(len(city.coordinates))
        if city.plan is None
        else np.setdiff1d(city.plan.stops, [-1])
    )
    km, nearest = geometry.nearest(points, city.coordinates[known], city.geographic)
    names = city.station_names
    return [
        names[known[stop]] if away < 0.5 else f"{line} stop {number}"
        for number, (away, stop) in enumerate(zip(km, nearest), 1)
    ]


def station_at(point: np.ndarray, name: str, mode: str) -> Station:
    return Station(id_at(point, mode), name, point, MODES[mode].cost_a_station)


def _drawn(
    city: Instance,
    line: np.ndarray,
    points: Sequence[tuple[np.ndarray, str]],
    given: Mapping[str, Any],
) -> Drawn:
    check_option("mode", given["mode"], MODES)
    mode = MODES[given["mode"]]
    _check_near(city, line)
    kms, stands, names = _stops(city, line, points, mode.spacing)
    borrowed = _borrowed_names(city, stands, given["name"])
    stations = [
        station_at(point, own or other, given["mode"])
        for point, own, other in zip(stands, names, borrowed)
    ]
    along = polylines.km_along(line, city.geographic)
    tracks = []
    for (tail, start), (head, end) in pairwise(zip(stations, kms.tolist())):
        shape = np.vstack(
            [tail.point, polylines.stretch(line, along, start, end)[1:-1], head.point]
        )
        minutes = float(mode.link_time(np.array(end - start)))
        tracks.append(
            Track(
                tail.id,
                head.id,
                (minutes, minutes),
                end - start,
                mode.cost_a_km * (end - start),
                shape,
            )
        )
    return Drawn(
        str(given["name"]),
        given["mode"],
        given["frequency"] or mode.frequency,
        stations,
        tracks,
    )


def read_drawn(city: Instance, path: Path, asked: Mapping[str, Any]) -> list[Drawn]:
    """What is `asked` of the mode, frequency and name counts before a feature's own properties."""
    if city.coordinates is None:
        raise InputError(
            f"{path} holds drawn lines, and the instance has no coordinates. Give its stations some."
        )
    features = read_features(path)
    lines, points = [], []
    drawn = []
    try:
        for number, feature in enumerate(features, 1):
            place = f"{path}, feature {number}"
            own = {
                str(key).lower(): value
                for key, value in feature.properties.items()
                if value not in (None, "")
            }
            points += [
                (point, str(own.get("name", "")))
                for part in _parts(feature, 0)
                for point in part
            ]
            if parts := [part for part in _parts(feature, 1) if len(part) > 1]:
                lines.append((place, _joined_up(parts, city.geographic), own))
        for number, (place, line, own) in enumerate(lines, 1):  # noqa: B007
            name = asked.get("name") or own.get("name") or path.stem
            is_shared = len(lines) > 1 and (asked.get("name") or not own.get("name"))
            given = {
                "name": f"{name} {number}" if is_shared else name,
                "mode": asked.get("mode")
                or own.get("mode")
                or city.defaults.get("mode", "metro"),
                "frequency": frequency_in(asked) or frequency_in(own),
            }
            drawn.append(_drawn(city, line, points, given))
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if not drawn:
        raise InputError(
            f"{path} holds no line. Draw one, with points for its stops if you wish."
        )
    places = np.reshape([point for point, _ in points], (-1, 2))
    away = np.min(
        [polylines.projected(line, city.geographic, places)[0] for _, line, _ in lines],
        axis=0,
    )
    if strays := int((away > ON_THE_LINE).sum()):
        give_notes(
            [
                f"{path}: ignored {counted(strays, 'point')} over {1000 * ON_THE_LINE:g} m from any line."
            ]
        )
    return drawn


def with_drawn(
    city: Instance, drawn: Sequence[Drawn], is_open: bool = False
) -> Instance:
    stations = [station for line in drawn for station in line.stations]
    return grown(
        city, stations, [track for line in drawn for track in line.tracks], is_open
    )


def plan_of(city: Instance, drawn: Sequence[Drawn]) -> Lines:
    positions = topology_of(city).positions
    if any(station.id not in positions for line in drawn for station in line.stations):
        raise InputError(
            "A drawn line has stations that the instance lacks. Open it with rt.scenario, which adds them."
        )
    return Lines(
        padded(
            [[positions[station.id] for station in line.stations] for line in drawn]
        ),
        np.array([line.frequency for line in drawn], float),
        names=tuple(line.name for line in drawn),
        modes=tuple(line.mode for line in drawn),
    )
