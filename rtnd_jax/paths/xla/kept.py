"""A few lines over tables of the other lines' journeys, on the xla back end: min-plus products through their stops.

New lines over a kept network count boardings, and edited lines do not.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import blocks
from rtnd_jax.paths.jobs import (
    Detail,
    Request,
    Routed,
    Rule,
    Sums,
    Travellers,
    batch_of,
)
from rtnd_jax.paths.journey_tables import best_along, better
from rtnd_jax.paths.transit import BLOCK, BLOCK_SUMS, Edits, KeptJourneys, OverKept
from rtnd_jax.paths.xla.runs import runs_of, slots_of
from rtnd_jax.paths.xla.tally import by_boardings, terms

_LINE_FIELDS = ("stops", "ride", "wait", "calls", "dwell")


def _product(first: Array, second: Array, platform: str) -> Array:
    if platform != "cpu" or len(first) > 1:
        return best_along(first[:, :, :, None] + second[:, None], 1)
    # XLA vectorises this on a processor, but not a reduction.
    steps = (
        first[:, :, via, None] + second[:, None, via] for via in range(second.shape[1])
    )
    return reduce(jnp.minimum, steps)


def _direct_rides(plan: OverKept | Edits, stations: int) -> Array:
    """Minutes between one plan's calls, without a change: (calls, calls)."""
    slots = slots_of(plan.stops, plan.calls, plan.wait, stations)
    runs = runs_of(slots, plan.ride, plan.dwell, plan.wait)
    boarded_at = jnp.arange(len(runs.hop))[:, None, None]
    slot = jnp.arange(len(runs.hop))[None, :, None]
    riding = jnp.where(boarded_at <= slot, runs.hop[None], 0)
    standing = jnp.where(boarded_at < slot, runs.dwell[None], 0)
    until_next_slot = jnp.cumsum(riding + standing, axis=1)[:, :-1]
    is_later = (boarded_at <= slot)[:, :-1]
    possible = is_later & slots.boards[:, None] & slots.alights[None, 1:]
    minutes = jnp.where(possible, until_next_slot + runs.wait[:, None], jnp.inf)
    calls = plan.stops.size
    times = jnp.full((calls, calls), jnp.inf, minutes.dtype)
    return times.at[slots.call[:, None], slots.call[None, 1:]].min(minutes)


def _with_lines(others: KeptJourneys, minutes: Array, platform: str) -> Array:
    """The journeys of `others`, whose sites are the calls of lines that take `minutes` between them."""
    layers = len(others.kept)
    direct = jnp.stack([minutes, jnp.ones_like(minutes)])[:layers]

    def through(via: Array, ready: Array) -> Array:
        return better(ready, ready[:, :, via, None] + ready[:, None, via])

    # From being ready at one call until being ready at another: riders may leave the lines and board them again.
    ready = _product(direct, others.between, platform)
    same_call = jnp.eye(len(minutes), dtype=bool)[None]
    ready = jax.lax.fori_loop(0, len(minutes), through, jnp.where(same_call, 0, ready))
    until_alighting = _product(ready, direct, platform)
    onward = _product(until_alighting, others.onward, platform)
    return better(others.kept, _product(others.reach, onward, platform))


def _for_each_design(
    one: Callable[[Any, Array], Routed],
    network: OverKept | Edits,
    table_cells: int,
    platform: str,
) -> Routed:
    """`one` takes a single design's network and its number."""
    batch = batch_of(network)
    fields = {}
    for name in _LINE_FIELDS:
        array = getattr(network, name)
        fields[name] = jnp.broadcast_to(array, (batch, *array.shape[1:]))

    def of_design(design: tuple[dict[str, Any], Array]) -> Routed:
        own, number = design
        return one(network._replace(**own), number)

    size = blocks.block_size(table_cells * network.ride.dtype.itemsize, platform)
    return blocks.map_blocks(jax.vmap(of_design), (fields, jnp.arange(batch)), size)


def route_over_kept(
    request: Request, travellers: Travellers, network: OverKept, platform: str
) -> Routed:
    counts_boardings = request.detail == Detail.EVERY_SUM
    kept = (
        network.journeys
        if counts_boardings
        else KeptJourneys._make(table[:1] for table in network.journeys)
    )
    site_count = kept.between.shape[1]

    def one(plan: OverKept, _: Array) -> Routed:
        sites = plan.stops.ravel().clip(0, site_count - 1)
        between = kept.between[:, sites][:, :, sites]
        at_calls = KeptJourneys(
            kept.kept, kept.reach[:, :, sites], between, kept.onward[:, sites]
        )
        journeys = _with_lines(at_calls, _direct_rides(plan, site_count), platform)
        times = journeys[0]
        rides = journeys[1] if counts_boardings else jnp.zeros_like(times)
        by_pair = terms(request.rule, travellers, times, by_boardings(rides))
        return Routed(
            Sums._make(term.sum(axis=1).sum() for term in by_pair),
            None,
            times=times if request.times else None,
            direct=(rides == 1).astype(times.dtype) if request.direct else None,
            by_origin=by_pair.ridership.sum(axis=1) if request.by_origin else None,
        )

    calls = network.stops[0].size
    # A product is fused with its reduction, and so is never stored; but the processor's is unrolled.
    table_cells = (travellers.demand.size + calls**2) * (
        calls if platform == "cpu" else 4
    )
    return _for_each_design(one, network, table_cells, platform)


def route_edits(
    request: Request, travellers: Travellers, network: Edits, platform: str
) -> Routed:
    stations = len(network.change)
    group_size = batch_of(network) // len(network.times_from)

    def one(plan: Edits, number: Array) -> Routed:
        group = number // group_size
        calls = plan.stops.ravel().clip(0, stations - 1)
        change = plan.change[calls]
        reach = plan.times_to[group, calls, :stations].T + change[None]
        onward = plan.times_from[group, calls] + change[:, None]
        between = onward[:, calls] + change[None]
        others = KeptJourneys(
            plan.times_from[group][None], reach[None], between[None], onward[None]
        )
        (times,) = _with_lines(others, _direct_rides(plan, stations), platform)
        by_pair = terms(request.rule, travellers, times, None)
        nothing = jnp.zeros((), times.dtype)
        sums = (nothing if term is None else term.sum(axis=0).sum() for term in by_pair)
        return Routed(Sums._make(sums), None)

    return _for_each_design(one, network, 4 * travellers.demand.size, platform)


def sums_by_block(
    rule: Rule, travellers: Travellers, journeys: Array, platform: str
) -> Array:
    """The `block_sums` of a kept network's journeys, (2, origins, width)."""

    def of_origins(rows: tuple[dict[str, Array], Array, Array]) -> Array:
        tables, times, rides = rows
        by_pair = terms(rule, travellers._replace(**tables), times, by_boardings(rides))
        sums = [term.reshape(len(term), -1, BLOCK).sum(axis=2) for term in by_pair]
        spare = [jnp.zeros_like(sums[0])] * (BLOCK_SUMS - len(sums))
        return jnp.stack(sums + spare, axis=-1)

    tables = {name: table for name, table in travellers._asdict().items() if table.ndim}
    row_bytes = 64 * journeys.shape[2] * journeys.dtype.itemsize
    return blocks.map_blocks(
        of_origins, (tables, *journeys), blocks.block_size(row_bytes, platform)
    )
