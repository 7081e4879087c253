"""One search from start to verdict."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.errors import LARGEST_COUNT, InputError, check_option
from rtnd_jax.model.line_sets import lines_of
from rtnd_jax.model.runs import runs_of
from rtnd_jax.scoring.objectives import sign_of
from rtnd_jax.search import infeasibility
from rtnd_jax.search.goal import cost_of
from rtnd_jax.search.interfaces import Genes, flatten, take
from rtnd_jax.search.limits import StageBudgets
from rtnd_jax.search.methods.annealing.methods import Annealing, PoolAnnealing
from rtnd_jax.search.methods.base import search_of
from rtnd_jax.search.methods.exact import (
    QUICK_SECONDS,
    Exact,
    quick_enumeration,
    uses_program,
)
from rtnd_jax.search.methods.genetic import check_for_a_front
from rtnd_jax.search.methods.link_program import LinkProgram
from rtnd_jax.search.methods.trade_off import TradeOff, undominated
from rtnd_jax.search.problems import (
    LineProblem,
    LinkProblem,
    NetworkProblem,
    Problem,
    ServiceProblem,
    kept_cost_and_fleet,
    line_slots,
    runs_trains,
    stop_limits,
)
from rtnd_jax.search.results import Front, Interrupted, Progress, Result, Stage
from rtnd_jax.search.runtime.driver import Driver
from rtnd_jax.search.runtime.records import settings_of
from rtnd_jax.search.runtime.rescoring import Rescored, tidied
from rtnd_jax.search.runtime.signals import Interruption
from rtnd_jax.search.scoring_time import COSTLY, microseconds
from rtnd_jax.search.stopping import USUAL_SECONDS, Stop, is_reached
from rtnd_jax.search.view.views import View, view_of

# Searches compare designs in float32, so "optimal" means within this share of the objective.
OPTIMALITY = 2e-6
# From this many lines on, gradients find frequencies faster than annealing alone.
MANY_LINES = 24
# The most points of a front whose designs are costly to rescore.
COSTLY_FRONT = 24


def run(
    problem: Problem,
    stop: Stop,
    start: Design | None,
    path: Path | None,
    *,
    method: Any,
    seed: int,
    resume: bool,
    progress: Callable[[Progress], None] | None,
    against: str | None = None,
    floor: float | None = None,
    rival: Design | None = None,
    stale: Sequence[Path] = (),
) -> Result:
    """`floor` is the least nominal merit allowed, and `rival` a design that joins the finalists."""
    began = time.monotonic()
    with Interruption() as interruption:
        view = view_of(problem)
        infeasibility.refuse_hopeless(view)
        method = method or default_method(view, stop)
        if start is None:
            start = view.usual_start
        program = None
        if (
            isinstance(problem, LinkProblem)
            and isinstance(method, Exact)
            and not against
        ):
            program = (
                LinkProgram(problem, floor) if uses_program(method, view) else None
            )
        search = search_of(method if program is None else Annealing(), view)
        if against is not None:
            check_for_a_front(method)
            search = TradeOff.around(search, _most_cost(problem, against))
        if stop == Stop() and program is None and search.length(1) is None:
            stop = Stop(seconds=USUAL_SECONDS)
        settings = settings_of(problem, method, stop, seed, against)
        driver = Driver(
            view,
            search,
            settings | ({} if floor is None else {"floor": floor}),
            start,
            began,
        )
        driver.stale = stale
        if resume and path is not None:
            driver.resume(path)
        driver.run(
            stop if program is None else _warm_up(problem, stop),
            interruption,
            path,
            progress,
        )

        finalists = driver.finalists()
        bound = None
        if rival is not None:
            finalists = jax.tree.map(
                lambda a, b: np.concatenate([a, b[None]]),
                finalists,
                search.space.encode(view, view.seen(rival)),
            )
        if program is not None and not driver.interrupted:
            finalists, bound = _prove(
                program, driver, finalists, stop, interruption, progress
            )
        result = _conclude(driver, finalists, bound, lambda: interruption.requested)
        driver.heed(interruption)
    if driver.interrupted:
        raise Interrupted(result and replace(result, interrupted=True))
    assert result is not None
    return result


def default_method(view: View, stop: Stop) -> Any:
    problem = view.problem
    counted = stop.iterations is not None or stop.patience is not None
    if not counted and quick_enumeration(
        view, min(QUICK_SECONDS, (stop.seconds or math.inf) / 3)
    ):
        return Exact()
    if isinstance(problem, LineProblem) and (
        problem.pool is not None or problem.cost_per_line
    ):
        return PoolAnnealing()
    if isinstance(problem, ServiceProblem) and _wants_gradients(view):
        from rtnd_jax.search.methods.gradient import Gradient  # optax is slow to import

        return Gradient()
    return Annealing()


def _wants_gradients(view: View[ServiceProblem]) -> bool:
    many_plain_lines = (
        view.placement is None and len(lines_of(view.problem.lines)) >= MANY_LINES
    )
    return many_plain_lines or microseconds(view) > COSTLY


def _most_fleet(problem: Problem) -> float:
    assert isinstance(problem, ServiceProblem | NetworkProblem)
    # A problem has turned any other form of it into a number.
    limit: Any = problem.max_fleet
    if limit is not None:
        return float(limit) + kept_cost_and_fleet(problem)[1] or 1.0
    if isinstance(problem, ServiceProblem):
        hours = (
            sum(
                1 + run.run_time
                for run in runs_of(problem.city, changed(problem.lines, frequency=None))
            )
            / 60
        )
    else:
        hours = 2 * _most_cost(problem, "route_time") / 60
    return float(max(problem.frequencies) * hours + kept_cost_and_fleet(problem)[1])


def _most_cost(problem: Problem, against: str) -> float:
    """The top of the archive's range."""
    known = ["build_cost"] * (not isinstance(problem, ServiceProblem))
    known += ["route_time"] * isinstance(problem, LineProblem) + [
        "fleet"
    ] * runs_trains(problem)
    check_option("pareto cost", against, known)
    if getattr(problem, "stages", None) is not None:
        raise InputError(
            "stages and pareto cannot be combined, since both vary the budget. Drop one."
        )
    if against == "fleet":
        return _most_fleet(problem)
    assert isinstance(problem, LinkProblem | LineProblem)
    city = problem.city
    kept_cost = kept_cost_and_fleet(problem)[0]
    kept_time = (
        0
        if problem.keep is None
        else sum(run.run_time for run in runs_of(city, problem.keep))
    )
    if isinstance(problem, LineProblem) and against == "route_time":
        slowest = np.sort(np.mean(city.link_time, axis=1))[-stop_limits(problem)[1] :]
        return float(line_slots(problem) * slowest.sum() + kept_time) or 1.0
    repeats = (
        line_slots(problem)
        if isinstance(problem, LineProblem) and problem.cost_per_line
        else 1
    )
    budget = math.inf if problem.budget is None else float(problem.budget) + kept_cost
    most = repeats * city.full_cost
    if isinstance(problem, LineProblem) and problem.keep is not None:
        dearest_stop = np.max(city.link_cost * ~city.existing) + np.max(
            city.station_cost
        )
        most = min(
            most,
            kept_cost
            + (line_slots(problem) + problem.extend * len(problem.keep.stops))
            * stop_limits(problem)[1]
            * dearest_stop,
        )
    return float(min(most, budget)) or 1.0


