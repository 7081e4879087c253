"""Frequencies by gradient ascent on a smooth objective, then rounded and polished on the true one."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from rtnd_jax.model.arrays import Array, as_real, changed, pytree, real_type
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, check_amount, check_count
from rtnd_jax.scoring.objectives import sign_of
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import (
    LARGEST_POPULATION,
    Found,
    Search,
    Turn,
    choose,
    flatten,
    take,
)
from rtnd_jax.search.limits import MaxFleet, Valid
from rtnd_jax.search.methods.allocation import Allocation
from rtnd_jax.search.methods.annealing.chains import Chains, Population
from rtnd_jax.search.methods.annealing.methods import Annealing, chains_of
from rtnd_jax.search.methods.base import Method
from rtnd_jax.search.problems import ServiceProblem
from rtnd_jax.search.scoring_time import COSTLY, microseconds
from rtnd_jax.search.spaces.service import Service, ServiceSpace
from rtnd_jax.search.verdicts import Verdict
from rtnd_jax.search.view.views import View

# The ascent takes at most this share of the run.
ASCENT = 0.4


@dataclass(frozen=True, kw_only=True)
class Gradient(Method):
    """Frequencies for plans with dozens of lines, by their derivatives.

    Adam moves the logarithms of all frequencies at once, with fractional fleets and carriages, and the rounded
    results start a cool annealing. For a timetable or over kept lines, each step instead shares out the fleet by
    the last step's derivatives, and the settings do not matter.

    Args:
        starts: points that ascend side by side.
        steps: of the ascent.
        learning_rate: of Adam.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> problem = rt.ServiceProblem(city, lines=plan)
        >>> rt.solve(problem, rt.Gradient(steps=10), stop=rt.Stop(iterations=30)).design.frequency.shape
        (2,)
    """

    starts: int = 8
    steps: int = 60
    learning_rate: float = 0.15

    def __post_init__(self) -> None:
        check_count("starts", self.starts, most=LARGEST_POPULATION)
        check_count("steps", self.steps)
        check_amount("learning_rate", self.learning_rate)

    def _search(self, view: View) -> Search:
        if not isinstance(view.problem, ServiceProblem):
            raise InputError(
                "The gradient method sets the frequencies of given lines. Use annealing for this problem."
            )
        if (
            view.placement is not None
            or view.problem.keep is not None
            or microseconds(view) > COSTLY
        ):
            return Allocation(ServiceSpace.of(view))
        polish = chains_of(
            Annealing(start_acceptance=0.05), view, ServiceSpace.of(view)
        )
        spread = np.linspace(0, 1, self.starts + 2)[1:-1]
        return _Ascent(
            polish,
            as_real(spread),
            np.array(self.steps, np.int32),
            as_real(self.learning_rate),
        )


class _State(NamedTuple):
    logs: Array  # (starts, lines)
    moments: optax.OptState
    peak_load: Array
    population: Population
    polishing_from: Array  # the progress at which the ascent ended


@pytree
class _Ascent(Search):
    polish: Chains
    spread: Array  # where between the least and the most frequency each start lies
    steps: Array
    learning_rate: Array

    differentiates = True

    @property
    def space(self) -> ServiceSpace:
        assert isinstance(self.polish.space, ServiceSpace)
        return self.polish.space

    def _bounds(self) -> tuple[Array, Array]:
        levels = jnp.asarray(self.space.levels.single, real_type())
        # A line that may close can sink below the least frequency, and is then rounded to 0.
        least = jnp.where(
            levels[0] > 0,
            levels[0],
            jnp.min(jnp.where(levels > 0, levels, jnp.inf)) / 3,
        )
        return jnp.log(least), jnp.log(levels[-1])

    def init(
        self, view: View, random: np.random.Generator, start: Service | None
    ) -> _State:
        levels = self.space.levels.single
        least, most = np.log(levels[levels > 0][[0, -1]])
        place = self.spread[:, None] + random.normal(
            0, 0.15, (len(self.spread), len(self.space.stops))
        )
        logs = as_real(least + (most - least) * place.clip(0, 1))
        if start is not None:
            logs[0] = np.log(levels[start.level].clip(np.exp(least)))
        moments = jax.device_get(optax.scale_by_adam().init(logs))
        return _State(
            logs, moments, 0 * logs, self.polish.init(view, random, start), as_real(0)
        )

    def step(self, goal: Goal, state: _State, turn: Turn) -> tuple[_State, Found]:
        done = jnp.maximum(turn.iteration / self.steps, turn.progress / ASCENT).astype(
            state.logs.dtype
        )
        # The progress of an unlimited run starts again, which must not restart the ascent.
        ascending = (done < 1) & jnp.isinf(state.population.verdict.violation).all()

        def polish(state: _State) -> tuple[_State, Found]:
            cooled = jnp.clip(
                (turn.progress - state.polishing_from) / (1 - state.polishing_from),
                0,
                1,
            )
            population, found = self.polish.step(
                goal, state.population, turn._replace(progress=cooled)
            )
            return state._replace(population=population), found._replace(
                evaluations=found.evaluations.astype(jnp.int32)
            )

        def ascend(state: _State) -> tuple[_State, Found]:
            state = self._ascend(goal, state, done)._replace(
                polishing_from=turn.progress
            )
            each = np.zeros(self.polish.proposals, int)
            genes, verdict = flatten(
                take(
                    (state.population.genes, state.population.verdict),
                    (np.arange(self.polish.chains)[:, None] + each),
                )
            )
            return state, Found(genes, verdict, jnp.int32(len(state.logs)))

        return jax.lax.cond(ascending, ascend, polish, state)

    def _ascend(self, goal: Goal, state: _State, done: Array) -> _State:
        assert goal.setting.options.economics is not None
        cap = goal.setting.options.economics.max_carriages
        prices = changed(
            goal.setting.options.economics,
            fractional_fleet=True,
            max_carriages=None,
            turn_away=False,
        )

        def merit(logs: Array) -> tuple[Array, tuple[Array, Array]]:
            frequency = jnp.exp(logs)
            # Rounding up adds half a carriage on average. The last step's loads spare their derivative.
            needed = (
                state.peak_load
                / (prices.max_load_factor * prices.carriage_capacity * frequency)
                + 0.5
            )
            design = Lines(
                self.space.stops, frequency, jnp.maximum(needed, prices.min_carriages)
            )
            smooth = changed(
                goal,
                scorer=goal.scorer.with_options(economics=prices).asking(only=None),
                constraints=(Valid(),),
            )
            values, _, scores = smooth.examine(design)
            values = sign_of(goal.objective) * values
            excess = jnp.zeros_like(values)
            for limit in (
                rule.limit for rule in goal.constraints if isinstance(rule, MaxFleet)
            ):
                # Rounding up adds half a train to each line.
                fleet = (scores.fleet + 0.5).sum(axis=1)
                excess += jnp.maximum(fleet / jnp.maximum(limit, 1) - 1, 0) ** 2
            if cap is not None:
                excess += jnp.sum(jnp.maximum((needed - 0.5) / cap - 1, 0) ** 2, axis=1)
            size = jax.lax.stop_gradient(jnp.abs(values).max()) + 1e-30
            values = values / size - 10 * excess
            return values.sum(), (values, jax.lax.stop_gradient(scores.peak_load))

        slope, (values, peak_load) = jax.grad(merit, has_aux=True)(state.logs)
        move, moments = optax.scale_by_adam(b1=0.7, b2=0.9).update(slope, state.moments)
        logs = jnp.clip(
            state.logs + self.learning_rate * (1.05 - done) * move, *self._bounds()
        )

        # Each chain takes one of the best starts, rounded.
        ranked = jnp.argsort(-values)[jnp.arange(self.polish.chains) % len(values)]
        level = jnp.abs(
            jnp.exp(logs[ranked])[..., None] - self.space.levels.single[None, None]
        ).argmin(axis=2)
        genes = state.population.genes._replace(level=level.astype(jnp.int32))
        return _State(
            logs,
            moments,
            peak_load,
            state.population._replace(genes=genes),
            state.polishing_from,
        )

    def adopt(self, state: _State, genes: Service, verdict: Verdict) -> _State:
        polishing = jnp.isfinite(state.population.verdict.violation).any()
        return state._replace(
            population=choose(
                polishing,
                self.polish.adopt(state.population, genes, verdict),
                state.population,
            )
        )
