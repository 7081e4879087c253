"""Scores designs against failures, disruptions or uncertain demand."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, is_traced
from rtnd_jax.model.choice import Choice
from rtnd_jax.model.designs import Design, Lines, as_batch, batch_size
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, check_instance
from rtnd_jax.model.robust import Disruptions, Failures, Robust, Scenarios, UncertainDemand
from rtnd_jax.scoring import disruptions
from rtnd_jax.scoring.batch import designs_a_block, in_blocks, score, score_block
from rtnd_jax.scoring.checks import check_shape, require_valid
from rtnd_jax.scoring.demand import DemandRisk, ScenarioRisk
from rtnd_jax.scoring.evaluate import normalised
from rtnd_jax.scoring.failures import FailureRisk
from rtnd_jax.scoring.objectives import MONEY, Objective, as_objective
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting, make_setting

Risk = FailureRisk | DemandRisk | ScenarioRisk
CLOSURES = Failures(bridging=False)


@dataclass(frozen=True, eq=False)
class Assessment:
    """Each array has the designs' batch axis first. `details` depends on the model."""

    objective: str
    nominal: Array
    value: Array  # the robust objective
    scores: Scores  # the nominal ones
    details: dict[str, Array]


def risk_of(city: Instance, robust: Any, objective: Objective) -> Risk:
    if isinstance(robust, Failures):
        return FailureRisk.of(city, robust)
    if isinstance(robust, UncertainDemand):
        return DemandRisk.of(city, robust, objective)
    if isinstance(robust, Scenarios):
        return ScenarioRisk.of(city, robust)
    raise InputError(
        f"robust is {robust!r}; give Failures(), UncertainDemand(), Scenarios(...) or Disruptions(...)."
    )


def setting_for(setting: Setting, risk: Risk | None) -> Setting:
    return changed(setting, pairs=True) if isinstance(risk, DemandRisk) else setting


def robust_block(setting: Setting, design: Design, risk: Risk | None) -> int:
    """Failures keep a few numbers for each design and link."""
    return max(
        16, designs_a_block(setting_for(setting, risk), design) // (8 if isinstance(risk, FailureRisk) else 1)
    )


@partial(jax.jit, static_argnames="objective")
def _assess(
    setting: Setting, design: Design, risk: Risk, objective: Objective
) -> tuple[Scores, dict[str, Array]]:
    def on_block(block: Design) -> tuple[Scores, dict[str, Array]]:
        scores = score_block(setting_for(setting, risk), block)
        details = risk.assess(setting, block, scores, objective, scores.valid)
        return changed(scores, times=None, shares=None), details | {"nominal": objective.of(scores)}

    return in_blocks(on_block, design, robust_block(setting, design, risk))


_score = jax.jit(score)


@dataclass(frozen=True)
class _TransitMinutes:
    city: Instance

    def __call__(self, scores: Scores) -> Array:
        return jnp.sum(self.city.demand * scores.shares * jnp.where(scores.shares > 0, scores.times, 0))


def _disrupted(
    city: Instance, setting: Setting, design: Design, model: Disruptions
) -> tuple[Scores, dict[str, Array]]:
    """One design, as a batch of one. The integer program runs on the host."""
    flow = _score(changed(setting, loads=True), design).link_flow[0]
    services = disruptions.least_services(city, design[0], np.asarray(flow), model.trains)
    chance = disruptions.failure_probability(services.on_links, model.trains)
    risk = changed(
        FailureRisk.of(city.replace(failure_probability=None), CLOSURES), probability=as_real(chance)
    )
    scores, details = _assess(setting, design, risk, disruptions.total_cost(model))
    riders = _assess(setting, design, risk, as_objective("ridership"))[1]
    system_time = _assess(setting, design, risk, as_objective("system_time"))[1]["mean"]
    with_pairs = changed(setting, pairs=True)
    minutes = _assess(with_pairs, design, risk, Objective(_TransitMinutes(city)))[1]["mean"]
    return scores, details | {
        "no_disruption": np.array([max(0.0, 1 - chance.sum())]),
        "line_services": services.on_lines[None],
        "link_services": services.on_links[None],
        "link_share": riders["link_value"] / city.demand.sum(),
        "transit_share": riders["nominal"] / city.demand.sum(),
        "transit_time": minutes,
        "alt_time": system_time - minutes,
    }


def assess(
    city: Instance,
    design: Design,
    robust: Robust,
    *,
    objective: Any = "ridership",
    choice: Choice | None = None,
    transfer_penalty: float = 0.0,
    economics: Economics | None = None,
    cost_per_line: bool = False,
    backend: str = "auto",
) -> Assessment:
    """The robust value of an objective for one design or a batch. Other arguments are those of `evaluate`."""
    check_instance(city)
    aim = disruptions.total_cost(robust) if isinstance(robust, Disruptions) else as_objective(objective)
    economics = economics or (Economics() if set(aim.uses) & set(MONEY) else None)
    check_shape(city, design, economics)
    options = {
        "cost_per_line": cost_per_line,
        "traced": is_traced(design),
        "pairs": aim.pairs,
        "loads": aim.loads,
    }
    setting = make_setting(
        city, isinstance(design, Lines), choice, transfer_penalty, economics, backend, **options
    )
    batch = as_batch(normalised(design))
    if not (count := batch_size(batch)):
        raise InputError("There are no designs to assess; give at least one.")
    if isinstance(robust, Disruptions):
        require_valid(city, batch, _score(setting, batch).valid)
        parts = [_disrupted(city, setting, batch[index : index + 1], robust) for index in range(count)]
        scores, details = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
    else:
        scores, details = _assess(setting, batch, risk_of(city, robust, aim), aim)
        require_valid(city, batch, scores.valid)
    if batch_size(design) is None:
        scores, details = jax.tree.map(lambda array: array[0], (scores, details))
    return Assessment(aim.name, details.pop("nominal"), details.pop("value"), scores, details)
