"""Distances between stations, and candidate links where an instance has none."""

from itertools import combinations
from typing import Any

import numpy as np

from rtnd_jax.model.errors import InputError

EARTH_KM = 6371.0088
_STRAY_KM = 300


def wrapped(points: np.ndarray) -> np.ndarray:
    """With longitudes from -180 to 180."""
    return unwrapped(points, 0)


def unwrapped(points: np.ndarray, near: float | None = None) -> np.ndarray:
    """With longitudes within half a turn of `near`, or of the first, so that a city on the antimeridian is whole."""
    near = points[0, 0] if near is None else near
    turns = np.round((points[..., :1] - near) / 360)
    return points - turns * np.array([360, 0])


def strays(points: np.ndarray) -> np.ndarray:
    """Whether each longitude and latitude is far from the city that most are in."""
    in_km = _on_the_globe(points)
    km = np.linalg.norm(in_km - np.median(in_km, axis=0), axis=1)
    return km > max(_STRAY_KM, 20 * float(np.median(km)))


def usual_spacing(points: np.ndarray) -> float:
    """The median distance to the nearest other point, on a plane."""
    from scipy.spatial import KDTree

    return float(np.median(KDTree(points).query(points, k=2)[0][:, 1]))


def flattened(points: np.ndarray, geographic: bool) -> np.ndarray:
    """Longitude and latitude as km on a plane that touches the city."""
    if not geographic:
        return points
    points = unwrapped(points)
    return (
        np.radians(points - points.mean(axis=0))
        * EARTH_KM
        * [np.cos(np.radians(points[:, 1].mean())), 1]
    )


def link_lengths(points: np.ndarray, geographic: bool, links: np.ndarray) -> np.ndarray:
    """Along the great circle, for longitude and latitude."""
    tail, head = points[links.T]
    if not geographic:
        return np.linalg.norm(tail - head, axis=1)
    across, along = np.sin(np.radians(tail - head).T / 2) ** 2
    return (
        2
        * EARTH_KM
        * np.arcsin(
            np.sqrt(
                along
                + np.cos(np.radians([tail[:, 1], head[:, 1]])).prod(axis=0) * across
            )
        )
    )


def _on_the_globe(points: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(points).T
    return EARTH_KM * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def in_space(points: np.ndarray, geographic: bool) -> np.ndarray:
    """Points in km. Across a city, a chord of the globe is within a millionth of its great circle."""
    return _on_the_globe(points) if geographic else points


def distances(points: np.ndarray, geographic: bool) -> np.ndarray:
    """(points, points), in km."""
    from scipy.spatial.distance import cdist  # slow to import

    return cdist(in_space(points, geographic), in_space(points, geographic))


def pairs_within(
    tails: np.ndarray, heads: np.ndarray, geographic: bool, km: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The positions and the distance of every pair that is at most `km` apart."""
    from scipy.spatial import KDTree

    trees = KDTree(in_space(tails, geographic)), KDTree(in_space(heads, geographic))
    pairs = trees[0].sparse_distance_matrix(
        trees[1], km * (1 + 1e-12), output_type="ndarray"
    )
    return pairs["i"].astype(np.int32), pairs["j"].astype(np.int32), pairs["v"]


def nearest(
    points: np.ndarray, others: np.ndarray, geographic: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the km to the nearest of the others, and its position."""
    from scipy.spatial import KDTree

    return KDTree(in_space(others, geographic)).query(in_space(points, geographic))


def neighbours_together(points: np.ndarray, size: int) -> np.ndarray:
    """An order of the points in which each run of `size` is a compact area."""
    if len(points) <= size:
        return np.arange(len(points))
    order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
    halves = np.split(order, [size * (-(-len(points) // size) // 2)])
    return np.concatenate(
        [half[neighbours_together(points[half], size)] for half in halves]
    )


def delaunay_links(points: np.ndarray) -> np.ndarray:
    """The edges of a Delaunay triangulation. Joggling copes with points in a row or on a circle."""
    if len(points) < 4:
        return np.array(list(combinations(range(len(points)), 2)))
    from scipy.spatial import Delaunay  # slow to import

    triangles = Delaunay(points, qhull_options="QJ").simplices
    return np.unique(
        np.sort(triangles[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2), axis=1), axis=0
    )


def proposed_links(
    source: object, stations: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    if "coordinates" not in stations:
        raise InputError(
            f"{source} has no links table. Add one, or give the stations x and y, or lat and lon."
        )
    points = stations["coordinates"]
    geographic = stations["geographic"]
    if not np.ptp(points, axis=0).any():
        raise InputError(
            f"{source}: all stations are at one point. Correct the coordinates, or add a links table."
        )
    links = delaunay_links(flattened(points, geographic))
    lengths = link_lengths(points, geographic, links)
    unit = "along the great circle" if geographic else "taking coordinates as km"
    note = f"No links table: {len(links):,} Delaunay links, {unit} (median {np.median(lengths):.3g} km)."
    return {"links": links, "link_length": lengths}, [note]
