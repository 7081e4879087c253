"""Solves the integer program for links on HiGHS, from a heuristic's design, and gives its bound."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from rtnd_jax.scoring.robust.disruptions import ENDED_SOUNDLY
from rtnd_jax.search.methods.link_model import LinkModel
from rtnd_jax.search.problems import LinkProblem
from rtnd_jax.search.stopping import Stop, is_reached


class Answer(NamedTuple):
    built: np.ndarray | None
    bound: float
    nodes: int


class _Watch:
    """Ends the solver at the target, or after `patience` nodes without a better design."""

    def __init__(self, stop: Stop, best: float, rider_value: float) -> None:
        self.rider_value = rider_value
        self.stop = stop
        self.best = best
        self.improved_at = 0

    def __call__(self, event: Any) -> None:
        state = event.data_out
        value = self.rider_value * state.mip_primal_bound
        if math.isfinite(value) and value - self.best > 1e-9 * abs(value):
            self.best = value
            self.improved_at = state.mip_node_count
        stalled = state.mip_node_count - self.improved_at >= (
            self.stop.patience or math.inf
        )
        if stalled or is_reached(self.stop, self.best):
            event.data_in.user_interrupt = True


class LinkProgram:
    def __init__(self, problem: LinkProblem, floor: float | None = None) -> None:
        self.problem = problem
        self.model = LinkModel(problem, floor)

    def _unproved(self, reason: str) -> Answer:
        warnings.warn(
            f"HiGHS gave no answer ({reason}), so the design is annealing's, and unproved.",
            stacklevel=2,
        )
        return Answer(None, self.model.most, 0)

    def solve(
        self,
        start: np.ndarray,
        start_value: float,
        stop: Stop,
        stopped: Callable[[], bool],
    ) -> Answer:
        """`stop` holds what is left of the run, with nodes as iterations. `stopped` is asked five times a second."""
        city = self.problem.city
        solver = highspy.Highs()
        options = {
            "output_flag": False,
            "mip_rel_gap": 1e-7,
            "mip_feasibility_tolerance": 1e-8,
        }
        for name, value in options.items():
            solver.setOptionValue(name, value)
        if solver.passModel(self.model.for_highs()) == highspy.HighsStatus.kError:
            return self._unproved("it refused the model")
        known = np.concatenate(
            [start, np.isin(np.arange(len(city.station_ids)), city.links[start])]
        )
        solver.setSolution(
            len(known), np.arange(len(known), dtype=np.int32), known.astype(float)
        )
        solver.setOptionValue("time_limit", stop.seconds or math.inf)
        if stop.iterations is not None:
            solver.setOptionValue("mip_max_nodes", stop.iterations)
        solver.cbMipInterrupt.subscribe(
            _Watch(stop, start_value, self.model.rider_value)
        )
        solver.HandleUserInterrupt = True
        solver.startSolve()
        while not solver.wait(0.2)[0]:
            if stopped():
                solver.cancelSolve()
        status = solver.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible and start_value == -math.inf:
            return Answer(None, self.model.most, 0)
        if status not in ENDED_SOUNDLY:
            return self._unproved(solver.modelStatusToString(status))
        info = solver.getInfo()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        built = (
            np.array(solver.getSolution().col_value[: len(start)]) > 0.5
            if found
            else None
        )
        proved = (
            info.valid
            and info.mip_node_count >= 0
            and math.isfinite(info.mip_dual_bound)
        )
        return Answer(
            built,
            min(
                self.model.most,
                self.model.rider_value * info.mip_dual_bound if proved else math.inf,
            ),
            max(info.mip_node_count, 0),
        )
