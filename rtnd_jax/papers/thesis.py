"""De-Los-Santos's thesis, chapters 3 to 5."""

from collections.abc import Iterator

import numpy as np

from rtnd_jax.io.cities.generate import generate, generate_layout
from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.robust import UncertainDemand
from rtnd_jax.papers.findings import Finding
from rtnd_jax.search.methods.alns import Alns
from rtnd_jax.search.methods.exact import Exact
from rtnd_jax.search.methods.hlsa import Hlsa
from rtnd_jax.search.problems import LinkProblem, NetworkProblem, ServiceProblem
from rtnd_jax.search.solve import solve
from rtnd_jax.search.stopping import Stop

# Table 3.3: HLSA's mean gap, and how often it finds the optimum, both in per cent.
HLSA = {
    "6x2": (0.002, 97.5),
    "7x3": (0.940, 80),
    "8x3": (0.042, 95),
    "15x5": (0.087, 90),
    "20x6": (0, 100),
}
_NEW_CITIES = (
    "The thesis's coordinates are lost. These are new cities from its generator."
)


def _hlsa(layout: str, cities: int) -> list[object]:
    gaps = np.zeros(cities)
    for seed in range(cities):
        city, plan = generate_layout(layout, seed)
        problem = ServiceProblem(city, lines=plan)
        optimum = solve(problem, Exact()).objective
        gaps[seed] = 100 * (optimum - solve(problem, Hlsa()).objective) / abs(optimum)
    gap, optimal = HLSA[layout]
    return [layout, gap, round(gaps.mean(), 3), optimal, 100 * np.mean(gaps < 1e-7)]


def _crowding() -> Iterator[list[object]]:
    city, plan = generate_layout("8x3")
    for most in (1, 2, 3):
        prices = Economics(
            max_carriages=most, max_load_factor=1.1, crowd_within_limit=True
        )
        result = solve(ServiceProblem(city, lines=plan, economics=prices), Exact())
        yield [most, result.scores.fleet.sum(), result.objective]


def _alns(seed: int) -> list[object]:
    city = generate("delaunay", 7, seed)
    problem = NetworkProblem(
        city, max_lines=2, min_stops=3, max_stops=5, frequencies=(3, 6, 12, 20)
    )
    optimum = solve(problem, Exact()).objective
    found = solve(
        problem, Alns(independent_lines=True), stop=Stop(iterations=300)
    ).objective
    return [seed, optimum, found]


def _uncertain_demand() -> Iterator[list[object]]:
    city = generate("delaunay", 7)
    for gamma in (0, 10, None):
        model = UncertainDemand(gamma=gamma, deviation=0.3)
        problem = LinkProblem(
            city, objective="profit", choice=Threshold(strict=True), robust=model
        )
        listed, own = (
            solve(problem, method) for method in (Exact(), Exact(max_designs=1))
        )
        yield ["all" if gamma is None else gamma, listed.objective, own.objective]


def experiments(quick: bool) -> Iterator[Finding]:
    rows = [
        _hlsa(layout, 2 if quick else 20)
        for layout in list(HLSA)[: 1 if quick else None]
    ]
    columns = ["layout", "gap, %: thesis", "ours", "optimal, %: thesis", "ours"]
    yield Finding("Table 3.3: HLSA against enumeration", columns, rows, _NEW_CITIES)
    if quick:
        return
    remark = (
        "The thesis finds that longer trains mean fewer of them. Ours differs: the busy lines run at the "
        "highest frequency anyway, so short trains keep within their load by a worse service and fewer riders."
    )
    yield Finding(
        "Section 3.5.2: capped trains",
        ["most carriages", "trains", "profit"],
        list(_crowding()),
        remark,
    )
    rows = [_alns(seed) for seed in range(3)]
    yield Finding(
        "Section 4.4.3: ALNS on 7 stations",
        ["seed", "enumeration", "ALNS"],
        rows,
        _NEW_CITIES,
    )
    columns = ["pairs that fall by 30%", "enumeration", "integer program"]
    yield Finding(
        "Chapter 5: robust profit",
        columns,
        list(_uncertain_demand()),
        "The chapter has no experiments.",
    )
