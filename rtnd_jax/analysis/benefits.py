"""What a change in journey times is worth to travellers, in minutes."""

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import Choice, Logit, is_built_in, transit_shares
from rtnd_jax.model.instance import Instance
from rtnd_jax.scoring.scores import Scores

LOGSUM, AREA, SYSTEM_TIME = "logsum", "area", "system_time"
MEASURES = {
    LOGSUM: "the logsum",
    AREA: "the area under the share",
    SYSTEM_TIME: "the fall in system time",
}
# A user's share is added up over this many minutes beyond a journey, in panels that widen.
_FURTHEST = 1e4
_PANELS = 64
_NODES = 6
_NEGLIGIBLE = 1e-6


@jax.jit
def _area_between(choice: Choice, start: Array, end: Array, alt_time: Array) -> Array:
    """The share, integrated over the journey time by Gauss and Legendre's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    places = (np.arange(_PANELS)[:, None] + (nodes[None] + 1) / 2).ravel() / _PANELS
    span = jnp.log1p(end - start)

    def add(total: Array, node: tuple[Array, Array]) -> tuple[Array, None]:
        place, weight = node
        longer = jnp.expm1(place * span)
        return total + weight * span * (1 + longer) * transit_shares(
            choice, start + longer, alt_time
        ), None

    nothing: Array = jnp.zeros_like(start)
    return jax.lax.scan(
        add, nothing, (places, np.tile(weights, _PANELS) / (2 * _PANELS))
    )[0]


def _by_area(
    choice: Choice, before: Array, after: Array, alt_time: Array
) -> Array | None:
    """None if a journey comes or goes, and the share never falls to 0, so that the area has no end."""
    quicker, slower = np.minimum(before, after), np.maximum(before, after)
    start = np.where(quicker < np.inf, quicker, 0)
    end = np.where(quicker < np.inf, np.minimum(slower, start + _FURTHEST), 0)
    last_share = np.asarray(transit_shares(choice, jnp.asarray(end), alt_time))
    if np.any((last_share > _NEGLIGIBLE) & (quicker < np.inf) & (slower == np.inf)):
        return None
    return np.where(after < before, 1, -1) * np.asarray(
        _area_between(choice, start, end, alt_time)
    )


def minutes_saved(
    city: Instance, choice: Choice, before: Scores, after: Scores
) -> tuple[Array, str]:
    """For each trip of a pair, whichever mode it takes; and the measure's name."""
    alt_time = np.nan_to_num(city.alt_time, posinf=0)

    def gain(scores: Scores) -> Array:
        return np.where(scores.times < np.inf, alt_time - scores.times, 0)

    if type(choice) is Logit and np.all(choice.beta > 0):
        first, second = (
            (scores.times < np.inf)
            * np.logaddexp(0, choice.beta * gain(scores) - choice.alpha)
            / choice.beta
            for scores in (before, after)
        )
        return second - first, LOGSUM
    if (
        not is_built_in(choice)
        and (area := _by_area(choice, before.times, after.times, alt_time)) is not None
    ):
        return area, AREA
    return after.shares * gain(after) - before.shares * gain(before), SYSTEM_TIME
