"""Tables of journeys: their times, and on a second layer their boardings if those are counted."""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import TIE


def best_along(tables: Array, axis: int) -> Array:
    """The least time along an axis of the layers, and the fewest boardings among the journeys that tie with it."""
    times = tables[0]
    least = times.min(axis=axis)
    if len(tables) == 1:
        return least[None]
    limit = jnp.expand_dims(least, axis) * (1 + TIE)
    tied_rides = jnp.where(times <= limit, tables[1], jnp.inf)
    fewest = jnp.where(least < jnp.inf, tied_rides.min(axis=axis), 0)
    return jnp.stack([least, fewest])


def better(one: Array, other: Array) -> Array:
    if len(one) == 1:
        return jnp.minimum(one, other)
    return best_along(jnp.stack([one, other], axis=1), 0)
