"""Fits New York's and BART's counts with the command's defaults, and forecasts the stations that opened later.

python benchmarks/forecasts.py [new_york] [bart] [porto_alegre]
"""

import csv
import os
import sys
import tempfile
import time
from pathlib import Path

from common import describe_machine, rtnd, table

DATA = Path(os.environ.get("RTND_DATA", ""))


def fit(instance: str, day: str, out: Path, *counts: object) -> None:
    began = time.perf_counter()
    report = rtnd(
        "calibrate", DATA / instance, "today", "--day", day, *counts, "--out", out
    )
    print(f"\n{instance}: {time.perf_counter() - began:.0f} s; range {report['range']}")
    print({own["name"]: round(own["value"], 3) for own in report["parameters"]})
    table(
        ["counts", "forecast", "R²", "%RMSE"],
        (
            [group, name, f"{own['r_squared']:.3f}", f"{own['percent_rmse']:.0f}"]
            for group, forecasts in report["agreement"].items()
            for name, own in forecasts.items()
        ),
    )


def forecast(instance: str, day: str, model: Path, stations: list[str]) -> None:
    (found,) = rtnd(
        "evaluate", DATA / instance, "today", "--day", day, "--model", model
    )["designs"]
    table(
        [instance, "entries", "low", "high"],
        (
            [own["name"], *(f"{own[name]:,.0f}" for name in ("entries", "low", "high"))]
            for own in found["stations"]
            if own["id"] in stations
        ),
    )


def new_york(out: Path) -> None:
    fit(
        "new_york/2018",
        "2018-09-12",
        out,
        "--station-counts",
        DATA / "new_york/entries_2016.csv",
    )
    forecast("new_york/2018", "2018-09-12", out, ["Q03", "Q04", "Q05"])


def bart(out: Path) -> None:
    fit(
        "bart/2016",
        "2016-10-12",
        out,
        "--station-pair-counts",
        DATA / "bart/pairs_2017-02.csv",
    )
    forecast("bart/2016", "2016-10-12", out, ["FRMT", "PITT"])
    forecast("bart/2018", "2018-06-13", out, ["FRMT", "PITT", "WARM", "PCTR", "ANTC"])


def porto_alegre(out: Path) -> None:
    """It has no published counts, so these are the model's own under other parameters. It shows only the time."""
    when = ["--periods", "12:00-14:00,14:00-16:00"]
    others = ["--alpha", 0.4, "--assume", "trip_distance=4"]
    (found,) = rtnd(
        "evaluate",
        DATA / "porto_alegre",
        "today",
        "--day",
        "2019-05-15",
        *when,
        *others,
    )["designs"]
    counts = out.with_name("routes.csv")
    with counts.open("w") as file:
        csv.writer(file).writerows(
            [
                ["route", "observed"],
                *([own["name"], own["boardings"]] for own in found["routes"]),
            ]
        )
    fit("porto_alegre", "2019-05-15", out, *when, "--route-counts", counts)


if __name__ == "__main__":
    print(describe_machine())
    cities = {city.__name__: city for city in (new_york, bart, porto_alegre)}
    for name in sys.argv[1:] or cities:
        with tempfile.TemporaryDirectory() as scratch:
            cities[name](Path(scratch) / "fit")
