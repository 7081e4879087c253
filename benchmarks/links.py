"""Link design under the threshold choice: sparse cities, Seville's stages, and a bound on Seville's optimum.

python benchmarks/links.py [sparse] [stages] [bound]
"""

import sys

import numpy as np
from common import SEVILLE, describe_machine, load, table

import rtnd_jax as rt

CHOICE = rt.Threshold()
SPARSE = ("N_20_26_5", "SX_totalOD_24_38", "N_40_52_0", "N_60_77_3")


def sparse() -> None:
    def row(name: str) -> list[str]:
        problem = rt.LinkProblem(load(f"covering/{name}.csv"), choice=CHOICE)
        runs = [rt.solve(problem, rt.Annealing(), seed=seed) for seed in range(5)]
        start = max(runs, key=lambda run: run.objective).design
        best = rt.solve(problem, rt.Exact(), stop=rt.Stop(seconds=30), start=start)
        gaps = (f"{1 - run.objective / best.objective:.2%}" for run in runs)
        return [name, f"{best.objective:,.0f}", best.status, ", ".join(gaps)]

    table(
        ["city", "best", "by the integer program", "annealing's five gaps"],
        map(row, SPARSE),
    )


def _greedy(
    city: rt.Instance, built: np.ndarray, budget: float, adding: bool
) -> np.ndarray:
    """Adds the link that wins most for its cost while any fits; or drops the one that loses least, until all do."""
    while True:
        options = np.vstack([built ^ np.eye(len(built), dtype=bool), built])
        scores = rt.evaluate(city, rt.Links(options), choice=CHOICE)
        riders, cost = (
            np.asarray(scores.ridership, float),
            np.asarray(scores.build_cost, float),
        )
        allowed = (
            ~built & (cost[:-1] <= budget) if adding else built & (cost[-1] > budget)
        )
        if not allowed.any():
            return built
        gain = (riders[:-1] - riders[-1]) / np.abs(cost[:-1] - cost[-1])
        built = options[np.where(allowed, gain, -np.inf).argmax()]


def stages() -> None:
    city = load(SEVILLE)
    budgets = [share * city.full_cost for share in (0.2, 0.4, 0.6)]
    forwards = [np.zeros(len(city.links), bool)]
    for budget in budgets:
        forwards.append(_greedy(city, forwards[-1], budget, adding=True))
    backwards = [
        rt.solve(rt.LinkProblem(city, choice=CHOICE, budget=budgets[-1])).design.built
    ]
    for budget in budgets[-2::-1]:
        backwards.insert(0, _greedy(city, backwards[0], budget, adding=False))
    ours = rt.solve(
        rt.LinkProblem(city, choice=CHOICE, stages=budgets), stop=rt.Stop(seconds=20)
    )
    designs = {
        "greedily forwards": forwards[1:],
        "trimmed backwards": backwards,
        "stages, in 20 s": [stage.design.built for stage in ours.stages],
    }

    def row(name: str) -> list[str]:
        riders = np.asarray(
            rt.evaluate(city, rt.Links(designs[name]), choice=CHOICE).ridership
        )
        return [name, *(f"{trips:,.0f}" for trips in (*riders, riders.sum()))]

    table(["Seville", "20%", "40%", "60%", "sum"], map(row, designs))


def bound() -> None:
    problem = rt.LinkProblem(load(SEVILLE), choice=CHOICE)
    start = rt.solve(problem, stop=rt.Stop(seconds=30)).design
    result = rt.solve(problem, rt.Exact(), stop=rt.Stop(seconds=570), start=start)
    figures = (
        f"{trips:,.0f}"
        for trips in (problem.city.demand.sum(), result.objective, result.bound)
    )
    table(
        ["all trips", "best found", "bound", "gap"], [[*figures, f"{result.gap:.2%}"]]
    )


if __name__ == "__main__":
    print(describe_machine())
    for name in sys.argv[1:] or ["sparse", "stages", "bound"]:
        {"sparse": sparse, "stages": stages, "bound": bound}[name]()
