"""Frequencies for networks that are costly to score: each step shares out the fleet by the last step's derivatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, pytree
from rtnd_jax.model.designs import Lines
from rtnd_jax.scoring.costs.fleets import fleet_of
from rtnd_jax.scoring.plans import lay_out
from rtnd_jax.search.draws import uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Search, Turn, choose, take
from rtnd_jax.search.limits import MaxFleet
from rtnd_jax.search.spaces.service import Service, ServiceSpace
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.placement import RoutePlacement
from rtnd_jax.search.view.views import View

# A route's frequency changes by at most this factor in a step, or by one level.
REACH = 2.0
_HALVINGS = 40
_TOP_UPS = 24


class State(NamedTuple):
    genes: Service
    verdict: Verdict
    slope: Array  # of the merit, in each route's frequency
    freedom: Array  # the share of routes that may change in the next step


@pytree
class Allocation(Search):
    """Riders' gain is taken to follow a route's headway, and every vehicle goes where it gains most.

    A step that does no better is undone, and the next one changes fewer routes.
    """

    space: ServiceSpace

    def init(self, view: View, random: np.random.Generator, start: Service | None) -> State:
        lines = len(self.space.stops)
        genes = Service(self.space.levels.nearest(None, lines), self.space.levels.extra_of(None, lines))
        return State(genes if start is None else start, unjudged(), as_real(np.zeros(lines)), as_real(1))

    def _fleets(self, goal: Goal) -> Array:
        """(routes, levels)."""
        levels = self.space.levels
        frequency = levels.at(jnp.arange(levels.count))[:, None].repeat(len(self.space.stops), axis=1)
        design = goal.placed(Lines(self.space.stops, frequency))
        assert isinstance(design, Lines) and goal.setting.options.economics is not None
        fleet = fleet_of(goal.setting.options.economics, lay_out(goal.setting, design), design).T
        if isinstance(goal.placement, RoutePlacement):
            return jax.ops.segment_sum(fleet, goal.placement.route, len(self.space.stops))
        return fleet

    def _gains(self, state: State, draws: Array) -> Array:
        """(routes, levels): the merit that each change is expected to bring; -inf where it is not allowed."""
        levels = self.space.levels
        level = state.genes.level[:, None]
        now = levels.at(level)
        then = levels.at(jnp.arange(levels.count))[None]
        slope = (state.slope * (0.75 + 0.5 * draws[0]))[:, None]
        # Where lines share riders, the gain bends less than the headway does.
        stretch = (now / jnp.maximum(then, now / REACH**2)) ** draws[1][:, None]
        gain = slope * (then - now) * jnp.where((slope > 0) & (now > 0), stretch, 1)
        steps = jnp.abs(jnp.arange(levels.count)[None] - level)
        near = (steps <= 1) | ((then <= REACH * now) & (now <= REACH * then))
        free = (draws[2] < state.freedom)[:, None] | (state.verdict.violation > 0)
        return jnp.where((steps == 0) | (near & free), gain, -jnp.inf)

    def _allocated(self, goal: Goal, gains: Array) -> Array:
        limit = next((rule.limit for rule in goal.constraints if isinstance(rule, MaxFleet)), None)
        if limit is None:
            return gains.argmax(axis=1)
        fleets = self._fleets(goal)
        limit *= 1 + 1e-6
        route = jnp.arange(len(gains))
        scale = jnp.where(gains > -jnp.inf, jnp.abs(gains), 0).max() + 1e-20

        def at_price(log_price: Array) -> Array:
            return (gains - scale * jnp.exp(log_price) * fleets).argmax(axis=1)

        def halve(_: int, bounds: Array) -> Array:
            middle = bounds.mean()
            fits = fleets[route, at_price(middle)].sum() <= limit
            return jnp.where(fits, bounds.at[1].set(middle), bounds.at[0].set(middle))

        def top_up(_: int, level: Array) -> Array:
            extra = fleets - fleets[route, level][:, None]
            fits = fleets[route, level].sum() + extra <= limit
            gain = jnp.where(fits, gains - gains[route, level][:, None], 0)
            best_route, best_level = jnp.unravel_index(gain.argmax(), gain.shape)
            return jnp.where(gain.max() > 0, level.at[best_route].set(best_level), level)

        price = jax.lax.fori_loop(0, _HALVINGS, halve, jnp.array([-20, 8], gains.dtype))[1]
        return jax.lax.fori_loop(0, _TOP_UPS, top_up, at_price(price))

    def step(self, goal: Goal, state: State, turn: Turn) -> tuple[State, Found]:
        level = self._allocated(goal, self._gains(state, uniform(turn.key, 3, len(state.slope))))
        unscored = jnp.isinf(state.verdict.violation)
        genes = state.genes._replace(level=jnp.where(unscored, state.genes.level, level).astype(jnp.int32))
        design = self.space.decode(take(genes, None))

        def merit(frequency: Array) -> tuple[Array, Verdict]:
            verdict = goal.judge(changed(design, frequency=frequency))
            return verdict.merit[0], verdict

        slope, verdicts = jax.grad(merit, has_aux=True)(design.frequency)
        verdict = take(verdicts, 0)
        better = verdict.beats(state.verdict)
        freedom = jnp.clip(state.freedom * jnp.where(better, 1.3, 0.8), min(1, 12 / len(state.slope)), 1)
        kept = choose(better, (genes, verdict, jnp.nan_to_num(slope[0])), state[:3])
        return State(kept[0], kept[1], kept[2], freedom), Found(take(genes, None), verdicts, jnp.int32(1))
