"""Features as the cells of a zones table, with a place for each."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.io.formats.features import read_features
from rtnd_jax.io.formats.zone_headings import FEATURE_ID
from rtnd_jax.io.tables.cells import Cells
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.geometry import unwrapped
from rtnd_jax.model.shapes import Shape, centre_of, parts_of

# A zone's own point may lie this many degrees outside the box round its shape.
_MARGIN = 0.01


class Shapes(NamedTuple):
    shapes: list[Shape | None]
    centres: np.ndarray  # NaN where there is no shape


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    return value if isinstance(value, str) else json.dumps(value, default=str)


def cells_and_shapes(path: Path, crs: str | None) -> tuple[Cells, Shapes]:
    features = read_features(path, crs)
    centres = np.full((len(features), 2), np.nan)
    records = []
    for index, feature in enumerate(features):
        place = f"{path}, feature {index + 1}"
        try:
            centre = centre_of(feature.shape)
        except (KeyError, TypeError, ValueError, IndexError):
            raise InputError(
                f"{place}: its geometry is not valid GeoJSON. Mend it."
            ) from None
        if centre is not None and not (np.abs(centre) <= [180, 90]).all():
            raise InputError(
                f"{place}: it lies at {centre.tolist()}. Name its coordinate system with --crs, or save the file "
                "in degrees (EPSG:4326)."
            )
        centres[index] = np.nan if centre is None else centre
        own = {str(name): value for name, value in feature.properties.items()}
        records.append(own if feature.id is None else own | {FEATURE_ID: feature.id})
    header = list(dict.fromkeys(name for record in records for name in record)) or [""]
    rows = [
        header,
        *([_cell(record.get(name)) for name in header] for record in records),
    ]
    cells = Cells(str(path), rows, list(range(len(rows))), "")
    return cells, Shapes([feature.shape for feature in features], centres)


def is_about(point: np.ndarray, shape: Shape | None) -> bool:
    """Whether a point can belong to a shape. Any point does to an empty one."""
    rings = [ring for _, rings in parts_of(shape) for ring in rings]
    if not rings:
        return True
    corners = unwrapped(np.vstack(rings), point[0])
    return bool(
        (corners.min(axis=0) - _MARGIN <= point).all()
        and (point <= corners.max(axis=0) + _MARGIN).all()
    )
