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
    zone, other, km = geometry.pairs_within(zones, zones, geographic, _CATCHMENT)
    around = np.bincount(zone, activity[other] * (1 - km / _CATCHMENT), len(zones))
    apart = _APART * mode.spacing
    zone, other, _ = geometry.pairs_within(zones, zones, geographic, apart)
    free = around > 0
    if len(standing):
        free &= geometry.nearest(zones, standing, geographic)[0] > apart
    chosen: list[int] = []
    for best in np.argsort(-around, kind="stable"):
        if free[best] and len(chosen) < MOST_STATIONS:
            chosen.append(best)
            free[other[zone == best]] = False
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
