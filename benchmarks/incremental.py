"""The search over edited lines, against a build that scores every plan whole, such as the first release.

python benchmarks/incremental.py OTHER_RTND    the path of that build's `rtnd` command
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import describe_machine, load, table

import rtnd_jax as rt


def searched(command: list[str], city: Path, limits: str, seconds: int) -> list[str]:
    """In a new process, with no compiled programs kept."""
    flags = f"{limits} --objective mean-time --transfer-penalty 5 --seconds {seconds} --json".split()
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"RTND_CACHE": cache}
        done = subprocess.run(
            [*command, "design", "lines", city, *flags],
            env=environment,
            capture_output=True,
        )
    if done.returncode:
        return ["none found", ""]
    result = json.loads(done.stdout)
    first = result["progress"][0]
    rate = (result["evaluations"] - first["evaluations"]) / (
        result["seconds"] - first["seconds"]
    )
    return [f"{result['objective']:.3f} in {seconds} s", f"{rate:,.0f}"]


def row(city: Path, limits: str, other_seconds: int) -> list[str]:
    other = searched([sys.argv[1]], city, limits, other_seconds)
    ours = searched([sys.executable, "-m", "rtnd_jax"], city, limits, 30)
    name = f"{city.name}, on xla" if "xla" in limits else city.name
    return [name, *other, *ours]


if __name__ == "__main__":
    print(describe_machine())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # With two-way streets, which is all that the other build knows.
        streets = load("lintim/goevb")
        rt.save(
            rt.Instance.from_arrays(streets.links, streets.link_time, streets.demand),
            folder / "goettingen",
        )
        rt.save(rt.generate("delaunay", 500), folder / "delaunay-500")
        mumford3 = Path(os.environ["RTND_DATA"]) / "mumford3"
        rules = "--line-count 60 --min-stops 12 --max-stops 25"
        cases = [
            (mumford3, rules, 30),
            (mumford3, f"{rules} --backend xla", 30),
            (folder / "goettingen", "--line-count 20 --max-stops 40", 120),
            (folder / "delaunay-500", "--line-count 60 --max-stops 30", 120),
        ]
        header = [
            "city",
            "other: mean_time",
            "proposals a second",
            "ours: mean_time",
            "proposals a second",
        ]
        table(header, (row(*case) for case in cases))
