"""Optimal strategies beside AequilibraE, and Hüsselmann's front of time against fleet on Mandl.

python benchmarks/strategies.py [agreement] [speed] [front]
"""

import json
import sys
from functools import partial

import jax
import numpy as np
import recheck
from common import (
    cpu_seconds,
    describe_machine,
    load,
    porto_alegre,
    random_plans,
    rounded,
    table,
)
from transit_graph import graph_of, with_aequilibrae

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed

EVERYONE = rt.Threshold(1e6)
# Buses, and minutes a trip (Hüsselmann, a working file of 2021).
FRONT = {
    5: 28.016,
    10: 19.015,
    15: 16.300,
    20: 14.906,
    30: 13.549,
    40: 12.794,
    60: 12.331,
    86.8: 11.701,
}
HEADWAYS = (5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20, 25, 30)
BOARDING = 0.2


def _scores(city: rt.Instance, plan: rt.Lines, **options: object) -> rt.Scores:
    return rt.evaluate(
        city,
        plan,
        choice=EVERYONE,
        transfer_penalty=5,
        assignment="strategies",
        **options,
    )


def agreement() -> None:
    """With random link times and frequencies, so that nothing ties."""
    random = np.random.default_rng(0)

    def row(name: str, lines: int, least: int, most: int) -> list[str]:
        city = load(name)
        city = city.replace(
            link_time=city.link_time * random.uniform(0.8, 1.2, city.link_time.shape)
        )
        worst = np.zeros(2)
        for stops in random_plans(city, 10, lines, least, most):
            plan = rt.Lines(stops, random.uniform(2, 15, lines))
            with jax.enable_x64():
                ours = jax.device_get(_scores(city, plan, loads=True, pairs=True))
            served = (ours.times < np.inf) & (city.demand > 0)
            boardings, times = with_aequilibrae(
                graph_of(city, plan, 5), city.demand * served, skim=True
            )()
            differences = [
                np.abs(times - ours.times)[served].max(),
                np.abs(boardings - ours.line_boardings).max() / boardings.max(),
            ]
            worst = np.maximum(worst, differences)
        return [name, *(f"{difference:.1e}" for difference in worst)]

    cities = [("mandl1", 6, 4, 8), ("mumford0", 12, 5, 15), ("mumford3", 60, 12, 25)]
    table(
        ["10 plans on", "largest difference: minutes", "boardings, of the most"],
        (row(*city) for city in cities),
    )


def speed() -> None:
    def row(name: str, city: rt.Instance, plan: rt.Lines, batch: int) -> list[str]:
        frequency = plan.frequency * np.random.default_rng(0).uniform(
            0.9, 1.1, (batch, len(plan.stops))
        )

        def time(frequency: jax.Array) -> jax.Array:
            return _scores(city, changed(plan, frequency=frequency)).served_time.sum()

        options = {
            "choice": EVERYONE,
            "transfer_penalty": 5,
            "assignment": "strategies",
        }
        # What AequilibraE gives.
        loads_alone = rt.Scorer(city, only=["line_load", "line_boardings"], **options)
        slope = jax.jit(jax.value_and_grad(time))
        seconds = cpu_seconds(
            {
                "theirs": with_aequilibrae(graph_of(city, plan, 5), city.demand),
                "ours": partial(loads_alone, changed(plan, frequency=frequency)),
                "slope": partial(slope, frequency),
            }
        )
        ours = seconds["ours"] / batch
        return [
            name,
            *map(
                rounded,
                (
                    1 / seconds["theirs"],
                    1 / ours,
                    seconds["theirs"] / ours,
                    seconds["slope"] / seconds["ours"],
                ),
            ),
        ]

    mumford3 = load("mumford3")
    best = rt.load_designs(mumford3, recheck.BEST / "mumford3-mean_time.txt")[1][0]
    city = porto_alegre()
    cases = [
        ("mumford3, 60 lines", mumford3, rt.Lines(best.stops, np.full(60, 6.0)), 256),
        ("Porto Alegre", city, city.plan, 2),
    ]
    table(
        [
            "with loads, a CPU second",
            "AequilibraE",
            "ours",
            "ratio",
            "gradient ÷ value",
        ],
        (row(*case) for case in cases),
    )


def _mandl() -> rt.Instance:
    city = load("mandl1")
    demand = np.array(city.demand)
    demand[[2, 3], [3, 2]] = 10
    return city.replace(demand=demand)


def _rescored(city: rt.Instance, plan: rt.Lines) -> tuple[float, float]:
    """Minutes by AequilibraE, and buses."""
    times = with_aequilibrae(graph_of(city, plan, BOARDING), city.demand, skim=True)()[
        1
    ]
    network = city.to_networkx()
    minutes = [
        2 * recheck.nx.path_weight(network, line, "travel_time")
        for line in plan.to_ids(city)
    ]
    return np.average(
        times, weights=city.demand
    ) + BOARDING, plan.frequency @ minutes / 60


def front(seconds: float = 30) -> None:
    city = _mandl()
    kept = {}

    def best(buses: float, stops: int) -> float:
        problem = rt.NetworkProblem(
            city,
            objective="mean_time",
            assignment="strategies",
            transfer_penalty=BOARDING,
            line_count=6,
            max_stops=stops,
            frequencies=[60 / headway for headway in HEADWAYS],
            max_fleet=buses,
            economics=rt.Economics(fractional_fleet=True),
        )
        result = rt.solve(problem, stop=rt.Stop(seconds=seconds))
        minutes, fleet = _rescored(city, result.design)
        if abs(minutes - BOARDING - result.objective) > 1e-5 or fleet > buses + 1e-9:
            raise SystemExit(
                f"The search reports {result.objective}, and AequilibraE finds {minutes - BOARDING} with {fleet}."
            )
        headways = (60 / result.design.frequency).round(6).tolist()
        kept[f"{buses} buses, {stops} stops"] = {
            "minutes": round(minutes, 4),
            "lines": result.design.to_ids(city),
            "headways": headways,
        }
        return minutes

    def row(buses: float) -> list[object]:
        minutes = best(buses, 8)
        return [
            buses,
            FRONT[buses],
            f"{minutes:.3f}",
            f"{best(buses, 10):.3f}" if round(minutes, 3) > FRONT[buses] else "",
        ]

    table(["buses", "Hüsselmann", "ours, 8 stops", "10 stops"], map(row, FRONT))
    rows = (f"{json.dumps(name)}: {json.dumps(plan)}" for name, plan in kept.items())
    (recheck.BEST / "mandl1-fleet.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    print(describe_machine())
    for name in sys.argv[1:] or ["agreement", "speed", "front"]:
        {"agreement": agreement, "speed": speed, "front": front}[name]()
