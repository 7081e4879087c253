"""A timetable means what the GTFS reference says."""

import csv
import io
import zipfile

import numpy as np
import pytest
from feeds import COLUMNS, PLAIN, STOPS, TRANSFERS, TWO_LEGS, WEEK, minutes, write_feed

import rtnd_jax as rt
from rtnd_jax.io.tables import columns
from rtnd_jax.model.instance import topology_of

HEADWAYS = "trip_id,start_time,end_time,headway_secs,exact_times\n"
PLATFORMS = (
    "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\nA,Alfa,40,-3\nC,Charlie,40.02,-3\n"
    "D,Delta,40.01,-3.03\nS,Hub,40.01,-3,1\nB,Hub,40.01,-3,0,S\nF,Hub,40.01,-3,0,S\nG,Hub,40.01,-3,0,S\nN,,,,3,S"
)
BY_B_AND_F = [TWO_LEGS[0], TWO_LEGS[1].format("F")]
PATHWAYS = "from_stop_id,to_stop_id,is_bidirectional,traversal_time,length\n"
AGENCY = "agency_name,agency_url,agency_timezone\nM,https://example.org,"


def clock(minute):
    return f"{minute // 60}:{minute % 60:02}:00"


def timetabled(path, starts, **tables):
    """For each route, the minutes at which its trips start, and their stops with the minutes after that."""
    trips, calls = ["route_id,service_id,trip_id"], [COLUMNS]
    for route, (minutes_of_day, stops) in enumerate(starts):
        for start in minutes_of_day:
            trips.append(f"r{route},s,{route}-{start}")
            calls += [
                f"{route}-{start},{order},{stop},{clock(start + after)},{clock(start + after)}"
                for order, (stop, after) in enumerate(stops)
            ]
    tables = {
        "trips": "\n".join(trips),
        "stop_times": "\n".join(calls),
        "frequencies": "",
    } | tables
    return write_feed(path, [], **tables)


def notes_of(path, **options):
    return " ".join(rt.load(path, **options).notes)


def headways(*rows):
    return {"frequencies": HEADWAYS + "\n".join(f"t0,{row}" for row in rows)}


