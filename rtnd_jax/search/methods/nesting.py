"""The best nested link sets, exactly: every set is scored once, and the stages are chained by dynamic programming."""

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed, pytree, static
from rtnd_jax.model.designs import Links
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import Found, Genes, Search, Turn, take
from rtnd_jax.search.limits import excess
from rtnd_jax.search.spaces.stages import StagedLinks
from rtnd_jax.search.view.views import View

# All values are held at once.
MOST_SETS = 1 << 22


def _best_subsets(values: Array, bits: int) -> jax.Array:
    """For each set, as a bit mask, the best value of any of its subsets."""
    for bit in range(bits):
        without, including = values.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
        values = jnp.stack([without, jnp.maximum(without, including)], axis=1).ravel()
    return jnp.asarray(values)


@pytree
class Nesting(Search):
    space: StagedLinks
    bits: int = static()  # the links that are not there already

    @property
    def exhaustive(self) -> bool:
        return True

    def length(self, islands: int) -> int:
        return 1

    def init(
        self, view: View, random: np.random.Generator, start: Genes | None
    ) -> tuple[()]:
        return ()

    def step(self, goal: Goal, state: tuple[()], turn: Turn) -> tuple[tuple[()], Found]:
        stages = goal.stages
        assert stages is not None
        existing = self.space.links.existing
        mask = jnp.arange(1 << self.bits, dtype=jnp.int32)
        bit = (jnp.cumsum(~existing, dtype=jnp.int32) - 1).clip(0)
        built = (mask[:, None] >> bit[None] & 1 == 1) | existing[None]
        verdict = changed(goal, stages=None).judge(Links(built))

        totals = []
        earlier = jnp.zeros_like(verdict.merit)
        for budget, weight in zip(stages.budgets, stages.weights):
            allowed = (verdict.violation == 0) & (
                excess(verdict.cost, budget, stages.kept) == 0
            )
            totals.append(
                jnp.where(allowed, weight * verdict.merit + earlier, -jnp.inf)
            )
            earlier = _best_subsets(totals[-1], self.bits)
        chosen = [mask[-1]]
        for total in reversed(totals):
            chosen.append(
                jnp.where(mask & chosen[-1] == mask, total, -jnp.inf)
                .argmax()
                .astype(jnp.int32)
            )
        genes = take(self.space.ordered(built[jnp.stack(chosen[:0:-1])]), None)
        return state, Found(
            genes, goal.judge(self.space.decode(genes)), jnp.int32(len(mask))
        )
