"""GeoJSON geometries in degrees: their centres, their rings, and the rules of RFC 7946."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from rtnd_jax.model.geometry import unwrapped, wrapped

# How deep each type's lists of positions lie, and its dimension.
_TYPES = {
    "Point": (-1, 0),
    "MultiPoint": (0, 0),
    "LineString": (0, 1),
    "MultiLineString": (1, 1),
    "Polygon": (1, 2),
    "MultiPolygon": (2, 2),
}
Shape = dict[str, Any]


def parts_of(shape: Shape | None) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Each part's dimension and its positions: for a polygon, its outline and then its holes."""
    if shape is None:
        return
    if shape["type"] == "GeometryCollection":
        for member in shape["geometries"]:
            yield from parts_of(member)
        return
    depth, dimension = _TYPES[shape["type"]]
    parts = shape["coordinates"]
    if not len(parts):
        return
    if shape["type"] == "MultiLineString":
        parts = [[line] for line in parts]
    else:
        for _ in range(2 - depth):
            parts = [parts]
    for part in parts:
        if rings := [
            np.array([position[:2] for position in ring], float)
            for ring in part
            if len(ring)
        ]:
            yield dimension, rings


def _doubled_areas(ring: np.ndarray) -> np.ndarray:
    """Of the triangle of each side with the origin. They sum to more than 0 for a counterclockwise ring."""
    following = np.roll(ring, -1, axis=0)
    return ring[:, 0] * following[:, 1] - ring[:, 1] * following[:, 0]


def centre_of(shape: Shape | None) -> np.ndarray | None:
    """That of its areas, or else of its lines, or else of its points. None if it is empty."""
    parts = list(parts_of(shape))
    if not parts:
        return None
    origin = max(parts, key=lambda part: part[0])[1][0][0]
    weights, moments = np.zeros(3), np.zeros((3, 2))
    for dimension, rings in parts:
        for number, ring in enumerate(rings):
            here = unwrapped(ring, origin[0]) - origin
            weights[0] += len(here)
            moments[0] += here.sum(axis=0)
            if dimension >= 1:
                lengths = np.linalg.norm(np.diff(here, axis=0), axis=1)
                weights[1] += lengths.sum()
                moments[1] += lengths @ (here[1:] + here[:-1]) / 2
            if dimension == 2:
                areas = _doubled_areas(here)
                sign = np.sign(areas.sum()) * (-1 if number else 1)
                weights[2] += sign * areas.sum()
                moments[2] += sign * areas @ (here + np.roll(here, -1, axis=0)) / 3
    highest = np.flatnonzero(weights)[-1]
    centre = origin + moments[highest] / weights[highest]
    return wrapped(centre) if np.abs(origin[0]) <= 360 else centre


def polygons_of(shape: Shape | None) -> list[list[np.ndarray]]:
    return [rings for dimension, rings in parts_of(shape) if dimension == 2]


def conforming(shape: Shape) -> Shape:
    """With outlines counterclockwise and holes clockwise, and no member that the standard has dropped."""
    if shape["type"] == "GeometryCollection":
        return {
            "type": shape["type"],
            "geometries": [conforming(member) for member in shape["geometries"]],
        }
    if shape["type"] not in ("Polygon", "MultiPolygon"):
        return {"type": shape["type"], "coordinates": shape["coordinates"]}
    polygons = [
        [_wound(ring, not number) for number, ring in enumerate(rings)]
        for rings in polygons_of(shape)
    ]
    is_single = shape["type"] == "Polygon" and len(polygons) == 1
    return {
        "type": shape["type"],
        "coordinates": polygons[0] if is_single else polygons,
    }


def _wound(ring: np.ndarray, counterclockwise: bool) -> list[list[float]]:
    if (ring[0] != ring[-1]).any():
        ring = np.vstack([ring, ring[:1]])
    area = _doubled_areas(unwrapped(ring, ring[0, 0]) - ring[0]).sum()
    return (ring if (area >= 0) == counterclockwise else ring[::-1]).tolist()


def line_through(points: np.ndarray) -> Shape:
    """A line that crosses the antimeridian is cut there."""
    pieces = [[points[0].tolist()]]
    for (lon, lat), (next_lon, next_lat) in pairwise(points.tolist()):
        if abs(next_lon - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            across = next_lon + 2 * edge - lon
            crossing = lat + (next_lat - lat) * (edge - lon) / (across or 1)
            pieces[-1].append([edge, crossing])
            pieces.append([[-edge, crossing]])
        pieces[-1].append([next_lon, next_lat])
    if len(pieces) == 1:
        return {"type": "LineString", "coordinates": pieces[0]}
    return {"type": "MultiLineString", "coordinates": pieces}
