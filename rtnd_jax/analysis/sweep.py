"""Scores over many values of alpha and beta. Journeys do not depend on those, so they are found once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.analysis.study import LOGIT_PARAMETERS, network_of, prepare_study
from rtnd_jax.model.arrays import Array, as_real, changed, checked_number
from rtnd_jax.model.choice import Logit, gain, is_built_in
from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.parameters import with_parameters
from rtnd_jax.paths.blocks import map_blocks
from rtnd_jax.scoring.objectives import (
    Objective,
    as_objective,
    values_of,
    with_needed_options,
)
from rtnd_jax.scoring.options import ScoringOptions, takes_options
from rtnd_jax.scoring.riders.assignment import journey_times
from rtnd_jax.scoring.scorers.prepared import Prepared, in_blocks
from rtnd_jax.scoring.setting import Setting

# Pairs × parameter values held at once.
_CELLS = 1 << 25
# Up to this size, exp(alpha) can be split off the logit's odds without overflow.
_MODEST_ALPHA = 20


@dataclass(frozen=True, eq=False)
class Sweep:
    """An objective for each design on a grid of alpha and beta.

    Attributes:
        objective_name: the score.
        minimise: whether less is better.
        alphas: (alphas,).
        betas: (betas,).
        values: (designs, alphas, betas).
        parameters: the names of the two.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plans = rt.Lines(plan.stops, frequency=[[4, 4], [10, 6]])
        >>> rt.sweep(city, plans, [0, 1], [0.1, 0.5]).best.tolist()
        [[1, 1], [1, 1]]
    """

    objective_name: str
    minimise: bool
    alphas: np.ndarray
    betas: np.ndarray
    values: np.ndarray
    parameters: tuple[str, str] = LOGIT_PARAMETERS

    @property
    def best(self) -> np.ndarray:
        """The best design's number at each point: (alphas, betas)."""
        return (
            self.values.argmin(axis=0) if self.minimise else self.values.argmax(axis=0)
        )

    @property
    def regret(self) -> np.ndarray:
        """How far each design falls short of the best at each point: (designs, alphas, betas)."""
        best = np.take_along_axis(self.values, self.best[None], axis=0)
        return np.abs(
            np.subtract(
                best,
                self.values,
                out=np.zeros_like(self.values),
                where=best != self.values,
            )
        )

    @property
    def switches(self) -> list[dict[str, Any]]:
        """Where the best design changes between neighbouring points, by linear interpolation."""
        found = []
        best = self.best
        for axis, name in enumerate(self.parameters):
            for here in np.argwhere(np.diff(best, axis=axis)):
                ends = np.stack([here, here + np.eye(2, dtype=int)[axis]], axis=1)
                before, after = best[*ends].tolist()
                lead = self.values[before, *ends] - self.values[after, *ends]
                part = lead[0] / (lead[0] - lead[1])
                point = [
                    float(np.interp(part, [0, 1], grid[end]))
                    for grid, end in zip((self.alphas, self.betas), ends)
                ]
                found.append(
                    {
                        **dict(zip(self.parameters, point)),
                        "along": name,
                        "from": before,
                        "to": after,
                    }
                )
        return found


def _ridership(
    setting: Setting, design: Design, alpha: Array, beta: Array, modest: bool
) -> Array:
    times = journey_times(setting, network_of(setting, design)).ravel()
    alt_time = jnp.where(
        setting.city.alt_time < jnp.inf, setting.city.alt_time, 0
    ).ravel()
    demand = jnp.where(times < jnp.inf, setting.city.demand.ravel(), 0)

    def at(point: tuple[Array, Array]) -> Array:
        alphas, beta = point
        if modest and isinstance(setting.choice, Logit):
            # One exponential for each pair then serves every alpha.
            odds = jax.lax.optimization_barrier(
                jnp.exp(jnp.minimum(-beta * gain(times, alt_time), 60))
            )
            shares = 1 / (1 + jnp.exp(alphas)[:, None] * odds[None])
        else:
            shares = changed(setting.choice, alpha=alphas[:, None], beta=beta).share(
                times[None], alt_time[None]
            )
        return jnp.matmul(shares, demand, precision="highest")

    return jax.lax.map(at, (alpha, beta))


