"""A small region with two railways, a morning and an evening timetable, and zones that lie beyond a walk."""

import json

import numpy as np
from feeds import write_feed

PERIODS = "07:00-09:00,17:00-18:00"
# East to west along a row, and south to north across it at E3.
EAST = [f"E{number}" for number in range(8)]
NORTH = ["N0", "N1", "E3", "N2", "N3"]
PLACES = {stop: (40.0, -3 + 0.02 * number) for number, stop in enumerate(EAST)}
PLACES |= {
    f"N{number}": (40 + 0.016 * step, -2.94)
    for number, step in enumerate((-2, -1, 1, 2))
}


def _trip(stops, minutes):
    return " ".join(
        f"{stop},7:{minutes * place:02}:00,7:{minutes * place:02}:00"
        for place, stop in enumerate(stops)
    )


def write_region(folder, beyond=()):
    """The stations `beyond` go on eastwards, where there are no zones."""
    folder.mkdir(exist_ok=True)
    places = PLACES | {
        stop: (40.0, -2.78 + 0.03 * number) for number, stop in enumerate(beyond)
    }
    east = [*EAST, *beyond]
    trips = [
        _trip(east, 3),
        _trip(east[::-1], 3),
        _trip(NORTH, 4),
        _trip(NORTH[::-1], 4),
    ]
    headways = [
        f"t{trip},7:00:00,9:00:00,{360 + 120 * (trip // 2)}" for trip in range(4)
    ]
    headways += [
        f"t{trip},17:00:00,18:00:00,{600 + 300 * (trip // 2)}" for trip in range(4)
    ]
    write_feed(
        folder / "rail.zip",
        trips,
        stops="stop_id,stop_name,stop_lat,stop_lon\n"
        + "\n".join(
            f"{stop},Station {stop},{lat},{lon}" for stop, (lat, lon) in places.items()
        ),
        routes="route_id,route_short_name,route_type\neast,East,1\nnorth,North,1",
        trips="route_id,service_id,trip_id\neast,s,t0\neast,s,t1\nnorth,s,t2\nnorth,s,t3",
        frequencies="\n".join(["trip_id,start_time,end_time,headway_secs", *headways]),
    )
    random = np.random.default_rng(3)
    rows = [
        f"z{x}-{y},{39.966 + 0.0113 * y + random.uniform(0, 0.002):.5f},"
        f"{-3.003 + 0.0185 * x + random.uniform(0, 0.003):.5f},"
        f"{random.integers(200, 3000)},{random.integers(50, 600) * (1 + 9 * (x == 3))},{random.integers(0, 200)}"
        for x in range(9)
        for y in range(7)
    ]
    (folder / "zones.csv").write_text(
        "\n".join(["id,lat,lon,population,jobs,students", *rows])
    )
    return folder


def write_streets(path):
    """A grid whose rows are one-way by turns, with a river between its two halves and a single footbridge."""
    columns, rows = 31, 17

    def node(x, y):
        return 1 + x * rows + y

    nodes = [
        f'<node id="{node(x, y)}" version="1" lon="{-3.005 + 0.0053 * x:.6f}" lat="{39.96 + 0.005 * y:.6f}"/>'
        for x in range(columns)
        for y in range(rows)
    ]
    ways = []
    for y in range(rows):
        kind = "primary" if y in (4, 8) else "residential"
        one_way = "no" if y in (0, 4, 8, 16) else "yes" if y % 2 else "-1"
        tags = {"highway": kind, "oneway": one_way}
        ways += [
            ([node(x, y) for x in span], tags)
            for span in (range(20), range(20, columns))
        ]
    for x in range(columns):
        ways.append(
            (
                [node(x, y) for y in range(rows)],
                {"highway": "secondary" if x == 10 else "residential"},
            )
        )
    ways.append(([node(19, 12), node(20, 12)], {"highway": "footway", "bridge": "yes"}))
    ways.append(([node(19, 0), node(20, 0)], {"highway": "primary", "foot": "no"}))
    ways.append(
        ([node(19, 6), node(20, 6)], {"highway": "service", "access": "private"})
    )
    texts = [
        f'<way id="{number}" version="1">'
        + "".join(f'<nd ref="{own}"/>' for own in members)
        + "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        + "</way>"
        for number, (members, tags) in enumerate(ways, 1)
    ]
    path.write_text("\n".join(['<osm version="0.6">', *nodes, *texts, "</osm>"]))
    points = {
        node(x, y): (-3.005 + 0.0053 * x, 39.96 + 0.005 * y)
        for x in range(columns)
        for y in range(rows)
    }
    return points, ways


def write_features(path, *features):
    """Each is a type of geometry, its coordinates, and any properties."""
    listed = [
        {
            "type": "Feature",
            "geometry": {"type": kind, "coordinates": points},
            "properties": dict(*rest),
        }
        for kind, points, *rest in features
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return path
