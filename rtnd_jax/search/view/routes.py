"""A timetable's lines as routes, whose frequencies a search sets."""

from collections.abc import Collection

import numpy as np

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Lines, used_rows
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.line_sets import (
    CUT_BACK,
    joined,
    lines_of,
    route_names,
    routes_of,
    some_lines,
)
from rtnd_jax.search.problems import ServiceProblem
from rtnd_jax.search.service_rules import duplicated, least_frequency, left_alone
from rtnd_jax.search.view.placement import RoutePlacement


def by_routes(problem: ServiceProblem) -> tuple[RoutePlacement, Lines]:
    """The placement, and each route's first line."""
    plan = some_lines(problem.lines, used_rows(problem.lines))
    alone = left_alone(problem.city, plan)
    droppable: frozenset[str] = frozenset()
    if problem.cut_back:
        droppable, shorter = duplicated(problem.city, plan, problem.keep)
        plan = plan if shorter is None else joined(plan, shorter)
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
    names, periods = route_names(plan), plan.periods or [""] * count
    labels = [(names[line], periods[line]) for line in first.tolist()]
    limits = _limits(problem, labels, busiest[first], alone, droppable)
    return RoutePlacement(untimed, route.astype(np.int32), proportion, *limits), Lines(
        plan.stops[first]
    )


def _limits(
    problem: ServiceProblem,
    labels: list[tuple[str, str]],
    today: np.ndarray,
    alone: Collection[str],
    droppable: Collection[str],
) -> tuple[np.ndarray, ...]:
    """The last fields of the placement, for routes with these names and periods."""
    share, number = least_frequency(problem.min_frequency)
    # A route that runs less often today is not made to run more.
    least = np.maximum(
        share * today,
        number if problem.lines.frequency is None else np.minimum(number, today),
    )
    if problem.cut_back:
        least = np.maximum(least, np.minimum(today, problem.frequencies[1]))
    position = {label: route for route, label in enumerate(labels)}
    whole = np.array(
        [
            position.get((name.removesuffix(CUT_BACK), period), -1)
            for name, period in labels
        ]
    )
    is_shorter = (
        np.array([name.endswith(CUT_BACK) for name, _ in labels])
        & (whole >= 0)
        & problem.cut_back
    )
    whole = np.where(is_shorter, whole, np.arange(len(labels)))
    shorter_least = np.where(is_shorter, least[whole], 0)

    names = [name for name, _ in labels]
    may_close = np.isin(names, list(droppable)) | is_shorter
    may_close[whole[is_shorter]] = True
    is_fixed = np.isin(names, list(alone))
    least = np.where(is_fixed, today, np.where(may_close, 0, least))
    return (
        least,
        np.where(is_fixed, today, np.inf),
        whole.astype(np.int32),
        shorter_least,
    )


def _most_by_route(route: Array, frequency: np.ndarray) -> np.ndarray:
    most = np.zeros(route.max() + 1)
    np.maximum.at(most, route, frequency)
    return most


def _keys(plan: Lines) -> list[tuple[tuple[int, ...], bool]]:
    names = plan.names or [""] * len(plan.stops)
    return list(zip(lines_of(plan), (name.endswith(CUT_BACK) for name in names)))


def as_routes(placement: RoutePlacement, design: Lines) -> Lines:
    """The design may lack routes that were cut back, which then do not run."""
    design = some_lines(design, used_rows(design))
    given = iter(enumerate(_keys(design)))
    following = next(given, None)
    rows = []
    for key in _keys(placement.lines):
        is_there = following is not None and following[1] == key
        rows.append(
            following[0]
            if following is not None and is_there
            else -1
            if key[1]
            else None
        )
        following = next(given, None) if is_there else following
    if design.frequency is None or following is not None or None in rows:
        raise InputError("The start must be the problem's own lines, with frequencies.")
    found = np.array(rows, int)
    first = np.unique(placement.route, return_index=True)[1]
    frequency = _most_by_route(placement.route, np.append(design.frequency, 0.0)[found])
    carriages = (
        None
        if design.carriages is None
        else np.append(design.carriages, 1)[found][first]
    )
    return Lines(placement.lines.stops[first], frequency, carriages)
