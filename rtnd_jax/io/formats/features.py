"""Features from GeoJSON, a Shapefile or a GeoPackage, with their geometries in degrees."""

import json
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.model.errors import InputError, import_extra
from rtnd_jax.model.shapes import Shape
from rtnd_jax.storage.files import read_json

GEOJSON = (".geojson", ".json")
SUFFIXES = (*GEOJSON, ".shp", ".gpkg", ".fgb", ".zip")
ToDegrees = Callable[[np.ndarray], np.ndarray]


class Feature(NamedTuple):
    shape: Shape | None
    properties: dict[str, Any]
    id: Any = None


def to_degrees(crs: str, source: object) -> ToDegrees:
    """Takes x and y, (points, 2), to longitude and latitude."""
    pyproj = import_extra("pyproj", "geo")
    try:
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{source}: the coordinate system {crs[:60]!r} is unknown. Give one such as --crs EPSG:25833."
        ) from None

    def transform(points: np.ndarray) -> np.ndarray:
        degrees = np.column_stack(transformer.transform(points[:, 0], points[:, 1]))
        if (outside := ~(np.abs(degrees) <= [360, 90]).all(axis=1)).any():
            raise InputError(
                f"{source}: {points[outside.argmax()].tolist()} is outside {crs[:60]}. Check --crs."
            )
        return degrees

    return transform


def read_features(path: Path, crs: str | None = None) -> list[Feature]:
    """`crs` counts in place of the file's own."""
    features, own_crs = (
        _from_geojson(path) if path.suffix.lower() in GEOJSON else _by_gdal(path)
    )
    if not features:
        raise InputError(
            f"{path} has no features. Give a FeatureCollection of polygons or points."
        )
    crs = crs or own_crs
    if crs is None or re.search(r"(CRS:?84|EPSG:+4326)$", crs, re.IGNORECASE):
        return features
    transform = to_degrees(crs, path)
    if not any(feature.shape for feature in features):
        return features
    shapely = import_extra("shapely", "geo")

    def moved(number: int, shape: Shape | None) -> Shape | None:
        try:
            found = shape and shapely.from_geojson(json.dumps(shape))
        except shapely.errors.ShapelyError as error:
            raise InputError(
                f"{path}, feature {number}: its geometry is faulty ({error}). Mend it."
            ) from None
        return found and json.loads(
            shapely.to_geojson(shapely.transform(found, transform))
        )

    return [
        feature._replace(shape=moved(n, feature.shape) or None)
        for n, feature in enumerate(features, 1)
    ]


def _from_geojson(path: Path) -> tuple[list[Feature], str | None]:
    content = read_json(path)
    listed = content.get("features") if isinstance(content, dict) else None
    if not isinstance(listed, list):
        return [], None
    features = []
    for number, feature in enumerate(listed, 1):
        if not isinstance(feature, dict) or not isinstance(
            feature.get("properties") or {}, dict
        ):
            raise InputError(
                f"{path}, feature {number}: it is no feature with properties. Mend it."
            )
        features.append(
            Feature(
                feature.get("geometry"),
                feature.get("properties") or {},
                feature.get("id"),
            )
        )
    # Before RFC 7946, a file could name its coordinate system.
    crs = content.get("crs")
    named = crs.get("properties") if isinstance(crs, dict) else None
    return features, str(named["name"]) if isinstance(
        named, dict
    ) and "name" in named else None


def _by_gdal(path: Path) -> tuple[list[Feature], str | None]:
    pyogrio = import_extra("pyogrio", "geo")
    shapely = import_extra("shapely", "geo")
    if not path.is_file():
        raise InputError(
            f"{path} cannot be read: there is no such file. Check the path."
        )
    try:
        with warnings.catch_warnings():
            # GDAL warns of what it mends, such as a ring's winding.
            warnings.simplefilter("ignore")
            layer = _layer(
                path,
                [name for name, kind in pyogrio.list_layers(path.resolve()) if kind],
            )
            about, _, geometries, columns = pyogrio.raw.read(
                path.resolve(), layer=layer, force_2d=True
            )
        shapes = shapely.to_geojson(shapely.from_wkb(geometries))
    except (
        RuntimeError,
        shapely.errors.ShapelyError,
        NotImplementedError,
        UnicodeError,
    ) as error:
        raise InputError(
            f"{path} cannot be read ({error}). Give all of its files, or export it again."
        ) from None
    rows = (
        zip(*(column.tolist() for column in columns))
        if len(columns)
        else [()] * len(shapes)
    )
    features = [
        Feature(shape and json.loads(shape), dict(zip(about["fields"], row)))
        for shape, row in zip(shapes, rows)
    ]
    return features, about["crs"]


def _layer(path: Path, layers: list[str]) -> str:
    named = [layer for layer in layers if layer.lower().endswith("zones")] or layers
    if len(named) != 1:
        raise InputError(
            f"{path} has the layers {layers}. Give one with shapes, or name the right one 'zones'."
        )
    return named[0]
