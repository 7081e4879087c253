"""Journeys and mode choice for a batch of networks. The kernels know our own choices, and JAX applies a user's."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import Logit, Threshold, is_built_in, logsum, transit_shares
from rtnd_jax.model.day import ONE_PART_ONLY
from rtnd_jax.model.errors import InputError
from rtnd_jax.paths.jobs import (
    Detail,
    FlowKind,
    Network,
    Request,
    Routed,
    Rule,
    Sums,
    Travellers,
    travellers_of,
)
from rtnd_jax.paths.routing import load, route
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.riders.accessibility import seekers, with_accessibility
from rtnd_jax.scoring.scores import OF_ACCESS, OF_CHANGES, Scores
from rtnd_jax.scoring.setting import Setting, ratio

_WITHOUT_RIDERS = (
    *OF_ACCESS,
    "build_cost",
    "route_time",
    "fleet",
    "upkeep_cost",
    "crew_cost",
)


def travellers_for(setting: Setting) -> tuple[Rule, Travellers]:
    """With a user's choice the kernel's own does not matter, so it gets the cheapest."""
    if setting.city.day is not None:
        raise InputError(ONE_PART_ONLY.format("This"))
    choice = setting.choice
    return travellers_of(
        choice if is_built_in(choice) else Threshold(),
        setting.city.demand,
        setting.city.alt_time,
    )


def _slots_for(setting: Setting, network: Network) -> int:
    return setting.slots_for(network.stops) if isinstance(network, TransitPlans) else 0


def _route(
    setting: Setting, request: Request, travellers: Travellers, network: Network
) -> Routed:
    request = request._replace(
        strategies=setting.strategies, slots=_slots_for(setting, network)
    )
    routed = route(request, travellers, network, setting.options.backend)
    return with_own_zones(routed) if isinstance(network, TransitPlans) else routed


def with_own_zones(routed: Routed) -> Routed:
    """A zone is no time from itself, where the kernels for zones give a round trip."""
    if routed.times is None:
        return routed
    return routed._replace(
        times=jnp.where(
            jnp.eye(routed.times.shape[1], dtype=bool)[None], 0, routed.times
        )
    )


def journey_times(setting: Setting, network: Network) -> Array:
    """(batch, origins, destinations)."""
    rule, travellers = travellers_for(setting)
    return _route(
        setting,
        Request(rule, times=True, detail=Detail.RIDERSHIP_ALONE),
        travellers,
        network,
    ).times


def flows_of(setting: Setting, network: Network, trips: Array) -> Any:
    """Puts each design's own trips, (batch, origins, destinations), on their journeys."""
    return load(
        network,
        trips,
        setting.strategies,
        _slots_for(setting, network),
        setting.options.backend,
    )


def with_access(setting: Setting, network: Network, scores: Scores) -> Scores:
    return with_accessibility(
        setting,
        scores,
        lambda request: _route(setting, request, seekers(setting), network),
    )


def _detail_of(setting: Setting) -> Detail:
    if setting.wants(*OF_CHANGES):
        return Detail.EVERY_SUM
    if setting.wants("mean_time", "served_time", "unserved", "system_time"):
        return Detail.WITHOUT_BOARDINGS
    return Detail.RIDERSHIP_ALONE


def riders_request(setting: Setting, flows: FlowKind = FlowKind.NONE) -> Request:
    rule = travellers_for(setting)[0]
    detail = _detail_of(setting)
    if is_built_in(setting.choice):
        return Request(rule, flows, times=setting.pairs, detail=detail)
    return Request(rule, times=True, direct=detail == Detail.EVERY_SUM, detail=detail)


def with_choice(setting: Setting, routed: Routed) -> Routed:
    """The answer to `riders_request`, with a user's choice applied."""
    if is_built_in(setting.choice):
        return routed
    return Routed(
        _users_sums(setting, routed),
        routed.values,
        routed.times if setting.pairs else None,
    )


def assign(
    setting: Setting, network: Network, flows: FlowKind = FlowKind.NONE
) -> Routed:
    """Finds every pair's journey, splits its trips between the modes, and adds up the results."""
    routed = _route(
        setting, riders_request(setting, flows), travellers_for(setting)[1], network
    )
    if is_built_in(setting.choice) or not flows:
        return with_choice(setting, routed)
    if flows == FlowKind.RIDERS:
        trips = setting.city.demand[None] * pair_shares(setting, routed.times)
    else:
        assert flows == FlowKind.RIDERSHIP_SLOPE
        trips = jax.grad(
            lambda times: _users_sums(
                setting, routed._replace(times=times)
            ).ridership.sum()
        )(routed.times)
    return with_choice(setting, routed)._replace(
        flows=flows_of(setting, network, trips)
    )


