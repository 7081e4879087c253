"""Designs scored a second by `rt.evaluate` and by four baselines.

python benchmarks/scoring.py [CITY ...]
"""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import baselines
import numpy as np
from common import ROUTE_RULES, describe_machine, load, race, random_plans, rounded, table, timed

import rtnd_jax as rt
from rtnd_jax.paths.elimination import elimination_of

BATCH = 4096
CITIES = ["mandl1", "mumford0", "mumford1", "mumford3", "grid-500"]


def rates(
    ours: Callable[[Any], Any], others: dict[str, Callable[[Any], Any]], batch: np.ndarray
) -> dict[str, float]:
    """A slow scorer gets the part of the batch that takes it about half a second, and must agree with ours."""
    first_call, expected = timed(partial(ours, batch))
    sizes = {"auto": len(batch)}
    for name, scorer in others.items():
        few = max(1, min(32, 2000 // batch[0].size))
        timed(partial(scorer, batch[:few]))
        each = timed(partial(scorer, batch[:few]))[0] / few
        size = min(len(batch), 2 ** max(1, round(math.log2(0.4 / each))))
        sizes[name] = size
        np.testing.assert_allclose(scorer(batch[:size]), expected[:size], rtol=1e-4, err_msg=name)
    seconds = race({k: partial(f, batch[: sizes[k]]) for k, f in {"auto": ours, **others}.items()})
    return {name: sizes[name] / seconds[name] for name in sizes} | {"compile": first_call - seconds["auto"]}


def link_sets(city: rt.Instance, logit: bool) -> dict[str, float]:
    def ours(backend: str, built: np.ndarray) -> Any:
        choice = rt.Logit() if logit else rt.Threshold()
        return rt.evaluate(city, rt.Links(built), choice=choice, backend=backend).ridership

    others = {"Numba": baselines.with_numba(city, logit)}
    if not logit:
        others |= {"networkx": baselines.with_networkx(city), "SciPy": baselines.with_scipy(city)}
        others |= {"vmap": baselines.with_vmap(city), "xla": partial(ours, "xla")}
    return rates(
        partial(ours, "auto"), others, np.random.default_rng(0).random((BATCH, len(city.links))) < 0.6
    )


def line_plans(name: str, city: rt.Instance) -> dict[str, float]:
    def ours(stops: np.ndarray) -> Any:
        return rt.evaluate(city, rt.Lines(stops), transfer_penalty=5.0).ridership

    stops = random_plans(city, BATCH, *ROUTE_RULES.get(name, (len(city.station_ids) // 5, 12, 25)))
    return rates(ours, {"Numba": baselines.lines_with_numba(city, 5.0)}, stops)


def machine_peak() -> float:
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("peak.cpp"), f"{folder}/peak"
        subprocess.run(["c++", "-O2", "-march=native", source, "-o", program], check=True)
        cores = [subprocess.Popen([program], stdout=subprocess.PIPE) for _ in range(os.cpu_count() or 1)]
        return sum(float(core.communicate()[0]) for core in cores)


def relaxations(city: rt.Instance) -> int:
    """The add-and-min steps that the cpu kernel takes for one design with symmetric times."""
    graph = elimination_of(city._topology)
    degree = np.diff(graph.start)
    steps = (degree * (degree - 1) // 2).sum()
    # Each group of eight origins descends through its own ranks and all below.
    steps += sum(8 * degree[: first + 8].sum() for first in range(0, len(degree), 8))
    return int(steps)


def main() -> None:
    print(describe_machine())
    cities = {n: rt.generate("grid", 500) if n == "grid-500" else load(n) for n in sys.argv[1:] or CITIES}
    peak = machine_peak()

    def threshold_row(name: str, city: rt.Instance) -> list[str]:
        rate = link_sets(city, logit=False)
        speeds = [rounded(rate[key]) for key in ("networkx", "SciPy", "vmap", "Numba", "xla", "auto")]
        ratios = [
            rounded(rate[a] / rate[b]) for a, b in [("auto", "vmap"), ("auto", "Numba"), ("xla", "vmap")]
        ]
        share = f"{rate['auto'] * relaxations(city) / peak:.0%}"
        return [f"{name} ({len(city.station_ids)})", *speeds, *ratios, share, f"{rate['compile']:.2f}"]

    def other_row(name: str, city: rt.Instance) -> list[str]:
        both = [link_sets(city, logit=True), line_plans(name, city)]
        return [name, *(rounded(v) for r in both for v in (r["Numba"], r["auto"], r["auto"] / r["Numba"]))]

    print(f"Add-and-min peak: {peak / 1e9:.0f} billion a second")
    header = ["threshold", "networkx", "SciPy", "vmap", "Numba", "xla", "auto", "auto ÷ vmap", "auto ÷ Numba"]
    table([*header, "xla ÷ vmap", "of peak", "compile, s"], (threshold_row(*item) for item in cities.items()))
    header = ["logit", "links: Numba", "auto", "ratio", "lines: Numba", "auto", "ratio"]
    table(header, (other_row(*item) for item in cities.items()))


if __name__ == "__main__":
    main()
