"""Annealing of large line plans. A chain stays with one or two lines for a while, and routes the others only once."""

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, IfAsked, pytree
from rtnd_jax.search.draws import split, subkey, uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Genes, Space, Turn, choose, take
from rtnd_jax.search.methods.annealing.chains import Chains, Population
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.scorers import can_score_edits
from rtnd_jax.search.spaces.line_moves import pick
from rtnd_jax.search.spaces.lines import LineSpace, Plan
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View

# Smaller plans, in lines and in lines × stations, are as quick to score whole.
LEAST_LINES = 6
LEAST_SIZE = 2000
MOST_STOPS = 200
# How often a chain takes two lines, and how often it then swaps their tails.
TWO_LINES = 0.35
SWAPPING = 0.7
# The steps that a chain takes before it turns to other lines.
STAY = 6


def suits(view: View, space: Space) -> bool:
    """Whether the plan is large, and nothing that the search reads needs all its lines."""
    problem = view.problem
    if not isinstance(problem, LineProblem) or not isinstance(space, LineSpace):
        return False
    is_large = (
        view.slots >= LEAST_LINES
        and view.slots * len(problem.city.station_ids) >= LEAST_SIZE
    )
    if not is_large or space.editor.longest > MOST_STOPS:
        return False
    # These limits look at the lines themselves.
    sees_all_lines = (
        problem.max_lines_per_link is not None
        or bool(problem.through)
        or (problem.connected and not problem.serve_all)
    )
    return not sees_all_lines and can_score_edits(view)


@pytree
class _TwoRows(Chains):
    """Chains whose genes are two rows of their plans. The second is a line that they may edit, or none."""

    space: LineSpace
    has_second: IfAsked = None  # (chains,)
    other_codes: IfAsked = None  # (chains, lines)

    def neighbours(self, keys: Array, genes: Plan) -> tuple[Plan, Array]:
        def of_chain(
            key: Array, own: Plan, has_second: Array, other_codes: Array
        ) -> tuple[Plan, Array]:
            swapping = (
                SWAPPING
                * (has_second & (own.stops[1, 0] >= 0))
                / (5 if self.space.budgeted else 1)
            )
            proposals, allowed = self.space.neighbours(
                key, own, self.proposals, swapping
            )
            used = proposals.stops[..., 0] >= 0
            repeats = (
                self.space.editor.code(proposals.stops)[..., None]
                == other_codes[None, None]
            ).any(axis=2)
            return proposals, allowed & ~(used & repeats).any(axis=1) & (
                has_second | ~used[:, 1]
            )

        return jax.vmap(of_chain)(keys, genes, self.has_second, self.other_codes)


