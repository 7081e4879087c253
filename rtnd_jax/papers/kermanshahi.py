"""Kermanshahi, Shafahi, Mollanejad and Zangui (2010), table 1."""

import statistics
from collections.abc import Iterator

from rtnd_jax.io.load import load
from rtnd_jax.model.choice import Threshold
from rtnd_jax.papers.findings import Finding
from rtnd_jax.search.methods.annealing.methods import PoolAnnealing
from rtnd_jax.search.methods.exact import Exact
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.solve import solve
from rtnd_jax.search.spaces.line_pool import line_pool

# Budget and mu: the optimum, and the mean of 20 runs of annealing.
TABLE = {
    (28, 0.75): (361, 361),
    (28, 1): (466, 464),
    (28, 1.5): (522, 520),
    (48, 0.75): (672, 663),
    (48, 1): (912, 904),
    (48, 1.5): (1035, 1026),
}


def experiments(quick: bool) -> Iterator[Finding]:
    city = load("marin9")
    pool = line_pool(city)
    rows = []
    for (budget, mu), (optimum, mean) in list(TABLE.items())[: 1 if quick else None]:
        problem = LineProblem(
            city,
            budget=budget,
            choice=Threshold(mu),
            max_lines=3,
            cost_per_line=True,
            pool=pool,
        )
        runs = [
            solve(problem, PoolAnnealing(temperature=200), seed=seed)
            for seed in range(2 if quick else 20)
        ]
        ours = statistics.mean(run.objective for run in runs)
        rows.append(
            [budget, mu, optimum, solve(problem, Exact()).objective, mean, ours]
        )
    yield Finding(
        "Table 1: trips on marin9",
        ["budget", "mu", "optimum: paper", "ours", "annealing's mean: paper", "ours"],
        rows,
        "672 needs circular lines, which the paper forbids. The one trip between 911 and 912 is unexplained. "
        "The paper's pool is lost; ours has all 836 lines.",
    )
