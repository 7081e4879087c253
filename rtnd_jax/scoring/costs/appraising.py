"""From scores to a business case, and that case as an objective."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.appraisal import Appraisal, Change, present_values
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Design
from rtnd_jax.model.economics import Economics, paid_years
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, assumptions_in, periods_of
from rtnd_jax.model.periods import ONE_HOUR, PEAK_HOUR
from rtnd_jax.scoring.evaluate import evaluate
from rtnd_jax.scoring.objectives import Objective
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.scores import Scores

OBJECTIVES = ("npv", "bcr")


def completed(terms: Appraisal, city: Instance) -> Appraisal:
    """With nothing left to the instance."""
    if not isinstance(terms, Appraisal):
        raise InputError(f"appraisal is {terms!r}; give Appraisal().")
    scored = sum(
        period.from_home + period.back for period in periods_of(city) or [ONE_HOUR]
    )
    usual = {
        "value_of_time": assumptions_in(city.defaults).value_of_time,
        # A day has as many trips back as from home.
        "expansion": terms.days * 2 / PEAK_HOUR / scored,
    }
    return changed(
        terms,
        **{
            name: value for name, value in usual.items() if getattr(terms, name) is None
        },
    )


def money_in(terms: Appraisal, prices: Economics, scores: Scores, hours: Any) -> Change:
    """For a design that gives travellers so many `hours`, against none at all."""
    assert terms.expansion is not None
    years = paid_years(prices)
    return Change(
        building=scores.build_cost,
        vehicles=scores.purchase_cost,
        benefits=hours * terms.expansion * terms.value_of_time,
        fares=scores.ridership * terms.expansion * prices.fare,
        running=scores.running_cost / years,
        crews=scores.crew_cost / years,
        upkeep=scores.upkeep_cost / years,
    )


def appraising(
    name: str, terms: Appraisal, city: Instance, before: Design, options: ScoringOptions
) -> Objective:
    """The `npv` or `bcr` of going from `before` to each design."""
    prices = options.economics
    assert prices is not None
    with jax.enable_x64():
        first = jax.device_get(
            evaluate(city, before, pairs=True, **vars(changed(options, keep=None)))
        )
        if first.surplus is None:
            raise InputError(
                f"The objective {name} counts hours by the logsum, and so needs the logit. Use that."
            )
        was = Change(*map(float, money_in(terms, prices, first, 0.0)))
    surplus = np.asarray(first.surplus)

    def value(scores: Scores) -> Array:
        hours = jnp.sum(scores.surplus - surplus.astype(scores.surplus.dtype)) / 60
        now = money_in(terms, prices, scores, hours)
        benefits, costs = present_values(
            terms, Change(*(new - old for new, old in zip(now, was)))
        )
        # What saves money has no ratio, and ranks by its benefits.
        return benefits - costs if name == "npv" else benefits / jnp.maximum(costs, 1)

    return Objective(value, name=name, pairs=True)
