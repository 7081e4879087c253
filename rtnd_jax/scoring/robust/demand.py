"""An objective under uncertain demand (De-Los-Santos, chapter 5), or over scenarios."""

import math
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import (
    Array,
    as_real,
    changed,
    checked_number,
    pytree,
    static,
)
from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.robust import Scenarios, UncertainDemand
from rtnd_jax.scoring.costs.accounts import with_revenue
from rtnd_jax.scoring.objectives import (
    Objective,
    scores_read,
    scores_used,
    sign_of,
    values_of,
)
from rtnd_jax.scoring.riders import accessibility
from rtnd_jax.scoring.robust.failures import as_planned
from rtnd_jax.scoring.scorers.prepared import Prepared
from rtnd_jax.scoring.scores import Scores

_LOWERED = ("ridership", "revenue", "operating_profit", "profit")
# Scores that follow from the design and its planned trains alone.
_FIXED = (
    *(
        "valid",
        "build_cost",
        "route_time",
        "times",
        "fleet",
        "carriages",
        "converged",
        *accessibility.NAMES,
    ),
    *("upkeep_cost", "crew_cost", "running_cost", "purchase_cost"),
)


def _require_lowered(names: Iterable[str]) -> None:
    for name in names:
        if name not in (*_LOWERED, *_FIXED):
            raise InputError(
                f"Uncertain demand lowers ridership and profit, not {name}. Use scenarios for that."
            )


@pytree
class DemandRisk:
    deviation: Array  # (stations, stations)
    gamma: Array
    # How many of the largest losses are looked at; None for all.
    kept: int | None = static()

    @classmethod
    def of(
        cls, city: Instance, model: UncertainDemand, objective: Objective
    ) -> "DemandRisk":
        _require_lowered(scores_used(objective))
        deviation = (
            city.deviation
            if model.deviation is None
            else model.deviation * np.asarray(city.demand)
        )
        if deviation is None:
            raise InputError(
                "Uncertain demand needs deviations. Give a share (--deviation 20%), or a deviation column."
            )
        if (above := np.argwhere(np.asarray(deviation > city.demand))).size:
            pair = tuple(above[0])
            ids = city.zone_ids
            raise InputError(
                f"The deviation from {ids[pair[0]]} to {ids[pair[1]]} is {deviation[pair]:g}, above the demand "
                f"of {city.demand[pair]:g}. Lower it: demand cannot fall below 0."
            )
        kept = None
        if model.gamma is not None and model.gamma < np.count_nonzero(deviation):
            # A power of two, so that a sweep over gamma compiles few programs.
            kept = min(
                np.size(deviation),
                1 << max(4, (math.ceil(model.gamma) - 1).bit_length()),
            )
        return cls(as_real(deviation), as_real(model.gamma or 0), kept)

    def assess(
        self,
        scorer: Prepared,
        design: Design,
        scores: Scores,
        objective: Objective,
        wanted: Array,
    ) -> dict[str, Array]:
        _require_lowered(scores_read(objective, scores))
        setting = scorer.setting
        shares = scores.shares.reshape(len(wanted), -1)
        fall = jnp.broadcast_to(jnp.ravel(self.deviation)[None], shares.shape)
        if self.kept is not None:
            costliest = jax.lax.top_k(shares * fall, self.kept)[1]
            parts = jnp.clip(self.gamma - jnp.arange(self.kept), 0, 1)
            design_index = jnp.arange(len(wanted))[:, None]
            fall *= jnp.zeros_like(fall).at[design_index, costliest].set(parts[None])
        # Summed anew, since ridership less the loss would cancel where nearly all is lost.
        ridership = jnp.sum(shares * (setting.city.demand.ravel()[None] - fall), axis=1)
        lowered = changed(scores, ridership=ridership)
        if setting.options.economics is not None:
            lowered = with_revenue(lowered, setting.options.economics)
        return {
            "value": values_of(objective, lowered),
            "riders_lost": jnp.sum(shares * fall, axis=1),
        }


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
            chance = np.asarray(
                checked_number("The scenarios' probability", model.probability)
            )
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
        self,
        scorer: Prepared,
        design: Design,
        scores: Scores,
        objective: Objective,
        wanted: Array,
    ) -> dict[str, Array]:
        planning, planned = as_planned(scorer, design, scores)

        def value(demand: Array) -> Array:
            return values_of(
                objective, planning.with_demand(demand).score_block(planned)
            )

        def mean(values: Array, weights: Array) -> Array:
            return (weights * jnp.where(weights > 0, values, 0)).sum(
                axis=1
            ) / weights.sum(axis=1)

        values = jax.lax.map(value, self.demand).T
        sign = sign_of(objective)
        order = jnp.argsort(sign * values, axis=1)
        ranked = jnp.take_along_axis(values, order, axis=1)
        chance = jnp.asarray(self.probability)[order]
        tail = jnp.clip(
            1 - self.level - (jnp.cumsum(chance, axis=1) - chance), 0, chance
        )
        worst = ranked[jnp.arange(len(ranked)), (chance > 0).argmax(axis=1)]
        measures = {
            "mean": mean(ranked, chance),
            "worst": worst,
            "cvar": mean(ranked, tail),
        }
        return {"value": measures[self.measure], **measures, "scenario_value": values}
