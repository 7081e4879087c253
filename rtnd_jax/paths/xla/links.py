"""Journey times and flows for link sets, in plain JAX. Stations are by rank, and the batch is last."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, look_up_or
from rtnd_jax.model.choice import TIE
from rtnd_jax.paths.elimination import Elimination
from rtnd_jax.paths.jobs import LinkSets, shortest_step
from rtnd_jax.paths.xla import closure
from rtnd_jax.paths.xla.journey_sums import sum_along


def link_times(network: LinkSets) -> Array:
    """(links, 2, batch); infinite where the link is not built."""
    time = network.link_time[..., None]
    if network.failed is not None:
        failed = jnp.arange(len(time))[:, None, None] == network.failed[None, None]
        time = jnp.where(failed, network.bridge_time[..., None], time)
    return jnp.where(network.built.T[:, None], time, jnp.inf)


def built_values(network: LinkSets) -> Array:
    built = network.built.T
    ends = network.graph.ends
    touched = jnp.zeros((len(network.station_value), built.shape[1]), bool)
    touched = touched.at[ends[:, 0]].max(built).at[ends[:, 1]].max(built)
    on_links = jnp.where(built[:, None], network.link_value[..., None], 0).sum(axis=0)
    return on_links + jnp.where(
        touched[:, None], network.station_value[..., None], 0
    ).sum(axis=0)


def journey_times(network: LinkSets, platform: str) -> Array:
    """(stations, stations, batch)."""
    return _times(
        platform,
        network.graph,
        link_times(network),
        jax.lax.stop_gradient(shortest_step(network)),
    )


def flows(network: LinkSets, trips: Array, platform: str) -> Array:
    """The trips of each pair, put on its path: (batch, links, 2)."""
    time, floor = jax.lax.stop_gradient((link_times(network), shortest_step(network)))
    along = _paths(platform, network.graph, time, floor)
    return jnp.moveaxis(jax.linear_transpose(along, time)(trips)[0], -1, 0)


# Flows and derivatives ask for the same closure several times; jit traces it once.
@partial(jax.jit, static_argnums=0)
def _close(platform: str, graph: Elimination, time: Array) -> Array:
    return closure.CLOSURES[closure.quickest_closure(graph, time.shape[-1], platform)](
        graph, time
    )


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _times(platform: str, graph: Elimination, time: Array, floor: Array) -> Array:
    return _close(platform, graph, time)


@_times.defjvp
def _times_jvp(platform: str, primals: Array, tangents: Array) -> tuple[Array, Array]:
    graph, time, floor = primals
    along = _paths(platform, graph, *jax.lax.stop_gradient((time, floor)))
    return _times(platform, *primals), along(tangents[1])


def _paths(
    platform: str, graph: Elimination, time: Array, floor: Array
) -> Callable[[Array], Array]:
    """The linear map from a value on each link to its sum along each pair's path."""
    stations = len(graph.order)
    arcs = 2 * len(graph.head)
    batch = time.shape[-1]
    time = jnp.where(time == 0, floor, time)
    times = _close(platform, graph, time)
    step, via = closure.shortcuts(graph, time, traced=True)
    table = closure.arc_table(graph)
    tail, head = closure.arc_ends(graph)

    def enter(rank: Array, before: Array) -> Array:
        # Later ranks overwrite earlier ones: the highest neighbour on a shortest path wins.
        last_step = step[table[rank, :-1]]
        through = times[:, rank][:, None] + last_step[None]
        tight = (through <= times * (1 + TIE)) & (through < jnp.inf)
        return jnp.where(tight, rank, before)

    unknown = jnp.full(times.shape, -1, jnp.int32)
    before = jax.lax.fori_loop(jnp.int32(0), jnp.int32(stations), enter, unknown)
    rank = jnp.arange(stations)
    last_arc = table[before, rank[None, :, None]]
    last_arc = last_arc.reshape(-1, batch).T
    # The pair that a path's earlier part joins.
    earlier = rank[:, None, None] * stations + before
    earlier = jnp.where(before < 0, stations**2, earlier)
    earlier = earlier.reshape(-1, batch).T
    via = via[:-1]
    first_half = table[tail[:, None], via].T
    second_half = table[via, head[:, None]].T
    design = jnp.arange(batch)[:, None]

    def along(values: Array) -> Array:
        own = jnp.zeros((arcs, batch), values.dtype)
        own = own.at[closure.link_arcs(graph)].add(values)
        on_links = jnp.where(via < 0, own, 0).T
        on_arcs = sum_along(on_links, [first_half, second_half], stations)
        last = look_up_or(on_arcs, (design, last_arc), 0)
        totals = sum_along(last, [earlier], stations)
        return totals.T.reshape(times.shape)

    return along
