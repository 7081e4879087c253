"""Accessibility. With a sharp limit it is the ridership of a threshold choice, so the kernels sum it."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from rtnd_jax.model.accessibility import WORST_SERVED
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import TIE
from rtnd_jax.paths.jobs import Detail, Request, Routed, Rule, Travellers
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting

NAMES = ("accessibility", "worst_served_accessibility")


def _on_foot(setting: Setting) -> Array:
    assert setting.opportunities is not None
    time, weight = setting.opportunities.walking_time, setting.options.walk_weight
    return (
        time
        if weight is None
        else jnp.where(
            time < jnp.inf, weight * jnp.where(time < jnp.inf, time, 0), time
        )
    )


def _walkable(setting: Setting) -> Array:
    assert setting.options.accessibility is not None
    return _on_foot(setting) <= setting.options.accessibility.within * (1 + TIE)


def seekers(setting: Setting) -> Travellers:
    """One trip to each opportunity that is too far to walk to, which is made if its journey is within the limit."""
    assert (
        setting.opportunities is not None and setting.options.accessibility is not None
    )
    demand = jnp.where(_walkable(setting), 0, setting.opportunities.by_zone[None])
    limit = jnp.full_like(demand, setting.options.accessibility.within)
    return Travellers(
        demand, limit, jnp.zeros((), demand.dtype), jnp.asarray(1 + TIE, demand.dtype)
    )


def request_for(setting: Setting) -> Request:
    assert setting.options.accessibility is not None
    smooth = setting.options.accessibility.decay is not None
    return Request(
        Rule.THRESHOLD,
        times=smooth,
        by_origin=not smooth,
        strategies=setting.strategies,
        detail=Detail.RIDERSHIP_ALONE,
    )


def _from_times(setting: Setting, times: Array) -> Routed:
    """What the `seekers` would get, where every pair's time is known already."""
    wishes = seekers(setting)
    in_reach = times <= wishes.beta * wishes.alt_time[None]
    by_origin = jnp.where(in_reach, wishes.demand[None], 0).sum(axis=2)
    return Routed(None, None, times=times, by_origin=by_origin)  # type: ignore[arg-type]


def _by_zone(setting: Setting, routed: Routed) -> Array:
    asked, opportunities = setting.options.accessibility, setting.opportunities
    assert asked is not None and opportunities is not None
    if asked.decay is None:
        on_foot = jnp.where(_walkable(setting), opportunities.by_zone[None], 0).sum(
            axis=1
        )
        return jax.lax.stop_gradient(routed.by_origin) + on_foot[None]
    time = jnp.minimum(routed.times, _on_foot(setting)[None])
    reached = time < jnp.inf
    weight = jnp.where(
        reached,
        jax.nn.sigmoid((asked.within - jnp.where(reached, time, 0)) / asked.decay),
        0,
    )
    return jnp.matmul(weight, opportunities.by_zone, precision="highest")


def worst_served_mean(by_zone: Array, people: Array) -> Array:
    """For (batch, zones). The zone at the edge of the worst served counts in part."""
    order = jnp.argsort(by_zone, axis=1)
    share = (people / people.sum())[order]
    counted = jnp.clip(WORST_SERVED - (jnp.cumsum(share, axis=1) - share), 0, share)
    return (counted * jnp.take_along_axis(by_zone, order, axis=1)).sum(
        axis=1
    ) / WORST_SERVED


def with_accessibility(
    setting: Setting, scores: Scores, run: Callable[[Request], Routed]
) -> Scores:
    """`run` routes the `seekers`."""
    if setting.opportunities is None:
        return scores
    people = setting.opportunities.people
    routed = (
        run(request_for(setting))
        if scores.times is None
        else _from_times(setting, scores.times)
    )
    by_zone = _by_zone(setting, routed)
    means = jnp.matmul(
        by_zone, (people / people.sum(axis=1, keepdims=True)).T, precision="highest"
    )
    return changed(
        scores,
        accessibility=means[:, 0],
        worst_served_accessibility=worst_served_mean(by_zone, people[0]),
        group_accessibility=means[:, 1:] if len(people) > 1 else None,
        zone_accessibility=by_zone,
    )
