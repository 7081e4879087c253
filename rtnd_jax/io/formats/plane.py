"""What x and y are: km, unless a coordinate system is named or they cannot be."""

import numpy as np

from rtnd_jax.io.assemble import in_degrees
from rtnd_jax.io.formats.features import to_degrees
from rtnd_jax.model import geometry

METRES = "metres"
DEGREES = "degrees"
# Neighbouring zones or stations lie between these many km apart.
_CLOSEST = 0.05
_FARTHEST = 50
# No coordinate on Earth is more km than this.
BEYOND_KM = 20_000


def likely_unit(points: np.ndarray) -> str | None:
    """None for km."""
    distinct = np.unique(points, axis=0)
    if len(distinct) < 2:
        return None
    apart = geometry.usual_spacing(distinct)
    if apart > _FARTHEST:
        return METRES
    far_from_the_origin = (
        np.abs(points).max(axis=0).min() > 10 * np.ptp(points, axis=0).max()
    )
    return (
        DEGREES
        if in_degrees(points) and apart < _CLOSEST * (4 if far_from_the_origin else 1)
        else None
    )


def converted(
    points: np.ndarray, unit: str | None, source: object
) -> tuple[np.ndarray, bool, list[str]]:
    """`unit` may be a coordinate system. Gives km or degrees, whether they are degrees, and notes."""
    if unit is None:
        return points, False, []
    if unit not in (METRES, DEGREES):
        return to_degrees(unit, source)(points), True, []
    note = f"{source}: x and y are too {'far apart' if unit == METRES else 'close'} for km, and are read as {unit}."
    if unit == METRES:
        return (
            points / 1000,
            False,
            [f"{note} If they are not, name their coordinate system with --crs."],
        )
    return points, True, [note]
