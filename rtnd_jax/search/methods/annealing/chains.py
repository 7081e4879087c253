"""Annealing chains: each scores many proposals a step, takes at most one, and sets its own temperature."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, pytree, static
from rtnd_jax.search.draws import split, uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import (
    Found,
    Genes,
    Search,
    Space,
    Turn,
    choose,
    flatten,
    stack,
    take,
    unflatten,
)
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View

# Steps of losses that a chain remembers, to set its temperature from.
MEMORY = 32
# How many times in a cooling the worst chain is replaced by the best, for each chain.
SELECTIONS = 1.5
# The share by which a chain that breaks a constraint may, on average, break it more.
VIOLATION_SLACK = 0.03

T = TypeVar("T")


class Population(NamedTuple):
    genes: Genes
    verdict: Verdict
    temperature: Array
    losses: Array  # (chains, MEMORY, proposals); 0 where a proposal was no worse
    selected: Array  # how many selections this cooling has seen


@pytree
class Chains(Search):
    space: Space
    acceptance: Array
    chains: int = static()
    proposals: int = static()

    def init(
        self, view: View, random: np.random.Generator, start: Genes | None
    ) -> Population:
        # Chains part within a few steps, so a large population shares its starts.
        starts = (
            [start]
            if start is not None
            else [self.space.initial(view, random) for _ in range(min(self.chains, 16))]
        )
        genes = take(stack(starts), np.arange(self.chains) % len(starts))
        zeros = as_real(np.zeros((self.chains, MEMORY, self.proposals)))
        return Population(
            genes, unjudged(self.chains), zeros[:, 0, 0], zeros, np.array(0, np.int32)
        )

    def step(
        self, goal: Goal, state: Population, turn: Turn
    ) -> tuple[Population, Found]:
        state, found = self.walk(goal, state, turn)
        return self.selected(state, turn), found

    def walk(
        self, goal: Goal, state: Population, turn: Turn
    ) -> tuple[Population, Found]:
        """An iteration in which no chain replaces another."""
        return self.advance(goal, state, turn, lambda verdict: verdict.merit)

    def advance(
        self,
        goal: Goal,
        state: Population,
        turn: Turn,
        merit_of: Callable[[Verdict], Array],
    ) -> tuple[Population, Found]:
        """One step of every chain. `merit_of` maps verdicts (chains, any) to what the chains maximise."""
        state, found = self.move(goal, state, turn, merit_of)
        return self.cooled(state, turn), found

    def move(
        self,
        goal: Goal,
        state: Population,
        turn: Turn,
        merit_of: Callable[[Verdict], Array],
    ) -> tuple[Population, Found]:
        """Each chain scores its proposals, takes one if any is accepted, and remembers their losses."""
        proposal_key, acceptance_key = split(turn.key)
        proposals, allowed = self._propose(state, proposal_key)
        genes = flatten(proposals)
        verdicts = goal.judge(self.space.decode(genes)).only(allowed.ravel())

        proposed = unflatten(verdicts, self.chains)
        true_verdicts = proposed
        proposed, current = (
            goal.eased(own, turn.progress)
            for own in (proposed, _for_each_proposal(state.verdict))
        )
        gain = merit_of(proposed) - merit_of(current)
        exponential = -jnp.log1p(-uniform(acceptance_key, self.chains, self.proposals))
        tolerated_loss = state.temperature[:, None] * exponential
        as_feasible = proposed.violation == current.violation
        # A chain that breaks a constraint may also break it a little more, to find a way round.
        feasible_enough = proposed.violation < current.violation * (
            1 + VIOLATION_SLACK * exponential
        )
        accepted = jnp.where(as_feasible, ~(gain < -tolerated_loss), feasible_enough)
        accepted &= proposed.violation < jnp.inf

        # Equal designs are many; taking one must not crowd out the moves that explore.
        bonus = jnp.where(gain == 0, -tolerated_loss, tolerated_loss)
        ranking = proposed._replace(merit=merit_of(proposed) + bonus).only(accepted)
        winners = take(
            (proposals, true_verdicts), (jnp.arange(self.chains), ranking.best(axis=1))
        )
        moved, verdict = choose(
            accepted.any(axis=1), winners, (state.genes, state.verdict)
        )

        rounding = 1e-6 * jnp.abs(merit_of(current))
        loses = as_feasible & (-gain > rounding) & (gain > -jnp.inf)
        losses = (
            jnp.asarray(state.losses)
            .at[:, turn.iteration % MEMORY]
            .set(jnp.where(loses, -gain, 0))
        )
        state = state._replace(genes=moved, verdict=verdict, losses=losses)
        return state, Found(genes, verdicts, allowed.sum())

    def cooled(self, state: Population, turn: Turn) -> Population:
        start, end = self.acceptance
        acceptance = start * (end / start) ** turn.progress
        return state._replace(
            temperature=_tempered(state.temperature, state.losses, acceptance)
        )

    def neighbours(self, keys: Array, genes: Genes) -> tuple[Genes, Array]:
        return jax.vmap(
            lambda key, own: self.space.neighbours(key, own, self.proposals)
        )(keys, genes)

    def _propose(self, state: Population, key: Array) -> tuple[Genes, Array]:
        """Each chain's proposals, and which are allowed: (chains, proposals)."""
        proposals, allowed = self.neighbours(split(key, self.chains), state.genes)
        # A chain's first proposal is its own start, which spares a program to score that.
        unscored = (
            jnp.isinf(state.verdict.violation)[:, None]
            & (jnp.arange(self.proposals) == 0)[None]
        )
        return choose(
            unscored, _for_each_proposal(state.genes), proposals
        ), allowed | unscored

    def _is_worst(self, state: Population) -> Array:
        reversed_order = Verdict(
            -state.verdict.merit, -state.verdict.violation, state.verdict.cost
        )
        return jnp.arange(self.chains) == reversed_order.best()

    def selected(self, state: Population, turn: Turn) -> Population:
        """Replaces the worst chain by the best, more often as the chains cool."""
        due = jnp.floor(turn.progress**2 * SELECTIONS * self.chains).astype(jnp.int32)
        replaced = self._is_worst(state) & (due > state.selected)
        best = take((state.genes, state.verdict), state.verdict.best()[None])
        genes, verdict = choose(replaced, best, (state.genes, state.verdict))
        return state._replace(
            genes=genes, verdict=verdict, selected=jnp.minimum(due, state.selected + 1)
        )

    def adopt(self, state: Population, genes: Genes, verdict: Verdict) -> Population:
        offered_genes, offered_verdict = take((genes, verdict), None)
        replaced = self._is_worst(state) & offered_verdict.beats(state.verdict)
        genes, verdict = choose(
            replaced, (offered_genes, offered_verdict), (state.genes, state.verdict)
        )
        return state._replace(genes=genes, verdict=verdict)


def _for_each_proposal(of_chains: T) -> T:
    return take(of_chains, (slice(None), None))


def _tempered(temperature: Array, losses: Array, acceptance: Array) -> Array:
    """One step towards the temperature at which the losses would be accepted that often."""
    losses = losses.reshape(len(losses), -1)
    count = jnp.maximum(jnp.sum(losses > 0, axis=1), 1)
    temperature = jnp.where(
        temperature > 0, temperature, acceptance * losses.sum(axis=1) / count
    )
    accepted = (
        jnp.where(losses > 0, jnp.exp(-losses / temperature[:, None]), 0).sum(axis=1)
        / count
    )
    adjusted = temperature * jnp.exp(
        0.25 * jnp.clip(jnp.log(acceptance / accepted), -1, 1)
    )
    return jnp.where(losses.any(axis=1), adjusted, temperature).astype(losses.dtype)
