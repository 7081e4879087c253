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
from rtnd_jax.search.limits import MaxFleet, MaxFleets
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

    differentiates = True

    def init(
        self, view: View, random: np.random.Generator, start: Service | None
    ) -> State:
        lines = len(self.space.stops)
        levels = self.space.levels
        if start is None:
            start = Service(levels.nearest(None, lines), levels.extra_of(None, lines))
        return State(
            start, unjudged(), slope=as_real(np.zeros(lines)), freedom=as_real(1)
        )

    def _fleets(self, goal: Goal, members: Array | None) -> Array:
        """(routes, levels, fleets), for the fleets that each line is a member of; None for one of all lines."""
        levels = self.space.levels
        routes = len(self.space.stops)
        every_level = levels.at(jnp.arange(levels.count))
        frequency = every_level[:, None].repeat(routes, axis=1)
        design = goal.placed(Lines(self.space.stops, frequency))
        prices = goal.setting.options.economics
        assert isinstance(design, Lines) and prices is not None
        fleet = fleet_of(prices, lay_out(goal.setting, design), design).T[..., None]
        if members is not None:
            fleet = fleet * members.T[:, None]
        if isinstance(goal.placement, RoutePlacement):
            return jax.ops.segment_sum(fleet, goal.placement.route, routes)
        return fleet

    def _gains(self, state: State, draws: Array) -> Array:
        """(routes, levels): the merit that each change is expected to bring; -inf where it is not allowed."""
        levels = self.space.levels
        level = state.genes.level[:, None]
        now = levels.at(level)
        every_level = jnp.arange(levels.count)[None]
        then = levels.at(every_level)
        noise, bend, freedom_draw = draws[..., None]
        slope = state.slope[:, None] * (0.75 + 0.5 * noise)
        # Where lines share riders, the gain bends less than the headway does.
        headway_ratio = now / jnp.maximum(then, now / REACH**2)
        bends = (slope > 0) & (now > 0)
        stretch = jnp.where(bends, headway_ratio**bend, 1)
        gain = slope * (then - now) * stretch

        steps = jnp.abs(every_level - level)
        within_reach = (then <= REACH * now) & (now <= REACH * then)
        near = (steps <= 1) | within_reach
        free = (freedom_draw < state.freedom) | (state.verdict.violation > 0)
        allowed = (steps == 0) | (near & free)
        return jnp.where(allowed, gain, -jnp.inf)

    def _allocated(self, goal: Goal, gains: Array) -> Array:
        rule = next(
            (own for own in goal.constraints if isinstance(own, MaxFleet | MaxFleets)),
            None,
        )
        if rule is None:
            return gains.argmax(axis=1)
        fleets = self._fleets(
            goal, None if isinstance(rule, MaxFleet) else rule.members
        )
        limit = (rule.limit[None] if isinstance(rule, MaxFleet) else rule.limits) * (
            1 + 1e-6
        )
        route = jnp.arange(len(gains))
        scale = jnp.where(gains > -jnp.inf, jnp.abs(gains), 0).max() + 1e-20

        def at_price(log_price: Array) -> Array:
            price = scale * jnp.exp(log_price)
            return (gains - (price[None, None] * fleets).sum(axis=2)).argmax(axis=1)

        def halve(_: int, bounds: Array) -> Array:
            middle = bounds.mean(axis=0)
            fits = fleets[route, at_price(middle)].sum(axis=0) <= limit
            lower_half = jnp.stack([bounds[0], middle])
            upper_half = jnp.stack([middle, bounds[1]])
            return jnp.where(fits[None], lower_half, upper_half)

        def top_up(_: int, level: Array) -> Array:
            own_fleet = fleets[route, level]
            own_gain = gains[route, level]
            extra = fleets - own_fleet[:, None]
            room = (limit - own_fleet.sum(axis=0)).clip(0)
            fits = (extra <= room[None, None]).all(axis=2)
            gain = jnp.where(fits, gains - own_gain[:, None], 0)
            best_route, best_level = jnp.unravel_index(gain.argmax(), gain.shape)
            raised = jnp.asarray(level).at[best_route].set(best_level)
            return jnp.where(gain.max() > 0, raised, level)

        bounds = jnp.array([[-20], [8]], gains.dtype).repeat(len(limit), axis=1)
        _, log_price = jax.lax.fori_loop(0, _HALVINGS, halve, bounds)
        return jax.lax.fori_loop(0, _TOP_UPS, top_up, at_price(log_price))

    def step(self, goal: Goal, state: State, turn: Turn) -> tuple[State, Found]:
        routes = len(state.slope)
        draws = uniform(turn.key, 3, routes)
        level = self._allocated(goal, self._gains(state, draws))
        unscored = jnp.isinf(state.verdict.violation)
        level = jnp.where(unscored, state.genes.level, level)
        genes = state.genes._replace(level=level.astype(jnp.int32))
        design = self.space.decode(take(genes, None))

        def merit(frequency: Array) -> tuple[Array, Verdict]:
            verdict = goal.judge(changed(design, frequency=frequency))
            return verdict.merit[0], verdict

        slope, verdicts = jax.grad(merit, has_aux=True)(design.frequency)
        verdict = take(verdicts, 0)
        better = verdict.beats(state.verdict)
        freedom = state.freedom * jnp.where(better, 1.3, 0.8)
        freedom = jnp.clip(freedom, min(1, 12 / routes), 1)
        moved = State(genes, verdict, jnp.nan_to_num(slope[0]), freedom)
        stayed = state._replace(freedom=freedom)
        found = Found(take(genes, None), verdicts, jnp.int32(1))
        return choose(better, moved, stayed), found
