"""The four-phase local search for frequencies (De-Los-Santos, section 3.3), for many plans at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed, pytree
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import (
    Found,
    Search,
    Turn,
    choose,
    flatten,
    take,
    unflatten,
)
from rtnd_jax.search.levels import Levels
from rtnd_jax.search.methods.base import Method
from rtnd_jax.search.problems import ServiceProblem
from rtnd_jax.search.spaces.service import Service, ServiceSpace
from rtnd_jax.search.verdicts import Verdict
from rtnd_jax.search.view.views import View

Judge = Callable[[Array, Array], Verdict]


def best_frequencies(
    goal: Goal, stops: Array, levels: Levels
) -> tuple[Array, Verdict, Array]:
    """For plans (plans, lines, longest): each one's frequency levels and verdict, and the evaluations spent."""
    plans = len(stops)
    lines = stops.shape[1]
    count = levels.count
    used = stops[..., 0] >= 0
    own = jnp.eye(lines, dtype=jnp.int32)

    def judge(level: Array, wanted: Array) -> Verdict:
        # A plan whose lines do not run costs nothing to score.
        frequency = jnp.where(wanted[..., None], levels.at(level), 0)
        design = Lines(jnp.repeat(stops, level.shape[1], axis=0), flatten(frequency))
        return unflatten(goal.judge(design), plans).only(wanted)

    def best_of(level: Array, verdict: Verdict) -> tuple[Array, Verdict]:
        return take((level, verdict), (jnp.arange(plans), verdict.best(axis=1)))

    def if_better(
        new: tuple[Array, Verdict], old: tuple[Array, Verdict]
    ) -> tuple[Array, Verdict]:
        return choose(new[1].beats(old[1]), new, old)

    # 1. The best frequency for all lines alike.
    uniform = jnp.broadcast_to(
        jnp.arange(count, dtype=jnp.int32)[None, :, None], (plans, count, lines)
    )
    best = best_of(
        uniform,
        judge(
            uniform,
            jnp.broadcast_to(
                jnp.any(used, axis=1)[:, None] | (uniform[..., 0] == 0), (plans, count)
            ),
        ),
    )
    # 2. The best step of one line by one level.
    near = best[0][:, None] + jnp.concatenate([own, -own])[None]
    wanted = jnp.tile(used, 2) & ((near >= 0) & (near < count)).all(axis=2)
    best = if_better(best_of(near, judge(near.clip(0, count - 1), wanted)), best)
    # 3. The best of a search along each line, all from that point.
    level, verdict, third = _along(judge, best, own, used, count)
    best = if_better(best_of(level, verdict), best)

    # 4. The same, one line after another, keeping each gain.
    def next_line(line: Array, state: Any) -> Any:
        level, verdict, spent = _along(
            judge, state[0], own[line][None], used[:, line, None], count
        )
        return take((level, verdict), (slice(None), 0)), state[1] + spent

    best, spent = jax.lax.fori_loop(0, lines, next_line, (best, third))
    return *best, spent + wanted.sum() + count * used.any(axis=1).sum()


def _along(
    judge: Judge, start: tuple[Array, Verdict], lines: Array, active: Array, count: int
) -> tuple[Array, Verdict, Array]:
    """Steps each line up while that pays, or else down; the levels wrap round."""

    def step(state: Any) -> Any:
        level, verdict, direction, turnable, active, spent = state
        tried = (level + direction[..., None] * lines[None]) % count
        judged = judge(tried, active)
        better = active & judged.beats(verdict)
        turn = active & ~better & turnable
        level, verdict = choose(better, (tried, judged), (level, verdict))
        return (
            level,
            verdict,
            jnp.where(turn, -1, direction),
            jnp.zeros_like(turn),
            better | turn,
            spent + active.sum(dtype=jnp.int32),
        )

    level, verdict = jax.tree.map(
        lambda array: jnp.repeat(array[:, None], len(lines), axis=1), start
    )
    state = (
        level,
        verdict,
        jnp.ones(active.shape, jnp.int32),
        active,
        active,
        jnp.int32(0),
    )
    level, verdict, *_, spent = jax.lax.while_loop(
        lambda state: state[4].any(), step, state
    )
    return level, verdict, spent


@dataclass(frozen=True)
class Hlsa(Method):
    """De-Los-Santos's heuristic for frequencies. It is quick, runs once, and uses no random numbers.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> problem = rt.ServiceProblem(city, lines=plan)
        >>> rt.solve(problem, rt.Hlsa()).iterations
        1
    """

    def _search(self, view: View) -> Search:
        if not isinstance(view.problem, ServiceProblem):
            raise InputError(
                "HLSA sets the frequencies of given lines. Use annealing for this problem."
            )
        space = ServiceSpace.of(view)
        return _Once(changed(space, levels=space.levels.sized_by_load()))


@pytree
class _Once(Search):
    space: ServiceSpace

    def init(self, view: View, random: np.random.Generator, start: Any) -> tuple[()]:
        return ()

    def length(self, islands: int) -> int:
        return 1

    def step(self, goal: Goal, state: Any, turn: Turn) -> tuple[Any, Found]:
        level, verdict, spent = best_frequencies(
            goal, self.space.stops[None], self.space.levels
        )
        return state, Found(Service(level, None), verdict, spent)
