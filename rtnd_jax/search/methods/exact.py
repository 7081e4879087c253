"""The method that proves its answer."""

import math
from dataclasses import dataclass

import numpy as np

from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.errors import check_count
from rtnd_jax.model.instance import day_of, topology_of
from rtnd_jax.model.robust import Failures, UncertainDemand
from rtnd_jax.paths import backends
from rtnd_jax.scoring.objectives import as_objective
from rtnd_jax.search.interfaces import Search
from rtnd_jax.search.methods.base import Method
from rtnd_jax.search.methods.enumeration import Enumeration, TooLargeError, within
from rtnd_jax.search.methods.nesting import MOST_SETS, Nesting
from rtnd_jax.search.problems import LinkProblem
from rtnd_jax.search.scoring_time import microseconds
from rtnd_jax.search.spaces.stages import StagedLinks
from rtnd_jax.search.view.views import View

# In estimated core-seconds.
PATIENT_SECONDS = 1800
QUICK_SECONDS = 4


def designs_in(seconds: float, view: View) -> int:
    return int(
        seconds * 1e6 / microseconds(view) * (1 if backends.platform() == "cpu" else 20)
    )


def _enumeration(view: View, most: int) -> Search:
    if getattr(view.problem, "extend", False):
        raise TooLargeError("extensions", most)
    if getattr(view.problem, "stages", None) is None:
        return Enumeration.of(view, most)
    if not isinstance(view.problem, LinkProblem):
        raise TooLargeError("stages of lines", most)
    bits = int(np.sum(~view.problem.city.existing))
    within(2**bits, min(most, MOST_SETS))
    return Nesting(StagedLinks.of(view), bits)


def quick_enumeration(view: View, seconds: float = QUICK_SECONDS) -> Search | None:
    try:
        return _enumeration(view, designs_in(seconds, view))
    except TooLargeError:
        return None


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """Enumeration, or an integer program for links that are too many to enumerate.

    The program needs the threshold choice, and ridership or profit as the objective. It also takes the mean over
    `Failures`, and `UncertainDemand`. If its time runs out, the result has a bound.

    Args:
        max_designs: the most to enumerate; by default about half an hour of one core. A larger space goes to the
            program, or is refused at once.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> result = rt.solve(problem, rt.Exact())
        >>> result.objective, result.status
        (1004.0, 'optimal')
    """

    max_designs: int | None = None

    def __post_init__(self) -> None:
        check_count("max_designs", self.max_designs, most=math.inf)

    def _search(self, view: View) -> Search:
        return _enumeration(view, self.max_designs or designs_in(PATIENT_SECONDS, view))


def uses_program(method: Exact, view: View) -> bool:
    """Whether the integer program takes the place of enumeration."""
    problem = view.problem
    if not isinstance(problem, LinkProblem) or type(problem.choice) is not Threshold:
        return False
    if day_of(problem.city) is not None:
        return False
    robust, prices = problem.robust, problem.economics
    by_riders = problem.objective == as_objective("ridership")
    has_revenue = prices is not None and bool(prices.fare * prices.hours * prices.years)
    by_profit = problem.objective == as_objective("profit") and has_revenue
    by_mean_failure = isinstance(robust, Failures) and robust.measure == "mean"
    linear_risk = by_mean_failure or isinstance(robust, UncertainDemand | None)
    extras = (
        problem.constraints or problem.stages or topology_of(problem.city).extra_arrays
    )
    if extras or not linear_risk or not (by_riders or by_profit):
        return False
    # The larger programs are slower than any enumeration that is allowed.
    seconds = QUICK_SECONDS if by_riders and robust is None else PATIENT_SECONDS
    designs = 2 ** int(np.sum(~problem.city.existing))
    return designs > (method.max_designs or designs_in(seconds, view))
