"""Designs as the networks that the back ends route riders over."""

from typing import NamedTuple

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Lines, Links
from rtnd_jax.paths.jobs import LinePlans, LinkSets
from rtnd_jax.paths.transit import NO_WAY_BACK, Lists, TransitPlans
from rtnd_jax.scoring.costs.upkeep import always_built, unit_values
from rtnd_jax.scoring.plans import Plans
from rtnd_jax.scoring.setting import Failure, Setting


class Timetables(NamedTuple):
    """The first fields of every job that follows a timetable."""

    stops: Array
    ride: Array
    wait: Array
    calls: Array
    dwell: Array

    @classmethod
    def of(
        cls,
        stops: Array,
        ride: Array,
        wait: Array,
        calls: Array | None,
        dwell: Array | None,
    ) -> "Timetables":
        for_each_call = (1, *stops.shape[1:])
        if calls is None:
            calls = jnp.zeros(for_each_call, jnp.uint8)
        if dwell is None:
            dwell = jnp.zeros(for_each_call, ride.dtype)
        return cls(stops, ride, wait, calls, dwell)


def weighted(setting: Setting, on_foot: Lists) -> Lists:
    weight = setting.options.walk_weight
    return on_foot if weight is None else on_foot._replace(time=weight * on_foot.time)


def timetables(
    setting: Setting, plans: Plans, batch: int, failure: Failure | None = None
) -> Timetables:
    ride = _ride_times(plans, failure)
    wait = _waits(setting, plans, batch)
    return Timetables.of(plans.stops, ride, wait, plans.calls, plans.dwell)


def transit_plans(setting: Setting, lines: Timetables) -> TransitPlans:
    city = setting.city
    no_time = jnp.zeros(city.stations, lines.ride.dtype)
    starts = jnp.arange(city.stations + 1, dtype=jnp.int32)
    # Without zones, each station is a zone of its own.
    access = city.access or Lists(starts, starts[:-1], no_time)
    access = weighted(setting, access)
    walks = city.walks or Lists(jnp.zeros_like(starts), starts[:0], no_time[:0])
    return TransitPlans(
        *lines,
        penalty=setting.transfer_penalty,
        platform=city.platform_time,
        access=access,
        egress=access if city.egress is None else weighted(setting, city.egress),
        walks=weighted(setting, walks),
    )


def _ride_times(plans: Plans, failure: Failure | None) -> Array:
    if failure is None:
        return plans.ride
    arcs = plans.arcs_both_ways
    bridged = jnp.ravel(failure.bridge_time).at[arcs].get(mode="clip")
    has_failed = arcs // 2 == failure.link[:, None, None, None]
    return jnp.where(has_failed, bridged, plans.ride)


def _waits(setting: Setting, plans: Plans, batch: int) -> Array:
    """Half the headway: (batch, lines)."""
    wait = jnp.zeros((), plans.ride.dtype)
    if plans.frequency is not None:
        wait = 30 / jnp.where(plans.running, plans.frequency, 1)
    if setting.options.wait_weight is not None:
        wait *= setting.options.wait_weight
    # No time is spent on a design that will be thrown out.
    wait = jnp.where(plans.running & plans.valid[:, None], wait, jnp.inf)
    return jnp.broadcast_to(wait, (batch, wait.shape[1]))


def _rates(setting: Setting, plans: Plans, batch: int) -> Array:
    assert plans.frequency is not None
    rate = plans.frequency / 30
    if setting.options.wait_weight is not None:
        rate /= setting.options.wait_weight
    return jnp.broadcast_to(rate, (batch, rate.shape[1]))


def follows_a_timetable(setting: Setting, plan: Lines | Plans) -> bool:
    """Otherwise the lines run both ways between stations, with quickest journeys, which has kernels of its own."""
    rules = (
        (plan.calls,)
        if isinstance(plan, Plans)
        else (plan.one_way, plan.boarding, plan.alighting)
    )
    has_rules = any(array is not None for array in (*rules, plan.dwell))
    return has_rules or setting.city.has_walking or setting.strategies


def line_network(
    setting: Setting, plans: Plans, batch: int, failure: Failure | None = None
) -> LinePlans | TransitPlans:
    lines = timetables(setting, plans, batch, failure)
    if follows_a_timetable(setting, plans):
        rate = _rates(setting, plans, batch) if setting.strategies else None
        return transit_plans(setting, lines)._replace(rate=rate)
    return LinePlans(
        stops=lines.stops,
        ride=lines.ride,
        wait=lines.wait,
        change=setting.change_time,
        arc=plans.arc,
        always=always_built(setting.city),
        value=jnp.concatenate(unit_values(setting)),
    )


def built_links(setting: Setting, design: Links) -> Array:
    """With the existing links. Copying a large batch takes a twentieth of the time of scoring it."""
    if not setting.any_existing:
        return design.built
    return design.built | setting.city.existing[None]


def link_network(
    setting: Setting, design: Links, failure: Failure | None = None
) -> LinkSets | TransitPlans:
    city = setting.city
    built = built_links(setting, design)
    if city.graph is None:
        return _links_as_lines(setting, built, failure)
    failed, bridge_time = failure or (None, jnp.zeros_like(city.link_time))
    link_time = city.link_time
    if city.one_way is not None:
        closed = jnp.stack([jnp.zeros_like(city.one_way), city.one_way], axis=1)
        link_time = jnp.where(closed, jnp.inf, link_time)
        bridge_time = jnp.where(closed, jnp.inf, bridge_time)
    link_value, station_value = unit_values(setting)
    return LinkSets(
        built, failed, link_time, bridge_time, link_value, station_value, city.graph
    )


def _links_as_lines(
    setting: Setting, built: Array, failure: Failure | None
) -> TransitPlans:
    """With zones or walks, each link is a line of two stops, with no wait and no time to change."""
    city = setting.city
    ride = city.link_time[None]
    if failure is not None:
        failed = jnp.arange(len(city.links))[None] == failure.link[:, None]
        ride = jnp.where(failed[..., None], failure.bridge_time[None], ride)
    wait = jnp.where(built, 0, jnp.inf).astype(ride.dtype)
    calls = None
    if city.one_way is not None:
        forbidden = city.one_way * jnp.uint8(NO_WAY_BACK)
        calls = jnp.stack([forbidden, forbidden], axis=1)[None]
    lines = Timetables.of(city.links[None], ride[:, :, None], wait, calls, None)
    penalty = jnp.zeros((), ride.dtype)
    platform = jnp.zeros(city.stations, ride.dtype)
    return transit_plans(setting, lines)._replace(penalty=penalty, platform=platform)
