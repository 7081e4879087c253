"""Network measures of a matrix of shortest paths (De-Los-Santos, sections 1.2 and 1.3)."""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import ratio


def distance_measures(times: Array, counted: Array) -> dict[str, Array]:
    """For times (stations, stations), over the `counted` stations.

    Diameter and path length are over the pairs that are connected. A pair at zero time adds no efficiency.
    """
    pairs = counted[:, None] & counted[None] & ~jnp.eye(len(times), dtype=bool)
    reached = pairs & (times < jnp.inf)
    finite = jnp.where(reached, times, 0)
    count = counted.sum(dtype=times.dtype) * (counted.sum(dtype=times.dtype) - 1)
    connected = reached.astype(times.dtype).sum(axis=1).sum()
    return {
        "diameter": finite.max(axis=1).max(),
        "path_length": ratio(finite.sum(axis=1).sum(), connected),
        "global_efficiency": ratio(ratio(1, finite).sum(axis=1).sum(), count),
        "pair_disconnection": ratio(count - connected, count),
    }


def of_all_stations(name: str, scores: Scores) -> Array:
    """As an objective, a measure counts every candidate station, or a single link would be the best network."""
    found = distance_measures(scores.times, jnp.ones(len(scores.times), bool))
    apart = found["pair_disconnection"] > 0
    return jnp.where(apart, jnp.inf, found[name]) if name in ("diameter", "path_length") else found[name]
