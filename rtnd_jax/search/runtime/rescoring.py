"""Rescores a search's best designs exactly and in float64, and gives its verdict on them."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import jax
import numpy as np

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Design, Lines, batch_size, used_rows, with_batch_axes
from rtnd_jax.model.line_sets import CUT_BACK, joined, some_lines
from rtnd_jax.paths import backends
from rtnd_jax.paths.compiling import quick_options, search_options
from rtnd_jax.scoring.objectives import sign_of
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.search.goal import Goal, make_goal
from rtnd_jax.search.interfaces import Genes, Space, take
from rtnd_jax.search.runtime.loop import FINALISTS
from rtnd_jax.search.scoring_time import COSTLY, routing_microseconds
from rtnd_jax.search.view.placement import LinePlacement
from rtnd_jax.search.view.views import View

# In a very large city, only as many of the best designs are rescored as take about this long.
MOST_SECONDS = 10.0
_FOR_EACH_LINE = (
    "fleet",
    "carriages",
    "peak_load",
    "load_factor",
    "line_boardings",
    "line_load",
)


class Rescored(NamedTuple):
    """Each has a batch axis. With stages, the design and scores are the last stage's."""

    design: Design
    value: Array
    violations: tuple[Array, ...]
    scores: Scores
    stages: tuple[Design, Array, Scores] | None = (
        None  # with a second axis, for the stages
    )

    @property
    def violation(self) -> Array:
        return np.sum(self.violations, axis=0)


@jax.jit
def _examine(goal: Goal, space: Space, genes: Genes) -> Rescored:
    design = goal.placed(space.decode(genes))
    design = with_batch_axes(design, batch_size(design) or 1)
    value, violations, scores = goal.examine(design)
    if (stages := goal.stages) is None:
        return Rescored(design, value, violations, scores)
    by_stage = jax.tree.map(stages.by_stage, (design, value, scores))
    violations = (
        *(stages.by_stage(own).sum(axis=1) for own in violations),
        stages.overspent(scores.build_cost),
    )
    last_design, _, last_scores = take(by_stage, (slice(None), -1))
    return Rescored(
        last_design, stages.weighted_sum(value), violations, last_scores, by_stage
    )


class Rescorer:
    def __init__(self, view: View, space: Space, floor: float | None) -> None:
        problem = view.problem
        self.space = space
        self.sign = sign_of(problem.objective)
        self.costly = routing_microseconds(problem) > COSTLY
        # Float64 takes about twice as long.
        each = 2e-6 * routing_microseconds(problem)
        self.enough = (
            None
            if FINALISTS * each <= MOST_SECONDS
            else max(1, int(MOST_SECONDS / each))
        )
        self.seconds = (self.enough or FINALISTS) * each
        self.batch = 1 if self.costly else FINALISTS
        # A few designs in float64 are quicker on the processor than on most cards.
        self.device = backends.host() if problem.backend == "auto" else None
        with self._place():
            self.goal = make_goal(view, floor=floor, exact=True)

    @contextmanager
    def _place(self) -> Iterator[None]:
        with (
            jax.enable_x64(),
            nullcontext() if self.device is None else jax.default_device(self.device),
        ):
            yield

    def prepare(self, finalists: Genes) -> None:
        """Compiles on another thread, while this one traces the search."""
        with self._place():
            program = _examine.lower(
                self.goal, self.space, take(finalists, slice(self.batch))
            )
            options = self._compiler_options()
        pool = ThreadPoolExecutor(1)
        self.program = pool.submit(program.compile, options)
        pool.shutdown(wait=False)

    def _compiler_options(self) -> dict[str, Any]:
        setting = self.goal.setting
        prices = setting.options.economics
        is_light = (
            self.goal.risk is None
            and not setting.pairs
            and not (prices is not None and prices.turn_away)
        )
        if setting.options.backend == "cpu" and is_light:
            return quick_options(optimised=False)
        return search_options(backends.platform(), setting.scatters_floats)

    def rescore(
        self,
        genes: Genes,
        hurried: Callable[[], bool] = lambda: False,
        enough: int | None = None,
    ) -> Rescored:
        """Each different design once, and in batches of one size, so that one compiled program serves.

        Once `hurried` or `enough` are scored, and if one meets the constraints, those left repeat the last.
        """
        rows = np.hstack(
            [leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(genes)]
        )
        _, firsts, copies = np.unique(
            rows, axis=0, return_index=True, return_inverse=True
        )
        distinct = np.sort(firsts)
        place = np.searchsorted(distinct, firsts[copies.ravel()])
        batches = np.resize(distinct, (-(-len(distinct) // self.batch), self.batch))
        parts: list[Rescored] = []
        with self._place():
            program = self.program.result()
            for batch in batches:
                parts.append(
                    jax.device_get(program(self.goal, self.space, take(genes, batch)))
                )
                may_end = hurried() or len(parts) * self.batch >= (enough or math.inf)
                if may_end and any((part.violation == 0).any() for part in parts):
                    break
        place = np.minimum(place, len(parts) * self.batch - 1)
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[place], *parts)

    def best(self, rescored: Rescored) -> int:
        """The least violation, then the best value but for rounding, then the lowest cost."""
        most_feasible = rescored.violation == rescored.violation.min()
        merit = np.where(most_feasible, self.sign * rescored.value, -np.inf)
        merit = np.nan_to_num(merit, nan=-np.inf, neginf=-np.inf, posinf=np.inf)
        as_good = most_feasible & np.isclose(merit, merit.max(), 1e-12, 0)
        return int(np.lexsort((rescored.scores.build_cost, ~as_good))[0])


def tidied(
    view: View, design: Design, scores: Scores, regroup: bool = True
) -> tuple[Design, Scores, Lines | None]:
    """One design without its unused rows and with the carriages that it was given; its scores; and the kept lines.

    If `regroup`, kept lines that could have grown and did not go back among the kept.
    """
    if not isinstance(design, Lines):
        return design, scores, None
    kept = view.keep
    first = 0 if kept is None else len(kept.stops)
    unchanged = np.zeros(len(design.stops), bool)
    if (
        regroup
        and isinstance(view.placement, LinePlacement)
        and view.placement.growing is not None
    ):
        before = view.placement.growing.lines
        stops_before = (before.stops >= 0).sum(axis=1)
        stops_now = (design.stops >= 0).sum(axis=1)
        unchanged[: len(stops_before)] = stops_now[: len(stops_before)] == stops_before
        returned = some_lines(before, np.flatnonzero(unchanged))
        kept = returned if kept is None else joined(kept, returned)
    is_shown = used_rows(design) & ~unchanged
    if design.names is not None and design.frequency is not None:
        is_shorter = np.array([name.endswith(CUT_BACK) for name in design.names])
        is_shown &= ~(is_shorter & (design.frequency == 0))
    own = np.flatnonzero(is_shown)
    rows = np.concatenate(
        [np.arange(first), first + np.flatnonzero(unchanged), first + own]
    )
    carriages = None if scores.carriages is None else scores.carriages[first + own]
    by_line = {
        name: values[rows]
        for name in _FOR_EACH_LINE
        if (values := getattr(scores, name)) is not None
    }
    if scores.period_load is not None:
        by_line["period_load"] = scores.period_load[:, rows]
    return (
        changed(some_lines(design, own), carriages=carriages),
        changed(scores, **by_line),
        kept,
    )
