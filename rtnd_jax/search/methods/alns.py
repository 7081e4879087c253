"""Adaptive large neighbourhood search (De-Los-Santos, section 4.3), run as a population of chains."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, pytree, static
from rtnd_jax.model.errors import InputError, check_amount, check_count
from rtnd_jax.search.draws import another, below, split, uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import (
    LARGEST_POPULATION,
    Found,
    Search,
    Turn,
    choose,
    stack,
    take,
)
from rtnd_jax.search.levels import nudged
from rtnd_jax.search.methods.base import Method
from rtnd_jax.search.methods.hlsa import best_frequencies
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.scoring_time import batch_a_step
from rtnd_jax.search.spaces import line_moves as edits, moves
from rtnd_jax.search.spaces.lines import LineSpace, Plan
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View

OPERATORS = [
    moves.ADD_A_SHORTEST_PATH,
    moves.EXTEND_TO_A_TERMINAL,
    moves.REMOVE_THE_LINE,
    moves.CUT_ANYWHERE,
    moves.CUT_AND_EXTEND,
    moves.REPLACE_BY_A_SHORTEST_PATH,
]
# For a new best design, a better one, and a worse one that is accepted.
REWARDS = (10.0, 5.0, 2.0)
# An operator is redrawn until it gives an allowed plan, up to this many times.
TRIES = 8
# A weight never falls to 0, so that an operator can come back.
LEAST_WEIGHT = 0.02
# The thesis cools by 0.9994 an iteration; this is that rate over about 15,000 iterations.
COOLING = 1e-4


@dataclass(frozen=True, kw_only=True)
class Alns(Method):
    """Adaptive large neighbourhood search on whole lines (De-Los-Santos, section 4.3).

    Six operators are drawn by weights that follow their success, with annealing acceptance.

    Args:
        chains: searches that run side by side; by default as many as suit the device.
        hlsa: every candidate gets its frequencies from HLSA, as in the thesis. Otherwise it keeps them, but for a
            random change.
        block: iterations between updates of the weights.
        reaction: the share of a weight that each update replaces.
        start_loss: at first, a design that is worse by this share is accepted half the time.
        independent_lines: "remove part and extend" draws a line for each of the two, as in the thesis. Otherwise it
            regrows the line that it cut.

    Example:
        >>> problem = rt.LineProblem(rt.load("marin9"), max_lines=2, budget=40)
        >>> rt.solve(problem, rt.Alns(independent_lines=True), stop=rt.Stop(iterations=20)).status
        'feasible'
    """

    chains: int | None = None
    hlsa: bool = True
    block: int = 50
    reaction: float = 0.7
    start_loss: float = 0.35
    independent_lines: bool = False

    def __post_init__(self) -> None:
        check_count("chains", self.chains, most=LARGEST_POPULATION)
        check_count("block", self.block)
        check_amount("reaction", self.reaction, 1)
        check_amount("start_loss", self.start_loss)

    def _search(self, view: View) -> Search:
        if not isinstance(view.problem, LineProblem) or view.pool is not None:
            raise InputError(
                "ALNS draws its own lines. Use it for lines or a network, without a pool."
            )
        if view.problem.extend or view.problem.stages is not None:
            raise InputError(
                "ALNS neither extends kept lines nor plans stages. Use annealing for this problem."
            )
        space = LineSpace.of(view)
        if space.levels is not None:
            # As in the thesis, trains are as long as their load needs.
            space = changed(space, levels=space.levels.sized_by_load())
        hlsa = self.hlsa and space.levels is not None
        chains = self.chains or max(4, batch_a_step(view) // (16 if hlsa else 2))
        return _Chains(
            space,
            as_real(self.reaction),
            as_real(self.start_loss),
            chains,
            self.block,
            hlsa,
            self.independent_lines,
        )


class _State(NamedTuple):
    genes: Plan
    verdict: Verdict
    best: Verdict
    weights: Array  # (chains, operators), as are the next two
    rewards: Array
    uses: Array


@pytree
class _Chains(Search):
    space: LineSpace
    reaction: Array
    start_loss: Array
    chains: int = static()
    block: int = static()
    hlsa: bool = static()
    independent_lines: bool = static()

    def init(
        self, view: View, random: np.random.Generator, start: Plan | None
    ) -> _State:
        starts = [
            self.space.initial(view, random) if start is None else start
            for _ in range(min(self.chains, 16))
        ]
        ones = as_real(np.ones((self.chains, len(OPERATORS))))
        genes = take(stack(starts), np.arange(self.chains) % len(starts))
        return _State(
            genes,
            unjudged(self.chains),
            unjudged(self.chains),
            ones,
            0 * ones,
            0 * ones,
        )

    def _edit(
        self, plan: Array, move: moves.Move, draws: Array
    ) -> tuple[Array, edits.Edited]:
        edited = self.space.editor.edit(plan, move, draws[: edits.DRAWS])
        edited = edited._replace(allowed=edited.allowed & ~_nested(plan, edited))
        return edits.applied(plan, edited), edited

    def _operate(
        self, plan: Array, operator: Array, draws: Array
    ) -> tuple[Array, edits.Edited]:
        columns = moves.as_columns(OPERATORS)
        if not self.independent_lines:
            return self._edit(plan, take(columns, operator), draws)
        in_two = operator == OPERATORS.index(moves.CUT_AND_EXTEND)
        first = jnp.where(in_two, OPERATORS.index(moves.CUT_ANYWHERE), operator)
        plan, edited = self._edit(plan, take(columns, first), draws)
        extend = take(columns, OPERATORS.index(moves.EXTEND_TO_A_TERMINAL))
        extended, second = self._edit(plan, extend, another(draws, 4096))
        allowed = edited.allowed & (second.allowed | ~in_two)
        return jnp.where(in_two, extended, plan), edited._replace(allowed=allowed)

    def _propose(
        self, genes: Plan, weights: Array, draws: Array
    ) -> tuple[Plan, Array, Array]:
        chances = jnp.cumsum(weights) / weights.sum()
        operator = jnp.sum(draws[:, -1, None] > chances[None, :-1], axis=1)
        stops, edited = jax.vmap(self._operate, (None, 0, 0))(
            genes.stops, operator, draws
        )
        stops, edited, operator = take(
            (stops, edited, operator), edited.allowed.argmax()
        )
        level = genes.level
        if self.space.levels is not None and not self.hlsa:
            line = jnp.where(
                draws[0, -2] < 0.5, edited.rows[0], below(draws[1, -2], len(level))
            )
            retimed = (jnp.arange(len(level)) == line) & (draws[2, -2] < 0.6)
            level = jnp.where(
                retimed, nudged(level, draws[3, -2], self.space.levels.count), level
            )
        return Plan(stops, level), operator, edited.allowed

    def step(self, goal: Goal, state: _State, turn: Turn) -> tuple[_State, Found]:
        moving, accepting = split(turn.key)
        draws = uniform(moving, self.chains, TRIES, edits.DRAWS + 2)
        genes, operator, allowed = jax.vmap(self._propose)(
            state.genes, state.weights, draws
        )
        unscored = jnp.isinf(state.verdict.violation)
        genes = choose(unscored, state.genes, genes)
        allowed = allowed | unscored
        if self.hlsa:
            assert self.space.levels is not None
            level, verdict, spent = best_frequencies(
                goal, genes.stops, self.space.levels
            )
            genes = genes._replace(level=level)
        else:
            verdict = goal.judge(self.space.decode(genes))
            spent = allowed.sum()
        verdict = verdict.only(allowed)

        temperature = (
            self.start_loss
            * jnp.abs(state.best.merit)
            / math.log(2)
            * COOLING**turn.progress
        )
        tolerated_loss = -temperature * jnp.log(uniform(accepting, self.chains))
        tolerable = state.verdict.merit - verdict.merit < tolerated_loss
        better = verdict.beats(state.verdict)
        record = verdict.beats(state.best)
        accepted = better | (
            allowed & (verdict.violation == state.verdict.violation) & tolerable
        )
        used = (jnp.arange(len(OPERATORS))[None] == operator[:, None]) & allowed[
            :, None
        ]
        reward = jnp.select([record, better, accepted], list(REWARDS), 0.0).astype(
            state.rewards.dtype
        )
        rewards = state.rewards + jnp.where(used, reward[:, None], 0)
        uses = state.uses + used
        learned = (
            1 - self.reaction
        ) * state.weights + self.reaction * rewards / jnp.maximum(uses, 1)
        learned = jnp.where(uses > 0, jnp.maximum(learned, LEAST_WEIGHT), state.weights)
        due = (turn.iteration + 1) % self.block == 0
        state = _State._make(
            [
                *choose(accepted, (genes, verdict), (state.genes, state.verdict)),
                choose(record, verdict, state.best),
                *choose(
                    due,
                    (learned, 0 * rewards, 0 * uses),
                    (state.weights, rewards, uses),
                ),
            ]
        )
        return state, Found(genes, verdict, spent)

    def adopt(self, state: _State, genes: Plan, verdict: Verdict) -> _State:
        offered = take((genes, verdict), None)
        replaced = (jnp.arange(self.chains) == 0) & offered[1].beats(state.verdict)
        genes, verdict = choose(replaced, offered, (state.genes, state.verdict))
        return state._replace(genes=genes, verdict=verdict)


def _nested(plan: Array, edited: edits.Edited) -> Array:
    """Whether the new line runs wholly along another, or another along it, which the thesis forbids."""
    line = edited.stops[0]
    tail = line[:-1, None, None]
    head = line[1:, None, None]
    start = plan[None, :, :-1]
    end = plan[None, :, 1:]
    forwards = (tail == start) & (head == end)
    backwards = (tail == end) & (head == start)
    same = (forwards | backwards) & (head >= 0) & (end >= 0)
    shared = same.sum(axis=(0, 2))
    hops = jnp.sum(plan[:, 1:] >= 0, axis=1)
    others = (jnp.arange(len(plan)) != edited.rows[0]) & (shared > 0)
    return jnp.any(others & (shared == jnp.minimum(hops, jnp.sum(line[1:] >= 0))))
