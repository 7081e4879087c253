"""What a search optimises: a score's name, a weighted sum, or any JAX function of the scores."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import ClosedJaxpr

from rtnd_jax.model.accessibility import Accessibility
from rtnd_jax.model.arrays import (
    Array,
    Parameter,
    changed,
    checked_scalar,
    with_own_constants,
)
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.instance import Instance, usual_economics
from rtnd_jax.scoring.distances import of_all_stations
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.scores import MAXIMISED, MINIMISED, OF_ACCESS, Scores

NAMES = (*MAXIMISED, *MINIMISED)
MONEY = (
    "revenue",
    "operating_profit",
    "profit",
    "upkeep_cost",
    "crew_cost",
    "running_cost",
    "purchase_cost",
)
_ABSENT = (
    "reads a score that is None here. For money, give economics; for loads or pairs, "
    "use Objective(function, loads=True) or pairs=True. A links design has no scores of lines."
)


def _traced(
    function: Callable[..., Array], owner: str, *batches: object
) -> ClosedJaxpr:
    """A user's function as a program for one design of the batch."""
    one_design = jax.tree.map(
        lambda array: jax.ShapeDtypeStruct(array.shape[1:], array.dtype), batches
    )
    try:
        # A new lambda keeps JAX from caching the trace.
        program, shape = jax.make_jaxpr(lambda own: function(*own), return_shape=True)(
            one_design
        )
    except (AttributeError, TypeError) as error:
        if "None" not in str(error):
            raise
        raise InputError(f"{owner} {_ABSENT}") from error
    if shape is None:
        raise InputError(f"{owner} {_ABSENT}")
    if getattr(shape, "shape", None) != ():
        found = f"shape {shape.shape}" if hasattr(shape, "shape") else "several values"
        raise InputError(f"{owner} returns {found} for a design; return one number.")
    return program


def for_each_design(
    function: Callable[..., Array], owner: str, *batches: object
) -> Array:
    """Maps a user's function of one design over a batch."""
    one_design = with_own_constants(_traced(function, owner, *batches))
    return jax.vmap(one_design)(*jax.tree.leaves(batches))[0]


@dataclass(frozen=True)
class _WeightedSum:
    weights: tuple[tuple[str, Parameter], ...]

    def __call__(self, scores: Scores) -> Array:
        for name, _ in self.weights:
            if getattr(scores, name) is None:
                needs = (
                    "economics"
                    if name in MONEY
                    else "a line plan; a links design has no lines"
                )
                raise InputError(
                    f"The objective uses {name}, which needs {needs}. Choose another objective."
                )
        return reduce(
            jnp.add, (weight * getattr(scores, name) for name, weight in self.weights)
        )


@dataclass(frozen=True)
class Objective:
    """Your own objective.

    Args:
        function: a JAX function from one design's `Scores` to a number.
        minimise: otherwise it is maximised.
        name: for results and reports.
        pairs: it reads each pair's times or shares.
        loads: it reads loads.

    Example:
        >>> peak = rt.Objective(lambda scores: scores.link_flow.max(), minimise=True, loads=True)
        >>> rt.Objective.weighted(ridership=1, build_cost=-2).name
        'ridership=1,build_cost=-2'
    """

    function: Callable[[Scores], Array]
    _: KW_ONLY
    minimise: bool = False
    name: str = "objective"
    pairs: bool = False
    loads: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(
                f"An Objective wraps a function, not {self.function!r}. Give a score's name as it is."
            )

    @classmethod
    def weighted(cls, *, minimise: bool = False, **weights: float) -> "Objective":
        """A weighted sum of scores, such as `weighted(ridership=1, build_cost=-1e-5)`."""
        if not weights:
            raise InputError(
                "The weighted objective is empty; give a weight, such as ridership=1."
            )
        for name in weights:
            check_option("score", name, NAMES)
        terms = tuple(
            (k, checked_scalar(f"The weight of {k}", v, -float("inf")))
            for k, v in weights.items()
            if v
        )
        name = ",".join(f"{k}={v:g}" for k, v in terms)
        return cls(
            _WeightedSum(terms or (("ridership", 0.0),)), minimise=minimise, name=name
        )


def scores_read(objective: Objective, scores: Scores) -> list[str]:
    """The scores that the function's program takes in."""
    program = _traced(objective.function, "The objective", scores).jaxpr
    used = {id(variable) for step in program.eqns for variable in step.invars}
    used |= set(map(id, program.outvars))
    return [
        name
        for name, variable in zip(scores.to_dict(), program.invars)
        if id(variable) in used
    ]


def values_of(objective: Objective, scores: Scores) -> Array:
    """The value of each design in a batch."""
    values = for_each_design(objective.function, "The objective", scores)
    return values.astype(scores.build_cost.dtype)


def scores_used(objective: Objective) -> tuple[str, ...]:
    """The scores that it is known to use; empty for the user's own function."""
    function = objective.function
    return tuple(dict(function.weights)) if isinstance(function, _WeightedSum) else ()


def with_needed_options(
    objective: Objective, city: Instance, options: ScoringOptions
) -> ScoringOptions:
    """An objective in money brings the usual prices, and one of access the usual opportunities."""
    used = set(scores_used(objective))
    if options.economics is None and not used.isdisjoint(MONEY):
        options = changed(options, economics=usual_economics(city))
    if options.accessibility is None and not used.isdisjoint(OF_ACCESS):
        options = changed(options, accessibility=Accessibility())
    return options


def sign_of(objective: Objective) -> int:
    """It turns a value into a merit, which is maximised."""
    return -1 if objective.minimise else 1


_MEASURES = {
    name: Objective(
        partial(of_all_stations, name),
        minimise=name != "global_efficiency",
        name=name,
        pairs=True,
    )
    for name in ("global_efficiency", "path_length", "diameter", "pair_disconnection")
}


def as_objective(objective: Any) -> Objective:
    if isinstance(objective, Objective):
        return objective
    if callable(objective):
        return Objective(
            objective, name=getattr(objective, "__name__", "objective").strip("<>")
        )
    name = str(objective).replace("-", "_")
    if name in ("npv", "bcr"):
        raise InputError(
            f"{name} compares a design with today, and is an objective only of a search. Use compare."
        )
    check_option("objective", name, [*NAMES, *_MEASURES])
    if name in _MEASURES:
        return _MEASURES[name]
    return Objective(
        _WeightedSum(((name, 1.0),)), minimise=name in MINIMISED, name=name
    )
