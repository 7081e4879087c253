"""Fits the logit's alpha and beta to observed riders, by maximum likelihood."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy import special, stats

from rtnd_jax.analysis.observations import (
    Sample,
    riders_counted,
    sample_of,
    times_counted,
)
from rtnd_jax.analysis.study import prepare_study
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import Logit
from rtnd_jax.model.designs import Design, batch_size
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, check_one_part
from rtnd_jax.scoring.options import ScoringOptions, takes_options

KINDS = ("pair_counts", "link_counts", "line_counts")
PARAMETERS = ("alpha", "beta")
MAX_ITERATIONS = 200
# A standard error that moves the utility by more than this says nothing.
_USELESS = 30.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """A fitted logit, and how well it fits.

    Attributes:
        alpha: the bias against transit.
        beta: the weight on a minute.
        covariance: (2, 2); 0 for a fixed parameter, and infinite for one that is not identified. Where the counts
            scatter clearly more than the model explains, it is multiplied by the dispersion.
        unidentified: the names of the parameters that the counts cannot tell.
        converged: whether the fit settled.
        iterations: of L-BFGS.
        log_likelihood: at the fit.
        deviance: twice what the log-likelihood falls short of a perfect fit's.
        dispersion: Pearson's χ² for each degree of freedom; near 1 if the model explains the scatter.
        observed: the counts that were used, (counts,).
        fitted: the model's values for them.

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> flow = rt.evaluate(city, plan, choice=rt.Logit(0.5, 0.3), loads=True).link_flow
        >>> rt.calibrate(city, plan, link_counts=flow).interval(0.95).shape
        (2, 2)
    """

    alpha: float
    beta: float
    covariance: np.ndarray
    unidentified: tuple[str, ...]
    converged: bool
    iterations: int
    log_likelihood: float
    deviance: float
    dispersion: float
    observed: np.ndarray
    fitted: np.ndarray

    @property
    def standard_errors(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    @property
    def r_squared(self) -> float:
        scatter = np.sum((self.observed - self.observed.mean()) ** 2)
        return (
            float(1 - np.sum((self.observed - self.fitted) ** 2) / scatter)
            if scatter
            else 0.0
        )

    @property
    def choice(self) -> Logit:
        return Logit(self.alpha, self.beta)

    def interval(self, level: float = 0.95) -> np.ndarray:
        """Rows for alpha and beta, each with its low and high end."""
        reach = stats.norm.ppf(0.5 + level / 2) * self.standard_errors
        return np.array([self.alpha, self.beta])[:, None] + np.outer(reach, [-1, 1])


def _loss(point: Array, sample: Sample) -> Array:
    utility = point[1] * sample.gain - point[0]
    observed = sample.observed
    if sample.kind == "pair_counts":
        trials = sample.demand[sample.position]
        return (
            optax.sigmoid_binary_cross_entropy(
                utility[sample.position], observed / trials
            )
            @ trials
        )
    expected = sample.counted(sample.demand * jax.nn.sigmoid(utility))
    expected = jnp.maximum(expected, 1e-300)
    return jnp.sum(
        expected
        - observed
        - observed * jnp.log(expected / jnp.maximum(observed, 1e-300))
    )


@jax.jit
def _fit(
    sample: Sample, origin: Array, units: Array, trips: Array
) -> tuple[Array, Array]:
    """L-BFGS on origin + units @ x, where the units make the two directions alike, or hold one still."""
    solver = optax.lbfgs()

    def loss(x: Array) -> Array:
        return _loss(origin + units @ x, sample) / trips

    def step(carry: tuple[Array, Any, Array, Array]) -> tuple[Array, Any, Array, Array]:
        x, state, count, _ = carry
        value, slope = optax.value_and_grad_from_state(loss)(x, state=state)
        move, state = solver.update(
            slope, state, x, value=value, grad=slope, value_fn=loss
        )
        return (
            x + move,
            state,
            count + 1,
            jnp.minimum(jnp.abs(slope).max(), jnp.abs(move).max()),
        )

    start: tuple[Array, Any, Array, Array] = (
        jnp.zeros(2),
        solver.init(jnp.zeros(2)),
        jnp.array(0),
        jnp.array(jnp.inf),
    )
    x, _, count, _ = jax.lax.while_loop(
        lambda carry: (carry[2] < MAX_ITERATIONS) & (carry[3] > 1e-10), step, start
    )
    return origin + units @ x, count


@takes_options("choice", "economics", "cost_per_line", "accessibility")
def calibrate(
    city: Instance,
    design: Design,
    *,
    pair_counts: Any = None,
    link_counts: Any = None,
    line_counts: Any = None,
    alpha: float | None = None,
    beta: float | None = None,
    same_riders: bool = False,
    **options: Any,
) -> Calibration:
    """Fits the logit to one kind of observation of the design that runs today. NaN means not observed.

    Args:
        city: the instance.
        design: the one design that was observed.
        pair_counts: transit trips, (zones, zones); binomial, out of the demand.
        link_counts: riders on each link and direction, (links, 2); Poisson.
        line_counts: boardings of each line, (lines,); Poisson.
        alpha: a value holds it fixed.
        beta: a value, for a minute, holds it fixed.
        same_riders: the counts were taken in one period, so a rider is counted on each link of the journey. The
            standard errors then allow for that, and do not treat counts as independent.
        **options

    Returns:
        A `Calibration`, whose `choice` is the `Logit` to score with.

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> flow = rt.evaluate(city, plan, choice=rt.Logit(0.5, 0.3), loads=True).link_flow
        >>> round(rt.calibrate(city, plan, link_counts=flow).beta, 2)
        0.3
    """
    given = {
        kind: v
        for kind, v in zip(KINDS, (pair_counts, link_counts, line_counts))
        if v is not None
    }
    if len(given) != 1:
        raise InputError(
            "Give one kind of observation: pair_counts, link_counts or line_counts."
        )
    ((kind, values),) = given.items()

    def place(position: int) -> str:
        return f"{kind}{list(map(int, np.unravel_index(position, np.shape(values))))}"

    return calibrate_from(
        city,
        design,
        kind,
        values,
        place,
        (alpha, beta),
        same_riders,
        ScoringOptions(**options),
    )


def calibrate_from(
    city: Instance,
    design: Design,
    kind: str,
    values: Any,
    place: Callable[[int], str],
    fixed: tuple[float | None, float | None],
    same_riders: bool,
    options: ScoringOptions,
) -> Calibration:
    check_one_part(city, "A fit to pair, link or line counts")
    free = np.array([value is None for value in fixed])
    if not free.any():
        raise InputError(
            "Both alpha and beta are fixed, so there is nothing to fit. Free one of them."
        )
    with jax.enable_x64():
        setting, batch, scores = prepare_study(
            city,
            design,
            changed(options, choice=Logit(*(v or 0.0 for v in fixed))),
            pairs=True,
        )
        if batch_size(batch) != 1:
            raise InputError(
                f"There are {batch_size(batch)} designs; give the one that was observed."
            )
        sample = sample_of(
            city, setting, batch, np.asarray(scores.times[0]), kind, values, place
        )
        trips = sample.demand * np.asarray(
            times_counted(sample, np.ones(len(sample.observed)))
        )
        centre = np.average(sample.gain, weights=trips)
        spread = np.sqrt(
            np.average((sample.gain - centre * free.all()) ** 2, weights=trips)
        )
        spread = spread if spread > 1e-9 * abs(centre) else abs(centre) or 1.0
        units = np.array([[1, centre / spread * free.all()], [0, 1 / spread]]) * free
        origin = np.array([value or 0.0 for value in fixed])
        point, iterations = jax.device_get(_fit(sample, origin, units, trips.sum()))
        result = _assess(sample, point, units[:, free], same_riders, int(iterations))
    if _is_overdispersed(result):
        result = replace(result, covariance=result.covariance * result.dispersion)
    _warn(result)
    return result


def _shared_by_pair(
    sample: Sample, scatter: np.ndarray, weighted: np.ndarray
) -> np.ndarray:
    """How each pair's own scatter moves the fit, through all the counts that its riders are in."""
    if not sample.setting.strategies:
        moved = np.stack(
            [times_counted(sample, column) for column in weighted.T], axis=1
        )
        return np.sqrt(scatter)[:, None] * moved
    # Riders split between lines, and a share of them scatters by its square root.
    moved = np.zeros((len(scatter), weighted.shape[1]))
    for row, weights in enumerate(weighted):
        share = np.asarray(times_counted(sample, np.eye(1, len(weighted), row)[0]))
        moved += np.sqrt(scatter * share.clip(0))[:, None] * weights[None]
    return moved


