"""Designs as GeoJSON."""

from typing import Any

import numpy as np

from rtnd_jax.io.formats import own_stations
from rtnd_jax.io.formats.design_json import FOR_EACH_LINE, design_to_dict, version_of
from rtnd_jax.io.formats.line_paths import path_of
from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.shapes import Shape, line_through
from rtnd_jax.storage.files import to_json


def degrees_of(city: Instance, what: str) -> np.ndarray:
    if city.coordinates is None or not city.geographic:
        raise InputError(
            f"{what} needs latitude and longitude. Give the stations lat and lon columns."
        )
    return city.coordinates


def geojson_text(city: Instance, design: Design) -> str:
    content = design_to_dict(city, design)
    points = degrees_of(city, "GeoJSON")
    place = topology_of(city).positions

    def feature(shape: Shape, **properties: Any) -> dict[str, Any]:
        return {"type": "Feature", "geometry": shape, "properties": properties}

    features = []
    names = city.station_names
    for index, stops in enumerate(content.get("lines", content["links"])):
        service = {
            name: content[name][index] for name in FOR_EACH_LINE if name in content
        }
        path_points = path_of(city, [place[str(stop)] for stop in stops])
        kind = "line" if "lines" in content else "link"
        features.append(
            feature(line_through(path_points), kind=kind, stops=stops, **service)
        )
    for station in dict.fromkeys(
        stop for part in content.get("lines", []) + content["links"] for stop in part
    ):
        name = names[place[str(station)]]
        point = {"type": "Point", "coordinates": points[place[str(station)]]}
        features.append(feature(point, kind="station", id=station, name=name))
    return to_json(
        {
            "type": "FeatureCollection",
            "version": version_of(content),
            **{key: content[key] for key in own_stations.KEYS if key in content},
            "features": features,
        }
    )


def is_ours(content: dict[str, Any]) -> bool:
    """Whether `geojson_text` wrote it. A GIS that edits the lines drops the version, and their shapes then count."""
    features = [own for own in content["features"] if isinstance(own, dict)]
    return "version" in content and all(
        "kind" in (own.get("properties") or {}) for own in features
    )


def from_geojson(content: dict[str, Any]) -> dict[str, Any]:
    """The design in a file that `geojson_text` wrote, as a result holds it."""
    found = [
        feature.get("properties") or {}
        for feature in content["features"]
        if isinstance(feature, dict)
    ]
    brought = {key: content[key] for key in own_stations.KEYS if key in content}
    if lines := [own for own in found if own.get("kind") == "line"]:
        return (
            brought
            | {"lines": [own.get("stops") for own in lines]}
            | {
                name: [own.get(name) for own in lines]
                for name in FOR_EACH_LINE
                if name in lines[0]
            }
        )
    return brought | {
        "links": [own.get("stops") for own in found if own.get("kind") == "link"]
    }
