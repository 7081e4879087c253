"""Designs as the networks that the back ends route riders over."""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Links
from rtnd_jax.paths.jobs import LinePlans, LinkSets
from rtnd_jax.paths.transit import NO_WAY_BACK, Lists, TransitPlans
from rtnd_jax.scoring.plans import Plans
from rtnd_jax.scoring.setting import Failure, Setting
from rtnd_jax.scoring.upkeep import always_built, unit_values


def weighted(setting: Setting, on_foot: Lists) -> Lists:
    weight = setting.options.walk_weight
    return on_foot if weight is None else on_foot._replace(time=weight * on_foot.time)


def timetables(
    stops: Array, ride: Array, wait: Array, calls: Array | None, dwell: Array | None
) -> tuple[Array, Array, Array, Array, Array]:
    """The first fields of every job that follows a timetable."""
    for_each_call = (1, *stops.shape[1:])
    calls = jnp.zeros(for_each_call, jnp.uint8) if calls is None else calls
    dwell = jnp.zeros(for_each_call, ride.dtype) if dwell is None else dwell
    return stops, ride, wait, calls, dwell


def transit_plans(
    setting: Setting, stops: Array, ride: Array, wait: Array, calls: Array | None, dwell: Array | None = None
) -> TransitPlans:
    city = setting.city
    each = jnp.arange(city.stations + 1, dtype=jnp.int32)
    # Without zones, each station is a zone of its own.
    access = city.access or Lists(each, each[:-1], jnp.zeros(city.stations, ride.dtype))
    walks = city.walks or Lists(0 * each, each[:0], jnp.zeros(0, ride.dtype))
    access = weighted(setting, access)
    return TransitPlans(
        *timetables(stops, ride, wait, calls, dwell),
        penalty=jnp.asarray(setting.options.transfer_penalty),
        platform=city.platform_time,
        access=access,
        egress=access,
        walks=weighted(setting, walks),
    )


def ride_times(plans: Plans, failure: Failure | None) -> Array:
    if failure is None:
        return plans.ride
    arcs = jnp.stack([plans.arc, plans.arc ^ 1], axis=-1)
    bridged = jnp.ravel(failure.bridge_time).at[arcs].get(mode="clip")
    return jnp.where(arcs // 2 == failure.link[:, None, None, None], bridged, plans.ride)


def waits(setting: Setting, plans: Plans, batch: int) -> Array:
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
    weight = 1 if setting.options.wait_weight is None else setting.options.wait_weight
    return jnp.broadcast_to(plans.frequency / (30 * weight), (batch, plans.frequency.shape[1]))


def line_network(
    setting: Setting, plans: Plans, batch: int, failure: Failure | None = None
) -> LinePlans | TransitPlans:
    """Two-way lines between stations, with quickest journeys, have kernels of their own."""
    city = setting.city
    ride = ride_times(plans, failure)
    wait = waits(setting, plans, batch)
    if city.has_walking or setting.strategies or plans.calls is not None or plans.dwell is not None:
        network = transit_plans(setting, plans.stops, ride, wait, plans.calls, plans.dwell)
        return network._replace(rate=_rates(setting, plans, batch)) if setting.strategies else network
    change = setting.options.transfer_penalty + city.platform_time
    value = jnp.concatenate(unit_values(setting))
    return LinePlans(plans.stops, ride, wait, change, plans.arc, always_built(city), value)


def built_links(setting: Setting, design: Links) -> Array:
    """With the existing links. Copying a large batch takes a twentieth of the time of scoring it."""
    return design.built | setting.city.existing[None] if setting.any_existing else design.built


def link_network(setting: Setting, design: Links, failure: Failure | None = None) -> LinkSets | TransitPlans:
    city = setting.city
    built = built_links(setting, design)
    if city.graph is None:
        return _links_as_lines(setting, built, failure)
    failed, bridge_time = failure or (None, jnp.zeros_like(city.link_time))
    link_time = city.link_time
    if city.one_way is not None:
        closed = city.one_way[:, None] & (jnp.arange(2) == 1)[None]
        link_time = jnp.where(closed, jnp.inf, link_time)
        bridge_time = jnp.where(closed, jnp.inf, bridge_time)
    return LinkSets(built, failed, link_time, bridge_time, *unit_values(setting), city.graph)


def _links_as_lines(setting: Setting, built: Array, failure: Failure | None) -> TransitPlans:
    """With zones or walks, each link is a line of two stops, with no wait and no time to change."""
    city = setting.city
    ride = city.link_time[None]
    if failure is not None:
        failed = jnp.arange(len(city.links))[None] == failure.link[:, None]
        ride = jnp.where(failed[..., None], failure.bridge_time[None], ride)
    wait = jnp.where(built, 0, jnp.inf).astype(ride.dtype)
    calls = None
    if city.one_way is not None:
        calls = jnp.stack([city.one_way * jnp.uint8(NO_WAY_BACK)] * 2, axis=1)[None]
    network = transit_plans(setting, city.links[None], ride[:, :, None], wait, calls)
    return network._replace(penalty=jnp.zeros((), ride.dtype), platform=jnp.zeros(city.stations, ride.dtype))
