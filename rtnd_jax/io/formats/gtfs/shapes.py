"""The paths that today's vehicles take, from shapes.txt. They are read only to be drawn."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from rtnd_jax.io.formats.gtfs.feed import open_feeds
from rtnd_jax.model import geometry, polylines
from rtnd_jax.model.errors import InputError

# Beyond so many bytes, drawing would take longer than scoring.
_MOST_BYTES = 30 << 20
# A shape is a line's if its stops lie this near it, in km, nine times in ten.
_NEAR = 0.08
_STEP = 0.03
_BENDS = 0.008


def _shapes_in(paths: Sequence[Path]) -> Iterator[np.ndarray]:
    columns = ["shape_id", "shape_pt_sequence", "shape_pt_lon", "shape_pt_lat"]
    with open_feeds(paths) as feeds:
        for feed in (own for own in feeds if 0 < own.size_of("shapes") <= _MOST_BYTES):
            shapes = defaultdict(list)
            # A faulty shape costs only its drawing.
            with suppress(InputError, ValueError):
                for row in feed.rows("shapes", columns):
                    shapes[row["shape_id"]].append(
                        [float(row[name]) for name in columns[1:]]
                    )
                yield from (
                    np.array(sorted(rows))[:, 1:]
                    for rows in shapes.values()
                    if len(rows) > 1
                )


class Shapes:
    """Lines are matched to shapes by where their stops lie, so a line that was cut back still finds its own."""

    def __init__(self, paths: Sequence[Path]) -> None:
        from scipy.spatial import KDTree  # slow to import

        self._shapes = [
            shape for shape in _shapes_in(paths) if (np.abs(shape) <= [180, 90]).all()
        ]
        self._along = [polylines.km_along(shape, True) for shape in self._shapes]
        steps = [
            np.append(np.arange(0, along[-1], _STEP), along[-1])
            for along in self._along
        ]
        dotted = [
            polylines.points_at(*own) for own in zip(self._shapes, self._along, steps)
        ]
        self._owner = np.repeat(np.arange(len(steps)), list(map(len, steps)))
        self._km = np.concatenate([[], *steps])
        self._dots = KDTree(
            geometry.in_space(np.vstack([np.zeros((0, 2)), *dotted]), True)
        )

    def path_of(self, stops: np.ndarray) -> np.ndarray | None:
        near = [
            np.array(dots, int)
            for dots in self._dots.query_ball_point(
                geometry.in_space(stops, True), _NEAR
            )
        ]
        passed = np.bincount(
            np.concatenate([np.unique(self._owner[dots]) for dots in near]), minlength=1
        )
        straight = polylines.km_along(stops, True)[-1]
        stretches = []
        for shape in np.flatnonzero(
            (passed >= 0.9 * len(stops)) & (passed == passed.max())
        ).tolist():
            first, middle, last = (
                self._km[dots[self._owner[dots] == shape]]
                for dots in (near[0], near[len(near) // 2], near[-1])
            )
            if (
                len(first)
                and len(last)
                and ((first.min() <= middle) & (middle <= last.max())).any()
            ):
                stretches.append(
                    (
                        abs(last.max() - first.min() - straight),
                        shape,
                        first.min(),
                        last.max(),
                    )
                )
        if not stretches or min(stretches)[0] > 0.5 * straight:
            return None
        _, shape, start, end = min(stretches)
        between = polylines.stretch(
            self._shapes[shape], self._along[shape], start + _NEAR, end - _NEAR
        )
        return polylines.simplified(
            np.vstack([stops[0], between, stops[-1]]), True, _BENDS
        )