def _users_sums(setting: Setting, routed: Routed, shares: Array | None = None) -> Sums:
    """The kernel's sums, with those that depend on the choice made anew."""
    travellers = travellers_for(setting)[1]
    shares = pair_shares(setting, routed.times) if shares is None else shares
    minutes = jnp.where(routed.times < jnp.inf, routed.times, 0)

    def total(by_pair: Array) -> Array:
        # As a product, which XLA runs several times faster than a sum.
        return jnp.matmul(
            by_pair.reshape(len(by_pair), -1),
            travellers.demand.ravel(),
            precision="highest",
        )

    sums = routed.sums._replace(
        ridership=total(shares),
        system=total(shares * minutes + (1 - shares) * travellers.alt_time[None]),
    )
    return (
        sums
        if routed.direct is None
        else sums._replace(direct=total(shares * routed.direct))
    )


def assign_some(
    setting: Setting, network: Network, carried: Callable[[Array], Array]
) -> tuple[Routed, Array]:
    """`assign` with loads, where only `carried(riders)` of each pair's riders ride; and each pair's share."""
    rule, travellers = travellers_for(setting)
    detail = _detail_of(setting)
    request = Request(
        rule, times=True, direct=detail == Detail.EVERY_SUM, detail=detail
    )
    routed = _route(setting, request, travellers, network)
    shares = pair_shares(setting, routed.times)
    shares *= carried(travellers.demand[None] * shares)
    flows = flows_of(setting, network, travellers.demand[None] * shares)
    times = routed.times if setting.pairs else None
    return Routed(
        _users_sums(setting, routed, shares), routed.values, times, flows
    ), shares


def pair_shares(setting: Setting, times: Array) -> Array:
    """The transit share of each pair, for times (batch, origins, destinations)."""
    alt_time = travellers_for(setting)[1].alt_time
    shares = jax.vmap(lambda own: transit_shares(setting.choice, own, alt_time))(times)
    return jnp.where(jnp.eye(len(alt_time), dtype=bool)[None], 0, shares)


def _surplus(setting: Setting, times: Array | None) -> Array | None:
    if (
        times is None
        or type(setting.choice) is not Logit
        or not setting.wants("surplus")
    ):
        return None
    travellers = travellers_for(setting)[1]
    minutes = logsum(setting.choice, times, travellers.alt_time)
    return (minutes * travellers.demand[None]).sum(axis=2)


def rider_scores(setting: Setting, routed: Routed, build_cost: Array) -> Scores:
    """The scores that link sets and line plans share."""
    city = setting.city
    sums = routed.sums
    # A design that serves nobody must not have the best time.
    served_time = jnp.where(
        (sums.served == 0) & (sums.unserved > 0),
        jnp.inf,
        ratio(sums.travel, sums.served),
    )
    # Under a user's jit these are constants, which XLA would spend seconds on while compiling.
    demand, alt_time = jax.lax.optimization_barrier(
        jax.lax.stop_gradient((city.demand, city.alt_time))
    )
    stranded = jnp.any((demand > 0) & (alt_time == jnp.inf))
    # Traced numbers cannot be checked when they are given.
    sound = jnp.all(city.link_time >= 0) & jnp.all(demand >= 0)
    valid = jnp.broadcast_to(sound, sums.ridership.shape)
    if setting.only is None or not setting.only.issubset(_WITHOUT_RIDERS):
        # Where nothing reads the riders, their journeys are then left out of the compiled program.
        valid &= ~jnp.isnan(sums.ridership)
    return Scores(
        valid=valid,
        ridership=sums.ridership,
        build_cost=build_cost,
        mean_time=jnp.where(sums.unserved > 0, jnp.inf, served_time),
        served_time=served_time,
        unserved=ratio(sums.unserved, city.demand.sum()),
        system_time=jnp.where(stranded, jnp.inf, sums.system),
        times=routed.times,
        shares=pair_shares(setting, routed.times) if setting.pairs else None,
        surplus=_surplus(setting, routed.times),
    )


def plan_scores(
    setting: Setting, routed: Routed, build_cost: Array, route_time: Array, valid: Array
) -> Scores:
    """The scores of line plans that need no loads."""
    sums = routed.sums
    batch = sums.ridership.shape
    scores = rider_scores(setting, routed, jnp.broadcast_to(build_cost, batch))
    the_rest = sums.more_boardings + sums.unserved
    by_changes = jnp.stack(
        [sums.one_boarding, sums.two_boardings, sums.three_boardings, the_rest], axis=1
    )
    return changed(
        scores,
        valid=scores.valid & valid,
        route_time=jnp.broadcast_to(route_time, batch),
        transfer_shares=ratio(by_changes, setting.city.demand.sum()),
        direct_trips=sums.direct,
    )
