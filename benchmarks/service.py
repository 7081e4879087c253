"""Service planning: enumeration against Numba, heuristics against enumeration, and integrated design.

python benchmarks/service.py [speed] [heuristics] [capacitated] [real] [network] [thesis]
"""

import itertools
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import numba
import numpy as np
from baselines import FAR, hop_times
from common import ROUTE_RULES, describe_machine, load, race, rounded, table, timed

import rtnd_jax as rt
from rtnd_jax.io.cities.generate import LAYOUTS
from rtnd_jax.search.problems import FREQUENCIES


@numba.njit(parallel=True, fastmath=True)
def _numba_profit(
    frequency: np.ndarray,
    stops: np.ndarray,
    along: np.ndarray,
    changes: np.ndarray,
    demand: np.ndarray,
    alt_time: np.ndarray,
) -> np.ndarray:
    """Direct rides, closed over the interchanges alone; then each pair's riders follow their legs."""
    n, (lines, longest), result = len(demand), stops.shape, np.empty(len(frequency))
    width = (n + 7) // 8 * 8
    for chunk in numba.prange(64):
        times, leg = np.empty((n, width), np.float32), np.empty((n, width), np.int32)
        pivot, steps = (
            np.empty(width, np.float32),
            np.empty((lines, 2, longest), np.float32),
        )
        for design in range(chunk, len(frequency), 64):
            times[:], steps[:] = FAR, 0
            for line in range(lines):
                wait = np.float32(30) / frequency[design, line]
                for a in range(longest):
                    for b in range(longest):
                        i, j = stops[line, a], stops[line, b]
                        if (
                            i >= 0
                            and j >= 0
                            and a != b
                            and wait + abs(along[line, b] - along[line, a])
                            < times[i, j]
                        ):
                            times[i, j] = wait + abs(along[line, b] - along[line, a])
                            leg[i, j] = line << 16 | a << 8 | b
            for k in changes:
                pivot[:] = times[k]
                for i in range(n):
                    step, first, row, legs = times[i, k], leg[i, k], times[i], leg[i]
                    if step < FAR and i != k:
                        for j in range(width):
                            quicker = step + pivot[j] < row[j] * np.float32(1 - 2e-6)
                            legs[j] = first if quicker else legs[j]
                            row[j] = step + pivot[j] if quicker else row[j]
            ridership = np.float32(0)
            for i in range(n):
                for j in range(n):
                    if demand[i, j] > 0 and times[i, j] < FAR:
                        riders = demand[i, j] / (
                            np.float32(1)
                            + np.exp(np.float32(0.5) * (times[i, j] - alt_time[i, j]))
                        )
                        ridership += riders
                        at = i
                        while at != j:
                            line, a, b = (
                                leg[at, j] >> 16,
                                leg[at, j] >> 8 & 255,
                                leg[at, j] & 255,
                            )
                            steps[line, int(b < a), min(a, b)] += riders
                            steps[line, int(b < a), max(a, b)] -= riders
                            at = stops[line, b]
            profit = 5 * 6935 * 20 * np.float64(ridership)
            for line in range(lines):
                peak = there = back = np.float32(0)
                for a in range(longest):
                    there, back = there + steps[line, 0, a], back + steps[line, 1, a]
                    peak = max(peak, there, back)
                trains = np.ceil(
                    frequency[design, line] * along[line, -1] / 30 * (1 - 2e-6)
                )
                carriages = max(
                    1, np.ceil(peak / (200 * frequency[design, line]) * (1 - 2e-6))
                )
                profit -= trains * (
                    20 * 75e3
                    + 20 * 6935 * 30 * (34 + 2 * carriages)
                    + 2.5e6
                    + 0.9e6 * carriages
                )
            result[design] = profit
    return result


def speed() -> Iterator[list[object]]:
    city, plan = rt.generate_layout("20x6")
    vectors, stops = (
        np.array(list(itertools.product(FREQUENCIES, repeat=6)), np.float32),
        plan.stops,
    )
    hops = np.where(stops[:, 1:] >= 0, hop_times(city)[stops[:, :-1], stops[:, 1:]], 0)
    along = np.pad(hops.cumsum(axis=1), [(0, 0), (1, 0)]).astype(np.float32)
    changes = np.flatnonzero(np.bincount(stops[stops >= 0]) > 1)
    tables = [city.demand.astype(np.float32), city.alt_time.astype(np.float32)]
    entries = {
        "evaluate": lambda: (
            rt.evaluate(
                city, rt.Lines(stops, vectors), economics=rt.Economics()
            ).operating_profit
        ),
        "Numba": lambda: _numba_profit(vectors, stops, along, changes, *tables),
        "solve": lambda: (
            rt.solve(rt.ServiceProblem(city, lines=plan), rt.Exact()).objective
        ),
    }
    # Where journeys tie, the two may load different lines, and so differ by a carriage.
    ours, theirs = np.asarray(entries["evaluate"]()), entries["Numba"]()
    agree = np.isclose(ours, theirs, rtol=1e-5).mean()
    assert agree > 0.99, f"Numba has the same profit on only {agree:.1%} of the vectors"
    np.testing.assert_allclose(ours, theirs, rtol=1e-2)
    np.testing.assert_allclose(ours.max(), theirs.max(), rtol=1e-5)
    seconds = race(entries)
    yield ["20 × 6, 262,144 vectors: `evaluate`, warm", f"{seconds['evaluate']:.2f} s"]
    yield [
        f"Numba (the same profit on {agree:.1%} of them)",
        f"{seconds['Numba']:.2f} s",
    ]
    yield ["ratio", rounded(seconds["Numba"] / seconds["evaluate"])]
    yield ["`solve`, exact and warm", f"{seconds['solve']:.2f} s"]
    with tempfile.TemporaryDirectory() as folder:
        rtnd = ["env", f"RTND_CACHE={folder}/cache", sys.executable, "-m", "rtnd_jax"]
        subprocess.run(
            [*rtnd, "generate", "20x6", "--out", folder],
            check=True,
            capture_output=True,
        )
        for run in ("first", "second"):
            began = time.perf_counter()
            subprocess.run(
                [*rtnd, "design", "service", folder, "--lines", f"{folder}/lines.txt"],
                check=True,
                capture_output=True,
            )
            yield [
                f"`rtnd design service`, {run} run",
                f"{time.perf_counter() - began:.1f} s",
            ]


