"""An objective under uncertain demand (De-Los-Santos, chapter 5), or over scenarios."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, checked_number, pytree, static
from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.robust import Scenarios, UncertainDemand
from rtnd_jax.scoring.batch import score_block
from rtnd_jax.scoring.failures import as_planned
from rtnd_jax.scoring.objectives import Objective
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting

_NOT_LOWERED = ("mean_time", "served_time", "unserved", "system_time", "direct_trips")


@pytree
class DemandRisk:
    deviation: Array  # (stations, stations)
    gamma: Array
    kept: int | None = static()  # how many of the largest losses are looked at; None for all

    @classmethod
    def of(cls, city: Instance, model: UncertainDemand, objective: Objective) -> "DemandRisk":
        if wrong := set(objective._uses) & set(_NOT_LOWERED):
            raise InputError(
                f"Uncertain demand lowers ridership and profit, not {wrong.pop()}. Use scenarios for that."
            )
        deviation = city.deviation if model.deviation is None else model.deviation * np.asarray(city.demand)
        if deviation is None:
            raise InputError(
                "Uncertain demand needs deviations. Give a share (--deviation 20%), or a deviation column."
            )
        if (above := np.argwhere(np.asarray(deviation > city.demand))).size:
            pair, label = tuple(above[0]), city._topology.label
            raise InputError(
                f"The deviation from {label(pair[:1])} to {label(pair[1:])} is {deviation[pair]:g}, above the demand "
                f"of {city.demand[pair]:g}. Lower it: demand cannot fall below 0."
            )
        kept = None
        if model.gamma is not None and model.gamma < np.count_nonzero(deviation):
            # A power of two, so that a sweep over gamma compiles few programs.
            kept = min(np.size(deviation), 1 << max(4, (math.ceil(model.gamma) - 1).bit_length()))
        return cls(as_real(deviation), as_real(model.gamma or 0), kept)

    def assess(
        self, setting: Setting, design: Design, scores: Scores, objective: Objective, wanted: Array
    ) -> dict[str, Array]:
        losses = (scores.shares * self.deviation[None]).reshape(len(wanted), -1)
        if self.kept is not None:
            losses = (
                jax.lax.top_k(losses, self.kept)[0] * jnp.clip(self.gamma - jnp.arange(self.kept), 0, 1)[None]
            )
        lost = losses.sum(axis=1)
        lowered = {"ridership": scores.ridership - lost}
        if (prices := setting.economics) is not None:
            fares = prices.fare * prices.hours * prices._paid_years * lost
            lowered |= {
                name: getattr(scores, name) - fares for name in ("revenue", "operating_profit", "profit")
            }
        return {"value": objective._of(changed(scores, **lowered)), "riders_lost": lost}


@pytree
class ScenarioRisk:
    demand: Array
    probability: Array
    level: Array
    measure: str = static()

    @classmethod
    def of(cls, city: Instance, model: Scenarios) -> "ScenarioRisk":
        demand = np.asarray(checked_number("The scenarios' demand", model.demand))
        if demand.ndim != 3 or demand.shape[1:] != city.demand.shape or not len(demand):
            raise InputError(
                f"The scenarios' demand has shape {demand.shape}; give (scenarios, *{city.demand.shape})."
            )
        chance = np.full(len(demand), 1 / len(demand))
        if model.probability is not None:
            chance = np.asarray(checked_number("The scenarios' probability", model.probability))
        if chance.shape != demand.shape[:1] or abs(chance.sum() - 1) > 1e-6:
            raise InputError(
                f"The scenarios' probabilities are {chance.tolist()}; give one for each of {len(demand)}, summing to 1."
            )
        return cls(
            as_real(demand * (1 - np.eye(demand.shape[1]))),
            as_real(chance),
            as_real(model.level),
            model.measure,
        )

    def assess(
        self, setting: Setting, design: Design, scores: Scores, objective: Objective, wanted: Array
    ) -> dict[str, Array]:
        def value(demand: Array) -> Array:
            other = changed(setting, city=setting.city._replace(demand=demand))
            return objective._of(score_block(other, as_planned(design, scores)))

        def mean(values: Array, weights: Array) -> Array:
            return (weights * jnp.where(weights > 0, values, 0)).sum(axis=1) / weights.sum(axis=1)

        values, sign = jax.lax.map(value, self.demand).T, objective._sign
        order = jnp.argsort(sign * values, axis=1)
        ranked, chance = jnp.take_along_axis(values, order, axis=1), jnp.asarray(self.probability)[order]
        tail = jnp.clip(1 - self.level - (jnp.cumsum(chance, axis=1) - chance), 0, chance)
        worst = ranked[jnp.arange(len(ranked)), (chance > 0).argmax(axis=1)]
        measures = {"mean": mean(ranked, chance), "worst": worst, "cvar": mean(ranked, tail)}
        return {"value": measures[self.measure], **measures, "scenario_value": values}
