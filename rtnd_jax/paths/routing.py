"""The one entry to the back ends, and the rules that make native kernels work under vmap and grad."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import (
    backends,
    closed_lines,
    derivatives,
    native,
    native_transit,
    xla,
    xla_edits,
    xla_kept,
    xla_transit,
)
from rtnd_jax.paths.derivatives import Inputs
from rtnd_jax.paths.jobs import (
    LinkSets,
    Network,
    Request,
    Routed,
    Travellers,
    batch_of,
    design_fields,
)
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans


def route(request: Request, travellers: Travellers, network: Network, backend: str) -> Routed:
    """Shortest paths, mode choice and, on request, flows, for a batch of designs."""
    if isinstance(network, TransitPlans) and network.rate is not None:
        on_backend = partial(route, request, backend=backend)
        return closed_lines.route(on_backend, travellers, network)
    if backend == "xla":
        return _on_xla(request, travellers, network)
    return _differentiable(backend, request, travellers, network)


def _on_xla(request: Request, travellers: Travellers, network: Network) -> Routed:
    return _on_backend(request, travellers, network, "xla", backends.platform())


def _on_backend(
    request: Request, travellers: Travellers, network: Network, backend: str, platform: str
) -> Routed:
    # Only the cpu back end has kernels for these three.
    if isinstance(network, TransitPlans):
        if backend == "cpu":
            return native_transit.route(request, travellers, network)
        return xla_transit.route(request, travellers, network, platform)
    if isinstance(network, Edits):
        if backend == "cpu":
            return native_transit.route_edits(request, travellers, network)
        return xla_edits.route(request, travellers, network, platform)
    if isinstance(network, OverKept):
        if backend == "cpu":
            return native_transit.route_over_kept(request, travellers, network)
        return xla_kept.route(request, travellers, network, platform)
    if backend == "xla" or (backend == "cuda" and (request.flows or request.slopes)):
        return xla.route(request, travellers, network, platform)
    return native.route(request, travellers, network, backend)


def _on_kernel(request: Request, backend: str, travellers: Travellers, network: Network) -> Routed:
    if backend != "auto":
        return _on_backend(request, travellers, network, backend, backends.platform())
    # The program may be lowered for any platform, and keeps only that platform's branch.
    card = backends.automatic("gpu") if backends.platform() == "gpu" else "xla"
    branches = {
        "cpu": partial(_on_backend, request, backend=backends.automatic("cpu"), platform="cpu"),
        "default": partial(_on_backend, request, backend="xla", platform="gpu"),
    }
    if card != "xla":
        branches["cuda"] = partial(_on_backend, request, backend=card, platform="gpu")
    return jax.lax.platform_dependent(travellers, network, **branches)


def _mappable(request: Request, backend: str) -> Callable[[Travellers, Network], Routed]:
    """The kernel call, with a vmap over designs folded into its own batch."""
    call = jax.custom_batching.custom_vmap(partial(_on_kernel, request, backend))

    @call.def_vmap
    def mapped(size: int, is_mapped: Any, travellers: Travellers, network: Network) -> tuple[Routed, Any]:
        own = design_fields(network)
        shared = (is_mapped[0], is_mapped[1]._replace(**dict.fromkeys(own)))

        def member(index: Array) -> Any:
            return jax.tree.map(lambda a, m: a[index] if m else a, (travellers, network), tuple(is_mapped))

        if any(jax.tree.leaves(shared)):
            routed = jax.lax.map(lambda index: call(*member(index)), jnp.arange(size))
            return routed, jax.tree.map(lambda _: True, routed)
        batch = batch_of(member(0)[1])

        def fold(array: Array, has_axis: bool) -> Array:
            if array is None or (not has_axis and len(array) == 1 and not isinstance(network, LinkSets)):
                return array
            rest = array.shape[1 + has_axis :]
            return jnp.broadcast_to(array, (size, batch, *rest)).reshape(size * batch, *rest)

        routed = call(
            travellers,
            network._replace(**{k: fold(getattr(network, k), getattr(is_mapped[1], k)) for k in own}),
        )
        routed = jax.tree.map(lambda array: array.reshape(size, batch, *array.shape[1:]), routed)
        return routed, jax.tree.map(lambda _: True, routed)

    return call


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _differentiable(backend: str, request: Request, travellers: Travellers, network: Network) -> Routed:
    return _mappable(request, backend)(travellers, network)


@partial(_differentiable.defjvp, symbolic_zeros=True)
def _jvp(backend: str, request: Request, inputs: Inputs, tangents: Inputs) -> tuple[Routed, Routed]:
    if backend == "cuda" or not derivatives.kernel_can_differentiate(request, inputs, tangents):
        return derivatives.jvp_on_xla(_on_xla, request, inputs, tangents)
    return derivatives.jvp_on_kernel(partial(_differentiable, backend), _on_xla, request, inputs, tangents)
