"""The Pareto front of an objective against a cost, in one run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, pytree, static
from rtnd_jax.search.draws import split, subkey, uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Genes, Search, Space, Turn, choose, take
from rtnd_jax.search.methods.annealing.chains import Chains
from rtnd_jax.search.methods.genetic import Generations
from rtnd_jax.search.spaces.line_moves import pick
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View

# The archive keeps the best design in each of this many equal ranges of cost.
BINS = 2048
# Iterations that a chain spends under one cap.
ITERATIONS_A_CAP = 48


class Archive(NamedTuple):
    inner: Any
    genes: Genes
    verdict: Verdict
    cap: Array  # each chain's limit on the cost
    price: Array  # the merit that a chain gives up for each unit over its cap


@pytree
class TradeOff(Search):
    """Wraps a search and archives what it sees.

    Annealing chains also work under caps on the cost, which move along the front, so that they reach
    its dents as well as its convex hull.
    """

    inner: Search
    most_cost: Array
    # Half of the chains take up a child of two designs of the front.
    crosses: bool = static(False)

    @classmethod
    def around(cls, search: Search, most_cost: float) -> "TradeOff":
        if isinstance(search, Generations):
            return cls(search.chains, as_real(most_cost), crosses=True)
        return cls(search, as_real(most_cost))

    @property
    def space(self) -> Space:
        return self.inner.space

    @property
    def exhaustive(self) -> bool:
        return self.inner.exhaustive

    def length(self, islands: int) -> int | None:
        return self.inner.length(islands)

    def init(
        self, view: View, random: np.random.Generator, start: Genes | None
    ) -> Archive:
        genes = jax.tree.map(
            lambda a: np.stack([a] * BINS), self.space.initial(view, random)
        )
        caps = as_real(np.zeros(getattr(self.inner, "chains", 0)))
        return Archive(
            self.inner.init(view, random, start),
            genes,
            unjudged(BINS),
            caps,
            as_real(0),
        )

    def step(self, goal: Goal, state: Archive, turn: Turn) -> tuple[Archive, Found]:
        if not isinstance(self.inner, Chains):
            inner, found = self.inner.step(goal, state.inner, turn)
            return self._archived(state._replace(inner=inner), found), found
        has_a_front = jnp.isfinite(state.verdict.merit).any()
        due = (turn.iteration % ITERATIONS_A_CAP == 0) & has_a_front
        changes = jax.lax.cond(due, self._recapped, _unchanged, state, turn.key)
        state = state._replace(**changes)

        def merit_under_cap(verdict: Verdict) -> Array:
            over = jnp.clip(verdict.cost - state.cap[:, None], 0, self.most_cost)
            return verdict.merit - state.price * over

        inner, found = self.inner.advance(goal, state.inner, turn, merit_under_cap)
        return self._archived(state._replace(inner=inner), found), found

    def _archived(self, state: Archive, found: Found) -> Archive:
        verdict = found.verdict
        count = len(found.verdict.merit)
        sound = (verdict.violation == 0) & jnp.isfinite(verdict.cost)
        own_bin = jnp.round(verdict.cost / self.most_cost * (BINS - 1))
        own_bin = own_bin.clip(0, BINS - 1).astype(jnp.int32)

        def bin_if(holds: Array) -> Array:
            return jnp.where(holds, own_bin, BINS)

        # In each bin: the best merit, then the least cost, then one writer, so that genes and verdict belong together.
        best = (
            jnp.asarray(state.verdict.merit)
            .at[bin_if(sound)]
            .max(verdict.merit, mode="drop")
        )
        wins = sound & (verdict.merit == best[own_bin])
        cheapest = jnp.where(best > state.verdict.merit, jnp.inf, state.verdict.cost)
        cheapest = cheapest.at[bin_if(wins)].min(verdict.cost, mode="drop")
        wins &= verdict.cost == cheapest[own_bin]
        number = jnp.arange(count)
        writer = jnp.full(BINS, count).at[bin_if(wins)].min(number, mode="drop")
        place = bin_if(wins & (writer[own_bin] == number))
        genes, kept = jax.tree.map(
            lambda old, new: old.at[place].set(new, mode="drop"),
            (state.genes, state.verdict),
            (found.genes, verdict),
        )
        return state._replace(genes=genes, verdict=kept)

    def _recapped(self, state: Archive, key: Array) -> dict[str, Any]:
        """Each chain draws a cap along the front or a little beyond it, and takes up the best design under it."""
        merit = state.verdict.merit
        cost = state.verdict.cost
        least = cost.min()
        most = cost[merit.argmax()]
        span = jnp.maximum(most - least, 0.05 * most + 1e-3 * self.most_cost)
        draw = uniform(subkey(key, 2), len(state.cap))
        cap = least + span * (1.2 * draw**1.5 - 0.05)
        is_under = cost[None] <= jnp.maximum(cap, least)[:, None]
        under = jnp.where(is_under, merit[None], -jnp.inf).argmax(axis=1)
        rise = jnp.maximum(
            merit.max() - merit[cost.argmin()], 1e-2 * jnp.abs(merit.max())
        )
        genes, verdict = take((state.genes, state.verdict), under)
        if self.crosses:
            genes, verdict = self._some_crossed(state, genes, verdict, subkey(key, 3))
        return {
            "inner": state.inner._replace(genes=genes, verdict=verdict),
            "cap": cap,
            "price": 30 * rise / span,
        }

    def _some_crossed(
        self, state: Archive, genes: Genes, verdict: Verdict, key: Array
    ) -> tuple[Genes, Verdict]:
        """The father is any design of the archive."""
        count = len(state.cap)
        father_draws, crossing_draws = uniform(key, 2, count)
        archived = jnp.isfinite(state.verdict.merit)
        fathers = jax.vmap(pick, (None, 0))(archived, father_draws)
        children = jax.vmap(self.space.cross)(
            split(key, count), genes, take(state.genes, fathers)
        )
        return choose(
            crossing_draws < 0.5, (children, unjudged(count)), (genes, verdict)
        )


def _unchanged(state: Archive, key: Array) -> dict[str, Any]:
    return {"inner": state.inner, "cap": state.cap, "price": state.price}


def undominated(merit: np.ndarray, cost: np.ndarray, tolerance: float) -> np.ndarray:
    """The positions of the front, from the cheapest up."""
    kept: list[int] = []
    for index in np.lexsort((-merit, cost)):
        if not np.isfinite(merit[index]):
            continue
        if kept:
            gain = merit[index] - merit[kept[-1]]
            if gain <= tolerance * abs(merit[index]):
                continue
            extra_cost = cost[index] - cost[kept[-1]]
            if extra_cost <= tolerance * cost[index]:
                kept.pop()
        kept.append(index)
    return np.array(kept, int)
