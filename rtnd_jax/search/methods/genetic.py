"""A genetic search whose children are improved by short annealing, after PyVRP's hybrid genetic search."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, pytree, static
from rtnd_jax.model.errors import InputError, check_amount, check_count
from rtnd_jax.paths import backends
from rtnd_jax.search.draws import below, split, subkey, uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Genes, Search, Space, Turn, choose, take
from rtnd_jax.search.methods.annealing.chains import Chains, Population
from rtnd_jax.search.methods.annealing.methods import Annealing, chains_of
from rtnd_jax.search.methods.base import Candidate, Method
from rtnd_jax.search.methods.survival import survivors
from rtnd_jax.search.spaces import space_of
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View

# Every pair of designs is compared at each generation.
LARGEST = 4096
USUAL_POPULATION = 16
USUAL_STEPS = 1000
USUAL_ACCEPTANCE = 0.03
# However slow its steps, a run has this many generations for each that founds the population.
GENERATIONS_A_FOUNDING = 6


@dataclass(frozen=True, kw_only=True)
class Genetic(Method):
    """Keeps a diverse population, crosses parents by whole lines, and improves each child by short annealing.

    Settings left as None suit the problem and device. With `pareto`, the front is the population.

    Args:
        population: how many designs are kept.
        children: how many are annealed side by side.
        steps: the most iterations for which a child is annealed. A short run allows each fewer.
        acceptance: the share of worse proposals that a child would accept at first.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem, rt.Genetic(), stop=rt.Stop(iterations=200)).objective
        1004.0
    """

    population: int | None = None
    children: int | None = None
    steps: int | None = None
    acceptance: float | None = None

    def __post_init__(self) -> None:
        check_count("population", self.population, 2, LARGEST)
        check_count("children", self.children, most=LARGEST)
        check_count("steps", self.steps)
        check_amount("acceptance", self.acceptance, 0.99)
        if self.acceptance == 0:
            raise InputError("acceptance is 0; give a small share, such as 0.03.")

    def _search(self, view: View) -> Search:
        space = space_of(view)
        chains = chains_of(Annealing(), view, space)
        chains = changed(chains, chains=self.children or min(chains.chains, LARGEST))
        start = self.acceptance or USUAL_ACCEPTANCE
        end = min(start, float(chains.acceptance[1]))
        usual_size = USUAL_POPULATION
        if backends.platform() != "cpu":
            usual_size = max(usual_size, chains.chains // 4)
        return Generations(
            chains,
            acceptance=as_real([start, end]),
            steps=as_real(self.steps or USUAL_STEPS),
            size=self.population or usual_size,
        )


def check_for_a_front(method: Method) -> None:
    if not isinstance(method, Genetic):
        return
    for name in ("population", "steps", "acceptance"):
        if getattr(method, name) is not None:
            raise InputError(
                f"Genetic's {name} cannot be combined with pareto, where the front is the population. Drop one."
            )


class Family(NamedTuple):
    members: Candidate  # the fittest first
    children: Population
    at_their_best: Candidate  # the children
    starts: Genes  # of the founders
    generation: Array
    born_at: Array  # the run's progress
    age: Array  # in iterations


@pytree
class Generations(Search):
    chains: Chains
    acceptance: Array  # for children; founders start as hot as the chains
    steps: Array
    size: int = static()

    @property
    def space(self) -> Space:
        return self.chains.space

    @property
    def edits_lines(self) -> bool:  # type: ignore[override]
        return self.chains.edits_lines

    @property
    def _founding(self) -> int:
        """The generations that it takes to fill the population."""
        return math.ceil(self.size / self.chains.chains)

    def init(
        self, view: View, random: np.random.Generator, start: Genes | None
    ) -> Family:
        count = self.chains.chains
        founders = changed(self.chains, chains=count * self._founding)
        everyone = founders.init(view, random, start)
        children = Population(*take(everyone[:-1], slice(count)), everyone.selected)
        return Family(
            members=Candidate(*take(everyone[:2], slice(self.size))),
            children=children,
            at_their_best=Candidate(children.genes, children.verdict),
            starts=everyone.genes,
            generation=np.array(0, np.int32),
            born_at=as_real(0),
            age=np.array(0, np.int32),
        )

    def _maturity(self, state: Family, turn: Turn) -> Array:
        """From 0 to 1 over a generation."""
        # Without a limit on time or iterations, the run's progress starts again and again.
        elapsed = jnp.abs(turn.progress - state.born_at)
        by_the_run = elapsed * GENERATIONS_A_FOUNDING * self._founding
        return jnp.minimum(jnp.maximum(state.age / self.steps, by_the_run), 1)

    def step(self, goal: Goal, state: Family, turn: Turn) -> tuple[Family, Found]:
        is_due = (self._maturity(state, turn) >= 1) & (state.age > 0)
        state = jax.lax.cond(
            is_due, lambda old: self._next_generation(old, turn), lambda old: old, state
        )
        are_founders = state.generation < self._founding
        acceptance = jnp.where(are_founders, self.chains.acceptance, self.acceptance)
        chains = changed(self.chains, acceptance=acceptance)
        cooling = turn._replace(progress=self._maturity(state, turn))
        children, found = chains.walk(goal, state.children, cooling)
        now = Candidate(children.genes, children.verdict)
        best = now.where(now.beats(state.at_their_best), state.at_their_best)
        state = state._replace(children=children, at_their_best=best, age=state.age + 1)
        return state, found

    def _next_generation(self, state: Family, turn: Turn) -> Family:
        everyone = jax.tree.map(
            lambda *both: jnp.concatenate(both), state.members, state.at_their_best
        )
        designs = self.space.decode(everyone.genes)
        # Diversity matters less as the time to use it runs out.
        kept = survivors(designs, everyone.verdict, self.size, 1 - turn.progress)
        members = take(everyone, kept)

        count = self.chains.chains
        generation = state.generation + 1
        founders = take(
            state.starts, generation % self._founding * count + jnp.arange(count)
        )
        offspring = self._offspring(subkey(turn.key, 3), members.genes)
        genes = choose(generation < self._founding, founders, offspring)
        born = Candidate(genes, jax.tree.map(jnp.asarray, unjudged(count)))
        return state._replace(
            members=members,
            children=state.children._replace(genes=genes, verdict=born.verdict),
            at_their_best=born,
            generation=generation,
            born_at=turn.progress,
            age=jnp.zeros_like(state.age),
        )

    def _offspring(self, key: Array, members: Genes) -> Genes:
        """Each parent is the fitter of two random members."""
        count = self.chains.chains
        parents_key, crossing_key = split(key)
        mother_draws, father_draws = uniform(parents_key, 2, 2, count)
        mothers = below(mother_draws, self.size).min(axis=0)
        fathers = below(father_draws, self.size - 1).min(axis=0)
        fathers += fathers >= mothers
        return jax.vmap(self.space.cross)(
            split(crossing_key, count), take(members, mothers), take(members, fathers)
        )

    def adopt(self, state: Family, genes: Genes, verdict: Verdict) -> Family:
        offered = take(Candidate(genes, verdict), None)
        is_least_fit = jnp.arange(self.size) == self.size - 1
        is_news = offered.beats(state.members).all()
        members = offered.where(is_least_fit & is_news, state.members)
        return state._replace(members=members)
