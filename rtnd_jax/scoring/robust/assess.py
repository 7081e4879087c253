"""Scores designs against failures, disruptions or uncertain demand."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed
from rtnd_jax.model.designs import Design, Lines, as_batch, batch_size
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, check_one_part
from rtnd_jax.model.robust import (
    Disruptions,
    Failures,
    Robust,
    Scenarios,
    UncertainDemand,
)
from rtnd_jax.scoring.checks import require_valid, warn_if_unsettled
from rtnd_jax.scoring.objectives import (
    Objective,
    as_objective,
    values_of,
    with_needed_options,
)
from rtnd_jax.scoring.options import ScoringOptions, takes_options
from rtnd_jax.scoring.robust import disruptions
from rtnd_jax.scoring.robust.demand import DemandRisk, ScenarioRisk
from rtnd_jax.scoring.robust.failures import FailureRisk
from rtnd_jax.scoring.scorers.prepared import Prepared, compiled_score, in_blocks
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting, filled_batch, prepare, with_kept_lines

Risk = FailureRisk | DemandRisk | ScenarioRisk
CLOSURES = Failures(bridging=False)


@dataclass(frozen=True, eq=False)
class Assessment:
    """What `assess` returns. Each array has the designs' batch axis first.

    Attributes:
        objective_name: the score that was assessed.
        nominal: its value on a normal day.
        value: its robust value.
        scores: the `Scores` of a normal day.
        details: more arrays by name, which depend on the model, such as each link's `link_loss`.

    Example:
        >>> city = rt.load("marin9")
        >>> everything = rt.Links(np.ones(15, bool))
        >>> found = rt.assess(city, everything, rt.UncertainDemand(deviation=0.25))
        >>> round(float(found.value / found.nominal), 3)
        0.75
    """

    objective_name: str
    nominal: Array
    value: Array
    scores: Scores
    details: dict[str, Array]


def risk_of(
    city: Instance, robust: Any, objective: Objective, keeps_lines: bool = False
) -> Risk:
    if isinstance(robust, Failures):
        return FailureRisk.of(city, robust, keeps_lines)
    if isinstance(robust, UncertainDemand):
        return DemandRisk.of(city, robust, objective)
    if isinstance(robust, Scenarios):
        return ScenarioRisk.of(city, robust)
    raise InputError(
        f"robust is {robust!r}; give Failures(), UncertainDemand(), Scenarios(...) or Disruptions(...)."
    )


def nominal_scorer(scorer: Prepared, risk: Risk | None) -> Prepared:
    """Uncertain demand needs each pair's share on a normal day."""
    return scorer.asking(pairs=True) if isinstance(risk, DemandRisk) else scorer


