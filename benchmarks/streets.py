"""Porto Alegre on its streets: what preparing them costs, and our times and access to jobs against cafein's.

python benchmarks/streets.py [speed] [cafein]
"""

import os
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from common import cpu_seconds, describe_machine, load, rounded, table, timed

import rtnd_jax as rt
from rtnd_jax.model.instance import topology_of

DATA = Path(os.environ.get("RTND_DATA", ""))
EXTRACT = DATA / "osm/poa_osm.pbf"
WITHIN = 30


def speed() -> None:
    read = partial(load, "porto_alegre", day="2019-05-15", period="13:00-15:00")
    read()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["RTND_CACHE"] = cache
        loads = {
            "straight lines": None,
            "streets, the first time": EXTRACT,
            "streets again": EXTRACT,
        }
        found = {
            name: timed(partial(read, streets=streets))
            for name, streets in loads.items()
        }
    scoring = cpu_seconds(
        {
            name: partial(rt.Scorer(city), city.plan)
            for name, (_, city) in found.items()
        },
        rounds=7,
    )
    table(
        ["", "reading, s", "scoring today, ms"],
        (
            [name, rounded(seconds), rounded(1000 * scoring[name])]
            for name, (seconds, _) in found.items()
        ),
    )


def _cafeins_times(city: rt.Instance) -> np.ndarray:
    """The median over a departure each minute from 14:00 to 15:00."""
    import cafein
    import geopandas

    feeds = sorted((DATA / "porto_alegre").glob("*.zip"))
    walking = {"walking_speed_kmph": 3.6, "max_walking_time": WITHIN}
    network = cafein.TransportNetwork.from_gtfs(
        feeds, osm_pbf=str(EXTRACT), trip_distances=False, street_modes=(), **walking
    )
    centres = topology_of(city).zones.coordinates
    points = geopandas.GeoDataFrame(
        {"id": range(len(centres))},
        geometry=geopandas.points_from_xy(*centres.T),
        crs=4326,
    )
    found = cafein.TravelTimeMatrix(
        network,
        points,
        departure="2019-05-13 14:00",
        departure_time_window=60,
        output_time_units="seconds",
        **walking,
    )
    times = np.full((len(centres),) * 2, np.inf)
    times[found["from_id"], found["to_id"]] = (
        found["travel_time_p50"].fillna(np.inf) / 60
    )
    return times


def against_cafein() -> None:
    """With the settings of the published figure: walks of up to 30 minutes at 3.6 km/h, and no penalty."""
    assumed = {"walk_speed": 3.6, "max_access": WITHIN}
    read = partial(
        load, "porto_alegre", day="2019-05-13", period="14:00-15:00", assume=assumed
    )
    straight, city = read(), read(streets=EXTRACT)
    far = read(streets=EXTRACT, assume=assumed | {"max_walk": 20})
    with warnings.catch_warnings(action="ignore"):
        theirs = _cafeins_times(city)
    people, jobs = (city.zone_columns[name] for name in ("population", "jobs"))

    def row(name: str, own: rt.Instance, **options: object) -> list[str]:
        reach = rt.Accessibility(within=WITHIN)
        scores = rt.evaluate(
            own,
            own.plan,
            pairs=True,
            transfer_penalty=0,
            accessibility=reach,
            **options,
        )
        ours = np.asarray(scores.times)
        by_transit = (
            (theirs < 90)
            & (ours < np.inf)
            & (topology_of(city).between_zones > theirs + 1)
        )
        gaps = np.quantile(ours[by_transit] - theirs[by_transit], [0.1, 0.5, 0.9])
        return [
            name,
            f"{scores.accessibility:,.0f}",
            f"{np.mean(scores.zone_accessibility):,.0f}",
            *(f"{gap:+.1f}" for gap in gaps),
        ]

    reached = (theirs <= WITHIN) @ jobs
    table(
        [
            "",
            f"jobs within {WITHIN} min, over people",
            "over zones",
            "minutes more than cafein: 10%",
            "median",
            "90%",
        ],
        [
            [
                "cafein",
                f"{people @ reached / people.sum():,.0f}",
                f"{reached.mean():,.0f}",
                "",
                "",
                "",
            ],
            row("straight lines", straight),
            row("streets", city),
            row("streets, long walks between rides", far),
            row("streets, half the waits", city, wait_weight=0.5),
            row("streets, `quickest`", city, assignment="quickest"),
        ],
    )


if __name__ == "__main__":
    print(describe_machine())
    for name in sys.argv[1:] or ["speed", "cafein"]:
        {"speed": speed, "cafein": against_cafein}[name]()
