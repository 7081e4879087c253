"""Scenarios: edits to today's lines, by the names of their routes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.io.formats.features import read_features
from rtnd_jax.io.formats.models import read_toml
from rtnd_jax.io.ideas import drawn
from rtnd_jax.model import geometry, polylines
from rtnd_jax.model.arrays import changed, checked_scalar
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.growth import Station, grown
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.line_sets import joined, route_names, some_lines
from rtnd_jax.model.modes import KNOWN_MODES, ON_RAILS
from rtnd_jax.model.one_way_lines import Line, lines_of_plan, plan_of_lines
from rtnd_jax.model.places import nearest_names, place_of
from rtnd_jax.model.shapes import parts_of

Edit = Mapping[str, Any]
# In km: the two directions of a route stop this near one another, and a stop is added this near its route.
_OPPOSITE = 0.15
_NEAR_THE_ROUTE = 0.5
_CORRIDOR = 0.1
_KEYS = {
    "remove": ("route", "period"),
    "frequency": ("route", "period", "factor", "headway", "frequency"),
    "cut": ("route", "period", "from", "to"),
    "skip": ("route", "period", "stop"),
    "stop": ("route", "period", "stop", "name"),
    "speed": ("route", "period", "corridor", "within", "factor", "speed"),
    "add": ("file", "mode", "headway", "frequency", "name"),
}


def _needed(edit: Edit, key: str) -> Any:
    if key not in edit:
        raise InputError(f"{edit['action']} needs `{key}`. Add it.")
    return edit[key]


def _one_number(edit: Edit, *keys: str) -> tuple[str, float]:
    given = [key for key in keys if key in edit]
    if len(given) != 1:
        raise InputError(
            f"{edit['action']} needs exactly one of {', '.join(keys)}. Give one."
        )
    return given[0], float(checked_scalar(given[0], edit[given[0]], above=True))


def _dwell_of(city: Instance, line: Line) -> float:
    return KNOWN_MODES.get(
        line.mode or city.defaults.get("mode", ""), KNOWN_MODES["bus"]
    ).dwell


def _km_from(city: Instance, line: Line, place: Any) -> np.ndarray:
    """To each of the line's calls."""
    found = place_of(city, place)
    if found.points is None:
        return np.where(np.isin(line.stops, found.stations), 0, np.inf)
    km = geometry.nearest(
        np.asarray(city.coordinates)[list(line.stops)], found.points, city.geographic
    )[0]
    return np.where(np.isin(line.stops, found.stations), 0, km)


def _retimed(city: Instance, edit: Edit, lines: list[Line], folder: Path) -> list[Line]:
    """A headway is that of all of a route's patterns together, in each direction."""
    key, number = _one_number(edit, "factor", "headway", "frequency")
    if key == "factor":
        return [replace(line, frequency=number * line.frequency) for line in lines]
    wanted = 60 / number if key == "headway" else number

    def at_its_busiest(line: Line) -> float:
        by_hop: dict[tuple[int, int], float] = {}
        for own in (
            own for own in lines if (own.name, own.period) == (line.name, line.period)
        ):
            for hop in set(zip(own.stops, own.stops[1:])):
                by_hop[hop] = by_hop.get(hop, 0) + own.frequency
        return max(by_hop.values())

    return [
        replace(
            line, frequency=round(line.frequency * wanted / at_its_busiest(line), 12)
        )
        for line in lines
    ]


def _cut(city: Instance, edit: Edit, lines: list[Line], folder: Path) -> list[Line]:
    places = [_needed(edit, key) for key in ("from", "to")]
    for place in places:
        if min(_km_from(city, line, place).min() for line in lines) > _NEAR_THE_ROUTE:
            raise InputError(
                f"the route does not pass {place!r}. Name one of its stops."
            )
    cut = []
    for line in lines:
        first, last = sorted(
            int(_km_from(city, line, place).argmin()) for place in places
        )
        cut += [line.between(first, last)] if first < last else []
    return cut


def _skipping(
    city: Instance, edit: Edit, lines: list[Line], folder: Path
) -> list[Line]:
    left = []
    for line in lines:
        km = _km_from(city, line, _needed(edit, "stop"))
        if km.min() > _OPPOSITE:
            left.append(line)
        elif len(line.stops) > 2:
            # A feed without dwell has it in its times.
            left.append(
                line.without(
                    int(km.argmin()), 0 if any(line.dwell) else _dwell_of(city, line)
                )
            )
    return left