def heuristics() -> Iterator[list[object]]:
    hits = {"annealing, 200 iterations": 0, "HLSA": 0}
    for layout, seed in itertools.product(LAYOUTS, range(34)):
        city, plan = rt.generate_layout(layout, seed)
        problem = rt.ServiceProblem(city, lines=plan)
        optimum = rt.solve(problem, rt.Exact()).objective
        found = (
            rt.solve(problem, rt.Annealing(), stop=rt.Stop(iterations=200)),
            rt.solve(problem, rt.Hlsa()),
        )
        for name, result in zip(hits, found):
            hits[name] += result.objective >= optimum - 1e-9 * abs(optimum)
    yield from (
        [f"optimum found by {name}", f"{count} of 170"] for name, count in hits.items()
    )


def capacitated() -> Iterator[list[object]]:
    prices = rt.Economics(max_carriages=3, max_load_factor=1.2)
    for layout, methods in [
        ("7x3", [rt.Exact(), rt.Annealing()]),
        ("15x5", [rt.Annealing()] * 3),
    ]:
        city, plan = rt.generate_layout(layout)
        for seed, method in enumerate(methods):
            stop = (
                rt.Stop(iterations=1500) if isinstance(method, rt.Annealing) else None
            )
            result = rt.solve(
                rt.ServiceProblem(city, lines=plan, economics=prices),
                method,
                stop=stop,
                seed=seed,
            )
            yield [
                f"capped {layout}, {type(method).__name__}, seed {seed}",
                f"{result.objective:.6e} in {result.seconds:.0f} s",
            ]


def real() -> Iterator[list[object]]:
    for name, (lines, least, most) in {
        "rivera1": (12, 2, 30),
        "mumford1": ROUTE_RULES["mumford1"],
    }.items():
        problem = rt.NetworkProblem(
            load(name),
            line_count=lines,
            min_stops=least,
            max_stops=most,
            serve_all=True,
        )
        seconds, network = timed(
            lambda problem=problem: rt.solve(problem, stop=rt.Stop(seconds=30))
        )
        yield [
            f"{name}, network of {lines} lines",
            f"profit {network.objective:.4g} in {seconds:.0f} s",
        ]
        service = rt.solve(
            rt.ServiceProblem(problem.city, lines=network.design),
            stop=rt.Stop(seconds=15),
        )
        yield [
            f"{name}, its service",
            f"operating profit {service.objective:.4g} in {service.seconds:.0f} s",
        ]


def _integrated(
    name: str, method: object, seconds: float, seeds: int
) -> Iterator[list[object]]:
    problem = rt.NetworkProblem(
        rt.generate("delaunay", 100),
        max_lines=8,
        min_stops=3,
        max_stops=25,
        max_lines_per_link=4,
    )
    profits = []
    for seed in range(seeds):
        profits.append(
            rt.solve(
                problem, method, stop=rt.Stop(seconds=seconds), seed=seed
            ).objective
        )
        yield [
            f"100 stations, {len(problem.city.links)} links, {name}, {seconds} s, seed {seed}",
            f"{profits[-1]:.4g}",
        ]
    yield [f"{name}, median", f"{statistics.median(profits):.4g}"]


def network() -> Iterator[list[object]]:
    yield from _integrated("annealing", None, 60, 5)
    yield from _integrated("ALNS without HLSA", rt.Alns(hlsa=False), 60, 1)


def thesis() -> Iterator[list[object]]:
    yield from _integrated("ALNS with HLSA", rt.Alns(independent_lines=True), 600, 1)


if __name__ == "__main__":
    print(describe_machine())
    parts = {
        part.__name__: part
        for part in (speed, heuristics, capacitated, real, network, thesis)
    }
    table(["", ""], (row for name in sys.argv[1:] or parts for row in parts[name]()))
