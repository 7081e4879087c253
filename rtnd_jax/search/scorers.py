"""How a search scores its designs: quickly while it looks, and exactly at the end."""

import jax
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed
from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.instance import day_of, topology_of
from rtnd_jax.model.runs import links_used
from rtnd_jax.scoring.objectives import scores_used
from rtnd_jax.scoring.options import options_of
from rtnd_jax.scoring.scorers.choosing import choose_way
from rtnd_jax.scoring.scorers.edited_lines import EditedLines
from rtnd_jax.scoring.scorers.prepared import Prepared
from rtnd_jax.scoring.scorers.sites import Sites, sites_of
from rtnd_jax.scoring.scorers.way import Workload
from rtnd_jax.scoring.scores import OF_ACCESS, SCORE_NAMES
from rtnd_jax.scoring.setting import Setting, make_setting
from rtnd_jax.search.limits import TRACE, limits_of
from rtnd_jax.search.problems import LineProblem, LinkProblem, Problem, is_timed
from rtnd_jax.search.scoring_time import is_worth_estimating, uses_strategies
from rtnd_jax.search.view.placement import RoutePlacement
from rtnd_jax.search.view.views import View

_WHATEVER_THE_CHOICE = frozenset(
    ["build_cost", "mean_time", "served_time", "unserved", "route_time", "fleet"]
)


def _setting_of(view: View) -> Setting:
    problem = view.problem
    readers = [problem.objective, *problem.constraints]
    setting = make_setting(
        problem.city,
        not isinstance(problem, LinkProblem),
        changed(options_of(problem), keep=view.keep),
        timed=is_timed(problem),
        loads=any(reader.loads for reader in readers),
        pairs=any(reader.pairs for reader in readers),
    )
    own_lines = (
        view.placement.lines if isinstance(view.placement, RoutePlacement) else None
    )
    setting = setting.knowing(view.keep, own_lines)
    if getattr(problem, "serve_all", False):
        return setting.with_demand(_with_trace(problem.city.demand))
    return setting


def _workload_of(view: View) -> Workload:
    problem = view.problem
    return Workload(
        not isinstance(problem, LinkProblem), estimate=is_worth_estimating(problem)
    )


def _scores_read(problem: Problem, against: str | None) -> frozenset[str] | None:
    """None where the search calls a user's function, which may read any."""
    read = set(scores_used(problem.objective))
    if problem.constraints or not read:
        return None
    if problem.robust is not None:
        return frozenset(SCORE_NAMES).difference(OF_ACCESS) | read
    if not read.isdisjoint(["mean_time", "served_time"]):
        # It ranks the designs whose time is infinite.
        read.add("unserved")
    of_limits = (name for limit in limits_of(problem) for name in limit.reads)
    return frozenset([*read, *of_limits, "build_cost", against or "build_cost"])


def exact_scorer(view: View) -> Prepared:
    setting = _setting_of(view)
    prices = view.problem.economics
    if prices is not None and prices.max_carriages is not None:
        # An overloaded link can then be named.
        setting = changed(setting, loads=True)
    return Prepared.of(setting, Workload(not isinstance(view.problem, LinkProblem)))


def quick_scorer(view: View, against: str | None) -> Prepared:
    """It leaves out the work whose results the search never reads, and routes kept lines once."""
    problem = view.problem
    setting = _setting_of(view).giving(_scores_read(problem, against))
    if view.keep is not None and view.sites is not None:
        return Prepared.of(setting, _workload_of(view), _sites_of(view))
    if (
        setting.only is not None
        and setting.only <= _WHATEVER_THE_CHOICE
        and not setting.needs_loads
    ):
        cheapest = jax.tree.map(as_real, Threshold())
        setting = setting.with_options(choice=cheapest)
        if _is_alike_both_ways(problem):
            setting = setting.with_demand(_one_way_round(setting.city.demand))
    return Prepared.of(setting, _workload_of(view))


def can_score_edits(view: View) -> bool:
    """Whether a few lines of a plan can be scored over the journey times of its others."""
    setting = _setting_of(view).giving(_scores_read(view.problem, None))
    workload = _workload_of(view)._replace(editing=True)
    return choose_way(setting, workload).way is EditedLines


def _sites_of(view: View) -> Sites:
    assert view.keep is not None and view.sites is not None
    city = view.problem.city
    under_kept_lines = links_used(city, view.keep)
    may_fail = topology_of(city).candidate
    if may_fail is not None:
        under_kept_lines &= may_fail
    return sites_of(city, view.sites, apart=not under_kept_lines.any())


def _is_alike_both_ways(problem: Problem) -> bool:
    """Whether every plan that the search makes takes as long from one station to another as back."""
    if not isinstance(problem, LineProblem) or uses_strategies(problem):
        return False
    topology = topology_of(problem.city)
    extras = (
        problem.keep,
        problem.pool,
        problem.robust,
        topology.zones,
        topology.walks,
        topology.one_way,
        day_of(problem.city),
    )
    there, back = np.asarray(problem.city.link_time).T
    return all(extra is None for extra in extras) and np.array_equal(there, back)


def _one_way_round(demand: Array) -> Array:
    """Each pair's trips both ways, below the diagonal, so that a kernel can skip the other half."""
    demand = np.asarray(demand)
    return as_real(np.tril(demand) + np.tril(demand.T, -1))


def _with_trace(demand: Array) -> Array:
    """A trace of demand from the busiest station to all others shows, at no cost, whether they connect."""
    demand = np.array(demand)
    hub = demand.sum(axis=1).argmax()
    others = np.arange(len(demand)) != hub
    trace = TRACE * (demand.sum() or 1)
    demand[hub] = np.maximum(demand[hub], trace * others)
    return as_real(demand)
