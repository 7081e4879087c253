"""The host's part of a search: it starts the islands, runs them in turns, and keeps checkpoints."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.line_sets import some_lines
from rtnd_jax.paths import backends, devices
from rtnd_jax.paths.compiling import running_once
from rtnd_jax.scoring.objectives import scores_used, sign_of
from rtnd_jax.search.goal import Goal, make_goal
from rtnd_jax.search.interfaces import Genes, Search, Space, flatten, stack, take
from rtnd_jax.search.problems import LineProblem, line_slots
from rtnd_jax.search.results import Progress
from rtnd_jax.search.runtime import checkpoints
from rtnd_jax.search.runtime.loop import Island, Report, compiled_loop, new_island
from rtnd_jax.search.runtime.pacing import Pacer
from rtnd_jax.search.runtime.rescoring import Rescorer
from rtnd_jax.search.runtime.signals import Interruption
from rtnd_jax.search.stopping import Stop, too_late
from rtnd_jax.search.view.views import View

CHECKPOINT_SECONDS = 2.0


class Driver:
    """Runs a search with one island, a population of its own, on each device."""

    def __init__(
        self,
        view: View,
        search: Search,
        settings: dict[str, Any],
        start: Design | None,
        began: float,
    ) -> None:
        self.problem = view.problem
        self.view = view
        self.search = search
        self.settings = settings
        self.began = began
        self.mesh = devices.mesh()
        self.island_count = 1 if self.mesh is None else self.mesh.size
        self.iteration = 0
        self.evaluations = 0
        self.progress: list[Progress] = []
        self.interrupted = False
        self.scoring: dict[str, Any] = {}
        # Checkpoints of an earlier run, which go when this one first saves.
        self.stale: Sequence[Path] = ()
        self.save_failed = False
        self.islands = self._populate(None if start is None else view.seen(start))
        self.rescorer = Rescorer(view, search.space, settings.get("floor"))
        # Compiled now, so that the end of the run is quick and within its time.
        self.rescorer.prepare(take(self.islands.finalists, 0))

    def _populate(self, start: Design | None) -> Island:
        space = self.search.space
        view = self.view
        self.start = None if start is None else space.encode(view, start)
        islands = []
        for number in range(self.island_count):
            random = np.random.default_rng([self.settings["seed"], number])
            first = space.initial(view, random) if self.start is None else self.start
            state = self.search.init(view, random, self.start)
            islands.append(new_island(state, first))
        return stack(islands)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    @property
    def finished(self) -> bool:
        return self.iteration >= (self.search.length(self.island_count) or math.inf)

    def finalists(self) -> Genes:
        """The best designs of all islands, and the start."""
        genes = flatten(self.islands.finalists)
        if self.start is None:
            return genes
        return jax.tree.map(
            lambda found, start: np.concatenate([found, start[None]]), genes, self.start
        )

    def run(
        self,
        stop: Stop,
        interruption: Interruption,
        checkpoint: Path | None,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        """Turns of compiled iterations, until the stopping rule is met."""
        mesh = self.mesh
        length = self.search.length(self.island_count)
        sign, seed = sign_of(self.problem.objective), self.settings["seed"]
        pacer = Pacer(
            stop, length, sign, seed, self.island_count, self.rescorer.seconds
        )
        with running_once():
            goal = make_goal(
                self.view, self.settings["pareto"], self.settings.get("floor")
            )
        self.scoring = self._described(goal)
        goal, search = devices.place((goal, self.search), mesh, devices.SHARED)
        islands = devices.place(self.islands, mesh, devices.SPLIT)
        iterate = compiled_loop(
            backends.platform(),
            goal.setting.scatters_floats or self.search.differentiates,
        )
        interruption.deferred = True
        saved_at = 0.0
        while True:
            schedule = devices.place(
                pacer.schedule(self.iteration), mesh, devices.SHARED
            )
            turn_began = self.seconds
            with devices.watching(mesh):
                islands, report = iterate(goal, search, islands, schedule, mesh)
            report = devices.fetch(report, mesh)
            self._take_stock(report, pacer, turn_began, interruption)

            if pacer.steps_run == 0:
                self._warn_if_late(stop, pacer)
            merit = best_feasible_merit(report)
            self._announce(merit, pacer, progress)
            if pacer.is_over(
                self.iteration, merit, report.improved_at.max(), self.interrupted
            ):
                break
            if (
                checkpoint is not None
                and self.iteration
                and pacer.now - saved_at >= CHECKPOINT_SECONDS
            ):
                self._save(checkpoint, devices.fetch(islands, mesh))
                saved_at = pacer.now
        self.islands = devices.fetch(islands, mesh)
        if checkpoint is not None:
            self._save(checkpoint, self.islands)

    def _warn_if_late(self, stop: Stop, pacer: Pacer) -> None:
        if stop.seconds is None or self.iteration or self.search.exhaustive:
            return
        if text := too_late(pacer.now, stop.seconds):
            warnings.warn(text, stacklevel=5)

    def _described(self, goal: Goal) -> dict[str, Any]:
        """How the search's steps score their designs."""

        def placed(goal: Goal, space: Space, genes: Genes) -> Design:
            return goal.placed(space.decode(genes))

        design = jax.eval_shape(
            placed, goal, self.search.space, take(self.islands.finalists, 0)
        )
        scorer = goal.scorer
        if self.search.edits_lines:
            scorer = changed(scorer, workload=scorer.workload._replace(editing=True))
        return scorer.described(design)

    def _take_stock(
        self,
        report: Report,
        pacer: Pacer,
        turn_began: float,
        interruption: Interruption,
    ) -> None:
        """All processes go by the slowest clock and by anyone's signal, so that they decide alike."""
        own = [self.seconds, self.seconds - turn_began, interruption.requested]
        now, seconds, signalled = devices.from_each_process(own, self.mesh).max(axis=0)
        steps = int(report.iteration[0]) - self.iteration
        self.iteration += steps
        self.evaluations += int(report.evaluations.sum(dtype=np.int64))
        self.interrupted = bool(signalled)
        pacer.observe(float(now), float(seconds), steps, self.iteration)

    def heed(self, interruption: Interruption) -> None:
        """For a signal that came, to any process, after the last turn."""
        self.interrupted |= bool(
            devices.from_each_process([interruption.requested], self.mesh).max()
        )

    def _announce(
        self, merit: float, pacer: Pacer, progress: Callable[[Progress], None] | None
    ) -> None:
        objective = (
            sign_of(self.problem.objective) * merit if merit > -math.inf else None
        )
        state = Progress(
            pacer.now,
            self.iteration,
            self.evaluations,
            objective,
            pacer.share_done(self.iteration),
        )
        last_objective = self.progress[-1].objective if self.progress else None
        if objective != last_objective and objective is not None:
            self.progress.append(state)
        if progress is not None:
            progress(state)

    def resume(self, path: Path) -> None:
        saved = checkpoints.load(path, self.settings)
        header = saved.header
        self.began -= header["seconds"]
        self.evaluations = header["evaluations"]
        self.progress = [Progress(**row) for row in header["progress"]]
        islands = saved.state_like(self.islands)
        if islands is None:
            message = f"{path} was made on other devices, or by another release; going on from its best design."
            warnings.warn(message, stacklevel=4)
            self.islands = self._populate(self._as_start(saved.design))
        else:
            self.islands = islands
            self.iteration = header["iteration"]
        self._check_same_objective(path, header.get("objective", math.nan))

    def _check_same_objective(self, path: Path, saved_value: float) -> None:
        """The settings hold only the name of a user's function, so it is told from others by its value."""
        if scores_used(self.problem.objective) or not math.isfinite(saved_value):
            return
        value = float(self.rescorer.rescore(self._leader(self.islands)).value[0])
        if not math.isclose(value, saved_value, rel_tol=1e-6):
            raise InputError(
                f"{path} belongs to another problem: its objective gave its best design {saved_value:.10g}, "
                f"not {value:.10g}. Use its objective, or another folder."
            )

    def _as_start(self, saved: Design) -> Design:
        """Extensions are not part of a start."""
        problem = self.problem
        if (
            isinstance(problem, LineProblem)
            and problem.extend
            and isinstance(saved, Lines)
        ):
            return some_lines(saved, np.arange(line_slots(problem)))
        return saved

    def _leader(self, islands: Island) -> Genes:
        """The best design of all, as a batch of one."""
        best_island = np.lexsort((-islands.best.merit, islands.best.violation))[0]
        return take(islands.finalists, (best_island, slice(1)))

    def _save(self, path: Path, islands: Island) -> None:
        if jax.process_index() != 0:
            return
        leader = self._leader(islands)
        # The value tells a user's own objective from others; a named one needs none.
        value = (
            math.nan
            if scores_used(self.problem.objective)
            else float(self.rescorer.rescore(leader).value[0])
        )
        with jax.enable_x64():
            designs = jax.device_get(_decoded(self.search.space, leader))
        header = {
            "settings": self.settings,
            "iteration": self.iteration,
            "seconds": self.seconds,
            "evaluations": self.evaluations,
            "progress": [vars(step) for step in self.progress],
            "objective": value,
        }
        try:
            checkpoints.save(path, header, designs[-1], islands, self.stale)
            self.stale = ()
        except InputError as error:
            if not self.save_failed:
                warnings.warn(
                    f"{error} The search goes on, but may not be resumable.",
                    stacklevel=2,
                )
            self.save_failed = True


@jax.jit
def _decoded(space: Space, genes: Genes) -> Design:
    return space.decode(genes)


def best_feasible_merit(report: Report) -> float:
    return float(np.where(report.best.violation == 0, report.best.merit, -np.inf).max())