@pytree
class EditingChains(Chains):
    space: LineSpace

    edits_lines = True

    def _rows(self, plan: Array, draws: Array) -> Array:
        """A line, and now and then one that crosses it or an unused row; otherwise a row that is out of range."""
        first_draw, second_draw, two_draw = draws
        row = jnp.arange(len(plan))
        used = plan[:, 0] >= 0
        first = pick(used, first_draw)
        crosses = (
            (plan[..., None] == plan[first][None, None]) & (plan >= 0)[..., None]
        ).any(axis=(1, 2))
        # Under a budget, any line may give up a stop to pay for a move.
        partners = (crosses | ~used | self.space.budgeted) & (row != first)
        takes_two = partners.any() & ((two_draw < TWO_LINES) | self.space.budgeted)
        return jnp.stack(
            [first, jnp.where(takes_two, pick(partners, second_draw), len(plan))]
        )

    def walk(
        self, goal: Goal, state: Population, turn: Turn
    ) -> tuple[Population, Found]:
        return self._edit(goal, state, turn)[:2]

    def _edit(
        self, goal: Goal, state: Population, turn: Turn
    ) -> tuple[Population, Found, Array]:
        """With the rows that each chain edited."""
        row_key, key = split(turn.key)
        plans = state.genes.stops
        chain = jnp.arange(self.chains)[:, None]
        rows = jax.vmap(self._rows)(plans, uniform(row_key, self.chains, 3))
        others = state.genes._replace(stops=plans.at[chain, rows].set(-1, mode="drop"))
        own = jax.tree.map(
            lambda gene: gene.at[chain, rows].get(mode="clip"), state.genes
        )
        own = own._replace(stops=plans.at[chain, rows].get(mode="fill", fill_value=-1))
        goal = goal.beside(self.space.decode(others), 2)
        chains = _TwoRows(
            self.space,
            self.acceptance,
            self.chains,
            self.proposals,
            has_second=rows[:, 1] < plans.shape[1],
            other_codes=self.space.editor.code(others.stops),
        )

        def edit(
            number: Array, carry: tuple[Population, Found]
        ) -> tuple[Population, Found]:
            population, best = carry
            inner = turn._replace(key=subkey(key, number))
            population, found = chains.move(
                goal, population, inner, lambda verdict: verdict.merit
            )
            better = population.verdict.beats(best.verdict)
            genes, verdict = choose(better, population[:2], best[:2])
            return population, Found(
                genes, verdict, best.evaluations + found.evaluations.astype(jnp.int32)
            )

        start = state._replace(genes=own), Found(own, state.verdict, jnp.int32(0))
        state, best = jax.lax.fori_loop(0, STAY, edit, start)

        def whole(edited: Plan) -> Plan:
            return jax.tree.map(
                lambda rest, new: rest.at[chain, rows].set(new, mode="drop"),
                others,
                edited,
            )

        state = self.cooled(state._replace(genes=whole(state.genes)), turn)
        return state, best._replace(genes=whole(best.genes)), rows


@pytree
class SharingChains(EditingChains):
    """Chains that edit different lines of one plan at once, and then join their edits.

    A card scores many designs a step but takes few steps, and a large plan needs many changes. Most edits of
    different lines hardly affect one another. Each chain scores the joined plan anew, and so sees those that do.
    """

    def init(
        self, view: View, random: np.random.Generator, start: Genes | None
    ) -> Population:
        state = super().init(view, random, start)
        return state._replace(genes=take(state.genes, np.zeros(self.chains, int)))

    def step(
        self, goal: Goal, state: Population, turn: Turn
    ) -> tuple[Population, Found]:
        edited, found, rows = self._edit(goal, state, turn)
        lines = state.genes.stops.shape[1]
        chain = jnp.arange(self.chains)
        same_row = (rows[:, None, :, None] == rows[None, :, None]) & (rows < lines)[
            :, None, :, None
        ]
        clashes = (same_row.any(axis=(2, 3)) & (chain[None] < chain[:, None])).any(
            axis=1
        )
        taken = jnp.where(clashes[:, None], lines, rows)

        def joined(before: Array, after: Array) -> Array:
            edits = jnp.asarray(after).at[chain[:, None], rows].get(mode="clip")
            return jnp.asarray(before[0]).at[taken].set(edits, mode="drop")

        plan = jax.tree.map(joined, state.genes, edited.genes)
        # Two chains may have made the same line, which no move would.
        codes = self.space.editor.code(plan.stops)
        used = plan.stops[:, 0] >= 0
        repeats = (
            jnp.sum((codes[:, None] == codes[None]) & used[:, None] & used[None])
            > used.sum()
        )
        plan = jax.tree.map(
            lambda own, alone: jnp.where(repeats, alone[0], own), plan, edited.genes
        )
        shared = take(take(plan, None), np.zeros(self.chains, int))
        verdict = jax.tree.map(jnp.asarray, unjudged(self.chains))
        temperature = jnp.full_like(edited.temperature, edited.temperature.mean())
        return edited._replace(
            genes=shared, verdict=verdict, temperature=temperature
        ), found

    def adopt(self, state: Population, genes: Genes, verdict: Verdict) -> Population:
        """Its plan is unscored between steps, so nothing can be known to beat it."""
        return state
