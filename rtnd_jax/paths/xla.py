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
    design_fields,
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
    varying = {
        k: v for k in design_fields(network) if (v := getattr(network, k)) is not None and len(v) == batch
    }

    @partial(jax.checkpoint, prevent_cse=False)
    def route_block(block: dict[str, Array]) -> Routed:
        return _route(request, market, network._replace(**block), platform)

    cells = stations**2
    if not isinstance(network, LinkSets):
        cells = 4 * stations * (stations + network.stops.shape[1])
    return map_blocks(route_block, varying, block_size(cells * market.demand.dtype.itemsize, platform))


def _terms(rule: Rule, market: Market, times: Array, boardings: Array | None) -> list[Array]:
    """Each pair's part in the sums, in their order; link sets have none by boardings."""
    reached, riders = times < jnp.inf, market.demand * shares(rule, market, times)
    terms = [riders, market.demand * jnp.where(reached, times, 0), riders * gain(times, market.alt_time)]
    if boardings is None:
        return [*terms, None, jnp.where(reached, 0, market.demand), *[None] * 4]
    by_boardings = [jnp.where(jnp.minimum(boardings, 4) == k, market.demand, 0) for k in (1, 2, 3, 4)]
    return [*terms, jnp.where(boardings == 1, riders, 0), jnp.where(reached, 0, market.demand), *by_boardings]


def _tally(rule: Rule, platform: str, market: Market, times: Array, boardings: Array | None) -> Sums:
    if platform == "cpu":
        # XLA's reductions do not vectorise there; adding one origin's row at a time does.
        def row(origin: Array) -> list[Array]:
            return _terms(
                rule, *jax.tree.map(lambda t: t[origin] if t.ndim else t, (market, times, boardings))
            )

        def add(totals: list[Array], origin: Array) -> tuple[list[Array], None]:
            return jax.tree.map(jnp.add, totals, row(origin)), None

        totals = jax.lax.scan(add, row(0), jnp.arange(1, len(times)))[0]
    else:
        totals = jax.tree.map(lambda term: term.sum(axis=0), _terms(rule, market, times, boardings))
    return Sums(*(jnp.zeros_like(times[0, 0]) if total is None else total.sum(axis=0) for total in totals))


def _route(request: Request, market: Market, network: Network, platform: str) -> Routed:
    if isinstance(network, LinkSets):
        order = network.graph.order
        market = jax.tree.map(lambda table: table[order][:, order] if table.ndim else table, market)
        times, boardings = xla_links.journey_times(network, platform), None
        values = xla_links.built_values(network)
    else:
        times, boardings = xla_lines.journey_times(network)
        values = xla_lines.built_values(network)
    market = jax.tree.map(lambda table: table[..., None] if table.ndim else table, market)
    routed = Routed(_tally(request.rule, platform, market, times, boardings), (values[0], values[1]))

    if request.slopes:

        def by(name: str) -> Sums:
            def tally(value: Array) -> Sums:
                return _tally(request.rule, platform, market._replace(**{name: value}), times, boardings)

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
            cargo = jax.grad(
                lambda t: getattr(_tally(request.rule, platform, market, t, boardings), name).sum()
            )(times)
        if isinstance(network, LinkSets):
            routed = routed._replace(flows=xla_links.flows(network, cargo, platform))
        else:
            routed = routed._replace(flows=xla_lines.flows(network, cargo))
    if isinstance(network, LinkSets):
        rank = jnp.argsort(order)
        times = times[rank][:, rank]
    return routed._replace(times=jnp.moveaxis(times, -1, 0)) if request.times else routed
