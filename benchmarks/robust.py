"""What failures cost to score, and robust searches.

python benchmarks/robust.py [cost] [small] [seville]
"""

import sys
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import SEVILLE, describe_machine, load, race, table

import rtnd_jax as rt


def cost() -> Iterator[list[str]]:
    for name, batch in [(SEVILLE, 1024), ("mumford3", 128)]:
        city = load(name)
        built = np.random.default_rng(0).random((batch, len(city.links))) < 0.6
        scores_each = built.sum(axis=1) + 1
        as_many = rt.Links(np.repeat(built, scores_each, axis=0))
        robust = partial(
            rt.assess, city, rt.Links(built), rt.Failures(), choice=rt.Threshold()
        )
        plain = partial(rt.evaluate, city, as_many, choice=rt.Threshold())
        seconds = race(
            {"robust": lambda robust=robust: robust().value, "plain": plain}, rounds=7
        )
        yield [
            f"{city.name}, k = {scores_each.mean() - 1:.0f}: robust score ÷ (k + 1) plain ones",
            f"{seconds['robust'] / seconds['plain']:.2f}",
        ]


def small() -> Iterator[list[str]]:
    found, slowest = 0, 0.0
    for seed in range(10):
        problem = rt.LinkProblem(
            rt.generate("grid", 10, seed),
            choice=rt.Threshold(strict=True),
            robust=rt.Failures(),
        )
        optimum = rt.solve(problem, rt.Exact()).objective
        search = partial(
            rt.solve, problem, rt.Annealing(), stop=rt.Stop(iterations=100)
        )
        search(seed=1)
        result = search()
        found, slowest = (
            found + (result.objective >= optimum * (1 - 1e-9)),
            max(slowest, result.seconds),
        )
    yield [
        "10 stations: annealing reaches the enumerated optimum",
        f"{found} of 10, in at most {slowest:.2f} s warm",
    ]


def seville() -> Iterator[list[str]]:
    problem = rt.LinkProblem(
        load(SEVILLE), choice=rt.Threshold(), robust=rt.Failures(bridging=False)
    )
    result = rt.solve(problem, stop=rt.Stop(seconds=60))
    for name in ("nominal", "robust"):
        own = getattr(result.protection, name)
        yield [
            f"Seville without bridging, {result.seconds:.0f} s: the {name} design",
            f"{own.nominal:,.0f} trips, {own.value:,.0f} expected",
        ]


if __name__ == "__main__":
    print(describe_machine())
    parts = {part.__name__: part for part in (cost, small, seville)}
    table(["", ""], (row for name in sys.argv[1:] or parts for row in parts[name]()))
