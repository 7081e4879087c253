"""Plans chosen from a pool of lines, and the move of Kermanshahi et al. (2010)."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, IfAsked, as_real, pytree, static
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InfeasibleError, InputError
from rtnd_jax.model.id_lists import padded
from rtnd_jax.model.line_sets import lines_of
from rtnd_jax.search.draws import another, below, uniform
from rtnd_jax.search.levels import Levels, nudged, service_genes, with_service
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.spaces import crossing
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
    level: IfAsked  # or None, without frequencies
    extra: IfAsked = None  # carriages above the least, where they are capped


def allowed_lines(
    view: View[LineProblem], most: int | None = None
) -> list[Line] | None:
    """The problem's pool, or else all its lines: None if over `most`, and a sample if there is no `most`."""
    rules = rules_of(view)
    if view.pool is None:
        lines = rules.every_line(most or SAMPLED_POOL)
        if lines is not None or most:
            return lines
        return rules.sample(SAMPLED_POOL, np.random.default_rng(0))
    allowed = [line for line in lines_of(view.pool) if not rules.broken_by(line)]
    distinct = {canonical(line): line for line in allowed}
    return list(distinct.values())


@pytree
class PoolSpace:
    pool: Array  # (1 + lines, longest), from the cheapest up
    cost: Array  # (1 + lines,): what each line adds to any plan, at least
    trips: Array  # (stations + 1,): demand in and out; 0 for padding
    budget: Array
    levels: Levels | None
    may_clear: bool = static()
    # A move changes no second line, and samples as many as the paper.
    one_line: bool = static(False)

    @classmethod
    def of(cls, view: View[LineProblem], lines: list[Line]) -> "PoolSpace":
        needed = view.problem.line_count or 1
        graph = view.graph
        if len(lines) < needed:
            raise rules_of(view).too_few(len(lines), needed)
        budget = (
            math.inf
            if view.problem.budget is None
            else float(view.problem.budget) * (1 + 2e-6)
        )
        cost = own_costs(graph, lines)
        order = [
            index for index in np.argsort(cost, kind="stable") if cost[index] <= budget
        ]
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
        return with_service(
            jnp.asarray(self.pool)[genes.line], self.levels, genes.level, genes.extra
        )

    def _genes(
        self, view: View[LineProblem], rows: list[int], start: Lines | None
    ) -> Picks:
        line = np.array(rows + [0] * (view.slots - len(rows)), np.int32)
        return Picks(line, *service_genes(self.levels, start, view.slots))

    def encode(self, view: View[LineProblem], design: Lines) -> Picks:
        lines = start_lines(view, design)
        rows = {
            canonical(line): row
            for row, line in enumerate(lines_of(Lines(self.pool)), 1)
        }
        for line in lines:
            if canonical(line) not in rows:
                label = view.graph.topology.label(line)
                raise InputError(
                    f"The start's line {label} is not in the pool, or is over the budget. Replace it."
                )
        return self._genes(view, [rows[canonical(line)] for line in lines], design)

    def initial(self, view: View[LineProblem], random: np.random.Generator) -> Picks:
        count = view.problem.line_count or 1
        affordable = np.searchsorted(self.cost[1:], self.budget / count, side="right")
        choices = max(count, int(affordable))
        rows = 1 + random.choice(choices, count, replace=False)
        return self._genes(view, rows.tolist(), None)

    def neighbours(self, key: Array, genes: Picks, count: int) -> tuple[Picks, Array]:
        most = 8 * MOST_SAMPLED if self.one_line else MOST_SAMPLED
        sampled = min(most, math.ceil(SAMPLE_SHARE * len(self.pool)))
        draws = uniform(key, count, 8 + sampled)
        return jax.vmap(partial(self._replace_lines, genes))(draws)

    def inherited(self, key: Array, mother: Picks, father: Picks) -> Array:
        same = mother.line[:, None] == father.line[None]
        hers, his = self.pool[mother.line], self.pool[father.line]
        return crossing.inherited_rows(key, hers, his, same, len(self.trips) - 1)

    def cross(self, key: Array, mother: Picks, father: Picks) -> Picks:
        return crossing.with_rows(self.inherited(key, mother, father), mother, father)

    def _affordable(self, plan: Array, draws: Array) -> Array:
        """Random rows of the pool that the plan can still pay for; 0 if there are none."""
        left = self.budget - self.cost[plan].sum()
        count = jnp.searchsorted(self.cost[1:], left, "right", method="scan_unrolled")
        return jnp.where(count > 0, 1 + below(draws, count), 0)

    def _replace_lines(self, genes: Picks, draws: Array) -> tuple[Picks, Array]:
        slot = jnp.arange(len(genes.line))
        leaving = slot == below(draws[0], len(slot))
        changes_two = (draws[2] < TWO_LINES) & (not self.one_line)
        second = (slot == below(draws[1], len(slot))) & changes_two
        plan = jnp.where(leaving | second, 0, genes.line)

        second_is_cleared = (draws[2] < 0.15) & self.may_clear
        refilled = second & ~leaving & ~second_is_cleared
        plan = jnp.where(refilled, self._affordable(plan, draws[3]), plan)

        sample = self._affordable(plan, draws[8:])
        appeal = self._appeal(plan, self.pool[sample], draws[4])
        first_is_cleared = (draws[5] < 0.03) & self.may_clear
        entering = jnp.where(first_is_cleared, 0, sample[jnp.argmax(appeal)])
        picks = genes._replace(line=jnp.where(leaving, entering, plan))

        if self.levels is not None:
            keeps_lines = draws[6] < 0.25
            picks = picks._replace(line=jnp.where(keeps_lines, genes.line, picks.line))
            picks = _retimed(self.levels, picks, leaving, draws[6], draws[7])
        complete = self.may_clear | (picks.line > 0).all()
        return picks, _differs(picks, genes) & ~_repeats_a_line(picks.line) & complete

    def _appeal(self, plan: Array, sample: Array, draw: Array) -> Array:
        """D1 counts the demand at stations that the plan misses, and D2 at all; both times the novelty."""
        serves = jnp.zeros((len(self.trips), len(plan)), bool)
        line = jnp.arange(len(plan))[:, None]
        serves = serves.at[self.pool[plan], line].set(True)
        serves = serves.at[-1].set(False)
        # One bit for each line of the plan: two stops are joined directly if they share one.
        lines_at = jnp.packbits(serves, axis=1)[sample]
        shared_lines = lines_at[:, :, None] & lines_at[:, None]
        joined = shared_lines.any(axis=3)

        place = jnp.arange(sample.shape[1])
        closes_a_circle = (sample == sample[:, :1]) & (place > 0)[None]
        stop = (sample >= 0) & ~closes_a_circle
        in_order = place[:, None] < place[None]
        pairs = stop[:, :, None] & stop[:, None] & in_order[None]
        new_pairs = jnp.sum(pairs & ~joined, axis=(1, 2))
        novelty = new_pairs / jnp.maximum(pairs.sum(axis=(1, 2)), 1)

        missed = ~lines_at.any(axis=2)
        counted = stop & ((draw >= D1) | missed)
        demand = jnp.where(counted, self.trips[sample], 0).sum(axis=1)
        return jnp.where(draw < D1 + D2, novelty * demand, 0)


def _retimed(
    levels: Levels, picks: Picks, changing: Array, kind: Array, draw: Array
) -> Picks:
    """Sometimes the changing line gets another frequency, or other trains."""
    retimed = changing & (kind < 0.6)
    if picks.extra is not None:
        what = another(kind, 64)
        extra = levels.resized(picks.extra, retimed & (what > 0.4), another(draw, 64))
        picks = picks._replace(extra=extra)
        retimed &= what < 0.7
    level = nudged(picks.level, draw, levels.count)
    return picks._replace(level=jnp.where(retimed, level, picks.level))


def _repeats_a_line(plan: Array) -> Array:
    slot = jnp.arange(len(plan))
    same = plan[:, None] == plan[None]
    earlier = slot[:, None] < slot[None]
    return jnp.any(same & earlier & (plan > 0)[None])


def _differs(after: Picks, before: Picks) -> Array:
    differs = jnp.any(jnp.sort(after.line) != jnp.sort(before.line))
    if after.level is not None:
        differs |= jnp.any(after.level != before.level)
    if after.extra is not None:
        differs |= jnp.any(after.extra != before.extra)
    return differs
