"""Mode choice and its sums in plain JAX, as in kernels/rules/tally.h."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.jobs import (
    SLOPE_FLOWS,
    FlowKind,
    Request,
    Rule,
    Slopes,
    Sums,
    Travellers,
    other_shares,
    shares,
)

_SUM_WITH_SLOPE = {kind: name for name, kind in SLOPE_FLOWS.items()}


def by_boardings(boardings: Array) -> list[Array]:
    """Whether each journey has one, two, three or more boardings."""
    return [jnp.minimum(boardings, 4) == count for count in (1, 2, 3, 4)]


def terms(
    rule: Rule, travellers: Travellers, times: Array, parts: list[Array] | None
) -> Sums:
    """Each pair's part in the sums. `parts` are its shares by boardings, which link sets lack."""
    demand = travellers.demand
    reached = times < jnp.inf
    minutes = jnp.where(reached, times, 0)
    riders = demand * shares(rule, travellers, times)
    other_trips = demand * other_shares(rule, travellers, times)
    one, two, three, more = (
        [None] * 4 if parts is None else [part * demand for part in parts]
    )
    return Sums(
        ridership=riders,
        travel=demand * minutes,
        system=riders * minutes + other_trips * travellers.alt_time,
        direct=None if parts is None else parts[0] * riders,
        served=jnp.where(reached, demand, 0),
        unserved=jnp.where(reached, 0, demand),
        one_boarding=one,
        two_boardings=two,
        three_boardings=three,
        more_boardings=more,
    )


def trips_of(
    request: Request,
    travellers: Travellers,
    times: Array,
    tally: Callable[[Array], Sums],
) -> Array:
    """What each pair puts on its journey."""
    if request.flows == FlowKind.RIDERS:
        return travellers.demand * shares(request.rule, travellers, times)
    name = _SUM_WITH_SLOPE[request.flows]
    return jax.grad(lambda moved: getattr(tally(moved), name).sum())(times)


def slopes_of(tally: Callable[[Travellers], Sums], travellers: Travellers) -> Slopes:
    def by(parameter: str) -> Sums:
        value = getattr(travellers, parameter)
        return jax.jvp(
            lambda moved: tally(travellers._replace(**{parameter: moved})),
            (value,),
            (jnp.ones_like(value),),
        )[1]

    by_alpha = by("alpha")
    by_beta = by("beta")
    return Slopes(
        by_alpha.ridership,
        by_beta.ridership,
        by_alpha.system,
        by_beta.system,
        by_alpha.direct,
        by_beta.direct,
    )
