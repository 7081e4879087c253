"""The equilibrium in which crowded links take longer and riders choose again (De-Los-Santos, 3.4)."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, Parameter
from rtnd_jax.model.economics import Economics, crowding_factor, rounding
from rtnd_jax.paths.jobs import FlowKind, LinePlans
from rtnd_jax.paths.tangents import jvp_where_varying
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.riders.assignment import assign
from rtnd_jax.scoring.riders.conjugate_gradients import solve_symmetric
from rtnd_jax.scoring.setting import Setting, ratio

MAX_ROUNDS = 60
TOLERANCE = 1e-3
SEATS_TRIGGER = 1.4


class Service(NamedTuple):
    """All that the equilibrium depends on."""

    setting: Setting
    network: LinePlans | TransitPlans
    prices: Economics
    carriages_an_hour: Array

    @property
    def size(self) -> Parameter:
        """The places of a carriage that crowding counts."""
        return (
            self.prices.carriage_capacity
            if self.prices.seats is None
            else self.prices.seats
        )

    @property
    def trigger(self) -> float:
        """The share of those places at which it starts."""
        return 1.0 if self.prices.seats is None else SEATS_TRIGGER

    @property
    def places(self) -> Array:
        running = jnp.where(self.carriages_an_hour > 0, self.carriages_an_hour, 1)
        return (self.size * running)[..., None, None]

    def load_at(self, ride: Array, wanted: Array | None = None) -> Array:
        """Only the designs that are `wanted` are routed."""
        network = self.network._replace(ride=ride)
        if wanted is not None:
            network = network._replace(
                wait=jnp.where(wanted[:, None], network.wait, jnp.inf)
            )
        return assign(self.setting, network, FlowKind.RIDERS).flows.load

    def is_crowded(self, used: Array) -> Array:
        over = used > self.trigger * (1 + rounding(used))
        if not self.prices.crowd_within_limit:
            return over
        # Algorithm 8: a line that is over the limit is infeasible as it stands.
        fullest = (
            used.max(axis=(2, 3), keepdims=True)
            * self.size
            / self.prices.carriage_capacity
        )
        return over & (fullest <= self.prices.max_load_factor * (1 + rounding(used)))

    def is_on_edge(self, used: Array, factor: Array) -> Array:
        """The formula jumps where crowding starts. A load may sit just under that, with a factor inside the jump."""
        just_under = ~self.is_crowded(used) & (used >= self.trigger * (1 - TOLERANCE))
        return just_under & (factor <= crowding_factor(used))


class _State(NamedTuple):
    round: Array
    factor: Array
    gap: Array  # to the factor that the load calls for
    step: Array
    direction: Array
    converged: Array


def _gaps(service: Service, factor: Array, load: Array) -> tuple[Array, Array]:
    """Each segment's gap, 0 where it has settled; and whether each design has."""
    used = load / service.places
    gap = jnp.where(service.is_crowded(used), crowding_factor(used), 1) - factor
    settled = (jnp.abs(gap) <= TOLERANCE * factor) | service.is_on_edge(used, factor)
    return jnp.where(settled, 0, gap), settled.all(axis=(1, 2, 3))


@jax.custom_jvp
def equilibrium(service: Service, free_load: Array) -> tuple[Array, Array]:
    """The factor on each segment's time, and for each design whether it settled.

    Each factor moves towards the one that its load calls for. Its step halves whenever it turns
    round, which stops the plain iteration's cycles.
    """

    def advance(state: _State) -> _State:
        turned = state.gap * state.direction < 0
        longer = jnp.where(state.gap == 0, state.step, jnp.minimum(state.step * 1.2, 1))
        step = jnp.where(turned, state.step / 2, longer)
        # An overloaded link asks for a huge factor, which would empty it at once.
        factor = state.factor + step * jnp.minimum(state.gap, state.factor)
        direction = jnp.where(state.gap == 0, state.direction, state.gap)
        load = service.load_at(service.network.ride * factor, ~state.converged)
        gap, converged = _gaps(service, factor, load)
        gap = jnp.where(state.converged[:, None, None, None], 0, gap)
        return _State(
            state.round + 1, factor, gap, step, direction, state.converged | converged
        )

    def unfinished(state: _State) -> Array:
        return (state.round < MAX_ROUNDS) & ~state.converged.all()

    ones = jnp.ones_like(free_load)
    gap, converged = _gaps(service, ones, free_load)
    start = _State(jnp.int32(0), ones, gap, ones / 2, jnp.zeros_like(ones), converged)
    state = jax.lax.while_loop(unfinished, advance, start)
    return state.factor, state.converged


@partial(equilibrium.defjvp, symbolic_zeros=True)
def _jvp(inputs: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """By the implicit function theorem: extra minutes turn riders away, and fewer riders take minutes off again."""
    service, free_load = inputs
    factor, converged = equilibrium(service, free_load)

    def used_by(service: Service) -> Array:
        return service.load_at(service.network.ride * factor) / service.places

    used, used_tangent = jvp_where_varying(used_by, (service,), tangents[:1])
    ride = service.network.ride
    crowded = service.is_crowded(used)
    on_edge = service.is_on_edge(used, factor) & (factor > 1 + TOLERANCE)
    moves = (crowded | on_edge) & (ride > 0)
    steepness = jax.jvp(crowding_factor, (used,), (jnp.ones_like(used),))[1]
    # On the edge, a load stays as it is whatever the minutes.
    riders_a_minute = jnp.where(crowded, ratio(service.places, ride * steepness), 0)
    load_tangent_of = jax.linearize(service.load_at, ride * factor)[1]

    def balance(minutes: Array) -> Array:
        own = jnp.where(moves, minutes, 0)
        return jnp.where(moves, riders_a_minute * own - load_tangent_of(own), 0)

    minutes = solve_symmetric(
        balance, jnp.where(moves, used_tangent * service.places, 0)
    )
    factor_tangent = minutes * ratio(jnp.ones_like(ride), ride)
    return (factor, converged), (
        factor_tangent,
        jax.custom_derivatives.zero_from_primal(converged),
    )
