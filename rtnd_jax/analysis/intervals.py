"""Intervals for a score, from uncertain alpha and beta."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.analysis.study import LOGIT_PARAMETERS, prepare_study
from rtnd_jax.analysis.sweep import least_of, values_at
from rtnd_jax.model.arrays import Array, changed, checked_number
from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError, check_amount, check_count
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.parameters import parameters_of, with_parameters
from rtnd_jax.scoring.objectives import (
    Objective,
    as_objective,
    sign_of,
    values_of,
    with_needed_options,
)
from rtnd_jax.scoring.options import ScoringOptions, takes_options
from rtnd_jax.scoring.scorers.prepared import Prepared, score
from rtnd_jax.scoring.setting import Setting

MOST_SAMPLES = 1_000_000


@dataclass(frozen=True, eq=False)
class Intervals:
    """What `intervals` returns. Each array has one row for each design.

    Attributes:
        objective_name: the score.
        level: of the intervals.
        value: at the given alpha and beta.
        standard_error: by the delta method.
        delta: (designs, 2): the value ± a normal quantile × the standard error.
        sampled: (designs, 2): quantiles over draws of alpha and beta.
        chance_best: the share of the draws in which the design is the best.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plans = rt.Lines(plan.stops, frequency=[[4, 4], [10, 6]])
        >>> rt.intervals(city, plans, np.diag([0.04, 0.0025])).chance_best.tolist()
        [0.0, 1.0]
    """

    objective_name: str
    level: float
    value: np.ndarray
    standard_error: np.ndarray
    delta: np.ndarray
    sampled: np.ndarray
    chance_best: np.ndarray


def _centre(setting: Setting, names: Sequence[str]) -> Array:
    parameters = parameters_of(setting.choice)
    return jnp.stack([parameters[name] for name in names])


@partial(jax.jit, static_argnames=("objective", "names"))
def _slopes(
    setting: Setting, designs: Design, objective: Objective, names: tuple[str, ...]
) -> tuple[Array, Array]:
    def value(point: Array) -> tuple[Array, Array]:
        moved = setting.with_options(
            choice=with_parameters(setting.choice, dict(zip(names, point)))
        )
        moved = changed(moved, pairs=objective.pairs, loads=objective.loads)
        values = values_of(objective, score(Prepared.plainly(moved, designs), designs))
        return values, values

    return jax.jacfwd(value, has_aux=True)(_centre(setting, names))


@takes_options()
def intervals(
    city: Instance,
    designs: Design,
    covariance: Any,
    *,
    objective: Any = "ridership",
    level: float = 0.95,
    samples: int = 1000,
    seed: int = 0,
    parameters: Sequence[str] = LOGIT_PARAMETERS,
    **options: Any,
) -> Intervals:
    """Carries the errors of alpha and beta into a score. A drawn beta below 0 counts as 0.

    Args:
        city: the instance.
        designs: one design or a batch.
        covariance: (2, 2), of a normal alpha and beta centred on those of `choice`.
        objective: a score's name, an `Objective`, or a JAX function of `Scores`.
        level: of the intervals.
        samples: draws of alpha and beta.
        seed: for the draws.
        parameters: any other fields of the choice, named as in `sweep`, with a row of the covariance for each.
        **options

    Returns:
        `Intervals`.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plans = rt.Lines(plan.stops, frequency=[[4, 4], [10, 6]])
        >>> rt.intervals(city, plans, np.diag([0.04, 0.0025])).sampled.shape
        (2, 2)
    """
    aim = as_objective(objective)
    names = tuple(parameters)
    spread = np.asarray(checked_number("covariance", covariance, -np.inf), float)
    if (
        spread.shape != (len(names),) * 2
        or not np.allclose(spread, spread.T)
        or np.linalg.eigvalsh(spread)[0] < -1e-9 * spread.trace()
    ):
        raise InputError(
            f"covariance is {spread.tolist()}; give a symmetric, positive semi-definite "
            f"{len(names)} × {len(names)} matrix."
        )
    check_amount("level", level, 0.9999)
    check_count("samples", samples, 2, MOST_SAMPLES)
    check_count("seed", seed, 0, np.inf)
    with jax.enable_x64():
        setting, batch, _ = prepare_study(
            city,
            designs,
            with_needed_options(aim, city, ScoringOptions(**options)),
            needs=names,
        )
        slopes, value = jax.device_get(_slopes(setting, batch, aim, names))
        if not np.isfinite(value).all():
            raise InputError(
                f"Design {np.isfinite(value).argmin()} has no finite {aim.name}. Choose another objective."
            )
        centre = np.array(_centre(setting, names))
        draws = np.random.default_rng(seed).multivariate_normal(
            centre, spread, samples, check_valid="ignore"
        )
        points = {
            name: own[:, None].clip(least_of(name)) for name, own in zip(names, draws.T)
        }
        drawn = values_at(setting, batch, points, aim)[..., 0]
    error = np.sqrt(np.einsum("di,ij,dj->d", slopes, spread, slopes).clip(0))
    reach = NormalDist().inv_cdf(0.5 + level / 2) * error
    return Intervals(
        objective_name=aim.name,
        level=level,
        value=value,
        standard_error=error,
        delta=np.stack([value - reach, value + reach], axis=1),
        sampled=np.quantile(drawn, [0.5 - level / 2, 0.5 + level / 2], axis=1).T,
        chance_best=np.bincount(
            (sign_of(aim) * drawn).argmax(axis=0), minlength=len(value)
        )
        / samples,
    )
