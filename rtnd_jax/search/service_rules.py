"""What an operator could run: the routes that are protected, those that may be cut back, and each mode's fleet."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.designs import Lines, used_rows
from rtnd_jax.model.errors import InputError, check_amount
from rtnd_jax.model.instance import Instance, assumptions_in
from rtnd_jax.model.line_sets import CUT_BACK, joined, route_names, runs_in
from rtnd_jax.model.one_way_lines import Line, lines_of_plan, plan_of_lines
from rtnd_jax.model.outside import MOSTLY_OUTSIDE, outside_shares

# A route may be dropped if this share of its stops is near a new line, and cut back by at least so many stops.
_MOSTLY_DUPLICATED = 0.7
_LEAST_CUT = 4


def least_frequency(given: float | str | None) -> tuple[float, float]:
    """As a share of each route's own, and as a number an hour."""
    if isinstance(given, str):
        match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(%?)\s*", given)
        if not match or (match[2] and float(match[1]) > 100):
            raise InputError(
                f"min_frequency is {given!r}; give a share such as 50%, or vehicles an hour."
            )
        return (float(match[1]) / 100, 0) if match[2] else (0, float(match[1]))
    check_amount("min_frequency", given)
    return 0, given or 0


def left_alone(city: Instance, plan: Lines) -> list[str]:
    """The routes whose riders lie mostly outside the zones, and so are unknown to the model."""
    if plan.frequency is None:
        return []
    return [
        route
        for route, share in outside_shares(city, plan).items()
        if share >= MOSTLY_OUTSIDE
    ]


class Duplicated(NamedTuple):
    droppable: frozenset[str]
    cut_back: Lines | None  # shorter forms of the routes, which do not run yet


def is_new(city: Instance, plan: Lines) -> np.ndarray:
    today = set() if city.plan is None else set(route_names(city.plan))
    return used_rows(plan) & ~np.isin(route_names(plan), list(today))


def _shortened(line: Line, is_near: np.ndarray) -> Line:
    """Without the stops at either end that lie along the new line, but for the one where it meets that."""
    count = len(line.stops)

    def along_from(flags: np.ndarray) -> int:
        """The last call of an end that is mostly near it."""
        is_mostly = flags & (
            flags.cumsum() >= _MOSTLY_DUPLICATED * np.arange(1, count + 1)
        )
        last = int(np.flatnonzero(is_mostly).max(initial=0))
        return last if last >= _LEAST_CUT else 0

    first, last = along_from(is_near), count - 1 - along_from(is_near[::-1])
    return line.between(first, last) if first < last else line


def duplicated(city: Instance, plan: Lines, keep: Lines | None) -> Duplicated:
    """The bus routes along the lines, kept or not, that do not run today."""
    whole = plan if keep is None else joined(keep, plan)
    new = is_new(city, whole) & [
        not name.endswith(CUT_BACK) for name in route_names(whole)
    ]
    if (
        city.plan is None
        or city.coordinates is None
        or plan.frequency is None
        or not new.any()
    ):
        raise InputError(
            "cut_back reworks today's buses around a new line, and there is none. Give a timetable with "
            "coordinates, and a run or a scenario that adds a line."
        )
    assumed = assumptions_in(city.defaults)
    stations = city.coordinates[np.setdiff1d(np.asarray(whole.stops)[new], [-1])]
    is_near = (
        assumed.walking_time(
            geometry.nearest(city.coordinates, stations, city.geographic)[0]
        )
        <= 2 * assumed.max_walk
    )
    excluded = {*left_alone(city, plan), *np.array(route_names(whole))[new].tolist()}
    routes: dict[str, list[Line]] = {}
    for line in lines_of_plan(city, plan, route_names(plan)):
        if line.mode == "bus" and line.name not in excluded:
            routes.setdefault(line.name, []).append(line)

    droppable, shorter = set(), []
    for name, lines in routes.items():
        cut = [_shortened(line, is_near[list(line.stops)]) for line in lines]
        if (
            is_near[[stop for line in lines for stop in line.stops]].mean()
            >= _MOSTLY_DUPLICATED
        ):
            droppable.add(name)
        elif cut != lines and name + CUT_BACK not in route_names(plan):
            shorter += [
                replace(line, labels=(name + CUT_BACK, *line.labels[1:]))
                for line in cut
            ]
    return Duplicated(frozenset(droppable), plan_of_lines(shorter) if shorter else None)


def modes_of(city: Instance, plan: Lines) -> np.ndarray:
    usual = city.defaults.get("mode", "")
    return np.array(
        [mode or usual for mode in plan.modes or [""] * len(plan.stops)], object
    )


def fleet_groups(
    city: Instance, plan: Lines, by_mode: bool
) -> dict[tuple[str, str], np.ndarray]:
    """For each mode and period, the lines that share its vehicles. An empty name stands for all."""
    modes = modes_of(city, plan) if by_mode else np.full(len(plan.stops), "", object)
    return {
        (mode, period): (modes == mode) & runs_in(plan, period)
        for mode in dict.fromkeys(modes.tolist())
        for period in city.periods or [""]
    }
