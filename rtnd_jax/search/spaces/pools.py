"""Plans chosen from a pool of lines, and the move of Kermanshahi et al. (2010)."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, pytree, static
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InfeasibleError, InputError
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.line_sets import lines_of
from rtnd_jax.search.draws import another, below, uniform
from rtnd_jax.search.levels import Levels, nudged, service_genes, with_service
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.spaces.line_pool import Line, canonical, own_costs
from rtnd_jax.search.spaces.lines import rules_of, start_lines
from rtnd_jax.search.view.views import View

# The paper's chances of the rules D1 and D2; otherwise the entering line is random.
D1 = 0.4
D2 = 0.5
SAMPLE_SHARE = 0.05
MOST_SAMPLED = 32
# How often a second line changes too, without which a tight budget traps a plan.
TWO_LINES = 0.5
SAMPLED_POOL = 5000


class Picks(NamedTuple):
    line: Array  # (lines,): rows of the pool; row 0 is no line
    level: Array  # or None, without frequencies
    extra: Array = None  # carriages above the least, where they are capped


def allowed_lines(view: View[LineProblem], most: int | None = None) -> list[Line] | None:
    """The problem's pool, or else all its lines: None if over `most`, and a sample if there is no `most`."""
    rules = rules_of(view)
    if view.pool is None:
        lines = rules.every_line(most or SAMPLED_POOL)
        return lines if lines is not None or most else rules.sample(SAMPLED_POOL, np.random.default_rng(0))
    return list({canonical(line): line for line in lines_of(view.pool) if not rules.broken_by(line)}.values())


