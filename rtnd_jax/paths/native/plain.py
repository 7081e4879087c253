"""Calls a native kernel through XLA's FFI."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.jobs import (
    LineFlows,
    LinePlans,
    LinkSets,
    Request,
    Routed,
    Slopes,
    Sums,
    Travellers,
    batch_of,
    shortest_step,
)


def target(kernel: str, kind: str) -> str:
    return f"rtnd_{kernel}_{kind}"


def call(
    kernel: str,
    kind: str,
    request: Request,
    travellers: Travellers,
    inputs: list[Array],
    outputs: list[jax.ShapeDtypeStruct],
) -> Sequence[Array]:
    return jax.ffi.ffi_call(target(kernel, kind), outputs)(
        travellers.demand,
        travellers.alt_time,
        travellers.alpha.ravel(),
        travellers.beta.ravel(),
        *inputs,
        choice=np.int32(request.rule),
        flows=np.int32(request.flows),
        slopes=request.slopes,
        times=request.times,
        detail=np.int32(request.detail),
        strategies=request.strategies,
        slots=np.int32(request.slots),
    )


def route(
    request: Request, travellers: Travellers, network: LinkSets | LinePlans, kernel: str
) -> Routed:
    stations = len(travellers.demand)
    batch = batch_of(network)

    def output(*shape: int, wanted: bool = True) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(shape if wanted else (0,), travellers.demand.dtype)

    def run(
        kind: str, inputs: list[Array], outputs: list[jax.ShapeDtypeStruct]
    ) -> Sequence[Array]:
        sums = output(len(Sums._fields) + len(Slopes._fields), batch)
        return call(
            kernel,
            kind,
            request,
            travellers,
            inputs,
            [sums, output(2, batch), *outputs],
        )

    loaded = bool(request.flows)
    pairs = output(batch, stations, stations, wanted=request.times)
    direct = None
    flows: Array | LineFlows
    if isinstance(network, LinkSets):
        graph = network.graph
        failed = (
            jnp.zeros(0, jnp.int32)
            if network.failed is None
            else network.failed.astype(jnp.int32)
        )
        indices = [graph.order, graph.start, graph.head, graph.link_arc, graph.ends]
        sums, values, times, flows = run(
            "links",
            [
                network.built,
                failed,
                *network[2:6],
                shortest_step(network)[None],
                *indices,
            ],
            [pairs, output(*network.built.shape, 2, wanted=loaded)],
        )
    else:
        shapes = [
            network.ride.shape[1:],
            network.wait.shape[1:],
            (stations,),
            (stations,),
        ]
        direct_pairs = output(batch, stations, stations, wanted=request.direct)
        loads_wanted = [output(batch, *shape, wanted=loaded) for shape in shapes]
        sums, values, times, direct, *loads = run(
            "lines", list(network), [pairs, direct_pairs, *loads_wanted]
        )
        flows = LineFlows(*loads)
    return Routed(
        Sums(*sums[: len(Sums._fields)]),
        (values[0], values[1]),
        times if request.times else None,
        flows if loaded else None,
        Slopes(*sums[len(Sums._fields) :]) if request.slopes else None,
        direct if request.direct else None,
    )
