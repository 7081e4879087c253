"""A timetable's lines as routes, whose frequencies a search sets."""

import numpy as np

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Lines, used_rows
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.line_sets import lines_of, routes_of, some_lines
from rtnd_jax.search.view.placement import RoutePlacement


def by_routes(lines: Lines) -> tuple[RoutePlacement, Lines]:
    """The placement, and each route's first line."""
    plan = some_lines(lines, used_rows(lines))
    count = len(plan.stops)
    one_way = np.zeros(count, bool) if plan.one_way is None else plan.one_way
    on_its_own = count + np.arange(count)
    owner = np.where(one_way, routes_of(plan), on_its_own)
    _, first, route = np.unique(owner, return_index=True, return_inverse=True)

    frequency = (
        np.ones(count) if plan.frequency is None else np.asarray(plan.frequency, float)
    )
    busiest = _most_by_route(route, frequency)[route]
    proportion = np.divide(frequency, busiest, out=np.ones(count), where=busiest > 0)
    untimed = changed(plan, frequency=None, carriages=None)
    return RoutePlacement(untimed, route.astype(np.int32), proportion), Lines(
        plan.stops[first]
    )


def _most_by_route(route: Array, frequency: np.ndarray) -> np.ndarray:
    most = np.zeros(route.max() + 1)
    np.maximum.at(most, route, frequency)
    return most


def as_routes(placement: RoutePlacement, design: Lines) -> Lines:
    if design.frequency is None or lines_of(design) != lines_of(placement.lines):
        raise InputError("The start must be the problem's own lines, with frequencies.")
    design = some_lines(design, used_rows(design))
    first = np.unique(placement.route, return_index=True)[1]
    frequency = _most_by_route(placement.route, np.asarray(design.frequency, float))
    carriages = None if design.carriages is None else design.carriages[first]
    return Lines(design.stops[first], frequency, carriages)
