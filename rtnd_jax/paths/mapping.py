"""The rule that maps a kernel call under `vmap`, with as few routings as it can."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.jobs import (
    LinkSets,
    Network,
    Request,
    Routed,
    Sums,
    Travellers,
    batch_of,
    design_fields,
)
from rtnd_jax.paths.tangents import Inputs
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.paths.xla.tally import slopes_of, terms

Call = Callable[[Request, Travellers, Network], Routed]
# Draws of the choice's parameters share a table of times, if it has no more cells than this.
_MOST_SHARED_PAIRS = 1 << 27


def mappable(
    on_kernel: Call, request: Request
) -> Callable[[Travellers, Network], Routed]:
    call = jax.custom_batching.custom_vmap(partial(on_kernel, request))

    @call.def_vmap
    def mapped(
        size: int, is_mapped: Any, travellers: Travellers, network: Network
    ) -> tuple[Routed, Any]:
        inputs = (travellers, network)
        is_mapped = tuple(is_mapped)
        in_common = (
            is_mapped[0],
            is_mapped[1]._replace(**dict.fromkeys(design_fields(network))),
        )

        def member(index: Array | int) -> Any:
            return jax.tree.map(
                lambda array, has_axis: array[index] if has_axis else array,
                inputs,
                is_mapped,
            )

        if not any(jax.tree.leaves(in_common)):
            batch = batch_of(member(0)[1])
            folded = _folded(network, is_mapped[1], size, batch)
            routed = jax.tree.map(
                lambda array: array.reshape(size, batch, *array.shape[1:]),
                call(travellers, folded),
            )
        elif _only_the_choice_differs(request, inputs, is_mapped):
            once = request._replace(
                times=True, direct=request.direct or not request.detail, slopes=False
            )
            journeys = mappable(on_kernel, once)(*member(0))
            routed = jax.lax.map(
                lambda index: _chosen(request, member(index)[0], journeys),
                jnp.arange(size),
            )
        else:
            routed = jax.lax.map(lambda index: call(*member(index)), jnp.arange(size))
        return routed, jax.tree.map(lambda _: True, routed)

    return call


def _folded(network: Network, is_mapped: Any, size: int, batch: int) -> Network:
    """The designs of all members, as one batch."""
    fields: dict[str, Any] = {}
    for name in design_fields(network):
        array = getattr(network, name)
        has_axis = getattr(is_mapped, name)
        if array is None:
            continue
        is_shared = (
            not has_axis and len(array) == 1 and not isinstance(network, LinkSets)
        )
        if not is_shared:
            rest = array.shape[1 + has_axis :]
            fields[name] = jnp.broadcast_to(array, (size, batch, *rest)).reshape(
                size * batch, *rest
            )
    return network._replace(**fields)


def _only_the_choice_differs(request: Request, inputs: Inputs, is_mapped: Any) -> bool:
    """The other jobs route a pair in less time than JAX takes over its mode choice."""
    travellers, network = inputs
    if (
        not isinstance(network, TransitPlans)
        or request.flows
        or network.weights is not None
    ):
        return False
    if is_mapped[0].demand or any(jax.tree.leaves(is_mapped[1])):
        return False
    return 0 < batch_of(network) * travellers.demand.size <= _MOST_SHARED_PAIRS


def _chosen(request: Request, travellers: Travellers, journeys: Routed) -> Routed:
    """The job's answer for these travellers, from the journeys that were found for others."""

    def by_origin(travellers: Travellers) -> Sums:
        def of_design(times: Array, direct: Array | None) -> Sums:
            by_pair = terms(request.rule, travellers, times, None)
            direct_riders = (
                jnp.zeros_like(times) if direct is None else direct * by_pair.ridership
            )
            return jax.tree.map(
                lambda term: term.sum(axis=1), by_pair._replace(direct=direct_riders)
            )

        return jax.vmap(of_design)(journeys.times, journeys.direct)

    def totals(travellers: Travellers) -> Sums:
        return jax.tree.map(lambda term: term.sum(axis=1), by_origin(travellers))

    own = totals(travellers)
    return journeys._replace(
        sums=journeys.sums._replace(
            ridership=own.ridership, system=own.system, direct=own.direct
        ),
        times=journeys.times if request.times else None,
        direct=journeys.direct if request.direct else None,
        slopes=slopes_of(totals, travellers) if request.slopes else None,
        by_origin=by_origin(travellers).ridership if request.by_origin else None,
    )
