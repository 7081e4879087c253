"""Porto Alegre's journeys between zones by ferrobus, a compiled RAPTOR, as a program of its own.

Its model differs from ours: one departure at 13:00 by the timetable, with walks on streets.

python benchmarks/raptor.py FOLDER    of feeds that `unpack_feeds` wrote
"""

import csv
import datetime
import os
import sys
import time
import zipfile
from collections.abc import Callable
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import ferrobus

WALK_SECONDS = 5 * 60
ACCESS_SECONDS = 15 * 60
MOST_TRANSFERS = 3


def _with_every_time(rows: list[dict[str, str]]) -> None:
    """Spreads one trip's untimed calls evenly."""
    import numpy as np  # so that the timed program does not import it

    timed = [place for place, row in enumerate(rows) if row["departure_time"].strip()]
    clocks = [rows[place]["departure_time"].split(":") for place in timed]
    seconds = [
        3600 * int(hour) + 60 * int(minute) + int(second)
        for hour, minute, second in clocks
    ]
    for row, at in zip(
        rows, np.interp(range(len(rows)), timed, seconds).astype(int).tolist()
    ):
        if not row["departure_time"].strip():
            row["arrival_time"] = row["departure_time"] = (
                f"{at // 3600:02}:{at // 60 % 60:02}:{at % 60:02}"
            )


def unpack_feeds(folder: Path) -> Path:
    """ferrobus takes only folders, with a time at every call. This work is not counted against it."""
    for feed in Path(os.environ["RTND_DATA"], "porto_alegre").glob("*.zip"):
        zipfile.ZipFile(feed).extractall(folder / feed.stem)
        path = folder / feed.stem / "stop_times.txt"
        rows = list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))
        for _, calls in groupby(rows, itemgetter("trip_id")):
            _with_every_time(list(calls))
        with path.open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
    return folder


def prepared(feeds: Path) -> Callable[[], list[list[int | None]]]:
    """Reads the streets and the feeds. Zones that are on no street are left out."""
    data = Path(os.environ["RTND_DATA"])
    streets = str(data / "osm" / "poa_osm.pbf")
    folders = sorted(map(str, feeds.iterdir()))
    model = ferrobus.create_transit_model(
        streets, folders, datetime.date(2019, 5, 15), WALK_SECONDS
    )
    points = []
    with (data / "porto_alegre" / "zones.csv").open() as file:
        for zone in csv.DictReader(file):
            with suppress(ValueError):
                place = float(zone["lat"]), float(zone["lon"])
                points.append(
                    ferrobus.create_transit_point(*place, model, ACCESS_SECONDS)
                )
    return lambda: ferrobus.travel_time_matrix(model, points, 13 * 3600, MOST_TRANSFERS)


if __name__ == "__main__":
    matrix = prepared(Path(sys.argv[1]))
    began = time.process_time()
    times = matrix()
    found = sum(cell is not None for row in times for cell in row) / len(times) ** 2
    print(
        f"ferrobus: {len(times):,} zones in {time.process_time() - began:.2f} s; {found:.0%} of pairs have a journey"
    )
