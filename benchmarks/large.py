"""A city of 3,000 stations: reading its 9 million rows of demand, and the measures of a design on it.

python benchmarks/large.py
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import describe_machine, random_plans, table
from scipy.spatial import Delaunay

import rtnd_jax as rt

STATIONS = 3000
# Each runs in a new process, which prints its seconds and its peak memory.
TIMED = """
import resource, sys, time
import rtnd_jax as rt
load, measures = rt.load, rt.measures
{prepare}
began = time.perf_counter()
{work}
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
"""
LOAD = "city = load(sys.argv[1])"


def write_city(folder: Path) -> None:
    random = np.random.default_rng(0)
    points = random.uniform(0, 50, (STATIONS, 2))
    triangles = Delaunay(points).simplices
    links = np.unique(
        np.sort(np.vstack([triangles[:, :2], triangles[:, 1:], triangles[:, ::2]])),
        axis=0,
    )
    minutes = 2 * np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1)
    np.savetxt(
        folder / "nodes.csv", np.arange(STATIONS), "%d", header="id", comments=""
    )
    np.savetxt(
        folder / "links.csv",
        np.c_[links, minutes],
        "%d,%d,%.2f",
        header="from,to,travel_time",
        comments="",
    )
    with (folder / "demand.csv").open("w") as file:
        file.write("from,to,demand\n")
        for origin in range(STATIONS):
            row = enumerate(random.random(STATIONS).tolist())
            file.writelines(
                f"{origin},{destination},{trips:.7f}\n" for destination, trips in row
            )
    outline = rt.Instance.from_arrays(
        links, minutes, np.ones((STATIONS, STATIONS)), alt_time=1
    )
    rt.save_design(
        outline, rt.Lines(random_plans(outline, 1, 20, 20, 30)[0]), folder / "plan.json"
    )


def row(folder: str, name: str, prepare: str, work: str) -> list[str]:
    program = TIMED.format(prepare=prepare, work=work)
    printed = subprocess.run(
        [sys.executable, "-c", program, folder], stdout=subprocess.PIPE, check=True
    ).stdout
    return [name, *(f"{float(figure):.1f}" for figure in printed.split())]


if __name__ == "__main__":
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        write_city(Path(folder))
        with_plan = (
            f"{LOAD}; plan = rt.load_designs(city, sys.argv[1] + '/plan.json')[1][0]"
        )
        jobs = [
            ("load", "", LOAD),
            ("measures of 20 lines", with_plan, "measures(city, plan)"),
        ]
        table(["work", "seconds", "peak GB"], (row(folder, *job) for job in jobs))
