"""García-Archilla, Lozano, Mesa and Perea (2013), section 3."""

from collections.abc import Iterator

import numpy as np

from rtnd_jax.io.cities.generate import generate
from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.robust import Failures
from rtnd_jax.papers.findings import Finding
from rtnd_jax.search.methods.exact import Exact
from rtnd_jax.search.methods.grasp import Grasp
from rtnd_jax.search.problems import LinkProblem
from rtnd_jax.search.solve import solve
from rtnd_jax.search.stopping import Stop

# Table 1: stations, and the grid's columns.
GRIDS = {10: 5, 12: 6, 13: 6, 14: 7, 15: 3, 16: 4, 18: 3}
# Tables 3 and 5: the per cent that the improvement phase adds, for k = 1 to 4.
IMPROVEMENT = (2.5, 5.5, 8.7, 10.9)
ROBUST_IMPROVEMENT = (2.7, 6.3, 7.7, 14.7)
ROUNDS = 20


def _one_round(problem: LinkProblem, k: int, seed: int, improve: bool) -> float:
    method = Grasp(candidates=k, walkers=1, improve=improve, restart=False)
    links = len(problem.city.links)
    return solve(
        problem, method, stop=Stop(iterations=links * links), seed=seed
    ).objective


def _phases(
    problems: list[LinkProblem], published: tuple[float, ...], rounds: int
) -> list[list[object]]:
    optima = np.array([solve(problem, Exact()).objective for problem in problems])
    rows: list[list[object]] = []
    for k, figure in enumerate(published, 1):
        built, improved = (
            np.array(
                [
                    [_one_round(problem, k, seed, improve) for seed in range(rounds)]
                    for problem in problems
                ]
            )
            for improve in (False, True)
        )
        best = 100 * improved.max(axis=1) / optima
        rows.append(
            [
                k,
                figure,
                round(100 * (improved / built - 1).mean(), 1),
                round(best.mean(), 2),
            ]
        )
    return rows


def experiments(quick: bool) -> Iterator[Finding]:
    rounds = 2 if quick else ROUNDS
    choice = Threshold(strict=True)
    columns = [
        "k",
        "improvement, %: paper",
        "ours",
        f"best of {rounds}, % of the optimum",
    ]
    sizes = [10] if quick else [10, 12, 13, 14]
    problems = [
        LinkProblem(generate("grid", size, columns=GRIDS[size]), choice=choice)
        for size in sizes
    ]
    remark = "The paper's cities are lost. These are new ones from its generator, with half the full cost to spend."
    yield Finding(
        "Table 3: construction against improvement",
        columns,
        _phases(problems, IMPROVEMENT, rounds),
        remark,
    )
    if quick:
        return
    robust = [
        LinkProblem(generate("grid", size), choice=choice, robust=Failures())
        for size in (6, 9, 10)
    ]
    rows = _phases(robust, ROBUST_IMPROVEMENT, rounds // 4)
    columns = [*columns[:-1], f"best of {rounds // 4}, % of the optimum"]
    yield Finding(
        "Table 5: the same with failures",
        columns,
        rows,
        "Each of our rounds starts from the nominal one.",
    )
    both = [
        [solve(problem, method) for method in (Exact(), Exact(max_designs=1))]
        for problem in robust[:2]
    ]
    yield Finding(
        "Section 2.2: the robust integer program",
        ["stations", "enumeration", "integer program", "bound", "seconds"],
        [
            [size, listed.objective, own.objective, own.bound, round(own.seconds)]
            for size, (listed, own) in zip((6, 9), both)
        ],
        "Table 4 gives 10 and 8,952 seconds for CPLEX, on a computer of its day.",
    )