def _any_objective(
    setting: Setting, design: Design, points: dict[str, Array], objective: Objective
) -> Array:
    def at(point: dict[str, Array]) -> Array:
        # Under vmap, xla and the kernel for zones find the paths only once for all points.
        backend = setting.options.backend if setting.city.has_walking else "xla"
        moved = setting.with_options(
            choice=with_parameters(setting.choice, point), backend=backend
        )
        moved = changed(moved, pairs=objective.pairs, loads=objective.loads)
        return values_of(
            objective, Prepared.plainly(moved, design).score_block(design)
        )[0]

    shape = jnp.broadcast_shapes(*(values.shape for values in points.values()))
    flat = {
        name: jnp.broadcast_to(values, shape).ravel() for name, values in points.items()
    }
    size = max(1, _CELLS // setting.city.demand.size)
    return map_blocks(jax.vmap(at), flat, size).reshape(shape)


def _is_plain_logit(setting: Setting, names: Iterable[str]) -> bool:
    prices = setting.options.economics
    return (
        set(names) == set(LOGIT_PARAMETERS)
        and is_built_in(setting.choice)
        and not any(map(jnp.ndim, jax.tree.leaves(setting.choice)))
        and setting.city.day is None
        and (prices is None or prices.max_carriages is None)
    )


@partial(jax.jit, static_argnames=("objective", "modest"))
def _values(
    setting: Setting,
    designs: Design,
    points: dict[str, Array],
    objective: Objective,
    modest: bool,
) -> Array:
    def one(design: Design) -> Array:
        is_ridership = objective == as_objective("ridership")
        if (
            is_ridership
            and _is_plain_logit(setting, points)
            and points["beta"].shape[1] == 1
        ):
            return _ridership(
                setting, design, points["alpha"], points["beta"][:, 0], modest
            )[None]
        return _any_objective(setting, design, points, objective)[None]

    return in_blocks(one, designs, 1)


def values_at(
    setting: Setting,
    designs: Design,
    points: dict[str, np.ndarray],
    objective: Objective,
) -> np.ndarray:
    """For parameters shaped (rows, any) or (rows, 1): (designs, rows, any)."""
    modest = bool(np.abs(points.get("alpha", 0)).max() <= _MODEST_ALPHA)
    real = {name: as_real(values) for name, values in points.items()}
    return np.asarray(_values(setting, designs, real, objective, modest))


def least_of(parameter: str) -> float:
    return 0.0 if parameter.rpartition(".")[2] == "beta" else -np.inf


@takes_options()
def sweep(
    city: Instance,
    designs: Design,
    alphas: Any,
    betas: Any,
    *,
    objective: Any = "ridership",
    parameters: Sequence[str] = LOGIT_PARAMETERS,
    **options: Any,
) -> Sweep:
    """Scores each design at every pair of the given alphas and betas. `choice` only sets the kind of logit.

    Args:
        city: the instance.
        designs: one design or a batch.
        alphas: a list.
        betas: a list, for a minute.
        objective: a score's name, an `Objective`, or a JAX function of `Scores`.
        parameters: two other fields of the choice, for `alphas` and `betas` to set. A table moves as a whole, by its
            mean, and `car.alpha` is one segment's.
        **options

    Returns:
        A `Sweep`.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plans = rt.Lines(plan.stops, frequency=[[4, 4], [10, 6]])
        >>> rt.sweep(city, plans, [0, 1], [0.1, 0.5]).values.shape
        (2, 2, 2)
    """
    aim = as_objective(objective)
    if len(set(parameters)) != 2 or len(parameters) != 2:
        raise InputError(f"parameters is {parameters!r}; give the names of two.")
    first, second = parameters
    alphas = np.atleast_1d(checked_number("alphas", alphas, least_of(first))).astype(
        float
    )
    betas = np.atleast_1d(checked_number("betas", betas, least_of(second))).astype(
        float
    )
    if alphas.ndim > 1 or betas.ndim > 1 or not alphas.size * betas.size:
        raise InputError(
            f"alphas and betas have shapes {alphas.shape} and {betas.shape}; give two lists of values."
        )
    setting, batch, _ = prepare_study(
        city,
        designs,
        with_needed_options(aim, city, ScoringOptions(**options)),
        needs=parameters,
    )
    values = values_at(
        setting,
        batch,
        {first: np.tile(alphas, (len(betas), 1)), second: betas[:, None]},
        aim,
    )
    return Sweep(
        aim.name, aim.minimise, alphas, betas, values.swapaxes(1, 2), (first, second)
    )
