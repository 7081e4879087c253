"""What derivatives and grids cost on mumford3, and the gradient method against annealing.

python benchmarks/derivatives.py [cost] [grid] [frequencies]
"""

import statistics
import sys
from collections.abc import Iterator

import jax
import numpy as np
import recheck
from common import ROUTE_RULES, describe_machine, load, race, random_plans, table, timed

import rtnd_jax as rt


def cost() -> Iterator[list[str]]:
    city = load("mumford3")
    links = rt.Links(np.random.default_rng(0).random((4096, len(city.links))) < 0.6)
    plans = rt.Lines(random_plans(city, 256, *ROUTE_RULES["mumford3"]))

    def ridership(
        parameters: tuple[float, float],
        link_time: jax.Array,
        designs: rt.Links | rt.Lines,
    ) -> jax.Array:
        slowed = city.replace(link_time=link_time)
        return rt.evaluate(
            slowed, designs, choice=rt.Logit(*parameters), transfer_penalty=5.0
        ).ridership.sum()

    programs = {"value": jax.jit(ridership)}
    programs |= {
        name: jax.jit(jax.value_and_grad(ridership, at))
        for at, name in enumerate(["alpha and beta", "link times"])
    }
    for kind, designs in [("link sets", links), ("line plans", plans)]:
        arguments = jax.device_put(
            ((0.0, 0.5), city.link_time.astype(np.float32), designs)
        )
        seconds = race(
            {
                name: lambda run=run, given=arguments: run(*given)
                for name, run in programs.items()
            }
        )
        for name in list(programs)[1:]:
            yield [
                f"{kind}: value and gradient in {name} ÷ value",
                f"{seconds[name] / seconds['value']:.2f}",
            ]


def grid() -> Iterator[list[str]]:
    city, alphas, betas = (
        load("mumford3"),
        np.linspace(-2, 2, 50),
        np.linspace(0.05, 1, 50),
    )
    plans = rt.Lines(random_plans(city, 32, *ROUTE_RULES["mumford3"]))

    def one(alpha: float, beta: float) -> jax.Array:
        return rt.evaluate(
            city, plans, choice=rt.Logit(alpha, beta), transfer_penalty=5.0
        ).ridership

    one(0.0, 0.5)
    separate, expected = timed(
        lambda: [[one(alpha, beta) for beta in betas] for alpha in alphas]
    )
    together = race(
        {
            "sweep": lambda: (
                rt.sweep(city, plans, alphas, betas, transfer_penalty=5.0).values
            )
        }
    )["sweep"]
    found = rt.sweep(city, plans, alphas, betas, transfer_penalty=5.0).values
    np.testing.assert_allclose(found, np.moveaxis(np.array(expected), 2, 0), rtol=1e-4)
    yield [
        "50 × 50 grid, 32 plans: 2,500 calls ÷ `sweep`",
        f"{separate:.1f} s ÷ {together:.2f} s = {separate / together:.1f}",
    ]


def frequencies() -> Iterator[list[str]]:
    city = load("mumford3")
    plan = rt.load_designs(city, recheck.BEST / "mumford3-mean_time.txt")[1][0]
    problem = rt.ServiceProblem(city, lines=plan, transfer_penalty=5.0)
    for method in (rt.Gradient(), rt.Annealing()):
        rt.solve(problem, method, stop=rt.Stop(iterations=1))
        profits = [
            rt.solve(problem, method, stop=rt.Stop(seconds=10), seed=seed).objective
            for seed in range(3)
        ]
        spread = f"{statistics.median(profits):.5g} ({min(profits):.5g} to {max(profits):.5g})"
        yield [
            f"60 lines, 10 s warm, {type(method).__name__}: operating profit over 3 seeds",
            spread,
        ]


if __name__ == "__main__":
    print(describe_machine())
    parts = {part.__name__: part for part in (cost, grid, frequencies)}
    table(["", ""], (row for name in sys.argv[1:] or parts for row in parts[name]()))
