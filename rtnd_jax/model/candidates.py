"""Candidate stations and links for a mode, from where people and jobs are."""

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.modes import Mode

MOST_STATIONS = 600
# As multiples of the mode's spacing: the least distance between candidates, and the range of a link's length.
_APART = 0.55
_SHORTEST, _LONGEST = 0.65, 1.6
# Most riders walk no further than this, in km.
_CATCHMENT = 0.8


def propose_stations(
    zones: np.ndarray,
    activity: np.ndarray,
    standing: np.ndarray,
    geographic: bool,
    mode: Mode,
) -> np.ndarray:
    """The zones that get a station: the busiest surroundings first, and none too near another or a standing one."""
    around = activity_around(zones, zones, activity, geographic)
    free = around > 0
    if len(standing):
        free &= geometry.nearest(zones, standing, geographic)[0] > _APART * mode.spacing
    return spaced_out(zones, around, free, geographic, mode)


def activity_around(
    points: np.ndarray, zones: np.ndarray, activity: np.ndarray, geographic: bool
) -> np.ndarray:
    point, zone, km = geometry.pairs_within(points, zones, geographic, _CATCHMENT)
    return np.bincount(point, activity[zone] * (1 - km / _CATCHMENT), len(points))


def spaced_out(
    points: np.ndarray,
    merit: np.ndarray,
    free: np.ndarray,
    geographic: bool,
    mode: Mode,
) -> np.ndarray:
    """The best of the points that are `free`, with none too near another."""
    in_space = geometry.in_space(points, geographic)
    apart = _APART * mode.spacing * (1 + 1e-12)
    free = free.copy()
    chosen: list[int] = []
    for best in np.argsort(-merit, kind="stable"):
        if free[best] and len(chosen) < MOST_STATIONS:
            chosen.append(best)
            free &= np.linalg.norm(in_space - in_space[best], axis=1) > apart
    return np.array(chosen, int)


def propose_links(points: np.ndarray, geographic: bool, mode: Mode) -> np.ndarray:
    """Every pair at about the mode's spacing. Where stations are sparser than that, neighbours are joined too."""
    tail, head, km = geometry.pairs_within(
        points, points, geographic, _LONGEST * mode.spacing
    )
    spaced = np.column_stack([tail, head])[
        (tail < head) & (km >= _SHORTEST * mode.spacing)
    ]
    neighbours = geometry.delaunay_links(
        geometry.flattened(points, geographic)
    ).reshape(-1, 2)
    lengths = geometry.link_lengths(points, geographic, neighbours)
    # Longer edges of the triangulation run round the outside, or across water and hills.
    sparse = (lengths > _LONGEST * mode.spacing) & (lengths <= 2 * np.median(lengths))
    lonely = ~np.isin(neighbours, spaced).all(axis=1) & (
        lengths <= 2 * max(np.median(lengths), mode.spacing)
    )
    return np.unique(np.vstack([spaced, neighbours[sparse | lonely]]), axis=0)
