"""Where a line runs between its stops: along drawn lines and roads, or along its feed's shape."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from rtnd_jax.io.formats.gtfs.feed import feeds_in
from rtnd_jax.io.formats.gtfs.shapes import Shapes
from rtnd_jax.model.growth import link_shape
from rtnd_jax.model.instance import Instance, about, topology_of


def _feeds_shapes(city: Instance) -> Shapes | None:
    source = about(city).source
    if about(city).timetable is None or source is None or not source.exists():
        return None
    derived = topology_of(city).derived
    if "shapes" not in derived:
        derived["shapes"] = Shapes(feeds_in(source) if source.is_dir() else [source])
    return derived["shapes"]


def path_of(city: Instance, stops: Sequence[int] | np.ndarray) -> np.ndarray:
    """The points of a line or a link, in the instance's coordinates."""
    stops = [int(stop) for stop in stops if stop >= 0]
    points = np.asarray(city.coordinates)[stops]
    arcs = topology_of(city).arcs(stops[:-1], stops[1:])
    runs_today = len(stops) > 2 and city.existing[arcs[arcs >= 0] // 2].all()
    shapes = _feeds_shapes(city) if runs_today else None
    path = None if shapes is None else shapes.path_of(points)
    if path is not None:
        return path
    return np.vstack(
        [points[:1], *(link_shape(city, *hop)[1:] for hop in pairwise(stops))]
    )
