"""Annealing as Kermanshahi et al. (2010) ran it: one proposal at a time, at temperatures that are set beforehand."""

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, pytree, static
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
)
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View

State = tuple[Genes, Verdict]


@pytree
class Metropolis(Search):
    space: Space
    temperature: Array
    cooling: Array
    chains: int = static()
    moves: int = static()  # at each temperature
    temperatures: int = static()

    def length(self, islands: int) -> int:
        """The first iteration scores the start."""
        return 1 + self.moves * self.temperatures

    def init(
        self, view: View, random: np.random.Generator, start: Genes | None
    ) -> State:
        starts = (
            self.space.initial(view, random) if start is None else start
            for _ in range(self.chains)
        )
        return stack(starts), unjudged(self.chains)

    def step(self, goal: Goal, state: State, turn: Turn) -> tuple[State, Found]:
        genes, current = state
        move_key, acceptance_key = split(turn.key)
        neighbour = jax.vmap(lambda key, own: self.space.neighbours(key, own, 1))
        proposals, allowed = flatten(neighbour(split(move_key, self.chains), genes))
        unscored = jnp.isinf(current.violation)
        proposals = choose(unscored, genes, proposals)
        allowed |= unscored
        proposed = goal.judge(self.space.decode(proposals)).only(allowed)

        temperature = self.temperature * self.cooling ** (
            (turn.iteration - 1) // self.moves
        )
        chance = jnp.exp((proposed.merit - current.merit) / temperature)
        lucky = (proposed.violation == current.violation) & (
            uniform(acceptance_key, self.chains) < chance
        )
        state = choose(proposed.beats(current) | lucky, (proposals, proposed), state)
        return state, Found(proposals, proposed, allowed.sum())
