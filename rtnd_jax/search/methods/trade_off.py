"""The Pareto front of an objective against a cost, in one run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, pytree
from rtnd_jax.search.draws import subkey, uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Genes, Search, Space, Turn, choose, take
from rtnd_jax.search.methods.annealing.chains import Chains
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

    @property
    def space(self) -> Space:
        return self.inner.space

    @property
    def exhaustive(self) -> bool:
        return self.inner.exhaustive

    def length(self, islands: int) -> int | None:
        return self.inner.length(islands)

    def init(self, view: View, random: np.random.Generator, start: Genes | None) -> Archive:
        genes = jax.tree.map(lambda a: np.stack([a] * BINS), self.space.initial(view, random))
        caps = as_real(np.zeros(getattr(self.inner, "chains", 0)))
        return Archive(self.inner.init(view, random, start), genes, unjudged(BINS), caps, as_real(0))

    def step(self, goal: Goal, state: Archive, turn: Turn) -> tuple[Archive, Found]:
        if not isinstance(self.inner, Chains):
            inner, found = self.inner.step(goal, state.inner, turn)
            return self._archived(state._replace(inner=inner), found), found
        due = (turn.iteration % ITERATIONS_A_CAP == 0) & jnp.isfinite(state.verdict.merit).any()
        state = state._replace(**jax.lax.cond(due, self._recapped, _unchanged, state, turn.key))

        def merit_under_cap(verdict: Verdict) -> Array:
            return verdict.merit - state.price * jnp.clip(
                verdict.cost - state.cap[:, None], 0, self.most_cost
            )

        inner, found = self.inner.advance(goal, state.inner, turn, merit_under_cap)
        return self._archived(state._replace(inner=inner), found), found

    def _archived(self, state: Archive, found: Found) -> Archive:
        verdict = found.verdict
        count = len(found.verdict.merit)
        sound = (verdict.violation == 0) & jnp.isfinite(verdict.cost)
        place = jnp.where(
            sound, jnp.round(verdict.cost / self.most_cost * (BINS - 1)).clip(0, BINS - 1), BINS
        ).astype(jnp.int32)
        best = state.verdict.merit.at[place].max(verdict.merit, mode="drop")
        wins = sound & (verdict.merit == best[place])
        cheapest = jnp.where(best > state.verdict.merit, jnp.inf, state.verdict.cost)
        cheapest = cheapest.at[jnp.where(wins, place, BINS)].min(verdict.cost, mode="drop")
        wins &= verdict.cost == cheapest[place]
        # One writer for each bin, so that its genes and verdict belong together.
        writer = jnp.full(BINS, count).at[jnp.where(wins, place, BINS)].min(jnp.arange(count), mode="drop")
        place = jnp.where(wins & (writer[place] == jnp.arange(count)), place, BINS)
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
        under = jnp.where(cost[None] <= jnp.maximum(cap, least)[:, None], merit[None], -jnp.inf).argmax(
            axis=1
        )
        rise = jnp.maximum(merit.max() - merit[cost.argmin()], 1e-2 * jnp.abs(merit.max()))
        genes, verdict = choose(
            jnp.ones(len(cap), bool),
            take((state.genes, state.verdict), under),
            (state.inner.genes, state.inner.verdict),
        )
        return {
            "inner": state.inner._replace(genes=genes, verdict=verdict),
            "cap": cap,
            "price": 30 * rise / span,
        }


def _unchanged(state: Archive, key: Array) -> dict[str, Any]:
    return {"inner": state.inner, "cap": state.cap, "price": state.price}


def undominated(merit: np.ndarray, cost: np.ndarray, tolerance: float) -> np.ndarray:
    """The positions of the front, from the cheapest up."""
    kept: list[int] = []
    for index in np.lexsort((-merit, cost)):
        if np.isfinite(merit[index]) and (
            not kept or merit[index] - merit[kept[-1]] > tolerance * abs(merit[index])
        ):
            same_cost = kept and cost[index] - cost[kept[-1]] <= tolerance * cost[index]
            kept[len(kept) - bool(same_cost) :] = [index]
    return np.array(kept, int)
