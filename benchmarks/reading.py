"""The time to load a native folder as its demand table grows.

python benchmarks/reading.py
"""

import tempfile

from common import describe_machine, table, timed

import rtnd_jax as rt


def row(stations: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        rt.save(rt.generate("grid", stations), folder)
        return [f"{stations * (stations - 1):,}", f"{timed(lambda: rt.load(folder))[0]:.1f}"]


if __name__ == "__main__":
    print(describe_machine())
    table(["demand rows", "seconds"], map(row, (250, 500, 1000)))
