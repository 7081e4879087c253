"""Calls the kernels for plans between zones, and for new lines over a kept network."""

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.jobs import Request, Routed, Slopes, Sums, Travellers, batch_of
from rtnd_jax.paths.native import plain
from rtnd_jax.paths.transit import (
    LABEL_BLOCK,
    Edits,
    OverKept,
    TransitFlows,
    TransitPlans,
    flow_shapes,
)

_SUMS = len(Sums._fields) + len(Slopes._fields)
# A small batch of large designs is split by destinations, for threads or a card's blocks to share: into about so
# many parts in all, of at least so many destinations.
_PARTS = {"cpu": (16, 64), "cuda": (1024, 32)}


def _output(
    travellers: Travellers, *shape: int, wanted: bool = True
) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape if wanted else (0,), travellers.demand.dtype)


def _sums_and_slopes(request: Request, sums: Array) -> Routed:
    count = len(Sums._fields)
    return Routed(
        Sums(*sums.T[:count]),
        None,
        slopes=Slopes(*sums.T[count:]) if request.slopes else None,
    )


def route(
    request: Request, travellers: Travellers, network: TransitPlans, kernel: str
) -> Routed:
    batch = batch_of(network)
    origins = len(network.access.start) - 1
    destinations = len(network.egress.start) - 1
    most_parts, least_destinations = _PARTS[kernel]
    parts = max(1, min(most_parts // batch, -(-destinations // least_destinations)))
    label_shape = (
        -(-destinations // LABEL_BLOCK),
        len(network.platform),
        2,
        LABEL_BLOCK,
    )
    tables = (request.times, request.direct, request.rides)
    outputs = [
        _output(travellers, batch, parts, _SUMS),
        _output(travellers, batch, parts, origins, wanted=request.by_origin),
        *(
            _output(travellers, batch, origins, destinations, wanted=wanted)
            for wanted in tables
        ),
        _output(travellers, batch, *label_shape, wanted=request.labels),
        *(
            _output(travellers, batch, parts, *shape, wanted=bool(request.flows))
            for shape in flow_shapes(network)
        ),
    ]
    absent = jnp.zeros(0, travellers.demand.dtype)

    def for_each_design(array: Array | None) -> Array:
        return (
            absent
            if array is None
            else jnp.broadcast_to(array, (batch, *array.shape[1:]))
        )

    inputs = [
        *(
            network.stops,
            network.ride,
            for_each_design(network.wait),
            network.calls,
            network.dwell,
        ),
        *(network.penalty[None], network.platform),
        *(*network.access, *network.egress, *network.walks),
        *map(for_each_design, (network.trips, network.weights, network.wait_change)),
        absent if network.kept_labels is None else network.kept_labels,
        jnp.zeros(0, bool) if network.is_kept is None else network.is_kept,
    ]
    sums, by_origin, times, direct, rides, labels, *flows = plain.call(
        kernel, "transit", request, travellers, inputs, outputs
    )
    return _sums_and_slopes(request, sums.sum(axis=1))._replace(
        times=times if request.times else None,
        flows=TransitFlows(*(flow.sum(axis=1) for flow in flows))
        if request.flows
        else None,
        direct=direct if request.direct else None,
        by_origin=by_origin.sum(axis=1) if request.by_origin else None,
        rides=rides if request.rides else None,
        labels=labels if request.labels else None,
    )


def route_over_kept(
    request: Request, travellers: Travellers, network: OverKept, kernel: str
) -> Routed:
    batch = batch_of(network)
    origins, width = travellers.demand.shape
    outputs = [
        _output(travellers, batch, _SUMS),
        _output(travellers, batch, origins, wanted=request.by_origin),
        _output(travellers, batch, origins, width, wanted=request.times),
        _output(travellers, batch, origins, width, wanted=request.direct),
    ]
    lines = (network.stops, network.ride, network.wait, network.calls, network.dwell)
    inputs = [*lines, *network.journeys, network.block_sums]
    sums, by_origin, times, rides = plain.call(
        kernel, "kept", request, travellers, inputs, outputs
    )
    return _sums_and_slopes(request, sums)._replace(
        times=times if request.times else None,
        direct=(rides == 1).astype(sums.dtype) if request.direct else None,
        by_origin=by_origin if request.by_origin else None,
    )


def route_edits(
    request: Request, travellers: Travellers, network: Edits, kernel: str
) -> Routed:
    outputs = [_output(travellers, batch_of(network), _SUMS)]
    return _sums_and_slopes(
        request,
        plain.call(kernel, "edits", request, travellers, list(network), outputs)[0],
    )
