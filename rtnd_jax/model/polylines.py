"""Lines through points: their lengths, places along them, and what they cross."""

from collections.abc import Sequence

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.shapes import Shape, polygons_of


def km_along(points: np.ndarray, geographic: bool) -> np.ndarray:
    """To each point from the first."""
    steps = np.arange(len(points) - 1)
    lengths = geometry.link_lengths(
        points, geographic, np.column_stack([steps, steps + 1])
    )
    return np.append(0, lengths.cumsum())


def points_at(points: np.ndarray, along: np.ndarray, km: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(km, along, axis) for axis in points.T])


def stretch(
    points: np.ndarray, along: np.ndarray, start: float, end: float
) -> np.ndarray:
    first, last = points_at(points, along, np.array([start, end]))
    return np.vstack([first, points[(along > start) & (along < end)], last])


def projected(
    points: np.ndarray, geographic: bool, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the others: how far it is from the line, and how far along the line that is."""
    corners, places = (geometry.in_space(own, geographic) for own in (points, others))
    sides = np.diff(corners, axis=0)
    offsets = places[:, None] - corners[None, :-1]
    share = (
        (offsets * sides).sum(axis=2) / np.maximum((sides**2).sum(axis=1), 1e-18)
    ).clip(0, 1)
    away = np.linalg.norm(offsets - share[..., None] * sides, axis=2)
    side = away.argmin(axis=1)
    place = np.arange(len(others))
    along = km_along(points, geographic)
    return away[place, side], along[side] + share[place, side] * np.diff(along)[side]


def simplified(points: np.ndarray, geographic: bool, km: float) -> np.ndarray:
    """Without the points that bend it by less than so far (Douglas and Peucker 1973)."""
    flat = geometry.flattened(points, geographic)
    kept = np.zeros(len(points), bool)
    kept[[0, -1]] = True
    stretches = [(0, len(points) - 1)]
    while stretches:
        first, last = stretches.pop()
        if last - first < 2:
            continue
        away = projected(flat[[first, last]], False, flat[first + 1 : last])[0]
        if away.max() > km:
            corner = first + 1 + int(away.argmax())
            kept[corner] = True
            stretches += [(first, corner), (corner, last)]
    return points[kept]


def are_inside(areas: Sequence[Shape], points: np.ndarray) -> np.ndarray:
    from matplotlib.path import Path  # slow to import

    inside = np.zeros(len(points), bool)
    for outline, *holes in (rings for area in areas for rings in polygons_of(area)):
        own = Path(outline).contains_points(points)
        for hole in holes:
            own &= ~Path(hole).contains_points(points)
        inside |= own
    return inside


def cross(areas: Sequence[Shape], lines: Sequence[np.ndarray]) -> np.ndarray:
    """For each line, whether any of it lies in an area."""
    from matplotlib.path import Path  # slow to import

    crossing = are_inside(areas, np.array([line[0] for line in lines]))
    boxes = np.array([[line.min(axis=0), line.max(axis=0)] for line in lines])
    for ring in (
        ring for area in areas for rings in polygons_of(area) for ring in rings
    ):
        border = Path(np.vstack([ring, ring[:1]]))
        is_near = (
            (boxes[:, 0] <= ring.max(axis=0)) & (boxes[:, 1] >= ring.min(axis=0))
        ).all(axis=1)
        for line in np.flatnonzero(is_near & ~crossing).tolist():
            crossing[line] = border.intersects_path(Path(lines[line]), filled=False)
    return crossing
