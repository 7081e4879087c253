"""The xla back end: plain JAX, for any device and every derivative."""

from functools import partial

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import gain
from rtnd_jax.paths import xla_lines, xla_links
from rtnd_jax.paths.blocks import block_size, map_blocks
from rtnd_jax.paths.jobs import (
    Cargo,
    LinkSets,
    Market,
    Network,
    Request,
    Routed,
    Rule,
    Slopes,
    Sums,
    batch_of,
    shares,
)

_SLOPE_OF = {
    Cargo.RIDERSHIP_SLOPE: "ridership",
    Cargo.TRAVEL_SLOPE: "travel",
    Cargo.SAVING_SLOPE: "saving",
    Cargo.DIRECT_SLOPE: "direct",
}


def route(request: Request, market: Market, network: Network, platform: str) -> Routed:
    """Works through the batch in blocks. Reverse mode recomputes each, so memory stays bounded too."""
    stations, batch = len(market.demand), batch_of(network)
    own = ("built", "failed") if isinstance(network, LinkSets) else ("stops", "ride", "wait")
    varying = {k: v for k in own if (v := getattr(network, k)) is not None and len(v) == batch}

    @partial(jax.checkpoint, prevent_cse=False)
    def route_block(block: dict[str, Array]) -> Routed:
        routed = _route(request, market, network._replace(**block), platform)
        return routed if routed.values is None else routed._replace(values=routed.values.T)

    cells = stations**2
    if not isinstance(network, LinkSets):
        cells = 4 * stations * (stations + network.stops.shape[1])
    routed = map_blocks(route_block, varying, block_size(cells * market.demand.dtype.itemsize, platform))
    return routed if routed.values is None else routed._replace(values=routed.values.T)


def _tally(rule: Rule, market: Market, times: Array, boardings: Array | None) -> Sums:
    def total(values: Array) -> Array:
        return values.sum(axis=0).sum(axis=0)

    reached, riders = times < jnp.inf, market.demand * shares(rule, market, times)
    if boardings is None:
        direct, *by_boardings = [jnp.zeros(times.shape[-1], times.dtype)] * 5
    else:
        direct = total(jnp.where(boardings == 1, riders, 0))
        by_boardings = [
            total(jnp.where(jnp.minimum(boardings, 4) == k, market.demand, 0)) for k in (1, 2, 3, 4)
        ]
    return Sums(
        total(riders),
        total(market.demand * jnp.where(reached, times, 0)),
        total(riders * gain(times, market.alt_time)),
        direct,
        total(jnp.where(reached, 0, market.demand)),
        *by_boardings,
    )


def _route(request: Request, market: Market, network: Network, platform: str) -> Routed:
    if isinstance(network, LinkSets):
        order = network.graph.order
        market = jax.tree.map(lambda table: table[order][:, order] if table.ndim else table, market)
        times, boardings = xla_links.journey_times(network, platform), None
    else:
        times, boardings = xla_lines.journey_times(network)
    market = jax.tree.map(lambda table: table[..., None] if table.ndim else table, market)
    routed = Routed(_tally(request.rule, market, times, boardings))

    if request.slopes:

        def by(name: str) -> Sums:
            def tally(value: Array) -> Sums:
                return _tally(request.rule, market._replace(**{name: value}), times, boardings)

            return jax.jvp(tally, (getattr(market, name),), (jnp.ones_like(getattr(market, name)),))[1]

        sums = {name: by(name) for name in ("alpha", "beta")}
        routed = routed._replace(
            slopes=Slopes(*(getattr(sums[p], s) for s, p in (name.split("_by_") for name in Slopes._fields)))
        )
    if request.cargo:
        if request.cargo == Cargo.RIDERS:
            cargo = market.demand * shares(request.rule, market, times)
        else:
            name = _SLOPE_OF[request.cargo]
            cargo = jax.grad(lambda t: getattr(_tally(request.rule, market, t, boardings), name).sum())(times)
        if isinstance(network, LinkSets):
            routed = routed._replace(flows=xla_links.flows(network, cargo, platform))
        else:
            routed = routed._replace(flows=xla_lines.flows(network, cargo))
    if isinstance(network, LinkSets):
        routed = routed._replace(values=xla_links.built_values(network))
        rank = jnp.argsort(order)
        times = times[rank][:, rank]
    return routed._replace(times=jnp.moveaxis(times, -1, 0)) if request.times else routed
