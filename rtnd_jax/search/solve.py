"""The one entry to every search."""

import math
import time
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import jax

from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError, check_count
from rtnd_jax.model.robust import Disruptions
from rtnd_jax.scoring.checks import warn_if_unsettled
from rtnd_jax.search.problems import LineProblem, Problem, ServiceProblem, runs_trains
from rtnd_jax.search.results import Progress, Result
from rtnd_jax.search.runtime.robust import RobustSearch
from rtnd_jax.search.runtime.run import run
from rtnd_jax.search.scoring_time import uses_strategies
from rtnd_jax.search.stopping import Stop
from rtnd_jax.storage.folders import holding_checkpoint


def solve(
    problem: Problem,
    method: Any = None,
    *,
    stop: Stop | None = None,
    seed: int = 0,
    start: Design | None = None,
    pareto: bool | str = False,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """Searches for the best design. A robust problem is first solved without its risk, for comparison.

    Args:
        problem: a `LinkProblem`, `LineProblem`, `ServiceProblem` or `NetworkProblem`.
        method: by default `Exact` where that takes a few seconds at most, and otherwise annealing.
        stop: by default ten seconds, or the method's own end if it has one.
        seed: for the random numbers.
        start: a design to begin from. If it meets the constraints, the result is no worse.
        pareto: also find the front of the objective against `build_cost`, `route_time` or `fleet`. True picks the
            usual one for the problem.
        checkpoint: a file that holds the search's state, rewritten every two seconds.
        resume: go on from the checkpoint. Its time and iterations count towards `stop`.
        progress: called with a `Progress` several times a second.

    Returns:
        A `Result`.

    Raises:
        InfeasibleError: if no design that meets the constraints was found.
        Interrupted: on Ctrl-C or SIGTERM; it holds the best result so far.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem).objective
        1004.0
    """
    began = time.monotonic()
    _check_arguments(problem, method, stop, seed)
    if resume and checkpoint is None:
        raise InputError("resume needs the checkpoint to go on from; give its path.")
    path = None if checkpoint is None else Path(checkpoint)
    stop = stop or Stop()
    against = _usual_cost(problem) if pareto is True else pareto or None
    search = partial(run, method=method, seed=seed, progress=progress)
    if against is not None and isinstance(problem.robust, Disruptions):
        raise InputError(
            "pareto cannot be combined with Disruptions, whose objective holds the build cost. Drop one."
        )
    writes = path is not None and jax.process_index() == 0
    with (
        holding_checkpoint(path, resume)
        if path is not None and writes
        else nullcontext()
    ):
        if problem.robust is None:
            result = search(problem, stop, start, path, resume=resume, against=against)
        else:
            result = RobustSearch(problem, search, stop, path, resume, began).solve(
                start, against
            )
    warn_if_unsettled(result.scores)
    return result


def _usual_cost(problem: Problem) -> str:
    by_fleet = (
        runs_trains(problem)
        and problem.objective.name in ("mean_time", "served_time")
        and uses_strategies(problem)
    )
    if by_fleet or isinstance(problem, ServiceProblem):
        return "fleet"
    by_time = problem.objective.name == "mean_time" and isinstance(problem, LineProblem)
    return "route_time" if by_time else "build_cost"


def _check_arguments(problem: Any, method: Any, stop: Any, seed: Any) -> None:
    if not isinstance(problem, Problem) or type(problem) is Problem:
        raise InputError(
            "Give a LinkProblem, LineProblem, ServiceProblem or NetworkProblem to solve."
        )
    if method is not None and (
        isinstance(method, type) or not hasattr(method, "_search")
    ):
        raise InputError(
            f"method is {method!r}; give a method such as Annealing() or Exact()."
        )
    if not isinstance(stop, Stop | None):
        raise InputError(f"stop is {stop!r}; give a rule such as Stop(seconds=10).")
    check_count("seed", seed, 0, math.inf)