def _warm_up(problem: Problem, stop: Stop) -> Stop:
    """The annealing that gives the integer program its first design."""
    iterations = min(10 * len(problem.city.links), stop.iterations or LARGEST_COUNT)
    return replace(
        stop, iterations=iterations, seconds=stop.seconds and stop.seconds / 3
    )


def _prove(
    program: LinkProgram,
    driver: Driver,
    finalists: Genes,
    stop: Stop,
    interruption: Interruption,
    progress: Callable[[Progress], None] | None,
) -> tuple[Genes, float]:
    """The finalists with the integer program's design, and its bound."""
    rescored = driver.rescorer.rescore(finalists)
    best = driver.rescorer.best(rescored)
    trips = float(rescored.value[best]) if rescored.violation[best] == 0 else -math.inf
    nodes_left = None if stop.iterations is None else stop.iterations - driver.iteration
    stalled = driver.iteration - driver.islands.improved_at.max() >= (
        stop.patience or math.inf
    )
    if (
        stalled
        or is_reached(stop, trips)
        or (nodes_left is not None and nodes_left <= 0)
    ):
        return finalists, program.model.most
    seconds = stop.seconds or math.inf

    def stopped() -> bool:
        if progress is not None and driver.progress:
            done = min(1, driver.seconds / seconds)
            progress(replace(driver.progress[-1], seconds=driver.seconds, done=done))
        driver.interrupted = interruption.requested
        return driver.interrupted or driver.seconds >= seconds

    seconds_left = stop.seconds and max(0.98 * seconds - driver.seconds, 0.01)
    left = replace(stop, seconds=seconds_left, iterations=nodes_left)
    answer = program.solve(finalists[best], trips, left, stopped)
    driver.iteration += answer.nodes
    if answer.built is not None:
        finalists = np.vstack([finalists, answer.built])
    return finalists, answer.bound


