"""Derivatives of a transit job's loads and tables, from the kernel itself.

With riders' decisions held, flows are linear in the trips, and that map's transpose sums weights along each
journey. So the job splits in three: times from the kernel, mode choice in JAX, and flows from the kernel again.
Under strategies a wait also moves riders between lines, which is one more linear map.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import zero_from_primal

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.blocks import map_blocks
from rtnd_jax.paths.jobs import (
    Detail,
    FlowKind,
    Network,
    Request,
    Routed,
    Rule,
    Travellers,
    batch_of,
    design_fields,
    nobody,
)
from rtnd_jax.paths.linear import linear
from rtnd_jax.paths.tangents import Inputs, Router, jvp_where_varying, varies
from rtnd_jax.paths.transit import TransitFlows, TransitPlans, flow_shapes, in_one_row
from rtnd_jax.paths.xla.tally import terms

_TIMES = ("ride", "wait", "penalty", "platform")
# Reverse mode holds a few tables for each design of a block, and computes them again for the next.
_PAIRS_AT_ONCE = 1 << 22


def serves(request: Request, inputs: Inputs, tangents: Inputs) -> bool:
    network = inputs[1]
    if not isinstance(network, TransitPlans) or request.slopes or request.labels:
        return False
    if network.weights is not None or network.wait_change is not None:
        return False
    if request.flows not in (FlowKind.NONE, FlowKind.RIDERS, FlowKind.GIVEN):
        return False
    others = [
        own
        for name, own in tangents[1]._asdict().items()
        if name not in (*_TIMES, "trips")
    ]
    return not any(map(varies, jax.tree.leaves(others)))


def any_time_varies(tangent: Network) -> bool:
    return any(varies(getattr(tangent, name)) for name in _TIMES)


def tangent_of(
    on_kernel: Router, request: Request, inputs: Inputs, tangents: Inputs
) -> Routed:
    """It lacks whatever counts boardings; and under strategies, how times change the `waiting` flow."""
    return jvp_where_varying(partial(_in_blocks, on_kernel, request), inputs, tangents)[
        1
    ]


def _in_blocks(
    on_kernel: Router, request: Request, travellers: Travellers, network: TransitPlans
) -> Routed:
    batch = batch_of(network)
    pairs = (len(network.access.start) - 1) * (len(network.egress.start) - 1)
    size = max(1, _PAIRS_AT_ONCE // pairs)
    if batch <= size:
        return _in_steps(on_kernel, request, travellers, network)
    fields = {name: getattr(network, name) for name in design_fields(network)}
    varying = {
        name: array
        for name, array in fields.items()
        if array is not None and len(array) == batch
    }

    @partial(jax.checkpoint, prevent_cse=False)
    def on_block(block: dict[str, Any]) -> Routed:
        return _in_steps(on_kernel, request, travellers, network._replace(**block))

    return map_blocks(on_block, varying, size)


def _in_steps(
    on_kernel: Router, request: Request, travellers: Travellers, network: TransitPlans
) -> Routed:
    trips = network.trips
    wait = jnp.broadcast_to(network.wait, (batch_of(network), network.wait.shape[1]))
    network = network._replace(wait=wait, trips=None)
    kernel = _Kernel(on_kernel, request.strategies, request.slots)
    times = _times(kernel, network)
    if not travellers.demand.size:
        zeros = jnp.zeros(times.shape[1:], times.dtype)
        travellers = travellers._replace(demand=zeros, alt_time=zeros)

    by_pair = jax.vmap(lambda own: terms(request.rule, travellers, own, None))(times)
    flows = None
    if request.flows:
        trips = (
            by_pair.ridership if trips is None else jnp.broadcast_to(trips, times.shape)
        )
        flows = _flows(kernel, network, trips)
    by_origin = jax.tree.map(lambda term: term.sum(axis=2), by_pair)
    return Routed(
        sums=jax.tree.map(lambda term: term.sum(axis=1), by_origin),
        values=None,
        times=times if request.times else None,
        flows=flows,
        by_origin=by_origin.ridership if request.by_origin else None,
    )


class _Kernel(NamedTuple):
    """The few jobs that these derivatives give the kernel."""

    route: Router
    strategies: bool
    slots: int

    def _run(self, network: TransitPlans, **asked: Any) -> Routed:
        request = Request(
            Rule.THRESHOLD,
            strategies=self.strategies,
            detail=Detail.RIDERSHIP_ALONE,
            slots=self.slots,
            **asked,
        )
        if network.trips is not None:
            request = request._replace(flows=FlowKind.GIVEN)
        return self.route(request, nobody(network.ride.dtype), network)

    def times(self, network: TransitPlans) -> Array:
        return self._run(network, times=True).times

    def load(self, network: TransitPlans, trips: Array) -> TransitFlows:
        return self._run(network._replace(trips=trips)).flows

    def along(self, network: TransitPlans, weights: TransitFlows) -> Array:
        return self.times(network._replace(weights=in_one_row(weights)))

    def load_and_move(
        self, network: TransitPlans, changes: tuple[Array, Array]
    ) -> TransitFlows:
        """The change in the flows of the network's trips, from changes in those trips and in the waits."""
        trips, wait = changes
        moved = self._run(network._replace(wait_change=wait)).flows
        return jax.tree.map(jnp.add, self.load(network, trips), moved)

    def along_and_moved(
        self, network: TransitPlans, weights: TransitFlows
    ) -> tuple[Array, Array]:
        """Its transpose, for weights that leave out `waiting`."""
        routed = self._run(network._replace(weights=in_one_row(weights)), times=True)
        return routed.times, routed.flows.waiting


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _times(kernel: _Kernel, network: TransitPlans) -> Array:
    return kernel.times(network)


@partial(_times.defjvp, symbolic_zeros=True)
def _times_jvp(kernel: _Kernel, inputs: tuple, tangents: tuple) -> tuple[Array, Any]:
    (network,) = inputs
    (tangent,) = tangents
    times = kernel.times(network)
    if not any_time_varies(tangent):
        return times, zero_from_primal(times, symbolic_zeros=True)
    zero = jnp.zeros((), times.dtype)
    changes = TransitFlows(
        load=tangent.ride,
        line_boardings=zero,
        waiting=tangent.wait,
        boardings=zero,
        transfers=tangent.penalty,
        staying=tangent.platform,
        entries=zero,
    )
    weights = TransitFlows._make(
        jnp.broadcast_to(change if varies(change) else zero, (len(times), *shape))
        for change, shape in zip(changes, flow_shapes(network))
    )
    return times, linear(kernel.along, kernel.load, network, weights)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _flows(kernel: _Kernel, network: TransitPlans, trips: Array) -> TransitFlows:
    return kernel.load(network, trips)


@partial(_flows.defjvp, symbolic_zeros=True)
def _flows_jvp(
    kernel: _Kernel, inputs: tuple, tangents: tuple
) -> tuple[TransitFlows, TransitFlows]:
    network, trips = inputs
    network_tangent, trips_tangent = tangents
    flows = kernel.load(network, trips)
    if kernel.strategies and varies(network_tangent.wait):
        if not varies(trips_tangent):
            trips_tangent = jnp.zeros_like(trips)
        changes = (trips_tangent, network_tangent.wait)
        loaded = network._replace(trips=trips)
        tangent = linear(kernel.load_and_move, kernel.along_and_moved, loaded, changes)
        return flows, tangent._replace(waiting=jnp.zeros_like(flows.waiting))
    if not varies(trips_tangent):
        return flows, zero_from_primal(flows, symbolic_zeros=True)
    return flows, linear(kernel.load, kernel.along, network, trips_tangent)
