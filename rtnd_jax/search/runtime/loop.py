"""The compiled part of a search: many steps on each island, with no work on the host."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import devices
from rtnd_jax.paths.compiling import search_options
from rtnd_jax.search.draws import subkey
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Genes, Search, Turn, choose, stack, take
from rtnd_jax.search.verdicts import Verdict, unjudged

# The last few best designs are kept, in case float64 finds the very best a hair over a limit.
FINALISTS = 8
# Islands exchange their best designs after this many iterations.
MIGRATION = 256
# Without a limit on time or iterations, coolings follow one another, each twice as long as the last.
FIRST_COOLING = 256


class Island(NamedTuple):
    state: Any
    finalists: Genes  # the best first
    best: Verdict
    improved_at: Array


class Schedule(NamedTuple):
    """The iterations to run next."""

    seed: Array
    first: Array
    end: Array
    limit: Array  # the run's iterations, or 0 if they are not limited
    time_share: Array  # of the run's seconds, used by the first iteration; negative if not limited
    time_share_a_step: Array
    patience: Array
    target: Array  # as a merit


class Report(NamedTuple):
    """One entry for each island."""

    iteration: Array
    evaluations: Array
    best: Verdict
    improved_at: Array


def new_island(state: Any, genes: Genes) -> Island:
    return Island(state, stack([genes] * FINALISTS), unjudged(), np.array(0, np.int32))


def _progress(schedule: Schedule, iteration: Array) -> Array:
    by_time = (
        schedule.time_share + (iteration - schedule.first) * schedule.time_share_a_step
    )
    by_count = jnp.where(
        schedule.limit > 0, iteration / jnp.maximum(schedule.limit, 1), -1
    )
    coolings = iteration / FIRST_COOLING + 1
    repeating = coolings / 2 ** jnp.floor(jnp.log2(coolings)) - 1
    limited = jnp.maximum(by_time, by_count)
    return jnp.clip(jnp.where(limited >= 0, limited, repeating), 0, 1).astype(
        schedule.time_share.dtype
    )


def _recorded(
    island: Island, genes: Genes, verdict: Verdict, iteration: Array
) -> Island:
    """Of designs that are as good, the cheapest is kept."""
    top = take(verdict, verdict.best())
    index = jnp.argmin(
        jnp.where(top.beats(verdict), jnp.inf, jnp.minimum(verdict.cost, 1e38))
    )
    top = take(verdict, index)
    better = top.beats(island.best)
    kept = better | (
        ~island.best.beats(top)
        & (top.cost < island.best.cost)
        & (top.violation < jnp.inf)
    )
    finalists = jax.tree.map(
        lambda new, old: jnp.concatenate([new[index][None], old[:-1]]),
        genes,
        island.finalists,
    )
    finalists, best = choose(kept, (finalists, top), (island.finalists, island.best))
    return Island(
        island.state,
        finalists,
        best,
        jnp.where(better, iteration + 1, island.improved_at),
    )


def _run_island(
    goal: Goal, search: Search, islands: Island, schedule: Schedule, count: int
) -> tuple[Island, Report]:
    island = take(islands, 0)
    number = jax.lax.axis_index(devices.AXIS) if count > 1 else jnp.int32(0)
    key = subkey(schedule.seed, number)
    if count > 1:
        genes, verdicts = jax.lax.all_gather(
            (take(island.finalists, 0), island.best), devices.AXIS
        )
        adopted = search.adopt(island.state, *take((genes, verdicts), verdicts.best()))
        island = island._replace(
            state=choose(schedule.first % MIGRATION == 0, adopted, island.state)
        )

    def unfinished(carry: tuple[Array, Array, Island]) -> Array:
        iteration, _, island = carry
        reached = (island.best.violation == 0) & (island.best.merit >= schedule.target)
        # Several islands must stay in step, so the host stops them, between migrations.
        ended = (reached | (iteration - island.improved_at >= schedule.patience)) & (
            count == 1
        )
        return (iteration < schedule.end) & ~ended

    def step(carry: tuple[Array, Array, Island]) -> tuple[Array, Array, Island]:
        iteration, evaluations, island = carry
        turn = Turn(
            subkey(key, iteration),
            iteration,
            _progress(schedule, iteration),
            number,
            count,
        )
        state, found = search.step(goal, island.state, turn)
        island = _recorded(
            island._replace(state=state), found.genes, found.verdict, iteration
        )
        return iteration + 1, evaluations + found.evaluations.astype(jnp.int32), island

    iteration, evaluations, island = jax.lax.while_loop(
        unfinished, step, (schedule.first, jnp.int32(0), island)
    )
    return take(
        (island, Report(iteration, evaluations, island.best, island.improved_at)), None
    )


def run_iterations(
    goal: Goal, search: Search, islands: Island, schedule: Schedule, mesh: Mesh | None
) -> tuple[Island, Report]:
    if mesh is None:
        return _run_island(goal, search, islands, schedule, 1)
    specs = (devices.SHARED, devices.SHARED, devices.SPLIT, devices.SHARED)
    on_each = partial(_run_island, count=mesh.size)
    return jax.shard_map(
        on_each, mesh=mesh, in_specs=specs, out_specs=devices.SPLIT, check_vma=False
    )(goal, search, islands, schedule)


def compiled_loop(platform: str, scatters_floats: bool) -> Any:
    return _compiled_with(**search_options(platform, scatters_floats))


@cache
def _compiled_with(**options: Any) -> Any:
    return jax.jit(run_iterations, static_argnames="mesh", compiler_options=options)
