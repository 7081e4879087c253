"""Full trains turn riders away, and carry as many as they can (De-Los-Santos, constraints 2.34 and 2.35).

Everyone keeps to their journey, so this is a linear program in the share of each pair that is carried. Each full
segment gets a price, by accelerated ascent of the smoothed dual, and a pair rides if its prices come to less than 1.
"""

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.jobs import LinePlans
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.riders.assignment import journey_times
from rtnd_jax.scoring.setting import Setting, ratio

ROUNDS = 150
# The range of prices over which a pair goes from all riding to none.
SMOOTHING = 0.25


def carried_shares(
    setting: Setting, network: LinePlans | TransitPlans, riders: Array, places: Array
) -> Array:
    """For riders (batch, origins, destinations) and each line's places an hour, (batch, lines)."""
    on_xla = setting.with_options(backend="xla")
    ride = jnp.broadcast_to(network.ride, (len(riders), *network.ride.shape[1:]))
    _, along_journeys = jax.linearize(
        lambda own: journey_times(on_xla, network._replace(ride=own)), ride
    )
    places = places[..., None, None]

    def load_of(trips: Array) -> Array:
        return jax.linear_transpose(along_journeys, ride)(trips)[0]

    def share_at(price: Array) -> Array:
        return jnp.clip(0.5 + (1 - along_journeys(price)) / SMOOTHING, 0, 1)

    full = load_of(riders) > places
    # A bound on how much a segment's load can change with all the prices, which makes the step safe.
    step = full * ratio(
        SMOOTHING, load_of(riders * along_journeys(full.astype(ride.dtype)))
    )

    def ascend(number: Array, prices: tuple[Array, Array]) -> tuple[Array, Array]:
        price, before = prices
        ahead = price + (number / (number + 3)).astype(ride.dtype) * (price - before)
        return jnp.maximum(
            ahead + step * (load_of(riders * share_at(ahead)) - places), 0
        ), price

    start = (full * 0.5).astype(ride.dtype)

    def ascended() -> Array:
        # A fixed number of rounds, so that derivatives pass through them.
        return jax.lax.fori_loop(
            0, ROUNDS, jax.checkpoint(ascend, prevent_cse=False), (start, start)
        )[0]

    share = share_at(jax.lax.cond(full.any(), ascended, lambda: start))
    # What is still over is taken off in proportion, so that no train is ever too full.
    excess = jnp.maximum(
        ratio(load_of(riders * share), jnp.broadcast_to(places, ride.shape)) - 1, 0
    )
    return share / (1 + along_journeys(excess))
