"""Whether a card's width pays: its population on the processor's kernel, for the steps of an A100's minute.

python benchmarks/width.py [mumford3] [porto_alegre]

A step is taken to cost its launches, and the kernel's time from `gpu.py estimate` for at least one wave of designs.
"""

import sys
from dataclasses import dataclass

from common import ROUTE_RULES, describe_machine, load, porto_alegre, table

import rtnd_jax as rt
from rtnd_jax.search.interfaces import Search
from rtnd_jax.search.methods.annealing.edited_lines import STAY
from rtnd_jax.search.methods.annealing.methods import sharing_chains
from rtnd_jax.search.spaces import space_of
from rtnd_jax.search.view.views import View

SECONDS = 55  # after compiling
LAUNCHES = 0.5e-3
WAVE = 324
A_PLAN, A_NEW_LINE = 12.5e-3 / 4096, 42e-3 / 2048


@dataclass(frozen=True)
class Sharing(rt.Annealing):
    def _search(self, view: View) -> Search:
        return sharing_chains(self, view, space_of(view))


def steps(designs: int, each: float) -> int:
    return round(SECONDS / (LAUNCHES + max(designs, WAVE) * each))


def report(
    problem: rt.LineProblem, runs: dict[str, tuple[rt.Annealing, rt.Stop]]
) -> None:
    found = (
        (name, rt.solve(problem, method, stop=stop))
        for name, (method, stop) in runs.items()
    )
    table(
        [problem.city.name, problem.objective.name, "iterations", "designs scored"],
        (
            [
                name,
                f"{own.objective:.6g}",
                f"{own.iterations:,}",
                f"{own.evaluations:,}",
            ]
            for name, own in found
        ),
    )


def on_mumford3() -> None:
    lines, least, most = ROUTE_RULES["mumford3"]
    problem = rt.LineProblem(
        load("mumford3"),
        line_count=lines,
        min_stops=least,
        max_stops=most,
        objective="mean_time",
        transfer_penalty=5,
    )
    wide, narrow = (
        rt.Stop(iterations=steps(designs, A_PLAN) // STAY) for designs in (2048, 320)
    )
    report(
        problem,
        {
            "the processor's minute": (rt.Annealing(), rt.Stop(seconds=60)),
            "64 chains, each with a plan": (
                rt.Annealing(chains=64, proposals=32),
                wide,
            ),
            "10 chains that share a plan": (Sharing(), narrow),
        },
    )


def on_porto_alegre() -> None:
    city = porto_alegre()
    # All of the steps would take an hour here.
    quarter = rt.Stop(iterations=steps(1024, A_NEW_LINE) // 4)
    report(
        rt.LineProblem(city, keep=city.plan, max_lines=3, max_length=12),
        {
            "the processor's minute": (rt.Annealing(), rt.Stop(seconds=60)),
            "32 chains, a quarter of the steps": (
                rt.Annealing(chains=32, proposals=32),
                quarter,
            ),
        },
    )


if __name__ == "__main__":
    print(describe_machine())
    for name in sys.argv[1:] or ["mumford3", "porto_alegre"]:
        {"mumford3": on_mumford3, "porto_alegre": on_porto_alegre}[name]()
