"""Link sets and plain line plans on the xla back end."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.blocks import block_size, map_blocks
from rtnd_jax.paths.jobs import (
    LineFlows,
    LinePlans,
    LinkSets,
    Request,
    Routed,
    Rule,
    Sums,
    Travellers,
    batch_of,
    design_fields,
)
from rtnd_jax.paths.xla import lines, links
from rtnd_jax.paths.xla.tally import by_boardings, slopes_of, terms, trips_of

T = TypeVar("T")
Plain = LinkSets | LinePlans


def _in_blocks(
    function: Callable[[Plain, Any], T],
    network: Plain,
    pairs: Array | None,
    places: int,
    platform: str,
) -> T:
    """function(block, the block's part of `pairs`). Reverse mode recomputes each, so memory stays bounded too."""
    batch = batch_of(network)
    fields = {name: getattr(network, name) for name in design_fields(network)}
    varying = {
        name: array
        for name, array in fields.items()
        if array is not None and len(array) == batch
    }

    @partial(jax.checkpoint, prevent_cse=False)
    def on_block(block: tuple[dict[str, Any], Array | None]) -> T:
        return function(network._replace(**block[0]), block[1])

    if isinstance(network, LinkSets):
        table_bytes = places**2 * network.link_time.dtype.itemsize
    else:
        table_bytes = (
            4 * places * (places + network.stops.shape[1]) * network.ride.dtype.itemsize
        )
    return map_blocks(on_block, (varying, pairs), block_size(table_bytes, platform))


def route(
    request: Request, travellers: Travellers, network: Plain, platform: str
) -> Routed:
    def on_block(block: Plain, _: None) -> Routed:
        return _route(request, travellers, block, platform)

    return _in_blocks(on_block, network, None, len(travellers.demand), platform)


def flows_of(network: Plain, trips: Array, platform: str) -> Array | LineFlows:
    """Puts each design's own trips, (batch, origins, destinations), on their journeys."""

    def on_block(block: Plain, trips: Array) -> Array | LineFlows:
        trips = jnp.moveaxis(trips, 0, -1)
        if isinstance(block, LinkSets):
            order = block.graph.order
            return links.flows(block, trips[order][:, order], platform)
        return lines.flows(block, trips)

    return _in_blocks(on_block, network, trips, trips.shape[1], platform)


def _terms(
    rule: Rule, travellers: Travellers, times: Array, boardings: Array | None
) -> Sums:
    return terms(
        rule, travellers, times, None if boardings is None else by_boardings(boardings)
    )


def _tally(
    rule: Rule,
    platform: str,
    travellers: Travellers,
    times: Array,
    boardings: Array | None,
) -> Sums:
    if platform == "cpu":
        # XLA's reductions do not vectorise there; adding one origin's row at a time does.
        def row(origin: Array | int) -> Sums:
            return _terms(
                rule,
                *jax.tree.map(
                    lambda t: t[origin] if t.ndim else t, (travellers, times, boardings)
                ),
            )

        def add(totals: Sums, origin: Array) -> tuple[Sums, None]:
            return jax.tree.map(jnp.add, totals, row(origin)), None

        totals = jax.lax.scan(add, row(0), jnp.arange(1, len(times)))[0]
    else:
        totals = jax.tree.map(
            lambda term: term.sum(axis=0), _terms(rule, travellers, times, boardings)
        )
    return Sums(
        *(
            jnp.zeros_like(times[0, 0]) if total is None else total.sum(axis=0)
            for total in totals
        )
    )


def _route(
    request: Request, travellers: Travellers, network: Plain, platform: str
) -> Routed:
    """Tables have the batch last, and for link sets the stations by rank."""
    if isinstance(network, LinkSets):
        order = network.graph.order
        travellers = jax.tree.map(
            lambda table: table[order][:, order] if table.ndim else table, travellers
        )
        times = links.journey_times(network, platform)
        boardings = None
        values = links.built_values(network)
    else:
        times, boardings = lines.journey_times(network)
        values = lines.built_values(network)
    travellers = jax.tree.map(
        lambda table: table[..., None] if table.ndim else table, travellers
    )

    def tally(travellers: Travellers, times: Array) -> Sums:
        return _tally(request.rule, platform, travellers, times, boardings)

    routed = Routed(tally(travellers, times), (values[0], values[1]))
    if request.slopes:
        routed = routed._replace(
            slopes=slopes_of(lambda moved: tally(moved, times), travellers)
        )
    if request.flows:
        trips = trips_of(request, travellers, times, partial(tally, travellers))
        if isinstance(network, LinkSets):
            routed = routed._replace(flows=links.flows(network, trips, platform))
        else:
            routed = routed._replace(flows=lines.flows(network, trips))
    if request.direct and boardings is not None:
        routed = routed._replace(
            direct=jnp.moveaxis(boardings == 1, -1, 0).astype(times.dtype)
        )
    if not request.times:
        return routed
    if isinstance(network, LinkSets):
        rank = jnp.argsort(order)
        times = times[rank][:, rank]
    return routed._replace(times=jnp.moveaxis(times, -1, 0))
