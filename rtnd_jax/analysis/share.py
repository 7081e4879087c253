"""Fits alpha to the one figure that most planners know: transit's share of trips today."""

from typing import Any

import jax
import numpy as np
from scipy import optimize

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import Utility
from rtnd_jax.model.designs import Design, check_single
from rtnd_jax.model.errors import InputError, check_amount
from rtnd_jax.model.instance import Instance, day_of
from rtnd_jax.model.parameters import moved_by
from rtnd_jax.scoring.evaluate import evaluate
from rtnd_jax.scoring.options import ScoringOptions, checked_options, takes_options
from rtnd_jax.scoring.scorer import Scorer

_FURTHEST = 1e18


@jax.jit
def _riders(choice: Any, times: Array, alt_time: Array, demand: Array) -> Array:
    return (demand * choice.share(times, alt_time)).sum()


@takes_options("economics", "cost_per_line", "accessibility")
def fit_share(city: Instance, design: Design, share: float, **options: Any) -> Utility:
    """Finds the alpha at which a design carries a known share of all trips.

    Args:
        city: the instance.
        design: the one design that runs today.
        share: its riders as a share of the demand, between 0 and 1.
        **options

    Returns:
        The logit of `choice`, with its beta and that alpha. An alpha for each pair gets one constant added.

    Example:
        >>> town = rt.generate("town", 40)
        >>> choice = rt.fit_share(town, town.plan, 0.25)
        >>> round(float(rt.evaluate(town, town.plan, choice=choice).ridership / town.demand.sum()), 3)
        0.25
    """
    check_single(city, design)
    check_amount("share", share, 1)
    choice = checked_options(ScoringOptions(**options), city).choice
    if not all(
        isinstance(own, Utility)
        for own in (choice.values() if isinstance(choice, dict) else [choice])
    ):
        raise InputError(
            "A share is fitted by alpha, which this choice lacks. Use the logit."
        )
    demand = np.asarray(city.demand)
    with jax.enable_x64():
        scores = evaluate(city, design, pairs=True, **options)
        served = 1 - float(scores.unserved)
        if not 0 < share < served:
            raise InputError(
                f"share is {share:.1%}; give one above 0, and below the {served:.1%} of trips that have a journey."
            )
        alt_time = np.nan_to_num(city.alt_time, posinf=0)

        def surplus(shift: float) -> float:
            moved = moved_by(choice, {"alpha": shift})
            if day_of(city) is None:
                riders = _riders(moved, scores.times, alt_time, demand)
            else:
                riders = Scorer(
                    city, only=["ridership"], **options | {"choice": moved}
                )(design).ridership
            return float(riders) / demand.sum() - share

        reach = 1.0
        while surplus(-reach) < 0 or surplus(reach) > 0:
            reach *= 4
            if reach > _FURTHEST:
                raise InputError(
                    f"No alpha gives this choice a share of {share:.1%}. Check its share function."
                )
        return moved_by(
            choice, {"alpha": optimize.brentq(surplus, -reach, reach, xtol=1e-10)}
        )
