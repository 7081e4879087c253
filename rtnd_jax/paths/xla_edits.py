"""A few edited lines over the rest of a plan, on the xla back end: min-plus products through their stops."""

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import blocks
from rtnd_jax.paths.jobs import Request, Routed, Sums, Travellers, batch_of
from rtnd_jax.paths.transit import Edits
from rtnd_jax.paths.xla_kept import direct_rides
from rtnd_jax.paths.xla_tally import terms


def _through(first: Array, second: Array, known: Array) -> Array:
    """The least of `known` and the min-plus product. XLA vectorises this on a processor, but not a reduction."""
    for via in range(len(second)):
        known = jnp.minimum(known, first[:, via, None] + second[None, via])
    return known


def _product(first: Array, second: Array, known: Array, platform: str) -> Array:
    if platform == "cpu":
        return _through(first, second, known)
    return jnp.minimum(known, (first[:, :, None] + second[None]).min(axis=1))


def _times(plan: Edits, group: Array, platform: str) -> Array:
    stations = len(plan.change)
    calls = plan.stops.ravel().clip(0, stations - 1)
    change = plan.change[calls]
    onward = plan.times_from[group, calls]
    reach = plan.times_to[group, calls, :stations].T + change[None]

    # From being ready at one call until being ready at another; riders may board the edited lines again.
    between = jnp.minimum(direct_rides(plan, stations), onward[:, calls]) + change[None]

    def close(via: Array, known: Array) -> Array:
        return jnp.minimum(known, known[:, via, None] + known[None, via])

    between = jax.lax.fori_loop(0, len(calls), close, between)
    return _product(reach, _product(between, onward, onward, platform), plan.times_from[group], platform)


def route(request: Request, travellers: Travellers, network: Edits, platform: str) -> Routed:
    batch = batch_of(network)
    fields = {name: getattr(network, name) for name in ("stops", "ride", "wait", "calls", "dwell")}
    fields = {name: jnp.broadcast_to(array, (batch, *array.shape[1:])) for name, array in fields.items()}
    groups = jnp.arange(batch) // (batch // len(network.times_from))

    def one(design: tuple[dict[str, Array], Array]) -> Routed:
        own, group = design
        by_pair = terms(request.rule, travellers, _times(network._replace(**own), group, platform), None)
        nothing = jnp.zeros((), network.ride.dtype)
        return Routed(Sums(*(nothing if term is None else term.sum(axis=0).sum() for term in by_pair)), None)

    size = blocks.block_size(4 * travellers.demand.size * network.ride.dtype.itemsize, platform)
    return blocks.map_blocks(jax.vmap(one), (fields, groups), size)