def _new_stop(city: Instance, edit: Edit) -> Station | None:
    found = place_of(city, _needed(edit, "stop"))
    if found.stations or found.points is None:
        return None
    return drawn.station_at(found.points[0], str(edit.get("name", edit["stop"])), "bus")


def _calling(city: Instance, edit: Edit, lines: list[Line], folder: Path) -> list[Line]:
    if city.coordinates is None:
        raise InputError(
            "a stop is placed by its coordinates, and the instance has none. Give the line as JSON."
        )
    station = _new_stop(city, edit)
    stops = place_of(city, edit["stop"]).stations
    if station is not None:
        stops = (
            topology_of(city).position(
                station.id, "Open the scenario with rt.scenario, which adds its stop"
            ),
        )
    edited = []
    for line in lines:
        points = city.coordinates[list(line.stops)]
        away, at = polylines.projected(
            points, city.geographic, city.coordinates[list(stops)]
        )
        stop = stops[away.argmin()]
        if set(stops) & set(line.stops) or away.min() > _NEAR_THE_ROUTE:
            edited.append(line)
            continue
        along = polylines.km_along(points, city.geographic)
        hop = int(
            np.clip(np.searchsorted(along, at[away.argmin()]) - 1, 0, len(points) - 2)
        )
        legs = np.diff(
            polylines.km_along(
                np.insert(points[hop : hop + 2], 1, city.coordinates[stop], 0),
                city.geographic,
            )
        )
        pace = line.minutes[hop] / max(along[hop + 1] - along[hop], 0.01)
        edited.append(
            line.calling(
                hop, stop, (pace * legs[0], pace * legs[1]), _dwell_of(city, line)
            )
        )
    return edited


def _in_the_corridor(city: Instance, edit: Edit, folder: Path) -> np.ndarray:
    """For each station. A corridor is a file of lines or areas, or a list of places to join."""
    corridor = edit["corridor"]
    assert city.coordinates is not None
    within = float(checked_scalar("within", edit.get("within", _CORRIDOR), above=True))
    shapes = []
    if isinstance(corridor, str):
        shapes = [
            feature.shape
            for feature in read_features(folder / corridor)
            if feature.shape
        ]
        lines = [
            rings[0]
            for shape in shapes
            for dimension, rings in parts_of(shape)
            if dimension == 1
        ]
    elif isinstance(corridor, list) and len(corridor) > 1:
        places = [np.asarray(place_of(city, own).points) for own in corridor]
        lines = [np.array([points.mean(axis=0) for points in places])]
    else:
        raise InputError(
            f"corridor is {corridor!r}. Give a GeoJSON file, or a list of two or more places."
        )
    inside = polylines.are_inside(shapes, city.coordinates)
    for line in lines:
        inside |= (
            polylines.projected(line, city.geographic, city.coordinates)[0] <= within
        )
    return inside


def _sped_up(city: Instance, edit: Edit, lines: list[Line], folder: Path) -> list[Line]:
    key, number = _one_number(edit, "factor", "speed")
    if city.coordinates is None and (key == "speed" or "corridor" in edit):
        raise InputError(
            "a speed or a corridor needs coordinates, and the instance has none. Give a route's factor."
        )
    inside = (
        _in_the_corridor(city, edit, folder)
        if "corridor" in edit
        else np.ones(len(city.station_ids), bool)
    )
    edited = []
    for line in lines:
        stops = np.array(line.stops)
        hops = np.column_stack([stops[:-1], stops[1:]])
        minutes = np.array(line.minutes) / number
        if key == "speed":
            minutes = (
                60
                * geometry.link_lengths(
                    np.asarray(city.coordinates), city.geographic, hops
                )
                / number
            )
        # A corridor is a road's, unless a railway is named.
        is_changed = inside[hops].all(axis=1) & (
            "route" in edit or line.mode not in ON_RAILS
        )
        edited.append(
            replace(
                line,
                minutes=tuple(np.where(is_changed, minutes, line.minutes).tolist()),
            )
        )
    return edited


