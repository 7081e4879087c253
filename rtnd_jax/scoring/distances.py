"""Network measures of a matrix of shortest paths (De-Los-Santos, sections 1.2 and 1.3)."""

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import ratio


def distance_measures(times: Array, counted: Array) -> dict[str, Array]:
    """For times (stations, stations), over the `counted` stations.

    Diameter and path length are over the pairs that are connected. A pair at zero time adds no efficiency.
    """
    # XLA is several times quicker with one pass over floats than with a mask and four sums.
    barred = jnp.where(counted, 0, jnp.inf).astype(times.dtype)
    times = times + barred[:, None] + barred[None]
    finite = jnp.where(times < jnp.inf, times, 0)
    zero = jnp.zeros((), times.dtype)
    # Made from the times, because JAX cannot differentiate a reduction that has a constant operand.
    ones = jnp.where(times < jnp.inf, 1 + 0 * finite, 0)
    longest, *sums = jax.lax.reduce(
        (finite, finite, ratio(1, finite), ones),
        (zero,) * 4,
        lambda a, b: (jnp.maximum(a[0], b[0]), a[1] + b[1], a[2] + b[2], a[3] + b[3]),
        (1,),
    )
    total, closeness, reached = (row_sums.sum() for row_sums in sums)
    stations = counted.sum(dtype=times.dtype)
    pairs = stations * (stations - 1)
    connected = reached - stations
    return {
        "diameter": longest.max(),
        "path_length": ratio(total, connected),
        "global_efficiency": ratio(closeness, pairs),
        "pair_disconnection": ratio(pairs - connected, pairs),
    }


def of_all_stations(name: str, scores: Scores) -> Array:
    """As an objective, a measure counts every candidate station, or a single link would be the best network."""
    found = distance_measures(scores.times, jnp.ones(len(scores.times), bool))
    apart = found["pair_disconnection"] > 0
    return (
        jnp.where(apart, jnp.inf, found[name])
        if name in ("diameter", "path_length")
        else found[name]
    )
