"""Porto Alegre beside SciPy's Dijkstra, the search's spread over seeds, and a town at the limits of size.

python benchmarks/city.py [speed] [derivatives] [limits] [seeds] [three_lines]
"""

import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import raptor
from common import (
    cpu_seconds,
    describe_machine,
    porto_alegre,
    random_plans,
    rounded,
    table,
    timed,
)
from transit_graph import graph_of, with_dijkstra

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import batch_size
from rtnd_jax.model.line_sets import joined

BATCH = 2048


def _checked_dijkstra(city: rt.Instance, new: rt.Lines) -> Callable[[], np.ndarray]:
    """SciPy's run over today's network, once its times are known to be ours, with a new line too."""
    options = {"assignment": "quickest", "pairs": True}
    with_one = with_dijkstra(graph_of(city, joined(city.plan, new), 5))
    np.testing.assert_allclose(
        rt.evaluate(city, new, keep=city.plan, **options).times, with_one(), rtol=1e-5
    )
    dijkstra = with_dijkstra(graph_of(city, city.plan, 5))
    np.testing.assert_allclose(
        rt.evaluate(city, city.plan, **options).times, dijkstra(), rtol=1e-5
    )
    return dijkstra


def speed() -> None:
    city = porto_alegre()
    new = rt.Lines(random_plans(city, BATCH, 1, 15, 15), [12.0])
    alpha = np.random.default_rng(0).normal(0, 0.2, city.demand.shape)
    quickest = {"assignment": "quickest"}
    kept = {"keep": city.plan}
    estimate = kept | {"estimate": True}
    work = {
        "today's network, by default": ({}, city.plan),
        "today's network, `quickest`": (quickest, city.plan),
        f"{BATCH:,} new lines, `quickest`": (kept | quickest, new),
        "32 new lines a call, estimated": (estimate, new[:32]),
        "the same with prices": (estimate | {"economics": rt.Economics()}, new[:32]),
        "the same with an alpha for each pair": (
            estimate | {"choice": rt.Logit(alpha, 0.05)},
            new[:32],
        ),
        "8 new lines a call, by default": (kept, new[:8]),
    }
    entries = {"SciPy": _checked_dijkstra(city, new[0])}
    with tempfile.TemporaryDirectory() as scratch:
        entries["ferrobus"] = raptor.prepared(raptor.unpack_feeds(Path(scratch)))
    for name, (options, designs) in work.items():
        alone = "profit" if "economics" in options else "ridership"
        entries[name] = partial(rt.Scorer(city, **options), designs)
        entries[f"{name} alone"] = partial(
            rt.Scorer(city, only=[alone], **options), designs
        )
    seconds = cpu_seconds(entries)

    def row(name: str) -> list[str]:
        count = batch_size(work[name][1]) or 1
        each = [seconds[name] / count, seconds[f"{name} alone"] / count]
        return [
            name,
            *(rounded(1000 * own) for own in each),
            *(rounded(seconds["SciPy"] / own) for own in each),
        ]

    print(
        f"\nSciPy: {rounded(seconds['SciPy'])} s a network; ferrobus: {rounded(seconds['ferrobus'])} s"
    )
    table(
        [
            "work",
            "ms a design, all scores",
            "one score",
            "× SciPy, all scores",
            "one score",
        ],
        map(row, work),
    )


def derivatives() -> None:
    city = porto_alegre()
    plan = city.plan
    weights = np.random.default_rng(0).random(len(city.station_ids))

    def boardings(
        demand: jax.Array, beta: jax.Array, frequency: jax.Array
    ) -> jax.Array:
        scores = rt.evaluate(
            city.replace(demand=demand),
            changed(plan, frequency=frequency),
            choice=rt.Logit(0, beta),
            loads=True,
        )
        return weights @ scores.boardings

    def riders(beta: jax.Array) -> jax.Array:
        return rt.evaluate(city, plan, choice=rt.Logit(0, beta)).ridership

    point = jax.device_put((city.demand, np.float32(0.05), plan.frequency))
    entries = {"boardings": partial(jax.jit(boardings), *point)}
    for place, name in enumerate(["demand", "beta", "frequencies"]):
        entries[f"with their gradient in {name}"] = partial(
            jax.jit(jax.value_and_grad(boardings, place)), *point
        )
    entries["ridership for 64 draws of beta"] = partial(
        jax.jit(jax.vmap(riders)), np.linspace(0.02, 0.1, 64)
    )
    seconds = cpu_seconds(entries)
    rows = (
        [name, rounded(own), rounded(own / seconds["boardings"])]
        for name, own in seconds.items()
    )
    table(["work", "seconds", "× the first"], rows)

    counts = rt.evaluate(
        city, plan, choice=rt.Logit(0.4, 0.08), loads=True
    ).line_boardings
    took, fit = timed(partial(rt.calibrate, city, plan, line_counts=counts))
    print(
        f"\ncalibrate on {len(counts)} lines: {took:.0f} s, alpha {fit.alpha:.3f} of 0.4, beta {fit.beta:.4f} of 0.08"
    )


def seeds(lines: int = 1, short: float = 60, long: float = 600) -> None:
    city = porto_alegre()
    today = float(rt.evaluate(city, city.plan).ridership)
    problem = rt.LineProblem(city, keep=city.plan, max_lines=lines, max_length=12)
    runs = [(short, seed) for seed in range(5)] + [(long, 5)]
    results = (
        (seconds, seed, rt.solve(problem, stop=rt.Stop(seconds=seconds), seed=seed))
        for seconds, seed in runs
    )
    table(
        ["seconds", "seed", "new riders", "designs scored"],
        (
            [seconds, seed, f"{found.objective - today:,.0f}", f"{found.evaluations:,}"]
            for seconds, seed, found in results
        ),
    )


def limits() -> None:
    began = time.perf_counter()
    town = rt.generate("town", 20_000)
    print(f"\n{town}, made in {time.perf_counter() - began:.0f} s")
    new = rt.Lines(random_plans(town, 64, 1, 15, 15), [12.0])
    work = {
        "quickest": partial(rt.evaluate, town, town.plan, assignment="quickest"),
        "strategies": partial(rt.evaluate, town, town.plan),
        "strategies, with loads": partial(rt.evaluate, town, town.plan, loads=True),
        "64 new lines, quickest": partial(
            rt.evaluate, town, new, keep=town.plan, assignment="quickest"
        ),
    }

    def row(name: str) -> list[str]:
        timed(work[name])
        return [
            name,
            rounded(timed(work[name])[0]),
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}",
        ]

    table(["work", "seconds", "peak GB so far"], map(row, work))


if __name__ == "__main__":
    print(describe_machine())
    parts = {
        "speed": speed,
        "derivatives": derivatives,
        "limits": limits,
        "seeds": seeds,
        "three_lines": partial(seeds, lines=3),
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
