"""routes.txt: each route's name, mode and colour."""

import re
from collections.abc import Collection
from typing import NamedTuple

from rtnd_jax.io.formats.gtfs.feed import Feed, code
from rtnd_jax.model.errors import counted

_BY_MODE = {
    "light-rail": ((0, 5), (9,)),
    "metro": ((1, 12), (4, 5, 6)),
    "rail": ((2,), (1, 3)),
    "bus": ((3, 11), (2, 7, 8, 15)),
    "ferry": ((4,), (10, 12)),
    "lift": ((6,), (13,)),
    "funicular": ((7,), (14,)),
}
# By route_type, and by the hundreds of an extended one.
_MODES = {number: mode for mode, (basic, _) in _BY_MODE.items() for number in basic}
_EXTENDED_MODES = {
    number: mode for mode, (_, extended) in _BY_MODE.items() for number in extended
}
_FALLBACK = "rail"


class Route(NamedTuple):
    name: str
    mode: str
    colour: str
    route_type: int | None = None


def _mode_of(route_type: int | None) -> str | None:
    if route_type is None:
        return None
    return _MODES.get(route_type) or _EXTENDED_MODES.get(route_type // 100)


class Routes:
    """Lines with one name share vehicles, so no two routes get the same. `taken` holds those of all feeds."""

    def __init__(self, feed: Feed, taken: set[str]) -> None:
        self.feed = feed
        self._taken = taken
        self._routes: dict[str, Route] = {}
        columns = ["route_short_name", "route_long_name", "route_type", "route_color"]
        for row in feed.rows("routes", ["route_id"], columns):
            route = row["route_id"]
            name = self._free_name(
                route, row["route_short_name"] or row["route_long_name"] or route
            )
            written = code(row["route_type"])
            route_type = int(written) if re.fullmatch("[0-9]{1,9}", written) else None
            is_colour = re.fullmatch("[0-9a-fA-F]{6}", row["route_color"])
            colour = f"#{row['route_color'].lower()}" if is_colour else ""
            self._routes[route] = Route(
                name, _mode_of(route_type) or _FALLBACK, colour, route_type
            )

    def _free_name(self, route: str, name: str) -> str:
        for longer in (f"{name} ({route})", f"{name} ({self.feed.name}:{route})"):
            name = longer if name in self._taken else name
        self._taken.add(name)
        return name

    def of(self, route: str) -> Route:
        if route not in self._routes:
            self._routes[route] = self._routes.get(code(route)) or Route(
                self._free_name(route, route), "", ""
            )
        return self._routes[route]

    def notes_on(self, used: Collection[Route]) -> list[str]:
        notes = []
        if unlisted := sorted(route.name for route in used if not route.mode):
            notes.append(
                f"{self.feed.path}: routes.txt lacks {counted(len(unlisted), 'route')}, such as {unlisted[0]}, "
                "whose mode is then unknown."
            )
        if strange := [
            route for route in used if route.mode and _mode_of(route.route_type) is None
        ]:
            types = ", ".join(
                sorted({str(route.route_type or "empty") for route in strange})
            )
            notes.append(
                f"{self.feed.path}: no mode has the route_type {types}, so {counted(len(strange), 'route')} "
                f"take the prices of {_FALLBACK}."
            )
        return notes
