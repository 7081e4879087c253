"""Under strategies, the derivative in the frequency of a line that does not run.

The back ends skip such a line, whose wait is infinite. Journey times are smooth in its rate, 1 / wait, so
their one-sided derivative at 0 is the derivative at a rate that is too small to matter.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, IfAsked
from rtnd_jax.paths.jobs import Routed, Travellers
from rtnd_jax.paths.tangents import Inputs, jvp_where_varying, varies
from rtnd_jax.paths.transit import TransitPlans

Router = Callable[[Travellers, TransitPlans], Routed]
# Vehicles a minute: about one a year.
_TINY_RATE = 2.0**-19


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def route(router: Router, travellers: Travellers, network: TransitPlans) -> Routed:
    return router(travellers, network._replace(rate=None))


@partial(route.defjvp, symbolic_zeros=True)
def _jvp(router: Router, inputs: Inputs, tangents: Inputs) -> tuple[Routed, Routed]:
    travellers, network = inputs
    assert isinstance(network, TransitPlans) and isinstance(tangents[1], TransitPlans)

    def of_running_lines(travellers: Travellers, network: TransitPlans) -> Routed:
        return router(travellers, network._replace(rate=None))

    routed, tangent = jvp_where_varying(of_running_lines, inputs, tangents)
    if not varies(tangents[1].rate):
        return routed, tangent
    opening = _by_opening(
        partial(of_running_lines, travellers), network, tangents[1].rate, routed
    )
    return routed, jax.tree.map(jnp.add, tangent, opening)


def _by_opening(
    router: Callable[[TransitPlans], Routed],
    network: TransitPlans,
    rate_tangent: IfAsked,
    routed: Routed,
) -> Routed:
    closed = (network.wait == jnp.inf) & (network.stops[..., 1] >= 0)
    network = network._replace(kept_labels=None, is_kept=None)
    # A design with no closed line runs nothing here, which takes little time.
    wanted = closed.any(axis=1, keepdims=True)

    def at_rates(rate: Array) -> Routed:
        wait = jnp.where(closed, 1 / rate, network.wait)
        return router(network._replace(wait=jnp.where(wanted, wait, jnp.inf)))

    tiny = jnp.full_like(network.wait, _TINY_RATE)
    opened, tangent = jax.jvp(at_rates, (tiny,), (jnp.where(closed, rate_tangent, 0),))
    # Where the line gives a pair its only journey, that pair's time jumps and has no derivative.
    same_pairs = opened.sums.unserved == routed.sums.unserved
    sums = tangent.sums._replace(travel=jnp.where(same_pairs, tangent.sums.travel, 0))
    times = (
        None
        if routed.times is None
        else jnp.where(routed.times < jnp.inf, tangent.times, 0)
    )
    return tangent._replace(sums=sums, times=times)
