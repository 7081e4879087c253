"""Designs scored a second by `rt.evaluate` and by its baselines.

python benchmarks/scoring.py [CITY ...]
"""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import baselines
import jax
import numpy as np
import sparse_baselines
from common import (
    ROUTE_RULES,
    describe_machine,
    load,
    race,
    random_plans,
    rounded,
    table,
    timed,
)

import rtnd_jax as rt
from rtnd_jax.model.instance import topology_of
from rtnd_jax.paths.elimination import elimination_of

BATCH = 4096
# Passes over a plan that suffice for nearly all journeys. More count as waste, not as work.
PASSES = 4
CITIES = ["mandl1", "mumford0", "mumford1", "mumford3", "grid-500"]


def rates(
    ours: Callable[[Any], Any],
    others: dict[str, Callable[[Any], Any]],
    batch: np.ndarray,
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
        np.testing.assert_allclose(
            scorer(batch[:size]), expected[:size], rtol=1e-4, err_msg=name
        )
    seconds = race(
        {k: partial(f, batch[: sizes[k]]) for k, f in {"auto": ours, **others}.items()}
    )
    return {name: sizes[name] / seconds[name] for name in sizes} | {
        "compile": first_call - seconds["auto"]
    }


def link_sets(
    city: rt.Instance, logit: bool, slow_ones: bool = False
) -> dict[str, float]:
    def ours(backend: str, built: np.ndarray) -> Any:
        choice = rt.Logit() if logit else rt.Threshold()
        return rt.evaluate(
            city, rt.Links(built), choice=choice, backend=backend
        ).ridership

    others = {
        "dense": baselines.with_numba(city, logit),
        "sparse": sparse_baselines.with_dijkstra(city, logit),
    }
    if slow_ones:
        others |= {
            "networkx": baselines.with_networkx(city),
            "SciPy": baselines.with_scipy(city),
        }
        others |= {"vmap": baselines.with_vmap(city), "xla": partial(ours, "xla")}
    return rates(
        partial(ours, "auto"),
        others,
        np.random.default_rng(0).random((BATCH, len(city.links))) < 0.6,
    )


def line_plans(name: str, city: rt.Instance) -> dict[str, float]:
    def ours(stops: np.ndarray) -> Any:
        return rt.evaluate(city, rt.Lines(stops), transfer_penalty=5.0).ridership

    stops = random_plans(
        city, BATCH, *ROUTE_RULES.get(name, (len(city.station_ids) // 5, 12, 25))
    )
    return rates(
        ours,
        {
            "dense": baselines.lines_with_numba(city, 5.0),
            "sparse": sparse_baselines.with_line_scans(city, 5.0),
        },
        stops,
    )


def machine_peak() -> float:
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("peak.cpp"), f"{folder}/peak"
        subprocess.run(
            ["c++", "-O2", "-march=native", source, "-o", program], check=True
        )
        cores = [
            subprocess.Popen([program], stdout=subprocess.PIPE)
            for _ in range(os.cpu_count() or 1)
        ]
        return sum(float(core.communicate()[0]) for core in cores)


def relaxations(city: rt.Instance) -> int:
    """The add-and-min steps that the cpu kernel takes for one design with symmetric times."""
    graph = elimination_of(topology_of(city))
    degree = np.diff(graph.start)
    steps = (degree * (degree - 1) // 2).sum()
    # Each group of eight origins descends through its own ranks and all below.
    steps += sum(8 * degree[: first + 8].sum() for first in range(0, len(degree), 8))
    return int(steps)


def one_way_times(city: rt.Instance) -> rt.Instance:
    """Real-valued, and different each way, as in a real city."""
    return city.replace(
        link_time=city.link_time
        * np.random.default_rng(0).uniform(0.8, 1.2, city.link_time.shape)
    )


def against_best(rate: dict[str, float]) -> list[str]:
    best = max(rate["dense"], rate["sparse"])
    return [
        rounded(value)
        for value in (rate["dense"], rate["sparse"], rate["auto"], rate["auto"] / best)
    ]


class OwnLogit(NamedTuple):
    beta: float = 0.5

    def share(self, time: jax.Array, alt_time: jax.Array) -> jax.Array:
        return jax.nn.sigmoid(self.beta * (alt_time - time))


def extras(name: str, city: rt.Instance, peak: float) -> None:
    """A user's own choice; and line plans with loads, with their share of the peak."""
    built = rt.Links(np.random.default_rng(0).random((1024, len(city.links))) < 0.6)
    plans = rt.Lines(random_plans(city, 256, *ROUTE_RULES[name]))
    real = partial(rt.evaluate, one_way_times(city), plans, transfer_penalty=5.0)
    seconds = race(
        {
            "logit": partial(rt.evaluate, city, built),
            "own": partial(rt.evaluate, city, built, choice=OwnLogit()),
            "lines": real,
            "loads": partial(real, loads=True),
        }
    )
    print(
        f"\n{name}: link sets with a user's choice take {seconds['own'] / seconds['logit']:.1f} times as long."
    )
    # Two steps for each hop, way and destination.
    steps = PASSES * 4 * np.sum(plans.stops[..., 1:] >= 0) * len(city.demand)
    for work in ("lines", "loads"):
        print(
            f"Real {work}: {rounded(256 / seconds[work])} a second, {steps / seconds[work] / peak:.0%} of peak."
        )


def main() -> None:
    print(describe_machine())
    cities = {
        n: rt.generate("grid", 500) if n == "grid-500" else load(n)
        for n in sys.argv[1:] or CITIES
    }
    peak = machine_peak()

    def threshold_row(name: str, city: rt.Instance) -> list[str]:
        rate = link_sets(city, logit=False, slow_ones=True)
        speeds = [rounded(rate[key]) for key in ("networkx", "SciPy", "vmap", "xla")]
        share = f"{rate['auto'] * relaxations(city) / peak:.0%}"
        return [
            f"{name} ({len(city.station_ids)})",
            *speeds,
            *against_best(rate),
            share,
            f"{rate['compile']:.1f}",
        ]

    def logit_rows() -> Iterator[list[str]]:
        for name, city in cities.items():
            for times, own in [
                ("symmetric", city),
                ("real, one-way", one_way_times(city)),
            ]:
                yield [
                    name,
                    times,
                    *against_best(link_sets(own, logit=True)),
                    *against_best(line_plans(name, own)),
                ]

    print(f"Add-and-min peak: {peak / 1e9:.0f} billion a second")
    links = ["Floyd–Warshall", "Dijkstra", "auto", "÷ best"]
    header = [
        "threshold",
        "networkx",
        "SciPy",
        "vmap",
        "xla",
        *links,
        "of peak",
        "compile, s",
    ]
    table(header, (threshold_row(*item) for item in cities.items()))
    table(
        ["logit", "times", *links, "lines: Floyd–Warshall", "scans", "auto", "÷ best"],
        logit_rows(),
    )
    if "mumford3" in cities:
        extras("mumford3", cities["mumford3"], peak)


if __name__ == "__main__":
    main()
