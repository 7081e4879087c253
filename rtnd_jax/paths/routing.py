"""The one entry to the back ends, and the rules that make native kernels work under vmap and grad."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import backends, closed_lines, derivatives, implementations
from rtnd_jax.paths.derivatives import Inputs
from rtnd_jax.paths.jobs import (
    FlowKind,
    LinePlans,
    LinkSets,
    Network,
    Request,
    Routed,
    Rule,
    Travellers,
    batch_of,
    design_fields,
)
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.paths.xla import kept as xla_kept, plain as xla_plain


def route(request: Request, travellers: Travellers, network: Network, backend: str) -> Routed:
    """Shortest paths, mode choice and, on request, flows, for a batch of designs."""
    if isinstance(network, TransitPlans) and network.rate is not None:
        on_backend = partial(route, request, backend=backend)
        return closed_lines.route(on_backend, travellers, network)
    if backend == "xla":
        return _on_xla(request, travellers, network)
    return _differentiable(backend, request, travellers, network)


def load(
    rule: Rule, travellers: Travellers, network: Network, trips: Array, strategies: bool, backend: str
) -> Any:
    """Puts each design's own trips, (batch, origins, destinations), on their journeys."""
    if isinstance(network, LinkSets | LinePlans):
        return xla_plain.flows_of(network, trips, backends.platform())
    assert isinstance(network, TransitPlans)
    request = Request(rule, FlowKind.GIVEN, strategies=strategies)
    return route(request, travellers, network._replace(trips=trips), backend).flows


def sums_on_kept(rule: Rule, travellers: Travellers, journeys: Array) -> Array:
    return xla_kept.sums_by_block(rule, travellers, journeys, backends.platform())


def _on_xla(request: Request, travellers: Travellers, network: Network) -> Routed:
    return implementations.run(request, travellers, network, "xla", backends.platform())


def _on_kernel(request: Request, backend: str, travellers: Travellers, network: Network) -> Routed:
    if backend != "auto":
        return implementations.run(request, travellers, network, backend, backends.platform())
    # The program may be lowered for any platform, and keeps only that platform's branch.
    card = backends.automatic("gpu") if backends.platform() == "gpu" else "xla"
    branches = {
        "cpu": partial(implementations.run, request, backend=backends.automatic("cpu"), platform="cpu"),
        "default": partial(implementations.run, request, backend="xla", platform="gpu"),
    }
    if card != "xla":
        branches["cuda"] = partial(implementations.run, request, backend=card, platform="gpu")
    return jax.lax.platform_dependent(travellers, network, **branches)


def _mappable(request: Request, backend: str) -> Callable[[Travellers, Network], Routed]:
    """The kernel call, with a vmap over designs folded into its own batch."""
    call = jax.custom_batching.custom_vmap(partial(_on_kernel, request, backend))

    @call.def_vmap
    def mapped(size: int, is_mapped: Any, travellers: Travellers, network: Network) -> tuple[Routed, Any]:
        own = design_fields(network)
        shared = (is_mapped[0], is_mapped[1]._replace(**dict.fromkeys(own)))

        def member(index: Array | int) -> Any:
            return jax.tree.map(lambda a, m: a[index] if m else a, (travellers, network), tuple(is_mapped))

        if any(jax.tree.leaves(shared)):
            routed = jax.lax.map(lambda index: call(*member(index)), jnp.arange(size))
            return routed, jax.tree.map(lambda _: True, routed)
        batch = batch_of(member(0)[1])

        def fold(array: Array, has_axis: bool) -> Any:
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
