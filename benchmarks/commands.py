"""Whole commands, as a user meets them: from a cold start, and on a city of London's size.

python benchmarks/commands.py [first] [peer] [feed] [london]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import raptor
from common import describe_machine, rounded, table

RTND = [sys.executable, "-m", "rtnd_jax"]
WHEN = ["--day", "2019-05-15", "--period", "13:00-15:00"]


class Run(NamedTuple):
    seconds: float
    gigabytes: float
    output: str


def run(command: list[str], folder: Path) -> Run:
    """In `folder`, which also holds the compiled programs."""
    began = time.perf_counter()
    environment = os.environ | {"RTND_CACHE": str(folder / "cache")}
    process = subprocess.Popen(
        command,
        cwd=folder,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
    )
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed.")
    return Run(time.perf_counter() - began, usage.ru_maxrss / 1e6, output)


def first(folder: Path) -> None:
    """The README's first command."""
    run([*RTND, "generate", "town", "--out", "town"], folder)
    command = (
        "design lines town --periods day --keep today --max-lines 1 --seconds 30 --json"
    )
    rows = []
    for name, length in [("cold", 8), ("again", 8), ("another length", 10)]:
        done = run(
            [*RTND, *command.split(), "--max-length", str(length), "--out", name],
            folder,
        )
        result = json.loads(done.output)
        searching = result["seconds"] - result["progress"][0]["seconds"]
        share = f"{searching / done.seconds:.0%}"
        rows.append(
            [
                name,
                rounded(done.seconds),
                rounded(searching),
                share,
                f"{result['evaluations']:,}",
            ]
        )
    table(["run", "whole command, s", "searching, s", "share", "designs"], rows)


def peer(folder: Path) -> None:
    """Porto Alegre's journeys, by our command with no compiled program kept and by ferrobus."""
    source = str(Path(os.environ["RTND_DATA"], "porto_alegre").resolve())
    feeds = raptor.unpack_feeds(folder / "feeds")
    theirs = run(
        [sys.executable, str(Path(raptor.__file__).resolve()), str(feeds)], folder
    )
    ours = run([*RTND, "evaluate", source, "today", *WHEN], folder)
    print(f"\n{theirs.output}")
    rows = [
        ["ferrobus", rounded(theirs.seconds), 1],
        ["ours", *map(rounded, (ours.seconds, ours.seconds / theirs.seconds))],
    ]
    table(["whole run", "seconds", "ratio"], rows)


def write_feed(folder: Path, side: int, stop_times: int, zones_a_side: int) -> None:
    """A grid of stops 350 m apart, with routes of 35 stops along every street, both ways, from 05:00 to 23:00."""
    folder.mkdir()
    degrees = 0.35 / 111
    grid = np.arange(side * side).reshape(side, side)
    pieces = [
        street[first : first + 35]
        for street in (*grid, *grid.T)
        for first in range(0, side - 10, 27)
    ]
    patterns = [way for piece in pieces for way in (piece, piece[::-1])]
    runs = max(1, stop_times // sum(map(len, patterns)))
    clock = [
        f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        for second in range(26 * 3600)
    ]
    week = "monday,tuesday,wednesday,thursday,friday,saturday,sunday"
    tables = {
        "agency": [
            "agency_name,agency_url,agency_timezone",
            "A,https://example.org,Etc/UTC",
        ],
        "calendar": [
            f"service_id,{week},start_date,end_date",
            "s,1,1,1,1,1,1,1,20240101,20241231",
        ],
        "stops": ["stop_id,stop_lat,stop_lon"]
        + [
            f"s{stop},{1 + stop // side * degrees:.6f},{1 + stop % side * degrees:.6f}"
            for stop in grid.ravel()
        ],
        "routes": ["route_id,route_short_name,route_type"]
        + [f"r{n},{n},3" for n in range(len(pieces))],
        "trips": ["route_id,service_id,trip_id"]
        + [
            f"r{line // 2},s,t{line}-{trip}"
            for line in range(len(patterns))
            for trip in range(runs)
        ],
    }
    with zipfile.ZipFile(
        folder / "feed.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as feed:
        for name, rows in tables.items():
            feed.writestr(f"{name}.txt", "\n".join(rows))
        with feed.open("stop_times.txt", "w", force_zip64=True) as file:
            file.write(b"trip_id,arrival_time,departure_time,stop_id,stop_sequence\n")
            for line, stops in enumerate(patterns):
                ends = [f"s{stop},{call}\n" for call, stop in enumerate(stops)]
                for trip in range(runs):
                    times = clock[
                        5 * 3600 + line % 60 + trip * 18 * 3600 // runs :: 75
                    ][: len(ends)]
                    file.write(
                        "".join(
                            f"t{line}-{trip},{at},{at},{end}"
                            for at, end in zip(times, ends)
                        ).encode()
                    )
    places = (np.arange(zones_a_side) + 0.5) / zones_a_side
    zones = ["id,lat,lon,population,jobs"]
    for number, (north, east) in enumerate(
        (north, east) for north in places for east in places
    ):
        out = np.hypot(north - 0.5, east - 0.5)
        point = f"{1 + north * side * degrees:.6f},{1 + east * side * degrees:.6f}"
        zones.append(
            f"{number + 1},{point},{4000 * np.exp(-out / 0.4):.0f},{9000 * np.exp(-out / 0.12):.0f}"
        )
    (folder / "zones.csv").write_text("\n".join(zones))


READ = """
import sys, time, rtnd_jax as rt
from rtnd_jax.io.tables import columns
load = rt.load
if sys.argv[2] == "tolerant":
    columns.LEAST_BYTES = 1 << 30
began = time.perf_counter()
load(sys.argv[1])
print(time.perf_counter() - began)
"""


def feed(folder: Path) -> None:
    """The tolerant reader, which takes whatever Arrow does not, gets a smaller feed of the same kind."""
    rows = []
    for reader, side, stop_times in [
        ("tolerant", 36, 2_000_000),
        ("columnar", 140, 30_000_000),
    ]:
        write_feed(folder / reader, side, stop_times, 10)
        done = run([sys.executable, "-c", READ, reader, reader], folder)
        seconds = float(done.output)
        rows.append(
            [
                reader,
                f"{stop_times:,}",
                *map(rounded, (seconds, stop_times / seconds, done.gigabytes)),
            ]
        )
    table(["reader", "stop times", "seconds", "rows a second", "peak GB"], rows)


def london(folder: Path) -> None:
    write_feed(folder / "london", 140, 10_000_000, 71)
    command = "design lines london --keep today --max-lines 1 --max-length 20 --seconds 60 --json --out run"
    done = run([*RTND, *command.split()], folder)
    result = json.loads(done.output)
    figures = (
        done.seconds,
        done.gigabytes,
        result["evaluations"],
        result["comparison"]["new_riders"],
    )
    table(
        ["whole command, s", "peak GB", "designs", "new riders"],
        [list(map(rounded, figures))],
    )


if __name__ == "__main__":
    print(describe_machine())
    for name in sys.argv[1:] or ["first", "peer", "feed", "london"]:
        with tempfile.TemporaryDirectory() as scratch:
            {"first": first, "peer": peer, "feed": feed, "london": london}[name](
                Path(scratch)
            )