def _conclude(
    driver: Driver, finalists: Genes, bound: float | None, hurried: Callable[[], bool]
) -> Result | None:
    problem = driver.problem
    rescorer = driver.rescorer
    rescored = rescorer.rescore(finalists, hurried, rescorer.enough)
    best: Rescored = take(rescored, rescorer.best(rescored))
    complete = (
        driver.search.exhaustive and driver.finished and not driver.scoring["estimated"]
    )
    if best.violation > 0:
        if driver.interrupted:
            return None
        broken = list(
            compress((*rescorer.goal.checked, StageBudgets()), best.violations)
        )
        raise infeasibility.explain(problem, best.design, best.scores, broken, complete)
    value = float(best.value)
    if complete:
        verdicts = driver.islands.best
        bound = rescorer.sign * float(
            np.where(verdicts.violation == 0, verdicts.merit, -np.inf).max()
        )
    # A profit is a small difference of large sums, and is rounded on their scale.
    scale = max(
        abs(value),
        float(best.scores.revenue or 0) * ("profit" in problem.objective.name),
    )
    optimal = (
        bound is not None and rescorer.sign * (bound - value) <= OPTIMALITY * scale
    )
    if best.scores.converged is not None and not best.scores.converged:
        # Its value is only approximate, so nothing is proved.
        optimal = False
        bound = None
    front = _front(driver, hurried) if isinstance(driver.search, TradeOff) else None
    design, scores, kept = tidied(
        driver.view, best.design, best.scores, regroup=front is None
    )
    return Result(
        design=design,
        objective=value,
        scores=scores,
        status="optimal" if optimal else "feasible",
        bound=value if optimal else bound,
        evaluations=driver.evaluations,
        iterations=driver.iteration,
        seconds=driver.seconds,
        settings=driver.settings,
        progress=driver.progress,
        front=front,
        kept=kept,
        scoring=driver.scoring,
        stages=_stages(driver, best),
    )


def _stages(driver: Driver, best: Rescored) -> tuple[Stage, ...] | None:
    if best.stages is None:
        return None
    stages = []
    for number, budget in enumerate(getattr(driver.problem, "stages", ())):
        design, value, scores = take(best.stages, number)
        design, scores, _ = tidied(driver.view, design, scores)
        stages.append(Stage(budget, design, float(value), scores))
    return tuple(stages)


def _front(driver: Driver, hurried: Callable[[], bool]) -> Front | None:
    archive = driver.islands.state
    objective = driver.problem.objective
    against = driver.settings["pareto"]
    genes, verdict = flatten((archive.genes, archive.verdict))
    if not len(kept := undominated(verdict.merit, verdict.cost, 0)):
        return None
    if driver.rescorer.costly:
        kept = np.unique(
            kept[np.linspace(0, len(kept) - 1, COSTLY_FRONT).round().astype(int)]
        )
    rescored = driver.rescorer.rescore(take(genes, kept), hurried)
    merit = np.where(
        rescored.violation == 0, sign_of(objective) * rescored.value, -np.inf
    )
    rescored = take(
        rescored,
        undominated(merit, np.asarray(cost_of(rescored.scores, against)), 1e-11),
    )
    points = np.stack([rescored.value, cost_of(rescored.scores, against)], axis=1)
    worst = (
        points[0, 0] + 0.1 * abs(points[0, 0])
        if objective.minimise
        else min(0.0, points[0, 0])
    )
    designs = rescored.design
    if isinstance(designs, Lines) and rescored.scores.carriages is not None:
        designs = changed(
            designs, carriages=rescored.scores.carriages[:, -designs.stops.shape[1] :]
        )
    reference = (
        float(worst),
        float(
            _most_cost(driver.problem, against)
            if against == "build_cost"
            else 1.1 * points[-1, 1]
        ),
    )
    return Front(
        (objective.name, against), objective.minimise, points, designs, reference
    )