def _assess(
    sample: Sample,
    point: np.ndarray,
    units: np.ndarray,
    same_riders: bool,
    iterations: int,
) -> Calibration:
    binomial = sample.kind == "pair_counts"
    observed = np.asarray(sample.observed)
    count = len(observed)
    utility = point[1] * sample.gain - point[0]
    riders = sample.demand * special.expit(utility)
    scatter = riders * special.expit(-utility)
    fitted, by_utility, by_beta = (
        np.asarray(riders_counted(sample, table))
        for table in (riders, scatter, scatter * sample.gain)
    )
    slopes = np.stack([-by_utility, by_beta], axis=1) @ units
    variance = np.maximum(by_utility if binomial else fitted, 1e-300)
    weighted = slopes / variance[:, None]

    strength, directions = np.linalg.eigh(slopes.T @ weighted)
    known = strength > max(_USELESS**-2, 1e-12 * strength.max())
    inverse = directions[:, known] / strength[known] @ directions[:, known].T
    covariance = inverse
    if same_riders and not binomial:
        by_pair = _shared_by_pair(sample, scatter, weighted)
        covariance = inverse @ by_pair.T @ by_pair @ inverse
    covariance = units @ covariance @ units.T
    lost = np.abs(units @ directions[:, ~known]).sum(axis=1) > 1e-6 * np.abs(units).sum(
        axis=1
    )
    covariance[lost, lost] = np.inf
    # The gain in log likelihood that one more Newton step would bring.
    score = weighted.T @ (observed - fitted)

    def log_likelihood(mean: np.ndarray) -> float:
        if not binomial:
            return float(
                np.sum(
                    special.xlogy(observed, np.maximum(mean, 1e-300))
                    - mean
                    - special.gammaln(observed + 1)
                )
            )
        trials = np.asarray(sample.demand)[sample.position]
        share = np.clip(mean / trials, 1e-300, 1 - 1e-16)
        ways = -np.log1p(trials) - special.betaln(observed + 1, trials - observed + 1)
        return float(
            np.sum(
                ways
                + special.xlogy(observed, share)
                + special.xlog1py(trials - observed, -share)
            )
        )

    return Calibration(
        alpha=float(point[0]),
        beta=float(point[1]),
        covariance=covariance,
        unidentified=tuple(name for name, flag in zip(PARAMETERS, lost) if flag),
        converged=bool(score @ inverse @ score < 1e-6),
        iterations=iterations,
        log_likelihood=log_likelihood(fitted),
        deviance=max(0.0, 2 * (log_likelihood(observed) - log_likelihood(fitted))),
        dispersion=float(
            np.sum((observed - fitted) ** 2 / variance) / max(1, count - known.sum())
        ),
        observed=observed,
        fitted=fitted,
    )


def _is_overdispersed(fit: Calibration) -> bool:
    freedom = max(1, len(fit.observed) - 2)
    return bool(
        1.5 < fit.dispersion < np.inf
        and stats.chi2.sf(fit.dispersion * freedom, freedom) < 1e-6
    )


def _warn(fit: Calibration) -> None:
    if fit.unidentified:
        problem = (
            f"The data cannot identify {' and '.join(fit.unidentified)}. Add observations with other time "
            "savings and with shares between 0 and 1, or hold one parameter fixed."
        )
    elif not fit.converged:
        problem = f"The fit did not converge in {fit.iterations} iterations. Check the observations."
    elif fit.beta < 0:
        problem = f"The fitted beta is {fit.beta:.3g}: slower journeys have more riders. Check the competing times."
    elif _is_overdispersed(fit):
        problem = (
            f"The observations scatter {fit.dispersion:.3g} times as much as the model explains. "
            f"The standard errors allow for that, and are {fit.dispersion**0.5:.2g} times as large."
        )
    else:
        return
    warnings.warn(problem, stacklevel=4)
