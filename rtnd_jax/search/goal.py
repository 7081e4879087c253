"""A problem's objective and constraints, as one function of a batch of designs."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, as_real, changed, pytree, static
from rtnd_jax.model.completion import LARGEST
from rtnd_jax.model.designs import Design, Lines, used_rows
from rtnd_jax.model.line_sets import some_lines
from rtnd_jax.scoring.objectives import Objective, sign_of, values_of
from rtnd_jax.scoring.robust.assess import Risk, nominal_scorer, risk_of, robust_block
from rtnd_jax.scoring.scorers.prepared import Prepared, in_blocks
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting
from rtnd_jax.search.brief import km_from_places
from rtnd_jax.search.fleets import fleets_for
from rtnd_jax.search.limits import (
    Candidates,
    EachWay,
    FiniteRobustValue,
    Limit,
    MaxFleet,
    MaxFleets,
    NominalFloor,
    Through,
    excess,
    limits_of,
)
from rtnd_jax.search.problems import LineProblem, ServiceProblem, kept_cost_and_fleet
from rtnd_jax.search.scorers import exact_scorer, quick_scorer
from rtnd_jax.search.verdicts import Verdict, unjudged as unjudged
from rtnd_jax.search.view.placement import LinePlacement, Placement, RoutePlacement
from rtnd_jax.search.view.views import View

# What a share of the fleet over its limit costs, as a share of the mean time, at first and last. It saves under 1.
FLEET_PRICES = (0.4, 1.5)
MOST_OVER = 0.25


class Examined(NamedTuple):
    value: Array  # (batch,): the objective, robust if the problem is
    violations: tuple[Array, ...]  # (batch,) for each of the goal's constraints
    scores: Scores


class Stages(NamedTuple):
    """Designs then come in runs, one for each stage, which are judged together."""

    budgets: Array
    weights: Array
    kept: Array  # what kept lines cost

    def by_stage(self, array: Array) -> Array:
        return array.reshape(-1, len(self.budgets), *array.shape[1:])

    def weighted_sum(self, values: Array) -> Array:
        weights = self.weights[None]
        return jnp.where(weights > 0, weights * self.by_stage(values), 0).sum(axis=1)

    def overspent(self, cost: Array) -> Array:
        return excess(self.by_stage(cost), self.budgets[None], self.kept).sum(axis=1)

    def together(self, verdict: Verdict) -> Verdict:
        violation = self.by_stage(verdict.violation).sum(axis=1) + self.overspent(
            verdict.cost
        )
        last_cost = self.by_stage(verdict.cost)[:, -1]
        return Verdict(self.weighted_sum(verdict.merit), violation, last_cost)


@pytree
class Goal:
    scorer: Prepared
    constraints: tuple[Limit, ...]
    objective: Objective = static()
    against: str | None = static(None)  # the cost of a trade-off
    risk: Risk | None = None
    placement: Placement | None = None
    stages: Stages | None = None
    # A limit that chains may pass for a while. The verdicts' cost is then the fleet.
    priced_fleet: MaxFleet | None = None

    @property
    def setting(self) -> Setting:
        return self.scorer.setting

    def placed(self, design: Design) -> Design:
        """A design of the search, in the real city."""
        if self.placement is None or not isinstance(design, Lines):
            return design
        return self.placement.place(design)

    def beside(self, others: Lines, rows: int) -> "Goal":
        """Judges equal groups of plans of so many rows, each group together with its own plan of `others`."""
        placed = self.placed(others)
        assert isinstance(placed, Lines)

        def with_the_others(limit: Limit) -> Limit:
            if not isinstance(limit, EachWay):
                return limit
            return changed(limit, beside=limit.of_plans(self.setting, placed))

        return changed(
            self,
            scorer=self.scorer.editing(placed),
            placement=None
            if self.placement is None
            else changed(self.placement, lines=rows),
            constraints=tuple(map(with_the_others, self.constraints)),
        )

    def eased(self, verdict: Verdict, progress: Array) -> Verdict:
        """A verdict as a chain weighs it. Few changes keep a fleet at its limit, so going over has a rising price."""
        if self.priced_fleet is None:
            return verdict
        over = excess(verdict.cost, self.priced_fleet.limit, self.priced_fleet.kept)
        breaks_nothing_else = verdict.violation <= over * (1 + 1e-6)
        is_priced = (over > 0) & (over < MOST_OVER) & breaks_nothing_else
        first, last = FLEET_PRICES
        price = first * (last / first) ** progress * jnp.abs(verdict.merit)
        merit = jnp.where(is_priced, verdict.merit - price * over, verdict.merit)
        return Verdict(merit, jnp.where(is_priced, 0, verdict.violation), verdict.cost)

    def judge(self, design: Design) -> Verdict:
        """Scores a batch of designs, and reduces each to what a search compares."""

        def on_block(block: Design) -> Verdict:
            value, violations, scores = self.examine(self.placed(block))
            merit = jnp.where(
                jnp.isnan(value), -jnp.inf, sign_of(self.objective) * value
            )
            return Verdict(
                merit, reduce(jnp.add, violations), cost_of(scores, self.against)
            )

        verdict = in_blocks(
            on_block, design, robust_block(self.scorer, design, self.risk)
        )
        return verdict if self.stages is None else self.stages.together(verdict)

    def examine(self, design: Design) -> Examined:
        scores = nominal_scorer(self.scorer, self.risk).score_block(design)
        candidates = Candidates(
            self.setting, design, scores, values_of(self.objective, scores)
        )
        violations = [
            constraint.violations(candidates) for constraint in self.constraints
        ]
        if self.risk is not None:
            # A design that breaks a constraint is ranked by that, whatever a bad day would do to it.
            feasible = reduce(jnp.add, violations) == 0
            robust = self.risk.assess(
                self.scorer, design, scores, self.objective, feasible
            )
            candidates = candidates._replace(value=robust["value"])
            violations.append(FiniteRobustValue().violations(candidates))
        return Examined(
            candidates.value,
            tuple(violations),
            changed(scores, times=None, shares=None),
        )

    @property
    def checked(self) -> tuple[Limit, ...]:
        """The constraint behind each violation."""
        return (
            self.constraints
            if self.risk is None
            else (*self.constraints, FiniteRobustValue())
        )


def cost_of(scores: Scores, against: str | None) -> Array:
    """The other side of a trade-off."""
    if against == "fleet":
        return scores.fleet.sum(axis=-1)
    return getattr(scores, against or "build_cost")


def make_goal(
    view: View,
    against: str | None = None,
    floor: float | None = None,
    exact: bool = False,
) -> Goal:
    """`floor` is the least nominal merit of a lightly robust design. An `exact` goal takes no short cuts."""
    problem = view.problem
    objective = problem.objective
    limits = limits_of(problem)
    if (
        isinstance(view.placement, LinePlacement)
        and view.placement.ways_round is not None
    ):
        limits.append(
            EachWay(as_real(problem.max_stops), as_real(problem.max_length or LARGEST))
        )
    if isinstance(problem, LineProblem) and problem.through:
        limits.append(Through(as_real(km_from_places(problem))))
    if isinstance(problem, ServiceProblem):
        placed = (
            view.placement.lines
            if isinstance(view.placement, RoutePlacement)
            else problem.lines
        )
        if (
            fleets := fleets_for(problem, some_lines(placed, used_rows(placed)))
        ) is not None:
            limits = [limit for limit in limits if not isinstance(limit, MaxFleet)]
            limits.append(
                MaxFleets(as_real(fleets.members), as_real(fleets.limits), fleets.names)
            )
    if floor is not None:
        limits.append(NominalFloor(as_real(floor), sign_of(objective)))

    stages = None
    if getattr(problem, "stages", None) is not None:
        kept_cost, _ = kept_cost_and_fleet(problem)
        stages = Stages(
            as_real(problem.stages), as_real(problem.stage_weights), as_real(kept_cost)
        )
    priced_fleet = None
    if (
        against is None
        and stages is None
        and objective.name in ("mean_time", "served_time")
    ):
        priced_fleet = next(
            (limit for limit in limits if isinstance(limit, MaxFleet)), None
        )
    risk = None
    if problem.robust is not None:
        risk = risk_of(
            problem.city, problem.robust, objective, problem.keep is not None
        )

    return Goal(
        scorer=exact_scorer(view) if exact else quick_scorer(view, against),
        constraints=tuple(limits),
        objective=objective,
        against=against if priced_fleet is None else "fleet",
        risk=risk,
        placement=view.placement,
        stages=stages,
        priced_fleet=priced_fleet,
    )
