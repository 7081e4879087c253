"""Nested designs, one for each stage. A batch of genes decodes to the stages of its first, then of its second."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, pytree, static
from rtnd_jax.model.designs import Lines, Links, arrays_of
from rtnd_jax.model.economics import rounding
from rtnd_jax.search.draws import below, split, uniform
from rtnd_jax.search.interfaces import Genes, Space, choose
from rtnd_jax.search.problems import LineProblem, LinkProblem
from rtnd_jax.search.spaces.links import LinkSpace
from rtnd_jax.search.view.views import View

# The chances of a first, second, third and fourth change to the order of links.
CHANGES = (1.0, 0.65, 0.35, 0.15)
# How often a proposal stops a stage early, or lets it spend all again; and moves a line to another stage.
STOPPING = 0.04
RESTAGING = 0.3


class Order(NamedTuple):
    rank: Array  # (links,): the order of building
    most: Array  # (stages,): a stage ends after so many links, even if money is left


@pytree
class StagedLinks:
    """Each stage builds links in order for as long as it can pay, so that every proposal is nested and affordable."""

    links: LinkSpace
    budgets: Array

    @classmethod
    def of(cls, view: View[LinkProblem]) -> "StagedLinks":
        return cls(LinkSpace.of(view), as_real(view.problem.stages))

    def _counts(self, genes: Order) -> Array:
        links = self.links
        count = len(genes.rank)
        rank = jnp.where(links.existing, 0, genes.rank)
        first_use = jnp.where(links.incident >= 0, rank[links.incident], count).min(axis=1)
        cost = jnp.zeros(count, links.link_cost.dtype).at[genes.rank].add(links.link_cost)
        spent = jnp.cumsum(cost.at[first_use].add(links.station_cost, mode="drop"))
        affordable = jnp.sum(
            spent[None] <= self.budgets[:, None] * (1 + rounding(spent)), axis=1, dtype=jnp.int32
        )
        return jnp.minimum(affordable, jax.lax.cummin(genes.most, reverse=True))

    def decode(self, genes: Order) -> Links:
        built = genes.rank[:, None] < jax.vmap(self._counts)(genes)[..., None]
        return Links(built.reshape(-1, built.shape[2]) | self.links.existing[None])

    def ordered(self, stages: Array) -> Order:
        """From nested link sets, (stages, links)."""
        rank = (-stages.sum(axis=0)).argsort(stable=True).argsort()
        return Order(rank.astype(np.int32), stages.sum(axis=1).astype(np.int32))

    def encode(self, view: View[LinkProblem], design: Links) -> Order:
        return self.ordered(np.stack([self.links.encode(view, design)] * len(self.budgets)))

    def initial(self, view: View[LinkProblem], random: np.random.Generator) -> Order:
        stages = [self.links.existing]
        for budget in self.budgets:
            stages.append(
                changed(
                    self.links, existing=stages[-1], budget=budget - self.links.link_cost[stages[-1]].sum()
                ).initial(view, random)
            )
        order = self.ordered(np.stack(stages[1:]))
        return order._replace(most=np.full_like(order.most, len(order.rank)))

    def neighbours(self, key: Array, genes: Order, count: int) -> tuple[Order, Array]:
        links = len(genes.rank)
        counts = self._counts(genes)
        built = genes.rank < counts[-1]
        touches = (self.links.degrees(built | self.links.existing)[self.links.ends] > 0).any(axis=1)
        # The built links, then those next to the network, then the rest.
        listed = jnp.argsort(jnp.where(built, 0, jnp.where(touches, 1, 2)), stable=True)
        near = jnp.sum(built | touches, dtype=jnp.int32)

        def reorder(rank: Array, draws: Array) -> tuple[Array, None]:
            wanted, reach, link_draw, place_draw, kind = draws
            link = listed[below(link_draw, jnp.where(reach < 0.85, jnp.maximum(near, 1), links))]
            # The place after the last built link takes one out.
            old, new = rank[link], below(place_draw, jnp.minimum(counts[-1] + 1, links))
            new = jnp.where((kind > 0.85) & built[link], links - 1, new)
            swapped = jnp.where(rank == new, old, rank)
            shifted = rank + ((rank >= new) & (rank < old)) - ((rank <= new) & (rank > old)).astype(jnp.int32)
            moved = jnp.where(kind < 0.55, swapped, shifted).at[link].set(new)
            return jnp.where(wanted < 1, moved, rank).astype(jnp.int32), None

        def proposal(draws: Array) -> Order:
            steps = draws[:-1].at[:, 0].divide(jnp.asarray(CHANGES, draws.dtype))
            rank = jax.lax.scan(reorder, genes.rank, steps, unroll=True)[0]
            stopping, stage_draw, kind = draws[-1, :3]
            at_stage = (jnp.arange(len(counts)) == below(stage_draw, len(counts))) & (stopping < STOPPING)
            most = jnp.where(at_stage, jnp.where(kind < 0.3, jnp.maximum(counts - 1, 0), links), genes.most)
            return Order(jnp.where(stopping < STOPPING / 2, genes.rank, rank), most)

        return jax.vmap(proposal)(uniform(key, count, len(CHANGES) + 1, 5)), jnp.ones(count, bool)


class Phased(NamedTuple):
    plan: Genes
    stage: Array  # (lines,): the stage at which each row opens


@pytree
class StagedLines:
    """The last stage's plan, and the stage at which each of its lines opens, whole."""

    lines: Space
    stages: int = static()

    def decode(self, genes: Phased) -> Lines:
        plan = self.lines.decode(genes.plan)
        assert isinstance(plan, Lines)
        arrays = {name: array.repeat(self.stages, axis=0) for name, array in arrays_of(plan).items()}
        is_open = (genes.stage[:, None] <= jnp.arange(self.stages)[None, :, None]).reshape(
            len(arrays["stops"]), -1
        )
        return changed(plan, **arrays | {"stops": jnp.where(is_open[..., None], arrays["stops"], -1)})

    def _at_last(self, view: View[LineProblem], plan: Genes) -> Phased:
        return Phased(plan, np.full(view.slots, self.stages - 1, np.int32))

    def encode(self, view: View[LineProblem], design: Lines) -> Phased:
        return self._at_last(view, self.lines.encode(view, design))

    def initial(self, view: View[LineProblem], random: np.random.Generator) -> Phased:
        return self._at_last(view, self.lines.initial(view, random))

    def neighbours(self, key: Array, genes: Phased, count: int) -> tuple[Phased, Array]:
        plan_key, stage_key = split(key)
        plans, allowed = self.lines.neighbours(plan_key, genes.plan, count)
        kind, *draws = uniform(stage_key, 5, count, 1)
        row = jnp.arange(len(genes.stage))[None]
        stage = genes.stage[None]
        # A second line may take the place of the first.
        for chance, line_draw, stage_draw in [(RESTAGING, *draws[:2]), (RESTAGING / 3, *draws[2:])]:
            picked = (row == below(line_draw, row.size)) & (kind < chance)
            stage = jnp.where(picked, below(stage_draw, self.stages), stage)
        only_stages = (kind[:, 0] < RESTAGING / 2) | ~allowed
        same = jax.tree.map(lambda array: jnp.broadcast_to(array, (count, *array.shape)), genes.plan)
        restaged = (stage != genes.stage[None]).any(axis=1)
        return Phased(choose(only_stages, same, plans), stage), restaged | ~only_stages
