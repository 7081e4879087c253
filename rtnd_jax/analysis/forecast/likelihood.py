"""The point that best explains some counts: a Poisson likelihood with its dispersion, and a normal prior."""

from typing import NamedTuple

import numpy as np
from scipy import special

from rtnd_jax.analysis.forecast.expected import Expected

_MOST_STEPS = 40
_LONGEST_STEP = 1.0  # in spreads
# This share of the mean count is added to both sides, so that a station which the model misses has a finite cost.
FLOOR = 0.02
_LEAST_DISPERSION = 1e-9
# Counts share their errors, so thousands of pairs of stations tell no more than so many independent ones.
_MOST_INDEPENDENT = 500


class Optimum(NamedTuple):
    point: np.ndarray
    covariance: np.ndarray
    dispersion: float


def deviance(observed: np.ndarray, expected: np.ndarray) -> float:
    floor = FLOOR * observed.mean()
    return 2 * float(special.kl_div(observed + floor, expected + floor).sum())


def misfit(observed: np.ndarray, expected: np.ndarray, point: np.ndarray) -> float:
    """Minus twice the logarithm of the posterior, at the dispersion that suits these counts."""
    scatter = deviance(observed, expected) + _LEAST_DISPERSION * observed.sum()
    return min(len(observed), _MOST_INDEPENDENT) * float(np.log(scatter)) + float(
        point @ point
    )


def best_point(
    expected: Expected,
    observed: np.ndarray,
    used: np.ndarray,
    start: np.ndarray,
    held: np.ndarray | None = None,
) -> Optimum:
    """By Gauss and Newton's steps, for the counts that are `used`. Parameters that are `held` stay at the start."""
    free = np.ones(len(start), bool) if held is None else ~held
    observed = observed[used]
    floor = FLOOR * observed.mean()
    point = start
    counts = expected.counts(point)[used]
    for _ in range(_MOST_STEPS):
        dispersion = (
            deviance(observed, counts) + _LEAST_DISPERSION * observed.sum()
        ) / min(_MOST_INDEPENDENT, len(observed))
        slopes = expected.slopes(point)[used]
        weighted = slopes / (dispersion * (counts + floor))[:, None]
        curvature = weighted.T @ slopes + np.eye(len(point))
        pull = weighted.T @ (observed - counts) - point
        step = np.zeros(len(point))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], pull[free])
        step /= max(1, np.abs(step).max(initial=0) / _LONGEST_STEP)
        before = misfit(observed, counts, point)
        for share in (1, 0.4, 0.1, 0.02):
            trial = expected.counts(point + share * step)[used]
            gain = before - misfit(observed, trial, point + share * step)
            if gain > 0:
                point, counts = point + share * step, trial
                break
        if not gain > 0.02:
            break
    return Optimum(point, np.linalg.inv(curvature), dispersion)
