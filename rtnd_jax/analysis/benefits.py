"""What a change in journey times is worth to travellers, in minutes."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import Choice, Logit, is_built_in, transit_shares
from rtnd_jax.model.day import Part
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.instance import Instance, day_of
from rtnd_jax.model.line_sets import lines_in
from rtnd_jax.scoring.day.parts import setting_of
from rtnd_jax.scoring.day.totals import by_home
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.scorers.prepared import Prepared, compiled_score
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting, filled_batch, prepare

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
    city: Instance,
    options: ScoringOptions,
    designs: tuple[Design, Design],
    before: Scores,
    after: Scores,
) -> tuple[Array, str]:
    """For the trips of each zone, whichever mode they take; and the measure's name. `keep` runs beside the second."""
    day = day_of(city)
    if day is None:
        assert options.choice is not None
        minutes, measure = _for_a_trip(city.alt_time, options.choice, before, after)
        return (np.asarray(city.demand) * minutes).sum(axis=1), measure
    if before.surplus is not None:
        return after.surplus - before.surplus, LOGSUM
    total: Array = np.zeros(len(city.zone_ids))
    measures = set()
    first = _parts(city, designs[0], changed(options, keep=None))
    for (part, setting, old), (_, _, new) in zip(
        first, _parts(city, designs[1], options)
    ):
        minutes, measure = _for_a_trip(setting.city.alt_time, setting.choice, old, new)
        total = total + by_home(day, part, (city.demand * minutes)[None])[0]
        measures.add(measure)
    return total, max(measures, key=list(MEASURES).index)


def _parts(
    city: Instance, design: Design, options: ScoringOptions
) -> Iterator[tuple[Part, Setting, Scores]]:
    whole = prepare(city, design, options, pairs=True)
    day = whole.city.day
    assert day is not None
    for part in day.parts:
        setting = setting_of(whole, part)
        own = (
            lines_in(design, day.periods[part.period].name)
            if isinstance(design, Lines)
            else design
        )
        batch = filled_batch(own)
        yield (
            part,
            setting,
            jax.device_get(compiled_score(Prepared.plainly(setting, batch), batch))[0],
        )


def _for_a_trip(
    alt_time: Array, choice: Choice, before: Scores, after: Scores
) -> tuple[Array, str]:
    alt_time = np.nan_to_num(alt_time, posinf=0)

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
