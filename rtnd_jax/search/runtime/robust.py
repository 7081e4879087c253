"""Robust searches: the nominal design first, to compare with and to start from."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Design
from rtnd_jax.model.robust import Disruptions
from rtnd_jax.paths import devices
from rtnd_jax.scoring.objectives import sign_of
from rtnd_jax.scoring.options import options_of
from rtnd_jax.scoring.robust.assess import CLOSURES, Assessment, assess
from rtnd_jax.search.problems import Problem
from rtnd_jax.search.results import Interrupted, Protection, Result, Round
from rtnd_jax.search.runtime.records import settings_of
from rtnd_jax.search.runtime.signals import Interruption
from rtnd_jax.search.stopping import Stop
from rtnd_jax.storage.folders import checkpoints_of

# The part of the time that the nominal search gets, and the part kept for the comparison.
NOMINAL_SHARE = 0.25
CLOSING_SHARE = 0.06
Run = Callable[..., Result]


def _assess(problem: Any, result: Result) -> Assessment:
    design = result.design
    options = vars(options_of(problem)) | {"keep": result.kept}
    with jax.enable_x64():
        found = assess(
            problem.city, design, problem.robust, objective=problem.objective, **options
        )
    return Assessment(**jax.device_get(vars(found)))


class RobustSearch:
    """`run(problem, stop, start, checkpoint, ...)` is one plain search."""

    def __init__(
        self,
        problem: Problem,
        run: Run,
        stop: Stop,
        checkpoint: Path | None,
        resume: bool,
        began: float,
    ) -> None:
        self.problem = problem
        self.run = run
        self.stop = stop
        self.checkpoint = checkpoint
        self.began = began
        self.evaluations = 0
        self.resume = resume
        self.resumed = False
        self.latest: Result | None = None

    def _seconds(self) -> float:
        """By the slowest process's clock, so that all stay in step."""
        return float(
            devices.from_each_process(
                [time.monotonic() - self.began], devices.mesh()
            ).max()
        )

    def _stage(
        self,
        problem: Problem,
        share: float,
        start: Design | None,
        name: str | None,
        **options: Any,
    ) -> Result:
        """A search on a share of the time that is left."""
        stop = self.stop
        path = self.checkpoint
        if stop.seconds is not None:
            left = stop.seconds * (1 - CLOSING_SHARE) - self._seconds()
            stop = dataclasses.replace(stop, seconds=max(share * left, 0.01))
        if name is not None:
            stop = dataclasses.replace(stop, target=None)
            path = path and path.with_stem(f"{path.stem}.{name}")
        # The first stage must have a checkpoint; a later one may not have begun.
        resume = self.resume and (
            not self.resumed or (path is not None and path.exists())
        )
        if not self.resume and not self.resumed and self.checkpoint is not None:
            options["stale"] = checkpoints_of(self.checkpoint)
        entered = time.monotonic()
        self.resumed = True
        result = self.latest = self.run(
            problem, stop, start, path, resume=resume, **options
        )
        self.began -= result.seconds - (time.monotonic() - entered)
        self.evaluations += result.evaluations
        return result

    def solve(self, start: Design | None, against: str | None) -> Result:
        """A signal between the searches, or while designs are assessed, ends it with the last search's result."""
        with Interruption():
            try:
                return self._solve(start, against)
            except Interrupted as stopped:
                if stopped.result is not None or self.latest is None:
                    raise
                latest = dataclasses.replace(
                    self.latest, status="feasible", bound=None, interrupted=True
                )
                raise Interrupted(latest) from None

    def _solve(self, start: Design | None, against: str | None) -> Result:
        problem = self.problem
        model = self.problem.robust
        try:
            nominal = self._stage(
                changed(problem, robust=None), NOMINAL_SHARE, start, "nominal"
            )
        except Interrupted as stopped:
            raise Interrupted(
                stopped.result
                and self._compared(stopped.result, stopped.result, interrupted=True)
            ) from None
        if isinstance(model, Disruptions):
            return self._iterate(model, nominal, start or nominal.design)
        options: dict[str, Any] = {"against": against, "rival": nominal.design}
        if (rho := getattr(model, "rho", None)) is not None:
            options["floor"] = sign_of(
                problem.objective
            ) * nominal.objective - rho * abs(nominal.objective)
        try:
            robust = self._stage(problem, 1.0, start or nominal.design, None, **options)
        except Interrupted as stopped:
            raise Interrupted(
                self._compared(stopped.result or nominal, nominal, interrupted=True)
            ) from None
        if "floor" in options and nominal.status != "optimal":
            # The floor itself is not proved.
            robust = dataclasses.replace(robust, status="feasible", bound=None)
        return self._compared(robust, nominal)

    def _iterate(self, model: Disruptions, nominal: Result, design: Design) -> Result:
        """Successive averages on the probabilities (Codina et al. 2014, section 4).

        The average nears a fixed point only as 1 / rounds, so a design that comes twice in a row is tried
        against its own probabilities, which settles the matter at once.
        """
        problem = self.problem
        rounds = list[Round]()
        results = list[Result]()
        average = assumed = last = _assess(
            problem, dataclasses.replace(nominal, design=design)
        ).details["probability"]
        outcome = "unsettled"
        for number in range(1, model.rounds + 1):
            fixed = changed(
                problem,
                city=problem.city.replace(failure_probability=assumed),
                robust=CLOSURES,
            )
            try:
                results.append(
                    self._stage(
                        fixed,
                        1 / min(3, model.rounds + 1 - number),
                        design,
                        f"round{number}",
                    )
                )
            except Interrupted:
                raise Interrupted(
                    self._compared(
                        [nominal, *results][-1],
                        nominal,
                        tuple(rounds),
                        outcome,
                        interrupted=True,
                    )
                ) from None
            design = results[-1].design
            found = _assess(problem, results[-1])
            own = found.details["probability"]
            rounds.append(
                Round(
                    float(found.value),
                    float(np.abs(own - assumed).max()),
                    np.asarray(own),
                )
            )
            costs = [float(result.scores.build_cost) for result in results[-2:]]
            same_cost = (
                number > 1 and abs(costs[1] - costs[0]) <= model.tolerance * costs[0]
            )
            if (
                same_cost
                if model.stopping == "cost"
                else rounds[-1].difference <= model.tolerance
            ):
                outcome = "converged"
                break
            average = average + (own - average) / (number + 1)
            # Each set of probabilities gets that trial once.
            repeats = [
                np.allclose(own, past.probability, 0, model.tolerance)
                for past in rounds[:-1]
            ]
            tried = any(map(all, pairwise(repeats)))
            is_trial = (
                np.allclose(own, last, 0, model.tolerance)
                and not tried
                and model.stopping != "cost"
            )
            assumed = own if is_trial else average
            last = own
            if any(repeats[:-1]) and not repeats[-1]:
                outcome = "oscillating"
            if self.stop.seconds is not None and self._seconds() > self.stop.seconds * (
                1 - 2 * CLOSING_SHARE
            ):
                break
        best = results[-1]
        if outcome != "converged":
            best = results[int(np.argmin([step.objective for step in rounds]))]
            warnings.warn(
                f"Design and probabilities are {outcome} after {len(rounds)} rounds. The result is the design "
                "that costs least under its own probabilities.",
                stacklevel=4,
            )
        # A fixed point is the best reply to its own probabilities, which proves no optimum.
        return self._compared(
            dataclasses.replace(best, status="feasible", bound=None),
            nominal,
            tuple(rounds),
            outcome,
        )

    def _compared(
        self,
        robust: Result,
        nominal: Result,
        rounds: tuple[Round, ...] = (),
        outcome: str | None = None,
        interrupted: bool = False,
    ) -> Result:
        own = _assess(self.problem, robust)
        plain = _assess(self.problem, nominal)
        asked = settings_of(self.problem, None, self.stop, 0, None)
        unproved: dict[str, Any] = (
            {"status": "feasible", "bound": None} if robust is nominal else {}
        )
        return dataclasses.replace(
            robust,
            objective=float(own.value),
            evaluations=max(self.evaluations, robust.evaluations),
            seconds=time.monotonic() - self.began,
            interrupted=interrupted,
            settings=robust.settings | {key: asked[key] for key in ("problem", "stop")},
            protection=Protection(
                own,
                nominal.design,
                plain,
                rounds,
                outcome,
                self.problem.objective.minimise,
            ),
            **unproved,
        )
