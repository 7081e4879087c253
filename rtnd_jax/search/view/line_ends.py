"""The ends at which kept lines may grow."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.line_sets import routes_of, some_lines, trimmed
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.view.placement import Growing

_FIRST, _LAST = 0, -1


class Ends(NamedTuple):
    station: Array  # (ends,)
    served: Array  # (ends, stations): already on the line
    heading: Array | None  # (ends, 2): the direction of its last hop


def _open_ends(
    keep: Lines, rows: list[list[int]], stations: np.ndarray
) -> dict[tuple[int, int], list[tuple[int, int]]]:
    """By owner and station, the lines that end there and their sides. The one-way lines of a route share an end."""
    route = routes_of(keep)
    ends = defaultdict(list)
    for line, stops in enumerate(rows):
        is_closed = keep.frequency is not None and not keep.frequency[line]
        if len(stops) < 2 or stops[0] == stops[-1] or is_closed:
            continue
        is_one_way = keep.one_way is not None and keep.one_way[line]
        owner = int(route[line]) if is_one_way else -1 - line
        for side in (_FIRST, _LAST):
            if stops[side] in stations:
                ends[owner, stops[side]].append((line, side))
    return ends


def growing_lines(
    problem: LineProblem, stations: np.ndarray
) -> tuple[Lines, Growing, Ends]:
    """The kept lines that cannot grow, those that can, and their ends on the graph of these stations."""
    keep = problem.keep
    assert keep is not None
    rows = [
        [stop for stop in row if stop >= 0] for row in np.asarray(keep.stops).tolist()
    ]
    ends = _open_ends(keep, rows, stations)
    if not ends:
        raise InputError(
            "No kept line ends at a candidate link, so none can be extended. Add links there, or drop extend."
        )
    numbers = np.full((len(rows), 2), -1, np.int32)
    served = np.zeros((len(ends), len(stations)), bool)
    previous = []
    for number, members in enumerate(ends.values()):
        for line, side in members:
            numbers[line, side] = number
            served[number] |= np.isin(stations, rows[line])
        line, side = members[0]
        previous.append(rows[line][1 if side == _FIRST else -2])

    last = [station for _, station in ends]
    heading = None
    if problem.city.coordinates is not None:
        flat = geometry.flattened(problem.city.coordinates, problem.city.geographic)
        heading = flat[last] - flat[previous]
    grows = numbers.max(axis=1) >= 0
    growing = Growing(trimmed(some_lines(keep, grows)), *numbers[grows].T)
    on_the_graph = np.searchsorted(stations, last).astype(np.int32)
    return some_lines(keep, ~grows), growing, Ends(on_the_graph, served, heading)
