"""Plans between zones on the xla back end.

Riders' decisions are found without derivatives. Given those, times solve a linear system, which is differentiated
exactly and to any order without storing the rounds. Flows are the derivative of Σ trips × times.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import blocks
from rtnd_jax.paths.jobs import (
    FlowKind,
    Request,
    Routed,
    Sums,
    Travellers,
    batch_of,
    design_fields,
)
from rtnd_jax.paths.transit import (
    LABEL_BLOCK,
    TransitFlows,
    TransitPlans,
    flow_shapes,
    from_one_row,
)
from rtnd_jax.paths.xla.journey_sums import solve_acyclic
from rtnd_jax.paths.xla.policy import Entries, Labels, Policy, decide, settle
from rtnd_jax.paths.xla.runs import Runs, Slots, packed, packed_size, runs_of, slots_of
from rtnd_jax.paths.xla.tally import slopes_of, terms, trips_of

_FEWEST_DESTINATIONS = 8


class Journeys(NamedTuple):
    """Each (origins, destinations)."""

    times: Array
    by_boardings: list[Array]  # the shares with one, two, three and more


def _changes(plan: TransitPlans) -> Entries:
    """Staying at each station, then the walks."""
    stations = jnp.arange(len(plan.platform), dtype=jnp.int32)
    return Entries(
        jnp.concatenate([stations, plan.walks.station]),
        jnp.concatenate([stations, plan.walks.owners]),
        jnp.concatenate([plan.platform, plan.walks.time]) + plan.penalty,
    )


def _egress(plan: TransitPlans, first: Array, width: int) -> Array:
    column = plan.egress.owners - first
    column = jnp.where(column < 0, width, column)
    table = jnp.full((len(plan.platform) + 1, width), jnp.inf, plan.ride.dtype)
    return table.at[plan.egress.station, column].min(plan.egress.time, mode="drop")


def _finite(minutes: Array) -> Array:
    return jnp.where(minutes < jnp.inf, minutes, 0)


def _minutes_aboard(runs: Runs, alights_at: Array) -> Array:
    """From boarding at each slot until alighting. Differences of a running sum would lose a short ride."""

    def step(
        staying: jax.Array, slot: tuple[Array, ...]
    ) -> tuple[jax.Array, jax.Array]:
        hop, dwell, alights_next = slot
        ride = hop[:, None] + jnp.where(alights_next, 0, staying)
        return jnp.add(dwell[:, None], ride), jnp.asarray(ride)

    following = jnp.arange(1, len(alights_at) + 1)[:, None, None]
    by_slot = (_finite(runs.hop), runs.dwell, alights_at <= following)
    nothing = jnp.zeros(alights_at.shape[1:], runs.hop.dtype)
    return jax.lax.scan(step, nothing, by_slot, reverse=True)[1]


def _policy(
    strategies: bool, plan: TransitPlans, slots: Slots, egress: Array
) -> tuple[Policy, Labels]:
    plan, egress = jax.lax.stop_gradient((plan, egress))
    network = (runs_of(slots, plan.ride, plan.dwell, plan.wait), _changes(plan))
    labels = settle(strategies, *network, egress)
    access = Entries(plan.access.owners, plan.access.station, plan.access.time)
    return decide(
        strategies, *network, access, len(plan.access.start) - 1, labels
    ), labels


def _journeys(
    strategies: bool,
    plan: TransitPlans,
    slots: Slots,
    egress: Array,
    policy: Policy,
    extra: TransitFlows,
) -> Journeys:
    """Expected times under fixed decisions, with `extra` minutes wherever a flow is counted."""
    rows, width = egress.shape
    column = jnp.arange(width)
    run = jnp.arange(slots.station.shape[1])[None, :, None]

    def at_stations(by_slot: Array) -> Array:
        return jax.ops.segment_sum(
            by_slot.reshape(-1, width), slots.station.ravel(), rows
        )

    def by_run(by_line: Array) -> Array:
        return by_line[slots.run // 2, None]

    wait = by_run(jnp.where(plan.wait < jnp.inf, plan.wait, 1) + extra.waiting)
    rate = jnp.where(policy.boards, 1 / wait if strategies else jnp.ones_like(wait), 0)
    total_rate = at_stations(rate)
    headway = jnp.where(total_rate > 0, 1 / jnp.where(total_rate > 0, total_rate, 1), 0)
    line_share = rate * headway[slots.station]
    alights_in = slots.station[policy.alights_at, run]

    changes = _changes(plan._replace(platform=plan.platform + extra.staying))
    goes_on = policy.change >= 0
    next_station = changes.head[policy.change]

    def from_alighting(values: Array) -> Array:
        return at_stations(line_share * values[alights_in, column[None, None]])

    def after_a_change(values: Array) -> Array:
        return from_alighting(jnp.where(goes_on, values[next_station, column[None]], 0))

    runs = runs_of(slots, plan.ride + extra.load, plan.dwell, plan.wait)
    ride = _minutes_aboard(runs, policy.alights_at) + by_run(extra.line_boardings)
    change_time = changes.time[policy.change] + jnp.append(extra.transfers, 0)[:, None]
    first_leg = headway if strategies else at_stations(line_share * wait)
    first_leg += (
        at_stations(line_share * ride) + jnp.append(extra.boardings, 0)[:, None]
    )
    first_leg += from_alighting(jnp.where(goes_on, change_time, _finite(egress)))

    def transposed(values: Array) -> Array:
        return jax.linear_transpose(after_a_change, values)(values)[0]

    waiting = solve_acyclic(after_a_change, transposed, first_leg, rows)

    reached = policy.access >= 0
    first_station = plan.access.station[policy.access]
    entering = plan.access.time + extra.entries[plan.access.station]
    times = jnp.where(
        reached, entering[policy.access] + waiting[first_station, column[None]], jnp.inf
    )
    one = from_alighting(jnp.where(goes_on, 0, jnp.ones_like(egress)))
    two = after_a_change(one)
    shares = [
        jnp.where(reached, share[first_station, column[None]], 0)
        for share in (one, two, after_a_change(two))
    ]
    more = jnp.where(reached, 1 - sum(shares), 0)
    rounding = 1e-6 if more.dtype == jnp.float32 else 1e-14
    return Journeys(times, [*shares, jnp.where(more > rounding, more, 0)])


def _route_some(
    request: Request,
    travellers: Travellers,
    plan: TransitPlans,
    first: Array,
    width: int,
) -> Routed:
    """One plan, and `width` destinations from `first` on. The travellers and trips hold only those."""
    slots = slots_of(plan.stops, plan.calls, plan.wait, len(plan.platform))
    slots = packed(slots, plan.stops, len(plan.platform), request.slots)
    egress = _egress(plan, first, width)
    policy, labels = _policy(request.strategies, plan, slots, egress)
    nothing = TransitFlows._make(
        jnp.zeros(shape, egress.dtype) for shape in flow_shapes(plan)
    )
    with_extra = partial(_journeys, request.strategies, plan, slots, egress, policy)
    journeys = with_extra(nothing)
    weights = None if plan.weights is None else from_one_row(plan.weights, plan)

    def minutes(extra: TransitFlows) -> Array:
        return _finite(with_extra(extra).times)

    def tally(travellers: Travellers, times: Array) -> Sums:
        by_pair = terms(request.rule, travellers, times, journeys.by_boardings)
        return Sums(*(term.sum(axis=1) for term in by_pair))

    by_origin = tally(travellers, journeys.times)
    routed = Routed(
        Sums(*(term.sum() for term in by_origin)),
        None,
        times=journeys.times if request.times else None,
        direct=journeys.by_boardings[0] if request.direct else None,
        by_origin=by_origin.ridership if request.by_origin else None,
        rides=policy.rides.astype(egress.dtype) if request.rides else None,
    )
    if request.times and weights is not None:
        routed = routed._replace(times=jax.jvp(minutes, (nothing,), (weights,))[1])
    if request.labels:
        routed = routed._replace(
            labels=jnp.stack([labels.waiting[:-1], labels.alighted[:-1]], axis=1)
        )
    if request.slopes:
        slopes = slopes_of(lambda moved: tally(moved, journeys.times), travellers)
        routed = routed._replace(slopes=jax.tree.map(jnp.sum, slopes))
    if request.flows:
        trips = plan.trips
        if request.flows != FlowKind.GIVEN:
            trips = trips_of(
                request, travellers, journeys.times, partial(tally, travellers)
            )

        def flows_at(extra: TransitFlows) -> TransitFlows:
            return jax.vjp(minutes, extra)[1](trips)[0]

        # How flows move with a wait is a second derivative of Σ trips × times, and so is its own transpose.
        if plan.wait_change is not None:
            _, moved = jax.jvp(
                flows_at, (nothing,), (nothing._replace(waiting=plan.wait_change),)
            )
            flows = moved._replace(waiting=nothing.waiting)
        elif weights is not None and request.strategies:
            flows, moved = jax.jvp(flows_at, (nothing,), (weights,))
            flows = flows._replace(waiting=moved.waiting)
        else:
            flows = flows_at(nothing)
        routed = routed._replace(flows=flows)
    return routed


def _route_one(
    request: Request, travellers: Travellers, plan: TransitPlans, width: int
) -> Routed:
    origins = len(plan.access.start) - 1
    destinations = len(plan.egress.start) - 1
    if not travellers.demand.size:
        zeros = jnp.zeros((origins, destinations), plan.ride.dtype)
        travellers = travellers._replace(demand=zeros, alt_time=zeros)
    if width >= destinations:
        return _route_some(request, travellers, plan, jnp.int32(0), destinations)
    firsts = jnp.arange(0, destinations, width, dtype=jnp.int32)

    def widened(table: Array) -> Array:
        return (
            jnp.pad(table, [(0, 0), (0, -destinations % width)])
            if table.ndim
            else table
        )

    padded = jax.tree.map(widened, (travellers, plan.trips))

    @partial(jax.checkpoint, prevent_cse=False)
    def some(first: Array) -> Routed:
        own, trips = jax.tree.map(
            lambda table: (
                jax.lax.dynamic_slice_in_dim(table, first, width, 1)
                if table.ndim
                else table
            ),
            padded,
        )
        return _route_some(request, own, plan._replace(trips=trips), first, width)

    def side_by_side(tables: Array) -> Array:
        tables = jnp.moveaxis(tables, 0, -2)
        return tables.reshape(*tables.shape[:-2], -1)[..., :destinations]

    parts = jax.lax.map(some, firsts)
    tables = {
        name: getattr(parts, name) for name in ("times", "direct", "rides", "labels")
    }
    sums = jax.tree.map(
        lambda part: part.sum(axis=0), parts._replace(**dict.fromkeys(tables))
    )
    return sums._replace(**jax.tree.map(side_by_side, tables))


def _in_label_blocks(labels: Array) -> Array:
    """From (stations, 2, destinations)."""
    spare = -labels.shape[2] % LABEL_BLOCK
    labels = jnp.pad(labels, [(0, 0), (0, 0), (0, spare)], constant_values=jnp.inf)
    return jnp.moveaxis(labels.reshape(len(labels), 2, -1, LABEL_BLOCK), 2, 0)


def route(
    request: Request, travellers: Travellers, network: TransitPlans, platform: str
) -> Routed:
    batch = batch_of(network)
    fields = {name: getattr(network, name) for name in design_fields(network)}
    fields = {name: array for name, array in fields.items() if array is not None}
    shared = {name: array[0] for name, array in fields.items() if len(array) != batch}
    varying = {name: array for name, array in fields.items() if len(array) == batch}
    rows = (
        packed_size(network.stops, request.slots)
        + len(network.walks.station)
        + len(network.access.station)
    )
    bytes_a_destination = rows * network.ride.dtype.itemsize
    width = max(_FEWEST_DESTINATIONS, blocks.block_size(bytes_a_destination, platform))
    size = blocks.block_size(bytes_a_destination * len(network.egress.start), platform)

    def one(own: dict[str, Any]) -> Routed:
        routed = _route_one(
            request, travellers, network._replace(**shared, **own), width
        )
        return (
            routed._replace(labels=_in_label_blocks(routed.labels))
            if request.labels
            else routed
        )

    return blocks.map_blocks(
        jax.checkpoint(jax.vmap(one), prevent_cse=False), varying, size
    )
