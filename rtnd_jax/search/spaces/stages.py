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
from rtnd_jax.search.spaces import crossing
from rtnd_jax.search.spaces.lines import LineSpace
from rtnd_jax.search.spaces.links import LinkSpace
from rtnd_jax.search.spaces.pools import PoolSpace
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
        return cls(LinkSpace.of(view), as_real(view.problem.stages or ()))

    def _counts(self, genes: Order) -> Array:
        """How many links each stage has built."""
        links = self.links
        count = len(genes.rank)
        rank = jnp.where(links.existing, 0, genes.rank)
        ranks_at_station = jnp.where(links.incident >= 0, rank[links.incident], count)
        first_use = ranks_at_station.min(axis=1)

        cost = jnp.zeros(count, links.link_cost.dtype)
        cost = cost.at[genes.rank].add(links.link_cost)
        cost = cost.at[first_use].add(links.station_cost, mode="drop")
        spent = jnp.cumsum(cost)
        limits = self.budgets[:, None] * (1 + rounding(spent))
        affordable = jnp.sum(spent[None] <= limits, axis=1, dtype=jnp.int32)
        allowed = jax.lax.cummin(jnp.asarray(genes.most), reverse=True)
        return jnp.minimum(affordable, allowed)

    def decode(self, genes: Order) -> Links:
        counts = jax.vmap(self._counts)(genes)
        built = genes.rank[:, None] < counts[..., None]
        built = built.reshape(-1, built.shape[2])
        return Links(built | self.links.existing[None])

    def ordered(self, stages: Array) -> Order:
        """From nested link sets, (stages, links)."""
        stages_with_link = stages.sum(axis=0)
        earliest_first = (-stages_with_link).argsort(stable=True)
        rank = earliest_first.argsort()
        links_a_stage = stages.sum(axis=1)
        return Order(rank.astype(np.int32), links_a_stage.astype(np.int32))

    def encode(self, view: View[LinkProblem], design: Links) -> Order:
        return self.ordered(
            np.stack([self.links.encode(view, design)] * len(self.budgets))
        )

    def initial(self, view: View[LinkProblem], random: np.random.Generator) -> Order:
        stages = [self.links.existing]
        for budget in self.budgets:
            built = stages[-1]
            left = budget - self.links.link_cost[built].sum()
            from_here = changed(self.links, existing=built, budget=left)
            stages.append(from_here.initial(view, random))
        order = self.ordered(np.stack(stages[1:]))
        return order._replace(most=np.full_like(order.most, len(order.rank)))

    def cross(self, key: Array, mother: Order, father: Order) -> Order:
        """The links of a district are built when the father builds them."""
        wanted = jnp.where(self.links.district(key), father.rank, mother.rank)
        rank = jnp.argsort(jnp.argsort(wanted))
        return mother._replace(rank=rank.astype(jnp.int32))

    def neighbours(self, key: Array, genes: Order, count: int) -> tuple[Order, Array]:
        links = len(genes.rank)
        counts = self._counts(genes)
        built = genes.rank < counts[-1]
        degree = self.links.degrees(built | self.links.existing)
        touches = (degree[self.links.ends] > 0).any(axis=1)
        # The built links, then those next to the network, then the rest.
        link_class = jnp.where(built, 0, jnp.where(touches, 1, 2))
        listed = jnp.argsort(link_class, stable=True)
        near = jnp.sum(built | touches, dtype=jnp.int32)
        # The place after the last built link takes one out.
        places = jnp.minimum(counts[-1] + 1, links)

        def reorder(rank: Array, draws: Array) -> tuple[Array, None]:
            wanted, reach, link_draw, place_draw, kind = draws
            choices = jnp.where(reach < 0.85, jnp.maximum(near, 1), links)
            link = listed[below(link_draw, choices)]
            old = rank[link]
            goes_last = (kind > 0.85) & built[link]
            new = jnp.where(goes_last, links - 1, below(place_draw, places))

            swapped = jnp.where(rank == new, old, rank)
            put_later = (rank >= new) & (rank < old)
            put_earlier = (rank <= new) & (rank > old)
            shifted = rank + put_later - put_earlier.astype(jnp.int32)
            moved = jnp.where(kind < 0.55, swapped, shifted)
            moved = moved.at[link].set(new)
            return jnp.where(wanted < 1, moved, rank).astype(jnp.int32), None

        def proposal(draws: Array) -> Order:
            chances = jnp.asarray(CHANGES, draws.dtype)
            steps = jnp.asarray(draws[:-1]).at[:, 0].divide(chances)
            rank, _ = jax.lax.scan(reorder, genes.rank, steps, unroll=True)

            stopping, stage_draw, kind = draws[-1, :3]
            stages = len(counts)
            at_stage = jnp.arange(stages) == below(stage_draw, stages)
            at_stage &= stopping < STOPPING
            one_fewer = jnp.maximum(counts - 1, 0)
            new_most = jnp.where(kind < 0.3, one_fewer, links)
            keeps_order = stopping < STOPPING / 2
            return Order(
                rank=jnp.where(keeps_order, genes.rank, rank),
                most=jnp.where(at_stage, new_most, genes.most),
            )

        draws = uniform(key, count, len(CHANGES) + 1, 5)
        return jax.vmap(proposal)(draws), jnp.ones(count, bool)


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
        arrays = {
            name: array.repeat(self.stages, axis=0)
            for name, array in arrays_of(plan).items()
        }
        stage = jnp.arange(self.stages)[None, :, None]
        is_open = genes.stage[:, None] <= stage
        is_open = is_open.reshape(len(arrays["stops"]), -1)
        arrays["stops"] = jnp.where(is_open[..., None], arrays["stops"], -1)
        return changed(plan, **arrays)

    def _at_last(self, view: View[LineProblem], plan: Genes) -> Phased:
        return Phased(plan, np.full(view.slots, self.stages - 1, np.int32))

    def encode(self, view: View[LineProblem], design: Lines) -> Phased:
        return self._at_last(view, self.lines.encode(view, design))

    def initial(self, view: View[LineProblem], random: np.random.Generator) -> Phased:
        return self._at_last(view, self.lines.initial(view, random))

    def cross(self, key: Array, mother: Phased, father: Phased) -> Phased:
        assert isinstance(self.lines, LineSpace | PoolSpace)
        rows = self.lines.inherited(key, mother.plan, father.plan)
        return crossing.with_rows(rows, mother, father)

    def neighbours(self, key: Array, genes: Phased, count: int) -> tuple[Phased, Array]:
        plan_key, stage_key = split(key)
        plans, allowed = self.lines.neighbours(plan_key, genes.plan, count)
        kind, *draws = uniform(stage_key, 5, count, 1)
        row = jnp.arange(len(genes.stage))[None]
        stage = genes.stage[None]
        # A second line may take the place of the first.
        for chance, (line_draw, stage_draw) in [
            (RESTAGING, draws[:2]),
            (RESTAGING / 3, draws[2:]),
        ]:
            picked = (row == below(line_draw, row.size)) & (kind < chance)
            stage = jnp.where(picked, below(stage_draw, self.stages), stage)
        only_stages = (kind[:, 0] < RESTAGING / 2) | ~allowed
        same = jax.tree.map(
            lambda array: jnp.broadcast_to(array, (count, *array.shape)), genes.plan
        )
        restaged = (stage != genes.stage[None]).any(axis=1)
        return Phased(choose(only_stages, same, plans), stage), restaged | ~only_stages