HALF_HOURS = range(420, 540, 30)
DWELLING = ["A,7:00:00,7:00:00 B,7:10:00,7:22:00 C,7:32:00,7:32:00"]
CASES = {
    "alighting pays no dwell": (DWELLING, {}, "AB", 25),
    "staying aboard does": (DWELLING, {}, "AC", 47),
    "boarding does not": (DWELLING, {}, "BC", 25),
    "one vehicle calls twice": (
        [
            "A,7:00:00,7:00:00 B,7:05:00,7:05:00 C,7:06:00,7:06:00 B,7:08:00,7:08:00 X,7:18:00,7:18:00"
        ],
        {"stops": STOPS.replace("-3.0006", "-3.1")},
        "BX",
        25,
    ),
    "a loop stands until its turn": (
        ["A,7:00:00,7:00:00 B,7:08:00,7:08:00 C,7:16:00,7:16:00 A,7:24:00,7:24:00"],
        {},
        "CB",
        15 + 8 + 6 + 8,
    ),
    "exact times": (
        [PLAIN],
        headways("7:00:00,7:30:01,1800,1", "8:00:00,8:30:01,1800,1.0"),
        "AC",
        25,
    ),
    "one departure": ([PLAIN], headways("7:10:00,7:10:00,0"), "AC", 70),
    "a repeated row": ([PLAIN], headways(*["7:00:00,9:00:00,600"] * 2), "AC", 15),
    "an overlap": (
        [PLAIN],
        headways("7:00:00,8:30:00,600", "8:00:00,9:00:00,600,1"),
        "AC",
        15,
    ),
    "a faulty row": (
        [PLAIN],
        headways("7:00:00,9:00:00,600", "9:00:00,noon,600"),
        "AC",
        15,
    ),
    "a barred change": (
        [leg.format("B") for leg in TWO_LEGS],
        {"transfers": f"{TRANSFERS}B,B,3.0,"},
        "AC",
        np.inf,
    ),
    "barred the other way": (
        [leg.format("X") for leg in TWO_LEGS],
        {"transfers": f"{TRANSFERS}X,B,3,\nB,X,2.0,60"},
        "AC",
        41,
    ),
    "a long walk has no way back": (
        [leg.format("X") for leg in TWO_LEGS],
        {
            "transfers": f"{TRANSFERS}X,B,2,60",
            "stops": STOPS.replace("-3.0006", "-3.1"),
        },
        "AC",
        np.inf,
    ),
    "between platforms": (
        BY_B_AND_F,
        {
            "stops": PLATFORMS,
            "transfers": f"{TRANSFERS}B,B,2,0\nF,F,2,0\nB,F,2,420\nS,S,2,60",
        },
        "AC",
        47,
    ),
    "by pathways": (
        BY_B_AND_F,
        {"stops": PLATFORMS, "pathways": f"{PATHWAYS}B,N,0,300,\nF,N,1,,160"},
        "AC",
        47,
    ),
    "stops at 0, 0": (
        [TWO_LEGS[0], TWO_LEGS[1].format("X")],
        {"stops": STOPS.replace("40.01,-3.0006", "0,0").replace("40.01,-3", "0,0")},
        "AC",
        np.inf,
    ),
    "codes with a point": (
        ["A,7:00:00,7:00:00 B,7:04:00,7:04:00,1.0,0.0 C,7:10:00,7:10:00"],
        {"calendar": f"{WEEK}s{',1.0' * 7},20240101.0,20241231.0"},
        "BC",
        np.inf,
    ),
    "a stop without service": ([PLAIN], {}, "AX", np.inf),
    "a stop served on demand": (
        [PLAIN, "A,,,,,,7:00:00 X,,,,,,7:00:00"],
        {},
        "AX",
        np.inf,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_journey_times(tmp_path, case):
    trips, tables, ends, expected = CASES[case]
    assert minutes(
        write_feed(tmp_path / "feed.zip", trips, **tables), *ends
    ) == pytest.approx(expected)


def test_each_pair_of_platforms_has_its_own_time(tmp_path):
    trips = [*BY_B_AND_F, "G,7:00:00,7:00:00 D,7:06:00,7:06:00"]
    feed = write_feed(
        tmp_path / "feed.zip",
        trips,
        stops=PLATFORMS,
        transfers=f"{TRANSFERS}B,F,2,420\nB,G,2,60",
    )
    found = [minutes(feed, *ends) for ends in ("AC", "AD", "SD", "AS", "BC")]
    assert found == pytest.approx([47, 41, 21, 19, 21])


@pytest.mark.parametrize("repeating", [False, True])
def test_riders_stay_aboard_between_linked_trips(tmp_path, repeating):
    header = "from_stop_id,to_stop_id,transfer_type,from_trip_id,to_trip_id\n"
    if repeating:
        feed = write_feed(
            tmp_path / "f.zip",
            [leg.format("B") for leg in TWO_LEGS],
            transfers=f"{header},,4,t0,t1",
        )
        assert rt.load(feed).plan.dwell.tolist() == [[0, 26, 0]]
        return
    links = "\n".join(f"B,B,4,0-{start},1-{start + 12}" for start in HALF_HOURS)
    routes = [
        (HALF_HOURS, [("A", 0), ("B", 10)]),
        ([start + 12 for start in HALF_HOURS], [("B", 0), ("C", 10)]),
    ]
    feed = timetabled(tmp_path / "f.zip", routes, transfers=header + links)
    assert [minutes(feed, *ends) for ends in ("AC", "BC")] == pytest.approx([37, 25])


def test_a_timetabled_loop_stands_until_its_next_lap(tmp_path):
    feed = timetabled(
        tmp_path / "f.zip",
        [(range(420, 600, 20), [("A", 0), ("B", 6), ("C", 12), ("A", 18)])],
    )
    assert minutes(feed, "C", "B") == pytest.approx(10 + 6 + 2 + 6)


def test_trips_under_way_serve_the_stops_that_no_other_does(tmp_path):
    long = (range(300, 420, 20), [("A", 0), ("B", 100), ("C", 110)])
    feed = timetabled(tmp_path / "f.zip", [long, (HALF_HOURS, [("C", 0), ("A", 9)])])
    assert minutes(feed, "B", "C") == pytest.approx(12 + 10)
    # Where other trips start in the period, each is counted once, at its start.
    steady = timetabled(tmp_path / "g.zip", [(range(300, 600, 20), long[1])])
    assert rt.load(steady).plan.frequency.tolist() == [3]


def packed(path, feeds, as_folders):
    with zipfile.ZipFile(path, "w") as outer:
        for feed in feeds:
            if not as_folders:
                outer.write(feed, feed.name)
                continue
            with zipfile.ZipFile(feed) as inner:
                for name in inner.namelist():
                    outer.writestr(f"{feed.stem}/{name.upper()}", inner.read(name))
    return path


@pytest.mark.parametrize("packing", ["folder", "zip of folders", "zip of zips"])
def test_several_feeds_count_each_trip_once(tmp_path, packing):
    folder = tmp_path / "city"
    folder.mkdir()
    own, other = (
        (HALF_HOURS, [("A", 0), ("C", 10)]),
        (range(425, 540, 30), [("A", 0), ("C", 10)]),
    )
    feeds = [
        timetabled(folder / "town.zip", [own]),
        timetabled(folder / "region.zip", [other, own]),
    ]
    source = (
        folder
        if packing == "folder"
        else packed(tmp_path / "all.zip", feeds, "folders" in packing)
    )
    assert minutes(source) == pytest.approx(7.5 + 10)
    assert "4 trips that another feed lists too" in notes_of(source)


def test_time_zones_are_honoured_and_exported(tmp_path):
    folder = tmp_path / "city"
    folder.mkdir()
    timetabled(
        folder / "bus.zip",
        [(HALF_HOURS, [("A", 0), ("B", 10)])],
        agency=f"{AGENCY}Europe/Berlin",
    )
    timetabled(
        folder / "coach.zip",
        [(range(360, 480, 20), [("A", 0), ("C", 10)])],
        agency=f"{AGENCY}UTC",
    )
    winter, summer = (
        rt.load(folder, day=day, period="07:00-09:00")
        for day in ("2024-01-09", "2024-07-09")
    )
    assert (winter.plan.frequency.tolist(), summer.plan.frequency.tolist()) == (
        [2, 3],
        [2, 1.5],
    )
    rt.save(winter, tmp_path / "saved")
    assert (
        exported(rt.load(tmp_path / "saved"), tmp_path, "agency")[0]["agency_timezone"]
        == "Europe/Berlin"
    )


def exported(city, folder, table):
    rt.save_design(city, city.plan, folder / "out.zip")
    with zipfile.ZipFile(folder / "out.zip") as archive:
        return list(csv.DictReader(io.StringIO(archive.read(f"{table}.txt").decode())))


def test_route_types_give_modes_and_are_kept(tmp_path):
    modes = {
        "3.0": "bus",
        11: "bus",
        500: "metro",
        600: "metro",
        6: "lift",
        1300: "lift",
        1400: "funicular",
    }
    modes[1100] = "rail"
    routes = "route_id,route_type\n" + "".join(
        f"r{row},{kind}\n" for row, kind in enumerate(modes)
    )
    city = rt.load(
        write_feed(tmp_path / "feed.zip", [PLAIN] * len(modes), routes=routes)
    )
    assert city.plan.modes == tuple(modes.values())
    assert any("route_type 1100" in note for note in city.notes)
    written = [float(row["route_type"]) for row in exported(city, tmp_path, "routes")]
    assert written == list(map(float, modes))


def test_dwell_and_bars_survive_saving_and_export(tmp_path):
    loop = "A,7:00:00,7:00:00 B,7:08:00,7:09:00 C,7:16:00,7:16:00 A,7:24:00,7:24:00"
    transfers = f"{TRANSFERS}C,C,3,\nB,X,3,"
    city = rt.load(
        write_feed(
            tmp_path / "f.zip", [loop, TWO_LEGS[1].format("X")], transfers=transfers
        )
    )
    rt.save(city, tmp_path / "saved")
    saved = rt.load(tmp_path / "saved")
    assert topology_of(saved) == topology_of(city)
    assert saved.platform_time.tolist() == [0, 0, np.inf, 0]
    exported(city, tmp_path, "trips")
    for plan in (saved.plan, rt.load(tmp_path / "out.zip").plan):
        assert plan.dwell[0].tolist() == [0, 1, 0, 6]
        assert plan.times[0].tolist() == [8, 7, 8]


@pytest.mark.parametrize(
    ("tables", "note"),
    [
        (
            {"trips": "route_id,service_id,trip_id\nr0,s,t0"},
            "1 trip of stop_times.txt that trips.txt lacks",
        ),
        (
            {"trips": "route_id,service_id,trip_id\nr0,s,t0\nr0,x,t1"},
            "1 trip of trips.txt whose service",
        ),
        (
            {"trips": "route_id,service_id,trip_id\nr0,s,t0\nr0,s,t1\nr0,s,t2"},
            "1 trip of trips.txt with no stop",
        ),
        (headways("7:00:00,9:00:00,7"), "every 7 seconds"),
        (
            headways("7:00:00,9:00:00,600", "9:00:00,8:00:00,600"),
            "1 faulty headway row",
        ),
        ({"transfers": f"{TRANSFERS}B,Q,2,60"}, "1 transfer with an unknown stop"),
    ],
)
def test_what_is_left_out_is_counted(tmp_path, tables, note):
    assert note in notes_of(write_feed(tmp_path / "feed.zip", [PLAIN, PLAIN], **tables))


def test_an_error_does_not_hide_the_notes(tmp_path, rtnd):
    write_feed(tmp_path / "feed.zip", [PLAIN, "A,7:00:00,7:00:00 Q,7:04:00,7:04:00"])
    (tmp_path / "trips.csv").write_text("from,to,demand\nA,Q,5")
    said = rtnd("evaluate feed.zip today --demand trips.csv", 2)
    assert said.index("Note: Left out 1 trips that name a stop") < said.index(
        "Error: trips.csv, row 2"
    )


@pytest.mark.parametrize(
    "odd",
    [
        "",
        "\n",
        'q,"two\nlines",3\n',
        "short\n",
        'q, "spaced",3\n',
        "q,Peña,3\r\n",
        " q , r ,3\n",
    ],
)
def test_a_large_table_reads_as_a_small_one_does(monkeypatch, odd):
    rows = [f't{row // 7},"stop, {row % 11}",{row}\n' for row in range(200)]
    content = "".join(
        ["\ufefftrip_id,stop_id,other\n", *rows[:120], odd, *rows[120:], "\n"]
    ).encode()

    def read():
        found = columns.read_columns(
            io.BytesIO(content), "file", ["trip_id"], ["stop_id", "absent"]
        )
        cells = {
            name: [column.values[code] for code in column.codes]
            for name, column in found.by_name.items()
        }
        return cells, found.numbers.tolist()

    tolerant = read()
    monkeypatch.setattr(columns, "LEAST_BYTES", 100)
    monkeypatch.setattr(columns, "PIECE_BYTES", 333)
    assert read() == tolerant
