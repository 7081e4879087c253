"""pymoo's NSGA-II finds a front of journey time against route length. It needs `pip install pymoo`."""

import jax
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.crossover import Crossover
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.optimize import minimize

import rtnd_jax as rt

SIZE, LINES, STOPS = 64, 4, 8
city = rt.generate("delaunay", 15)
problem = rt.LineProblem(city, line_count=LINES, max_stops=STOPS, objective="mean_time")
space = rt.DesignSpace(problem)
route_time = rt.Scorer(city, only=["route_time"])
keys = map(jax.random.key, range(1_000_000))


def as_lines(rows: np.ndarray) -> rt.Lines:
    return rt.Lines(rows.reshape(-1, LINES, STOPS).astype(np.int32))


def as_rows(designs: rt.Lines) -> np.ndarray:
    return np.array(designs.stops).reshape(-1, LINES * STOPS)


class Routes(Problem):
    def _evaluate(self, rows: np.ndarray, out: dict, **_: object) -> None:
        minutes, violation = space.judge(as_lines(rows))
        out["F"] = np.column_stack([minutes, route_time(as_lines(rows)).route_time])
        out["G"] = np.array(violation)


class ByWholeLines(Crossover):
    def _do(self, problem: Problem, parents: np.ndarray, **_: object) -> np.ndarray:
        return as_rows(space.cross(next(keys), *map(as_lines, parents)))[None]


class OneMove(Mutation):
    def _do(self, problem: Problem, rows: np.ndarray, **_: object) -> np.ndarray:
        return as_rows(space.mutate(next(keys), as_lines(rows)))


method = NSGA2(
    SIZE,
    sampling=as_rows(space.sample(next(keys), SIZE)),
    crossover=ByWholeLines(n_parents=2, n_offsprings=1),
    mutation=OneMove(),
    # Dropping copies would change the batch's size, and each size compiles anew.
    eliminate_duplicates=False,
)
routes = Routes(n_var=LINES * STOPS, n_obj=2, n_ieq_constr=1)
front = np.unique(minimize(routes, method, ("n_gen", 50), seed=0).F, axis=0)
print(
    f"A front of {len(front)} plans, from {front[0].round(1)} to {front[-1].round(1)}"
)
