"""Peak memory of a whole process as the batch grows.

python benchmarks/memory.py
"""

import resource
import subprocess
import sys

import numpy as np
from common import load, table, timed

import rtnd_jax as rt


def measure(work: str, count: int) -> str:
    random = np.random.default_rng(0)
    if work == "links":
        city = load("mumford3")
        batch = np.empty((count, len(city.links)), bool)
        for first in range(0, count, 10_000):
            batch[first : first + 10_000] = (
                random.random((10_000, len(city.links))) < 0.6
            )
        seconds, _ = timed(lambda: rt.evaluate(city, rt.Links(batch)))
    else:
        city, plan = rt.generate_layout("20x6")
        batch = random.integers(3, 21, (count, 6)).astype(np.float32)
        seconds, _ = timed(
            lambda: rt.evaluate(
                city, rt.Lines(plan.stops, batch), economics=rt.Economics()
            )
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return f"{work} | {count:,} | {batch.nbytes / 1e6:.0f} | {peak / 1e6:.0f} | {seconds:.1f}"


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(measure(sys.argv[1], int(sys.argv[2])))
    else:
        runs = [
            [work, str(count)]
            for work in ("links", "frequencies")
            for count in (10**4, 10**5, 10**6)
        ]
        rows = (
            [
                subprocess.check_output(
                    [sys.executable, __file__, *run], text=True
                ).strip()
            ]
            for run in runs
        )
        table(["work", "designs", "input, MB", "peak, MB", "seconds"], rows)
