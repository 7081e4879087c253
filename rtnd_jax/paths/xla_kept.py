"""New lines over a kept network on the xla back end: min-plus products of tables of times and boardings."""

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import TIE
from rtnd_jax.paths import blocks
from rtnd_jax.paths.jobs import Request, Routed, Sums, Travellers, batch_of
from rtnd_jax.paths.transit import Edits, OverKept
from rtnd_jax.paths.xla_policy import runs_of, slots_of
from rtnd_jax.paths.xla_tally import by_boardings, terms


def _best(times: Array, rides: Array, axis: int) -> Array:
    """The least time along an axis, and the fewest boardings among the journeys that tie with it."""
    least = times.min(axis=axis, keepdims=True)
    fewest = jnp.where(times <= least * (1 + TIE), rides, jnp.inf).min(axis=axis)
    least = least.squeeze(axis)
    return jnp.stack([least, jnp.where(least < jnp.inf, fewest, 0)])


def better(one: Array, other: Array) -> Array:
    times, rides = jnp.stack([one, other], axis=1)
    return _best(times, rides, 0)


def _product(first: Array, second: Array) -> Array:
    times, rides = (first[part][:, :, None] + second[part][None] for part in range(2))
    return _best(times, rides, 1)


def direct_rides(plan: OverKept | Edits, stations: int) -> Array:
    """Minutes between one plan's calls, without a change: (calls, calls)."""
    slots = slots_of(plan.stops, plan.calls, plan.wait, stations)
    runs = runs_of(slots, plan.ride, plan.dwell, plan.wait)
    hop = runs.hop
    step = jnp.arange(len(hop))
    on_the_way = (step[:, None] <= step[None])[..., None]
    stays_aboard = (step[:, None] < step[None])[..., None]
    steps = jnp.where(on_the_way, hop[None], 0) + jnp.where(stays_aboard, runs.dwell[None], 0)
    through = jnp.cumsum(steps, axis=1)[:, :-1]
    possible = on_the_way[:, :-1] & slots.boards[:, None] & slots.alights[None, 1:]
    minutes = jnp.where(possible, through + runs.wait[None, None], jnp.inf)
    times = jnp.full((plan.stops.size,) * 2, jnp.inf, hop.dtype)
    return times.at[slots.call[:, None], slots.call[None, 1:]].min(minutes)


def _journeys(plan: OverKept) -> Array:
    kept = plan.journeys
    sites = plan.stops.ravel().clip(0, kept.between.shape[1] - 1)
    minutes = direct_rides(plan, kept.between.shape[1])
    direct = jnp.stack([minutes, jnp.ones_like(minutes)])

    def through(via: Array, ready: Array) -> Array:
        return better(ready, ready[:, :, via, None] + ready[:, None, via])

    # Riders may leave the new lines and board them again.
    ready = _product(direct, kept.between[:, sites][:, :, sites])
    ready = jnp.where(jnp.eye(len(sites), dtype=bool)[None], 0, ready)
    ready = jax.lax.fori_loop(0, len(sites), through, ready)
    onward = _product(_product(ready, direct), kept.onward[:, sites])
    return better(kept.kept, _product(kept.reach[:, :, sites], onward))


def route(request: Request, travellers: Travellers, network: OverKept, platform: str) -> Routed:
    batch = batch_of(network)
    fields = {name: getattr(network, name) for name in ("stops", "ride", "wait", "calls", "dwell")}
    fields = {name: jnp.broadcast_to(array, (batch, *array.shape[1:])) for name, array in fields.items()}

    def one(own: dict[str, Array]) -> Routed:
        times, rides = _journeys(network._replace(**own))
        by_pair = terms(request.rule, travellers, times, by_boardings(rides))
        return Routed(
            Sums(*(term.sum(axis=1).sum() for term in by_pair)),
            None,
            times=times if request.times else None,
            direct=(rides == 1).astype(times.dtype) if request.direct else None,
            by_origin=by_pair.ridership.sum(axis=1) if request.by_origin else None,
        )

    cells = (travellers.demand.size + network.stops[0].size ** 2) * network.stops[0].size
    return blocks.map_blocks(
        jax.vmap(one), fields, blocks.block_size(cells * network.ride.dtype.itemsize, platform)
    )