_ACTIONS: dict[str, Callable[[Instance, Edit, list[Line], Path], list[Line]]] = {
    "remove": lambda *_: [],
    "frequency": _retimed,
    "cut": _cut,
    "skip": _skipping,
    "stop": _calling,
    "speed": _sped_up,
}


def _are_named(city: Instance, edit: Edit, lines: list[Line]) -> list[bool]:
    known = list(dict.fromkeys(line.name for line in lines))
    routes = (
        known if "corridor" in edit and "route" not in edit else _needed(edit, "route")
    )
    routes = list(map(str, routes if isinstance(routes, list) else [routes]))
    for route in routes:
        if route not in known:
            raise InputError(f"unknown route {route!r}. {nearest_names(route, known)}")
    if "period" in edit and edit["period"] not in city.periods:
        raise InputError(
            f"period is {edit['period']!r}. Give one of --periods: {', '.join(city.periods) or 'none'}."
        )
    return [
        line.name in routes and edit.get("period", line.period) == line.period
        for line in lines
    ]


class Scenario:
    def __init__(self, source: Path | Sequence[Edit]) -> None:
        self.name, self.folder = (
            (f"{source}, edit", source.parent)
            if isinstance(source, Path)
            else ("Edit", Path())
        )
        content: Any = (
            read_toml(source) if isinstance(source, Path) else {"edit": source}
        )
        self.edits = content["edit"] if content.keys() == {"edit"} else []
        if (
            not isinstance(self.edits, list | tuple)
            or not self.edits
            or not all(isinstance(own, Mapping) for own in self.edits)
        ):
            raise InputError(
                f'{source} is no list of edits. Start each with [[edit]], and give its action = "..." below.'
            )

    def _for_each_edit(self, work: Callable[[Edit], None]) -> None:
        for number, edit in enumerate(self.edits, 1):
            try:
                check_option("action", edit.get("action"), _KEYS)
                for key in edit:
                    check_option(
                        f"key of {edit['action']}:",
                        key,
                        ("action", *_KEYS[edit["action"]]),
                    )
                work(edit)
            except InputError as error:
                raise InputError(f"{self.name} {number}: {error}") from None

    def _drawn(self, city: Instance, edit: Edit) -> list[drawn.Drawn]:
        return drawn.read_drawn(city, self.folder / str(_needed(edit, "file")), edit)

    def with_stations(self, city: Instance) -> Instance:
        lines: list[drawn.Drawn] = []
        stops = []

        def gather(edit: Edit) -> None:
            if edit["action"] == "add":
                lines.extend(self._drawn(city, edit))
            if (
                edit["action"] == "stop"
                and (station := _new_stop(city, edit)) is not None
            ):
                stops.append(station)

        self._for_each_edit(gather)
        return grown(drawn.with_drawn(city, lines), stops, [])

    def plan(self, city: Instance) -> Lines:
        today = city.plan
        if today is None or today.frequency is None:
            raise InputError(
                f"{self.name} 1 changes today's lines, and the instance has none with frequencies. Add a feed."
            )
        names = route_names(today)
        lines = lines_of_plan(city, today, names)
        unedited = set(lines)

        def apply(edit: Edit) -> None:
            if edit["action"] == "add":
                new = drawn.plan_of(city, self._drawn(city, edit))
                if taken := set(new.names or ()) & {line.name for line in lines}:
                    raise InputError(
                        f"there is a route {taken.pop()!r} already. Give the new line another name."
                    )
                lines.extend(lines_of_plan(city, new, route_names(new)))
                return
            named = _are_named(city, edit, lines)
            before = [line for line, is_named in zip(lines, named) if is_named]
            after = _ACTIONS[edit["action"]](city, edit, before, self.folder)
            if after == before:
                raise InputError(
                    f"it changes nothing. Check its {', '.join(key for key in edit if key != 'action')}."
                )
            lines[:] = [
                line for line, is_named in zip(lines, named) if not is_named
            ] + after
            if not lines:
                raise InputError("it leaves no line at all. Keep one.")

        self._for_each_edit(apply)
        # The other routes keep the form that they have today.
        edited = {line.name for line in unedited ^ set(lines)}
        rest = some_lines(
            changed(today, names=tuple(names)), ~np.isin(names, list(edited))
        )
        own = [line for line in lines if line.name in edited]
        return joined(rest, plan_of_lines(own)) if own else rest
