"""Roughly what scoring takes, from sizes alone so that runs are repeatable."""

import numpy as np

from rtnd_jax.model.instance import day_of, topology_of
from rtnd_jax.model.robust import Scenarios, UncertainDemand
from rtnd_jax.paths import backends
from rtnd_jax.paths.elimination import elimination_of
from rtnd_jax.scoring.options import STRATEGIES
from rtnd_jax.scoring.setting import assignment_for
from rtnd_jax.search.problems import (
    LineProblem,
    LinkProblem,
    Problem,
    ServiceProblem,
    is_timed,
    line_slots,
    stop_limits,
)
from rtnd_jax.search.view.views import View

# Beyond this many microseconds a design, a search over kept lines estimates by their tables.
WORTH_ESTIMATING = 2000
# And beyond this, it scores few designs a step.
COSTLY = 20_000


def _new_calls(problem: Problem) -> float:
    if isinstance(problem, LineProblem):
        return line_slots(problem) * sum(stop_limits(problem)) / 2
    return (
        int(np.sum(problem.lines.stops >= 0))
        if isinstance(problem, ServiceProblem)
        else 2 * len(problem.city.links)
    )


def uses_strategies(problem: Problem) -> bool:
    return (
        assignment_for(problem.city, problem.assignment, is_timed(problem))
        == STRATEGIES
    )


def _parts(problem: Problem) -> int:
    day = day_of(problem.city)
    return 1 if day is None else len(day.parts)


def routing_microseconds(problem: Problem) -> float:
    """For the whole network, kept lines included, on one core."""
    return _parts(problem) * _for_one_part(problem)


def _for_one_part(problem: Problem) -> float:
    topology = topology_of(problem.city)
    n = len(topology.station_ids)
    calls: float = _new_calls(problem) + (
        0 if problem.keep is None else np.sum(problem.keep.stops >= 0)
    )
    calls /= len(problem.city.periods) or 1
    strategies = uses_strategies(problem)
    if topology.zones is not None or topology.walks is not None or strategies:
        on_foot = sum(
            len(rows.tail)
            for rows in (topology.access, topology.walks)
            if rows is not None
        )
        zones = len(topology.zone_ids)
        rounds = 4 if isinstance(problem, LinkProblem) else 2 if strategies else 1
        plain = 2 + 2.5e-4 * (zones + 16) * (
            rounds * (10 * calls + 2 * on_foot + 8 * n) + 12 * zones
        )
    elif isinstance(problem, LinkProblem):
        return 0.3 + 8e-5 * n * (len(elimination_of(topology).head) + 4 * n)
    else:
        plain = 1 + 4e-4 * (n + 16) * (calls + 3 * n)
    if problem.economics is None:
        return plain
    if problem.economics.turn_away:
        return 1000 * plain
    loading = 1.5 if strategies or topology.zones is not None else 4
    return plain * loading * (1 if problem.economics.max_carriages is None else 10)


def is_worth_estimating(problem: Problem) -> bool:
    """Whether the search compares designs by a quick estimate, and scores only its leaders exactly."""
    estimated = uses_strategies(problem) or problem.economics is not None
    return (
        isinstance(problem, LineProblem)
        and problem.keep is not None
        and estimated
        and routing_microseconds(problem) > WORTH_ESTIMATING
    )


def _nominal_microseconds(problem: Problem) -> float:
    whole = routing_microseconds(problem)
    if not isinstance(problem, LineProblem) or problem.keep is None:
        return whole
    if not is_worth_estimating(problem) and (
        uses_strategies(problem) or problem.economics is not None
    ):
        return whole
    over_tables = 5 + 6e-4 * problem.city.demand.size + 2e-3 * _new_calls(problem) ** 3
    return min(whole, _parts(problem) * over_tables)


def microseconds(view: View) -> float:
    """What a search spends on one of its designs."""
    problem = view.problem
    plain = _nominal_microseconds(problem) * len(
        getattr(problem, "stages", None) or [1]
    )
    model = problem.robust
    if isinstance(model, Scenarios):
        return plain * (1 + len(model.demand))
    if isinstance(model, UncertainDemand):
        return 2 * plain + 0.01 * problem.city.demand.size
    # About half the links are built, and only designs that meet the constraints see them fail.
    return plain if model is None else plain * (1 + len(view.graph.links) / 4)


def batch_a_step(view: View) -> int:
    """A power of two that takes about a millisecond on a core, or fills a card."""
    each = microseconds(view)
    work, least, most = (
        (1500, 16, 512) if backends.platform() == "cpu" else (3e5, 1024, 32768)
    )
    if each > COSTLY:
        least //= 4
    return 1 << (int(min(max(work / each, least), most)).bit_length() - 1)
