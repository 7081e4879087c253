"""Scores every design, a batch at a time, in memory that does not depend on their number."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, IfAsked, pytree, static
from rtnd_jax.model.errors import InputError
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Genes, Search, Turn
from rtnd_jax.search.problems import LineProblem, LinkProblem, ServiceProblem
from rtnd_jax.search.scoring_time import batch_a_step
from rtnd_jax.search.spaces.links import LinkSpace
from rtnd_jax.search.spaces.pools import Picks, PoolSpace, allowed_lines
from rtnd_jax.search.spaces.service import Service, ServiceSpace
from rtnd_jax.search.view.views import View

# Designs are numbered in int32.
MOST_DESIGNS = 2**31 - 2**24
MOST_LINES = 20_000
MOST_PREFIXES = 5_000_000


class TooLargeError(InputError):
    def __init__(self, size: str, most: int) -> None:
        super().__init__(
            f"There are {size} to try, and exact enumeration takes at most {most:,} designs here. "
            "Use the default method, or tighten the constraints."
        )


def within(size: int, most: int) -> int:
    if size > most:
        digits = len(str(size)) if size < 10**300 else math.floor(math.log10(size)) + 1
        raise TooLargeError(
            f"{size:,} designs" if digits < 16 else f"about 10^{digits - 1} designs",
            most,
        )
    return size


def _digits(index: Array, base: int, count: int) -> Array:
    powers = jnp.asarray([base**place for place in range(count)], jnp.int32)
    return index[:, None] // powers[None] % base


@pytree
class Enumeration(Search):
    space: Any
    prefixes: (
        IfAsked  # for a pool: each subset of lines but its last, (count, lines - 1)
    )
    firsts: IfAsked  # the number of the first subset with each prefix
    size: int = static()
    batch: int = static()

    @classmethod
    def of(cls, view: View, most: int) -> "Enumeration":
        most = min(most, MOST_DESIGNS)
        prefixes = None
        firsts = None
        space: Any
        if isinstance(view.problem, LinkProblem):
            space = LinkSpace.of(view)
            size = within(2 ** int(np.sum(~view.problem.city.existing)), most)
        elif isinstance(view.problem, ServiceProblem):
            space = ServiceSpace.of(view)
            size = within(space.levels.services ** len(space.stops), most)
        else:
            assert isinstance(view.problem, LineProblem)
            orders = math.factorial(min(view.slots, 3))
            listed = min(MOST_LINES, math.ceil((most * orders) ** 0.5) + 1)
            if (lines := allowed_lines(view, listed)) is None:
                raise TooLargeError(
                    f"over {listed:,} lines, in sets of {view.slots},", most
                )
            space = PoolSpace.of(view, lines)
            services = 1 if space.levels is None else space.levels.services**view.slots
            prefixes, firsts, subsets = _subsets(space, view.slots, services, most)
            size = subsets * services
        batch = min(16 * batch_a_step(view), 1 << (size - 1).bit_length())
        return cls(space, prefixes, firsts, size, batch)

    @property
    def exhaustive(self) -> bool:
        return True

    def length(self, islands: int) -> int:
        return -(-self.size // (self.batch * islands))

    def init(
        self, view: View, random: np.random.Generator, start: Genes | None
    ) -> tuple[()]:
        return ()

    def step(self, goal: Goal, state: Any, turn: Turn) -> tuple[Any, Found]:
        batch_number = turn.iteration * turn.islands + turn.island
        index = batch_number * self.batch + jnp.arange(self.batch, dtype=jnp.int32)
        genes = self._numbered(jnp.minimum(index, self.size - 1))
        allowed = index < self.size
        verdict = goal.judge(self.space.decode(genes))
        return state, Found(genes, verdict.only(allowed), allowed.sum())

    def _numbered(self, index: Array) -> Genes:
        space = self.space
        if isinstance(space, LinkSpace):
            candidates_so_far = jnp.cumsum(~space.existing, dtype=jnp.int32)
            bit = (candidates_so_far - 1).clip(0)
            chosen = (index[:, None] >> bit[None]) & 1 == 1
            return chosen | space.existing[None]
        if isinstance(space, ServiceSpace):
            services = _digits(index, space.levels.services, len(space.stops))
            return Service(*space.levels.numbered(services))
        slots = self.prefixes.shape[1] + 1
        level = extra = None
        if space.levels is not None:
            level, extra = space.levels.numbered(
                _digits(index, space.levels.services, slots)
            )
            index //= space.levels.services**slots
        group = (
            jnp.searchsorted(self.firsts, index, side="right", method="scan_unrolled")
            - 1
        )
        prefix = self.prefixes[group]
        last = prefix.max(axis=1, initial=0) + 1 + index - self.firsts[group]
        # Number 0 is the empty plan, if that is allowed.
        line = jnp.concatenate([prefix, last[:, None]], axis=1)
        line = jnp.where(group[:, None] < 0, 0, line)
        return Picks(line, level, extra)


def _subsets(
    space: PoolSpace, slots: int, services: int, most: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """The affordable sets of lines, as prefixes that each take a run of the pool as their last line."""
    cost = np.asarray(space.cost, float)
    lines = len(space.cost) - 1
    if not cost.any():
        sizes = range(0 if space.may_clear else slots, slots + 1)
        subsets = sum(math.comb(lines, size) for size in sizes)
        within(services * subsets, most)
    prefix = np.zeros((1, 0), np.int32)
    kept = []
    total = int(space.may_clear)
    for size in range(1, slots + 1):
        last = prefix.max(axis=1, initial=0)
        left = space.budget - cost[prefix].sum(axis=1)
        affordable = np.searchsorted(cost[1:], left, "right")
        runs = np.maximum(affordable - last, 0)
        starts = runs.cumsum() - runs
        count = int(runs.sum())
        if space.may_clear or size == slots:
            full_width = np.pad(prefix, [(0, 0), (slots - size, 0)])
            kept.append((full_width, total + starts, runs > 0))
            total += count
        too_many_prefixes = size < slots and count > MOST_PREFIXES
        if total * services > most or too_many_prefixes:
            raise TooLargeError(
                f"at least {max(total, count) * services:,} designs", most
            )
        if size < slots:
            rows = np.repeat(np.arange(len(prefix)), runs)
            place_in_run = np.arange(count) - starts[rows]
            added = last[rows] + 1 + place_in_run
            prefix = np.column_stack([prefix[rows], added]).astype(np.int32)
    prefixes, firsts, allowed = (np.concatenate(part) for part in zip(*kept))
    if not allowed.any():
        # Nothing is affordable. The cheapest set is scored, so that the error can name the budget.
        return np.arange(1, slots, dtype=np.int32)[None], np.zeros(1, np.int32), 1
    return prefixes[allowed], firsts[allowed].astype(np.int32), total
