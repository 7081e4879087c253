"""The one entry to the back ends, and the rules that make native kernels work under vmap and grad."""

from functools import partial
from typing import Any

import jax

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import backends, closed_lines, derivatives, implementations
from rtnd_jax.paths.jobs import (
    Detail,
    FlowKind,
    LinePlans,
    LinkSets,
    Network,
    Request,
    Routed,
    Rule,
    Travellers,
    nobody,
)
from rtnd_jax.paths.mapping import mappable
from rtnd_jax.paths.tangents import Inputs
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.paths.xla import kept as xla_kept, plain as xla_plain


def route(
    request: Request, travellers: Travellers, network: Network, backend: str
) -> Routed:
    """Shortest paths, mode choice and, on request, flows, for a batch of designs."""
    if isinstance(network, TransitPlans) and network.rate is not None:
        on_backend = partial(route, request, backend=backend)
        return closed_lines.route(on_backend, travellers, network)
    if backend == "xla":
        return _on_xla(request, travellers, network)
    return _differentiable(backend, request, travellers, network)


def load(
    network: Network, trips: Array, strategies: bool, slots: int, backend: str
) -> Any:
    """Puts each design's own trips, (batch, origins, destinations), on their journeys."""
    if isinstance(network, LinkSets | LinePlans):
        return xla_plain.flows_of(network, trips, backends.platform())
    assert isinstance(network, TransitPlans)
    request = Request(
        Rule.THRESHOLD,
        FlowKind.GIVEN,
        strategies=strategies,
        detail=Detail.RIDERSHIP_ALONE,
        slots=slots,
    )
    return route(
        request, nobody(trips.dtype), network._replace(trips=trips), backend
    ).flows


def sums_on_kept(rule: Rule, travellers: Travellers, journeys: Array) -> Array:
    return xla_kept.sums_by_block(rule, travellers, journeys, backends.platform())


def _on_xla(request: Request, travellers: Travellers, network: Network) -> Routed:
    return implementations.run(request, travellers, network, "xla", backends.platform())


def _on_kernel(
    backend: str, request: Request, travellers: Travellers, network: Network
) -> Routed:
    if backend != "auto":
        return implementations.run(
            request, travellers, network, backend, backends.platform()
        )
    # The program may be lowered for any platform, and keeps only that platform's branch.
    card = backends.automatic("gpu") if backends.platform() == "gpu" else "xla"
    branches = {
        "cpu": partial(
            implementations.run,
            request,
            backend=backends.automatic("cpu"),
            platform="cpu",
        ),
        "default": partial(implementations.run, request, backend="xla", platform="gpu"),
    }
    if card != "xla":
        branches["cuda"] = partial(
            implementations.run, request, backend=card, platform="gpu"
        )
    return jax.lax.platform_dependent(travellers, network, **branches)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _differentiable(
    backend: str, request: Request, travellers: Travellers, network: Network
) -> Routed:
    return mappable(partial(_on_kernel, backend), request)(travellers, network)


@partial(_differentiable.defjvp, symbolic_zeros=True)
def _jvp(
    backend: str, request: Request, inputs: Inputs, tangents: Inputs
) -> tuple[Routed, Routed]:
    return derivatives.jvp_on_kernel(
        partial(_differentiable, backend), _on_xla, request, inputs, tangents
    )
