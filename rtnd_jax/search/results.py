"""What a search returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.frames import data_frame
from rtnd_jax.scoring.robust.assess import Assessment
from rtnd_jax.scoring.scores import Scores


@dataclass(frozen=True)
class Progress:
    """A search so far.

    Attributes:
        seconds: since it began.
        iterations: that it has made.
        evaluations: designs scored.
        objective: the best value; None until a design meets the constraints.
        done: from 0 to 1.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem).progress[-1].objective
        1004.0
    """

    seconds: float
    iterations: int
    evaluations: int
    objective: float | None
    done: float


@dataclass(frozen=True, eq=False)
class Front:
    """Designs of which none beats another on both the objective and a cost, from the cheapest up.

    Attributes:
        names: of the objective and the cost.
        minimise: whether the objective is minimised; the cost always is.
        points: (designs, 2), in the order of the names.
        designs: a batch.
        reference: the worst corner of the hypervolume.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem, pareto=True).front.names
        ('ridership', 'build_cost')
    """

    names: tuple[str, str]
    minimise: bool
    points: np.ndarray
    designs: Design
    reference: tuple[float, float]

    def hypervolume(self, reference: tuple[float, float] | None = None) -> float:
        """The area that the front dominates, up to a reference objective and cost."""
        worst_objective, worst_cost = reference or self.reference
        gain = np.maximum(
            (self.points[:, 0] - worst_objective) * (-1 if self.minimise else 1), 0
        )
        return float(
            gain @ np.diff(np.minimum(self.points[:, 1], worst_cost), append=worst_cost)
        )


@dataclass(frozen=True, eq=False)
class Round:
    """A round of successive averages: its design's cost under its own probabilities, and those."""

    objective: float
    difference: (
        float  # the largest, between them and the probabilities that the round assumed
    )
    probability: np.ndarray


@dataclass(frozen=True, eq=False)
class Protection:
    """A robust design beside the nominal one, both scored both ways.

    Attributes:
        robust: the robust design's `Assessment`.
        nominal_design: the best design found for a normal day.
        nominal: its `Assessment`.
        rounds: for disruptions, each round's objective, probabilities and their difference from those assumed.
        outcome: for disruptions: `converged`, `oscillating` or `unsettled`.
        minimise: whether the objective is minimised.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, robust=rt.UncertainDemand(deviation=0.1))
        >>> rt.solve(problem).protection.price
        0.0
    """

    robust: Assessment
    nominal_design: Design
    nominal: Assessment
    rounds: tuple[Round, ...] = ()
    outcome: str | None = None
    minimise: bool = False

    @property
    def price(self) -> float:
        """The share of the nominal design's nominal value that the protection gives up."""
        best = float(self.nominal.nominal)
        kept = float(self.robust.nominal)
        return (kept - best if self.minimise else best - kept) / (abs(best) or 1)


@dataclass(frozen=True, eq=False)
class Stage:
    """All that is built by the end of a stage."""

    budget: float
    design: Design
    objective: float
    scores: Scores


@dataclass(frozen=True, eq=False)
class Result:
    """A design that meets every constraint, with its scores recomputed in float64.

    Attributes:
        design: the best found. With kept lines, it holds the new and the extended ones alone.
        objective: its value; the robust one, or the weighted sum over the stages, if the problem has those.
        scores: of the whole, with any kept lines first.
        status: `optimal` if that is proved, and otherwise `feasible`.
        bound: no design is better than this; None if nothing is known.
        evaluations: designs scored.
        iterations: of the method.
        seconds: compilation included.
        settings: the problem, method, stopping rule, seed and version, as plain data.
        progress: a `Progress` for each improvement.
        interrupted: whether a signal ended the search.
        front: the `Front`, if one was asked for.
        protection: for a robust problem, its `Protection`.
        kept: the lines that run beside the design.
        stages: for each, its `budget`, and the `design`, `objective` and `scores` of all that is built by then.
        scoring: how the search scored designs: its `way` and `backend`, whether it compared designs that were only
            `estimated`, and an `explanation`. The result's own scores are always exact.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem).gap
        0.0
    """

    design: Design
    objective: float
    scores: Scores
    status: str
    bound: float | None
    evaluations: int
    iterations: int
    seconds: float
    settings: dict[str, Any] = field(repr=False)
    progress: list[Progress] = field(repr=False)
    interrupted: bool = False
    front: Front | None = None
    protection: Protection | None = None
    kept: Lines | None = None
    stages: tuple[Stage, ...] | None = None
    scoring: dict[str, Any] = field(default_factory=dict, repr=False)

    @property
    def gap(self) -> float | None:
        """The distance to the bound, as a share of the larger of the two."""
        if self.bound is None:
            return None
        return abs(self.bound - self.objective) / (
            max(abs(self.bound), abs(self.objective)) or 1
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame: one row of the objective and scores, or one for each stage or point of the front."""
        if self.front is not None:
            return data_frame(dict(zip(self.front.names, self.front.points.T)))
        if self.stages is None:
            own = {
                "objective": self.objective,
                "status": self.status,
                "evaluations": self.evaluations,
                "seconds": self.seconds,
            }
            return data_frame({name: [value] for name, value in own.items()}).join(
                self.scores.to_frame()
            )
        rows = [
            {
                "budget": stage.budget,
                "objective": stage.objective,
                **stage.scores.to_frame().iloc[0],
            }
            for stage in self.stages
        ]
        return data_frame({name: [row.get(name) for row in rows] for name in rows[-1]})

    def __repr__(self) -> str:
        aim = self.settings.get("problem", {}).get("objective", "objective")
        effort = f"{self.evaluations:,} designs in {self.seconds:.1f} s"
        return f"Result({aim}: {self.objective:,.10g}, {self.status}, from {effort})\n{self.design!r}"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM ended a search.

    Args:
        result: the best `Result` so far, or None. It is kept under that name.

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> try:
        ...     result = rt.solve(problem)
        ... except rt.Interrupted as stopped:
        ...     result = stopped.result
    """

    def __init__(self, result: Result | None) -> None:
        super().__init__("The search was interrupted.")
        self.result = result
