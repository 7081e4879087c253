"""Every pair's journey time, packed small enough for a map to carry."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import Array

MOST_ZONES = 2500
# Whole minutes, with this for any longer journey or none.
NO_JOURNEY = 255


def packed_times(tables: Sequence[Array], centres: np.ndarray) -> dict[str, Any] | None:
    """Each row is stored as its difference from the row before, in an order that keeps neighbours together.

    A second table is stored as its difference from the first.
    """
    if not tables or len(centres) > MOST_ZONES:
        return None
    order = geometry.neighbours_together(centres, 2)
    minutes = np.stack(
        [np.minimum(np.round(table), NO_JOURNEY).astype(np.uint8) for table in tables]
    )
    minutes = minutes[:, order][:, :, order]
    minutes[1:] -= minutes[:1]
    minutes[:, 1:] -= minutes[:, :-1].copy()
    content = base64.b64encode(zlib.compress(minutes.tobytes(), 4)).decode()
    return {
        "order": order,
        "tables": len(tables),
        "none": NO_JOURNEY,
        "content": content,
    }