def robust_block(scorer: Prepared, design: Design, risk: Risk | None) -> int:
    """Failures keep a few numbers for each design and link."""
    block = nominal_scorer(scorer, risk).designs_a_block(design)
    if not isinstance(risk, FailureRisk):
        return block
    return max(min(block, 16), block // 8)


@partial(jax.jit, static_argnames="objective")
def _assess(
    setting: Setting, design: Design, risk: Risk, objective: Objective
) -> tuple[Scores, dict[str, Array]]:
    scorer = Prepared.plainly(setting, design)

    def on_block(block: Design) -> tuple[Scores, dict[str, Array]]:
        scores = nominal_scorer(scorer, risk).score_block(block)
        details = risk.assess(scorer, block, scores, objective, scores.valid)
        details["nominal"] = values_of(objective, scores)
        return changed(scores, times=None, shares=None), details

    return in_blocks(on_block, design, robust_block(scorer, design, risk))


@jax.jit
def _assess_sum(
    setting: Setting, design: Design, risk: Risk, weights: Array
) -> tuple[Scores, dict[str, Array]]:
    """A weighted sum of build cost, system time, ridership and each mode's minutes: one program for all."""

    def total(scores: Scores) -> Array:
        minutes = jnp.sum(
            setting.city.demand
            * scores.shares
            * jnp.where(scores.shares > 0, scores.times, 0)
        )
        left = setting.city.demand * (1 - scores.shares)
        other_minutes = jnp.sum(left * jnp.where(left > 0, setting.city.alt_time, 0))
        terms = jnp.stack(
            [
                scores.build_cost,
                scores.system_time,
                scores.ridership,
                minutes,
                other_minutes,
            ]
        )
        return jnp.where(weights != 0, weights * terms, 0).sum()

    return _assess(
        changed(setting, pairs=True), design, risk, Objective(total, minimise=True)
    )


def _disrupted(
    city: Instance,
    setting: Setting,
    design: Design,
    flow: np.ndarray,
    model: Disruptions,
) -> tuple[Scores, dict[str, Array]]:
    """One design's results, as a batch of one. The integer program runs on the host."""
    services = disruptions.least_services(city, design, flow, model.trains)
    design = as_batch(design)
    chance = disruptions.failure_probability(
        services.on_links, disruptions.rates_on_links(city, model)
    )
    risk = changed(
        FailureRisk.of(city.replace(failure_probability=None), CLOSURES),
        probability=as_real(chance),
    )
    scores, details = _assess_sum(
        setting, design, risk, as_real([1, model.value_of_time, 0, 0, 0])
    )
    riders, transit, other = (
        _assess_sum(setting, design, risk, one)[1] for one in as_real(np.eye(5)[2:])
    )
    return scores, details | {
        "no_disruption": np.array([max(0.0, 1 - chance.sum())]),
        "line_services": services.on_lines[None],
        "link_services": services.on_links[None],
        "link_transit_share": riders["link_value"] / city.demand.sum(),
        "transit_share": riders["nominal"] / city.demand.sum(),
        "transit_minutes": transit["mean"],
        "alt_minutes": other["mean"],
    }


@takes_options()
def assess(
    city: Instance,
    design: Design,
    robust: Robust,
    *,
    objective: Any = "ridership",
    **options: Any,
) -> Assessment:
    """Finds the robust value of an objective.

    Args:
        city: the instance.
        design: one design or a batch.
        robust: `Failures`, `Disruptions`, `UncertainDemand` or `Scenarios`.
        objective: a score's name, an `Objective`, or a JAX function of `Scores`.
        **options

    Returns:
        An `Assessment`.

    Example:
        >>> city = rt.load("marin9")
        >>> everything = rt.Links(np.ones(15, bool))
        >>> found = rt.assess(city, everything, rt.Failures(bridging=False))
        >>> found.details["link_loss"].shape
        (15,)
    """
    aim = (
        disruptions.total_cost(robust)
        if isinstance(robust, Disruptions)
        else as_objective(objective)
    )
    if isinstance(robust, Disruptions):
        check_one_part(city, "Disruptions")
    setting = prepare(
        city,
        design,
        with_needed_options(aim, city, ScoringOptions(**options)),
        loads=aim.loads,
        pairs=aim.pairs,
    )
    batch = filled_batch(design)
    if isinstance(robust, Disruptions):
        if isinstance(batch, Lines):
            setting, batch = with_kept_lines(setting, batch)
        loaded = compiled_score(
            Prepared.plainly(changed(setting, loads=True), batch), batch
        )
        require_valid(city, batch, loaded.valid)
        flows = np.asarray(loaded.link_flow)
        parts = [
            _disrupted(city, setting, batch[i], flow, robust)
            for i, flow in enumerate(flows)
        ]
        scores, details = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
    else:
        scores, details = _assess(
            setting,
            batch,
            risk_of(city, robust, aim, setting.options.keep is not None),
            aim,
        )
        require_valid(city, batch, scores.valid)
    warn_if_unsettled(scores)
    if batch_size(design) is None:
        scores, details = jax.tree.map(lambda array: array[0], (scores, details))
    return Assessment(
        aim.name, details.pop("nominal"), details.pop("value"), scores, details
    )
