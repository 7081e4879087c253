"""GRASP for links (García-Archilla et al. 2013, section 2.1)."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, pytree, static
from rtnd_jax.model.errors import InputError, check_count
from rtnd_jax.search.draws import below, uniform
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.interfaces import (
    LARGEST_POPULATION,
    Found,
    Search,
    Turn,
    choose,
    flatten,
    stack,
    take,
    unflatten,
)
from rtnd_jax.search.methods.base import Method
from rtnd_jax.search.problems import LinkProblem
from rtnd_jax.search.scoring_time import batch_a_step
from rtnd_jax.search.spaces.links import LinkSpace
from rtnd_jax.search.verdicts import Verdict, unjudged
from rtnd_jax.search.view.views import View


@dataclass(frozen=True, kw_only=True)
class Grasp(Method):
    """GRASP for links (García-Archilla et al. 2013, section 2.1).

    A walker builds a network from a random link, adding one of the best links while money lasts. Then each link in
    turn is taken out and the best others are added. An iteration scores one whole neighbourhood for each walker.

    Args:
        candidates: the paper's k, the best links to draw from.
        walkers: how many work side by side; by default as many as suit the device.
        improve: false leaves out the second phase.
        restart: false makes each walker stop after one round, so that `walkers` is the paper's number of rounds.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem, rt.Grasp(candidates=4), stop=rt.Stop(iterations=200)).objective
        1004.0
    """

    candidates: int = 3
    walkers: int | None = None
    improve: bool = True
    restart: bool = True

    def __post_init__(self) -> None:
        check_count("candidates", self.candidates)
        check_count("walkers", self.walkers, most=LARGEST_POPULATION)

    def _search(self, view: View) -> Search:
        if not isinstance(view.problem, LinkProblem) or view.problem.stages is not None:
            raise InputError(
                "GRASP chooses links, in one stage. Use annealing for this problem."
            )
        walkers = self.walkers or max(
            1, 2 * batch_a_step(view) // len(view.problem.city.links)
        )
        return Walkers(
            LinkSpace.of(view),
            np.array(self.candidates, np.int32),
            np.array(self.improve),
            np.array(self.restart),
            walkers,
        )


class Walker(NamedTuple):
    built: Array
    base: Array  # the best design of the construction
    verdict: Verdict  # of the base
    removed: Array  # the link of the base that is out, or -1 while constructing


@pytree
class Walkers(Search):
    space: LinkSpace
    candidates: Array
    improves: Array
    restarts: Array
    walkers: int = static()

    def init(
        self, view: View, random: np.random.Generator, start: Array | None
    ) -> Walker:
        built = self.space.existing if start is None else start
        return stack(
            [Walker(built, built, unjudged(), np.array(-1, np.int32))] * self.walkers
        )

    def step(self, goal: Goal, state: Walker, turn: Turn) -> tuple[Walker, Found]:
        # The last row adds nothing, and scores the design as it stands.
        links = state.built.shape[1]
        designs = state.built[:, None] | jnp.eye(links + 1, links, dtype=bool)[None]
        genes = flatten(designs)
        judged = goal.judge(self.space.decode(genes))
        draws = uniform(turn.key, self.walkers)
        state = jax.vmap(self._advance)(
            state, designs, unflatten(judged, self.walkers), draws
        )
        return state, Found(genes, judged, jnp.int32(len(genes)))

    def _advance(
        self, walker: Walker, designs: Array, judged: Verdict, draw: Array
    ) -> Walker:
        space = self.space
        links = len(walker.built)
        constructing = walker.removed < 0
        degree = space.degrees(walker.built)
        price = space.link_cost + jnp.where(degree == 0, space.station_cost, 0)[
            space.ends
        ].sum(axis=1)
        options = ~walker.built & space.affords(
            space.cost(walker.built, degree) + price
        )
        added = take(judged, slice(links))
        standing = take(judged, links)
        options &= constructing | (~walker.base & ~standing.beats(added))

        added = added.only(options)
        ranking = jnp.lexsort((-added.merit, added.violation))
        first_link = jnp.all(walker.built == space.existing)
        among = jnp.where(
            first_link, links, jnp.where(constructing, self.candidates, 1)
        )
        grown = designs[ranking[below(draw, jnp.minimum(among, options.sum()))]]

        best = judged.best()
        better = constructing & ~walker.verdict.beats(take(judged, best))
        base, verdict = choose(
            better, (designs[best], take(judged, best)), (walker.base, walker.verdict)
        )
        waiting = (
            base
            & ~space.existing
            & (jnp.arange(links) > walker.removed)
            & self.improves
        )
        removed = jnp.argmax(waiting).astype(jnp.int32)
        afresh = Walker(
            space.existing,
            space.existing,
            verdict.only(jnp.array(False)),
            jnp.int32(-1),
        )
        afresh = choose(
            self.restarts, afresh, Walker(base, base, verdict, jnp.int32(links))
        )
        next_out = choose(
            jnp.any(waiting),
            Walker(jnp.asarray(base).at[removed].set(False), base, verdict, removed),
            afresh,
        )
        return choose(
            jnp.any(options), Walker(grown, base, verdict, walker.removed), next_out
        )
