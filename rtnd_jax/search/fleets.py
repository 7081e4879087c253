"""The most vehicles of each mode, in each period, for a service."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import check_option
from rtnd_jax.scoring.costs.kept_costs import fleets_of
from rtnd_jax.search.problems import ServiceProblem, fleet_asked
from rtnd_jax.search.service_rules import fleet_groups, is_new, modes_of


class Fleets(NamedTuple):
    names: tuple[str, ...]
    members: np.ndarray  # (fleets, lines)
    limits: np.ndarray


def fleets_for(problem: ServiceProblem, plan: Lines) -> Fleets | None:
    """For the lines that a search places. None where one number for all of them says everything."""
    city, asked = problem.city, fleet_asked(problem)
    if asked is None:
        return None
    groups = fleet_groups(city, plan, by_mode=isinstance(asked, str | Mapping))
    if isinstance(asked, Mapping):
        for mode in asked:
            check_option(
                "mode of these lines in max_fleet:",
                mode,
                dict.fromkeys(own for own, _ in groups),
            )
        limits = {key: float(asked[key[0]]) for key in groups if key[0] in asked}
    elif isinstance(asked, str):
        limits = _as_today(problem, list(groups))
    else:
        limits = dict.fromkeys(groups, float(asked))
    if all(
        groups[key].all() and limit == problem.max_fleet
        for key, limit in limits.items()
    ):
        return None
    names = tuple(
        " in ".join(filter(None, (mode or "all modes", period)))
        for mode, period in limits
    )
    return Fleets(
        names,
        np.array([groups[key] for key in limits]),
        np.array(list(limits.values())),
    )


def _as_today(
    problem: ServiceProblem, keys: list[tuple[str, str]]
) -> dict[tuple[str, str], float]:
    """A new line that is no bus brings its own vehicles, as many as it was given."""
    city, lines = problem.city, problem.lines
    assert city.plan is not None
    today = fleets_of(city, city.plan, problem)
    totals = {
        key: today[members].sum()
        for key, members in fleet_groups(city, city.plan, True).items()
    }
    if totals.keys().isdisjoint(keys) and lines.modes is None:
        # Lines that name no mode share all of today's vehicles.
        return {
            key: sum(count for own, count in totals.items() if own[1] == key[1])
            for key in keys
        }
    limits = {key: float(totals.get(key, 0)) for key in keys}
    if lines.frequency is not None:
        brought = fleets_of(city, lines, problem) * (
            is_new(city, lines) & (modes_of(city, lines) != "bus")
        )
        for key, members in fleet_groups(city, lines, True).items():
            limits[key] += brought[members].sum()
    return {key: round(float(count), 9) for key, count in limits.items()}
