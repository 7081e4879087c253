"""A map to explore: one HTML file with Leaflet inside, which opens without a network."""

import re
from importlib.resources import files
from typing import Any

import numpy as np
from markupsafe import Markup

from rtnd_jax.analysis.stations import built_links
from rtnd_jax.io.formats.line_paths import path_of
from rtnd_jax.io.outputs.comparisons import place_names
from rtnd_jax.io.outputs.scores import line_columns, line_records, span_of, stops_text
from rtnd_jax.io.outputs.stations import station_records
from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.report.city_map import city_points
from rtnd_jax.report.figures import short
from rtnd_jax.report.journey_times import packed_times
from rtnd_jax.report.rendering import rendered
from rtnd_jax.report.runs import words
from rtnd_jax.report.scene import BOLD, OLD_BUS, OLD_RAIL, Scene
from rtnd_jax.report.tiles import Tiles
from rtnd_jax.scoring.scores import NO_SCORES
from rtnd_jax.storage.files import plain

MAP_FILE = "map.html"
_UNITS = {
    "frequency": " an hour",
    "headway": " min",
    "peak_load": " an hour",
}


def _drawn(city: Instance, stops: Array) -> dict[str, Any]:
    """With a path of its own, where it does not run straight from stop to stop."""
    stops = stops[stops >= 0]
    if city.coordinates is None or len(path := path_of(city, np.asarray(stops))) == len(
        stops
    ):
        return {"stops": stops}
    if city.geographic:
        return {
            "stops": stops,
            "path": geometry.unwrapped(path, city.coordinates[0, 0])[:, ::-1].round(5),
        }
    return {"stops": stops, "path": (1000 * path[:, ::-1]).round()}


def _line(
    city: Instance, record: dict[str, Any], stops: Array, colour: str, width: float
) -> dict[str, Any]:
    facts = [
        [words(name), short(record[name]) + _UNITS.get(name, "")]
        for name in line_columns([record])[1:]
    ]
    facts.append(["Stops", stops_text(record, 20)])
    return {
        "title": f"Line {record['line']}",
        **_drawn(city, stops),
        "colour": colour,
        "width": width,
        "facts": facts,
    }


def _links(
    scene: Scene, links: np.ndarray, colour: str, width: Any
) -> list[dict[str, Any]]:
    names = scene.city.station_names
    flow = None if scene.scores is None else scene.scores.link_flow
    return [
        {
            "title": " – ".join(names[station] for station in scene.city.links[link]),
            **_drawn(scene.city, scene.city.links[link]),
            "colour": colour,
            "width": round(float(own), 2),
            "facts": []
            if flow is None
            else [
                [
                    f"Riders {span_of(scene.city)}, each way",
                    " and ".join(map(short, flow[link])),
                ]
            ],
        }
        for link, own in zip(links, np.broadcast_to(width, len(links)))
    ]


def _today(scene: Scene, before: Design) -> list[dict[str, Any]]:
    """Its layers. Lines that stay show their figures in the new network."""
    city = scene.city
    if not isinstance(before, Lines):
        shapes = _links(scene, np.flatnonzero(built_links(city, before)), OLD_RAIL, 3)
        return [{"name": "Today", "shapes": shapes, "shown": True}]

    def key(record: dict[str, Any]) -> tuple:
        return tuple(record["stops"]), record["line"], record.get("period")

    staying = {key(record): record for record in scene.lines.values()}
    earlier = Scene(city, before, None)
    buses: list[dict[str, Any]] = []
    rail: list[dict[str, Any]] = []
    for row, record in line_records(city, before, NO_SCORES).items():
        record = staying.get(key(record), record)
        if before.modes is not None and not earlier.is_bus(row):
            rail.append(_line(city, record, before.stops[row], OLD_RAIL, 4))
        else:
            buses.append(_line(city, record, before.stops[row], OLD_BUS, 1.6))
    layers = (
        {"Today: buses": buses, "Today: rail": rail}
        if buses and rail
        else {"Today": buses + rail}
    )
    return [
        {"name": name, "shapes": shapes, "shown": True}
        for name, shapes in layers.items()
    ]


