"""What the benchmarks share: their data, timing and tables."""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

import rtnd_jax as rt
from rtnd_jax.io.cities.benchmarks import ROUTE_RULES as ROUTE_RULES
from rtnd_jax.paths import backends

SEVILLE = "covering/Sevilla_totalOD_49_119.csv"


def load(name: str, **options: Any) -> rt.Instance:
    if "RTND_DATA" not in os.environ:
        raise SystemExit(
            "Set RTND_DATA to the folder of benchmark instances; see docs/benchmarks.md."
        )
    return rt.load(Path(os.environ["RTND_DATA"]) / name, **options)


def rtnd(*arguments: object) -> dict:
    """A command's JSON, from a new process with no compiled programs kept."""
    with tempfile.TemporaryDirectory() as cache:
        done = subprocess.run(
            [sys.executable, "-m", "rtnd_jax", *map(str, arguments), "--json"],
            env=os.environ | {"RTND_CACHE": cache},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        raise SystemExit(done.stderr)
    return json.loads(done.stdout)


def porto_alegre() -> rt.Instance:
    return load("porto_alegre", day="2019-05-15", period="13:00-15:00")


def describe_machine() -> str:
    simd = backends.kernel("cpu").detail
    cores = (
        len(os.sched_getaffinity(0))
        if hasattr(os, "sched_getaffinity")
        else os.cpu_count()
    )
    return f"{platform.machine()}, {cores} cores, {simd}, JAX {jax.__version__}"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def race(entries: dict[str, Callable[[], Any]], rounds: int = 5) -> dict[str, float]:
    """Median warm seconds. The entries take turns, so that a noisy spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in entries}
    for work in entries.values():
        timed(work)
    for _ in range(rounds):
        for name, work in entries.items():
            # Lets the last entry's threads stop spinning.
            time.sleep(0.05)
            start, calls = time.perf_counter(), 0
            while time.perf_counter() - start < 0.3:
                timed(work)
                calls += 1
            times[name].append((time.perf_counter() - start) / calls)
    return {name: statistics.median(values) for name, values in times.items()}


def cpu_seconds(
    entries: dict[str, Callable[[], Any]], rounds: int = 3
) -> dict[str, float]:
    """Median warm seconds of processor time, over all threads. The entries take turns."""
    times: dict[str, list[float]] = {name: [] for name in entries}
    for _ in range(rounds + 1):
        for name, work in entries.items():
            start = time.process_time()
            jax.block_until_ready(work())
            times[name].append(time.process_time() - start)
    return {name: statistics.median(values[1:]) for name, values in times.items()}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def rounded(value: float) -> str:
    """Three significant figures, which is all that a noisy machine supports."""
    return (
        f"{float(f'{value:.3g}'):,g}"
        if value < 1e5
        else f"{float(f'{value:.3g}'):,.0f}"
    )


def random_plans(
    city: rt.Instance, count: int, lines: int, least: int, most: int, seed: int = 0
) -> np.ndarray:
    """Plans drawn from 2,000 random simple paths."""
    random = np.random.default_rng(seed)
    links = city.links if city.existing.all() else city.links[~city.existing]
    near = [
        np.sort(links[(links == station)[:, ::-1]])
        for station in range(len(city.station_ids))
    ]
    pool: list[list[int]] = []
    while len(pool) < 2000:
        line, length = (
            [int(random.integers(len(near)))],
            random.integers(least, most + 1),
        )
        while len(line) < length and (
            options := [s for s in near[line[-1]] if s not in line]
        ):
            line.append(options[random.integers(len(options))])
        if len(line) >= least:
            pool.append(line + [-1] * (most - len(line)))
    return np.array(pool, np.int32)[random.integers(len(pool), size=(count, lines))]