@pytree
class PoolSpace:
    pool: Array  # (1 + lines, longest), from the cheapest up
    cost: Array  # (1 + lines,): what each line adds to any plan, at least
    trips: Array  # (stations + 1,): demand in and out; 0 for padding
    budget: Array
    levels: Levels | None
    may_clear: bool = static()
    one_line: bool = static(False)  # a move changes no second line, and samples as many as the paper

    @classmethod
    def of(cls, view: View[LineProblem], lines: list[Line]) -> "PoolSpace":
        needed = view.problem.line_count or 1
        graph = view.graph
        if len(lines) < needed:
            raise rules_of(view).too_few(len(lines), needed)
        budget = math.inf if view.problem.budget is None else float(view.problem.budget) * (1 + 2e-6)
        cost = own_costs(graph, lines)
        order = [index for index in np.argsort(cost, kind="stable") if cost[index] <= budget]
        if len(order) < needed:
            raise InfeasibleError(
                f"The budget of {view.problem.budget:,.10g} pays for {len(order)} of the allowed lines, and {needed} "
                f"are needed; the cheapest costs {cost.min():,.10g}. Raise the budget."
            )
        return cls(
            padded([(), *(lines[index] for index in order)]),
            as_real(np.append(0, cost[order] * view.problem.cost_per_line)),
            as_real(np.append(graph.trips, 0)),
            as_real(budget),
            Levels.of(view.problem),
            view.problem.line_count is None,
        )

    def decode(self, genes: Picks) -> Lines:
        return with_service(jnp.asarray(self.pool)[genes.line], self.levels, genes.level, genes.extra)

    def _genes(self, view: View[LineProblem], rows: list[int], start: Lines | None) -> Picks:
        line = np.array(rows + [0] * (view.slots - len(rows)), np.int32)
        return Picks(line, *service_genes(self.levels, start, view.slots))

    def encode(self, view: View[LineProblem], design: Lines) -> Picks:
        lines = start_lines(view, design)
        rows = {canonical(line): row for row, line in enumerate(lines_of(Lines(self.pool)), 1)}
        for line in lines:
            if canonical(line) not in rows:
                label = view.graph.topology.label(line)
                raise InputError(
                    f"The start's line {label} is not in the pool, or is over the budget. Replace it."
                )
        return self._genes(view, [rows[canonical(line)] for line in lines], design)

    def initial(self, view: View[LineProblem], random: np.random.Generator) -> Picks:
        count = view.problem.line_count or 1
        within = max(count, np.searchsorted(self.cost[1:], self.budget / count, side="right"))
        return self._genes(view, (1 + random.choice(within, count, replace=False)).tolist(), None)

    def neighbours(self, key: Array, genes: Picks, count: int) -> tuple[Picks, Array]:
        sampled = min(
            8 * MOST_SAMPLED if self.one_line else MOST_SAMPLED, math.ceil(SAMPLE_SHARE * len(self.pool))
        )
        return jax.vmap(lambda draws: self._replace_lines(genes, draws))(uniform(key, count, 8 + sampled))

    def _affordable(self, plan: Array, draws: Array) -> Array:
        """Random rows of the pool that the plan can still pay for; 0 if there are none."""
        count = jnp.searchsorted(
            self.cost[1:], self.budget - self.cost[plan].sum(), "right", method="scan_unrolled"
        )
        return jnp.where(count > 0, 1 + below(draws, count), 0)

    def _replace_lines(self, genes: Picks, draws: Array) -> tuple[Picks, Array]:
        slot = jnp.arange(len(genes.line))
        leaving = slot == below(draws[0], len(slot))
        second = (slot == below(draws[1], len(slot))) & (draws[2] < TWO_LINES) & (not self.one_line)
        plan = jnp.where(leaving | second, 0, genes.line)
        cleared = (draws[2] < 0.15) & self.may_clear
        plan = jnp.where(second & ~leaving & ~cleared, self._affordable(plan, draws[3]), plan)
        sample = self._affordable(plan, draws[8:])
        entering = sample[jnp.argmax(self._appeal(plan, self.pool[sample], draws[4]))]
        entering = jnp.where((draws[5] < 0.03) & self.may_clear, 0, entering)
        plan = jnp.where(leaving, entering, plan)
        level = genes.level
        extra = genes.extra
        if self.levels is not None:
            plan = jnp.where(draws[6] < 0.25, genes.line, plan)
            retimed = leaving & (draws[6] < 0.6)
            if extra is not None:
                what = another(draws[6], 64)
                extra = self.levels.resized(extra, retimed & (what > 0.4), another(draws[7], 64))
                retimed &= what < 0.7
            level = jnp.where(retimed, nudged(level, draws[7], self.levels.count), level)
        repeats = (plan[:, None] == plan[None]) & (slot[:, None] < slot[None]) & (plan > 0)[None]
        new = (jnp.sort(plan) != jnp.sort(genes.line)).any()
        for after, before in [(level, genes.level), (extra, genes.extra)]:
            new |= after is not None and (after != before).any()
        complete = self.may_clear | (plan > 0).all()
        return Picks(plan, level, extra), new & ~repeats.any() & complete

    def _appeal(self, plan: Array, sample: Array, draw: Array) -> Array:
        """D1 counts the demand at stations that the plan misses, and D2 at all; both times the novelty."""
        serves = jnp.zeros((len(self.trips), len(plan)), bool)
        serves = serves.at[self.pool[plan], jnp.arange(len(plan))[:, None]].set(True).at[-1].set(False)
        # One bit for each line of the plan: two stops are joined directly if they share one.
        lines_at = jnp.packbits(serves, axis=1)[sample]
        place = jnp.arange(sample.shape[1])
        stop = (sample >= 0) & ((sample != sample[:, :1]) | (place == 0)[None])
        joined = (lines_at[:, :, None] & lines_at[:, None]).any(axis=3)
        pairs = stop[:, :, None] & stop[:, None] & (place[:, None] < place[None])[None]
        novelty = jnp.sum(pairs & ~joined, axis=(1, 2)) / jnp.maximum(pairs.sum(axis=(1, 2)), 1)
        counted = stop & ((draw >= D1) | ~lines_at.any(axis=2))
        return jnp.where(draw < D1 + D2, novelty * jnp.where(counted, self.trips[sample], 0).sum(axis=1), 0)