def _networks(scene: Scene, content: dict[str, Any]) -> list[dict[str, Any]]:
    city, design = scene.city, scene.design
    layers = []
    if isinstance(design, Lines):
        has_new = scene.is_new.any()
        is_mixed = (
            design.modes is not None
            and len({scene.is_bus(row) for row in scene.lines}) > 1
        )
        if has_new or is_mixed:
            layers += _today(scene, (scene.before or city.plan) if has_new else design)
        rows = [
            row for row in scene.lines if scene.is_new[row] or not (has_new or is_mixed)
        ]
        width = 6 if len(rows) <= 12 else 2.2
        shapes = [
            _line(city, scene.lines[row], design.stops[row], scene.colours[row], width)
            for row in rows
        ]
        layers += [
            {
                "name": "Proposal" if has_new or city.plan is None else "Today",
                "shapes": shapes,
                "shown": True,
                "stations": len(rows) <= 12,
            }
        ] * bool(rows)
    else:
        if scene.before is not None:
            layers += _today(scene, scene.before)
        elif city.existing.any():
            old = _links(scene, np.flatnonzero(city.existing), OLD_BUS, 2)
            layers.append({"name": "Today", "shapes": old, "shown": True})
        new = np.flatnonzero(np.asarray(design.built) & ~city.existing)
        layers.append(
            {
                "name": "Proposal",
                "shapes": _links(scene, new, BOLD[0], 5),
                "shown": True,
                "stations": True,
            }
        )
    if scene.scores is not None and scene.scores.link_flow.any():
        flow = scene.scores.link_flow.max(axis=1)
        used = np.flatnonzero(flow > 0)
        note = f"up to {flow.max():,.0f} riders {span_of(city)}"
        layers.append(
            {
                "name": "Loads",
                "note": note,
                "shapes": _links(
                    scene, used, "#5e3c99", 0.7 + 13 * flow[used] / flow.max()
                ),
            }
        )
    built: list[int] = []
    for number, stage in enumerate(content.get("stages", []), 1):
        positions = topology_of(city).positions
        links = [
            topology_of(city).link(positions[str(a)], positions[str(b)], "")
            for a, b in stage["design"]["links"]
        ]
        added = np.setdiff1d(links, [*built, *np.flatnonzero(city.existing)]).astype(
            int
        )
        layers.append(
            {
                "name": f"Stage {number}",
                "shapes": _links(scene, added, BOLD[(number - 1) % len(BOLD)], 7),
                "shown": True,
            }
        )
        built = links
    return layers


def _station_riders(scene: Scene) -> list[dict[str, Any]]:
    if (
        not isinstance(scene.design, Lines)
        or scene.scores is None
        or scene.scores.entries is None
    ):
        return []
    records = station_records(scene.city, scene.design, scene.scores)
    positions = topology_of(scene.city).positions
    return [
        {"station": positions[str(own["id"])]}
        | {
            name: round(value, 1)
            for name, value in own.items()
            if name not in ("id", "name")
        }
        for own in records
        if own["boardings"] or own["exits"]
    ]


def _themes(scene: Scene, content: dict[str, Any]) -> list[dict[str, Any]]:
    """Ways to colour the zones. Signed ones are centred on 0."""
    themes = []
    zones = content.get("comparison", {}).get("zones")
    access = None if scene.scores is None else scene.scores.zone_accessibility
    if zones:
        themes.append(
            {
                "name": "Winners and losers",
                "unit": "minutes saved on a trip",
                "signed": True,
                "values": [zone["minutes_saved"] for zone in zones],
            }
        )
    if zones and "accessibility_after" in zones[0]:
        gain = [
            zone["accessibility_after"] - zone["accessibility_before"] for zone in zones
        ]
        themes.append(
            {
                "name": "Change in access",
                "unit": "more opportunities in reach",
                "signed": True,
                "values": gain,
            }
        )
    if access is not None:
        themes.append(
            {"name": "Access", "unit": "opportunities in reach", "values": access}
        )
    themes += [
        {"name": words(name), "unit": "in the zone", "values": column}
        for name, column in scene.city.zone_columns.items()
    ]
    return [
        theme | {"values": np.array(theme["values"], float).round(2)}
        for theme in themes
    ]


def _data(scene: Scene, content: dict[str, Any]) -> dict[str, Any]:
    city = scene.city
    zones = topology_of(city).zones
    stations, centres = city_points(scene)
    radius = (
        0.0
        if centres is None
        else 1000 * geometry.usual_spacing(centres) * (0.56 if zones else 0.3)
    )
    if city.geographic and city.coordinates is not None:
        stations = geometry.unwrapped(city.coordinates)
        centres = stations if zones is None else zones.coordinates
        centres = (
            None if centres is None else geometry.unwrapped(centres, stations[0, 0])
        )
    else:
        # Leaflet's plane is in metres.
        stations, centres = 1000 * stations, None if centres is None else 1000 * centres
    return {
        "title": city.name or "Network",
        "geographic": city.geographic and city.coordinates is not None,
        "toScale": city.coordinates is not None,
        "stations": stations[:, ::-1].round(6),
        "stationNames": city.station_names,
        "stationRiders": _station_riders(scene),
        "span": span_of(city),
        "networks": _networks(scene, content),
        "zones": [] if centres is None else centres[:, ::-1].round(6),
        "times": None if centres is None else packed_times(scene.times, centres),
        "zoneShapes": zones and zones.shapes,
        "zoneNames": place_names(city),
        "zoneRadius": radius,
        "hasZones": zones is not None,
        "themes": [] if centres is None else _themes(scene, content),
    }


def explorer_page(scene: Scene, content: dict[str, Any], tiles: Tiles) -> str:
    """Names reach the page only as JSON, with no "<" in it, and from there only as text."""
    leaflet = files("xstatic.pkg.leaflet") / "data"
    script = (
        (leaflet / "leaflet.js").read_text("utf-8").split("//# sourceMappingURL")[0]
    )
    return rendered(
        "map.html",
        title=scene.city.name or "Network",
        tiles=tiles,
        data=plain(_data(scene, content)) | {"tiles": tiles.address},
        leaflet_style=Markup((leaflet / "leaflet.css").read_text("utf-8")),
        leaflet_script=Markup(script),
        # Its package lacks the licence, which must go with every copy.
        leaflet_holders=re.findall(r"\(c\) [\d-]+ [\w ]+", script[:400]),
    )
