"""Timetables, read as their authors meant, and zones beside them."""

import json

import numpy as np
import pytest
from feeds import PLAIN, STOPS, TRANSFERS, TWO_LEGS, WEEK, minutes, write_feed

import rtnd_jax as rt
from rtnd_jax.io.outputs.comparisons import place_names


@pytest.mark.parametrize(
    ("trips", "tables", "expected"),
    [
        ([PLAIN, "C,7:00:00,7:00:00 X,7:05:00,7:05:00 A,7:10:00,7:10:00"], {}, 25),
        ([PLAIN, "A,7:00:00,7:00:00 B,7:20:00,7:20:00 C,7:30:00,7:30:00"], {}, 25),
        ([PLAIN, "A,7:00:00,7:00:00 X,7:05:00,7:05:00 C,7:10:00,7:10:00"], {}, 17.5),
        (["A,7:00:00,7:00:00 B,7:04:00,7:04:00 C,7:10:00,7:25:00"], {}, 25),
        ([PLAIN, "A,7:00:00,7:00:00 C,6:00:00,6:00:00"], {}, 25),
        ([PLAIN, "A,,,,,,7:00:00 C,,,,,,7:00:00"], {}, 25),
        (["A,7:00:00,7:00:00 B,7:04:00,7:04:00 C,,"], {}, np.inf),
        (["A,7:00:00,7:00:00 B,7:04:00,7:04:00 C,,,,,,8:00:00"], {}, np.inf),
        (["A,7:00:00,7:00:00 C,7:04:00,7:04:00,1,1 B,7:10:00,7:10:00"], {}, np.inf),
        (
            [leg.format("B") for leg in TWO_LEGS],
            {"transfers": f"{TRANSFERS}B,B,2,300"},
            45,
        ),
        (
            [leg.format("X") for leg in TWO_LEGS],
            {"transfers": f"{TRANSFERS}B,X,2,120"},
            42,
        ),
        (
            [leg.format("X") for leg in TWO_LEGS],
            {"transfers": f"{TRANSFERS}B,X,3,"},
            np.inf,
        ),
        (
            [PLAIN],
            {"calendar": f"{WEEK.replace(',', ', ')}s,1,1,1,1,1,1,1,20240101,99991231"},
            25,
        ),
        ([PLAIN], {"stops": STOPS.replace("Bravo", "Peña"), "encoding": "cp1252"}, 25),
        (
            [PLAIN.replace("B,", "NA,")],
            {"stops": STOPS.replace("B,Bravo", "NA,NA")},
            25,
        ),
    ],
    ids=[
        *(
            "one way",
            "fast and slow",
            "variants",
            "layover",
            "faulty trip",
            "on demand",
            "untimed end",
            "flexible end",
        ),
        *(
            "passing",
            "change time",
            "walk",
            "no way",
            "far end date",
            "windows-1252",
            "a stop named NA",
        ),
    ],
)
def test_journey_times(tmp_path, trips, tables, expected):
    assert minutes(write_feed(tmp_path / "feed.zip", trips, **tables)) == pytest.approx(
        expected
    )


def test_a_pattern_keeps_what_the_feed_says(tmp_path):
    city = rt.load(
        write_feed(
            tmp_path / "feed.zip",
            ["A,7:00:00,7:00:00,,,0 B,,,,,1 C,7:10:00,7:10:00,,,10"],
        )
    )
    plan = city.plan
    assert plan.times[0] == pytest.approx([1, 9])
    assert (plan.one_way.tolist(), plan.frequency.tolist()) == ([True], [2])
    assert (plan.names, plan.modes, plan.colours) == (("R0",), ("bus",), ("#ff0000",))


def test_the_default_day_is_a_busy_one(tmp_path):
    calendar = (
        f"{WEEK}s,1,1,1,1,1,0,0,20240101,20241231\nmain,1,1,1,1,1,0,0,20240201,20241231"
    )
    trips = "route_id,service_id,trip_id\nr0,s,t0\nr1,main,t1"
    assert (
        len(
            rt.load(
                write_feed(
                    tmp_path / "feed.zip", [PLAIN] * 2, calendar=calendar, trips=trips
                )
            ).plan.stops
        )
        == 2
    )


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "city").mkdir()
    write_feed(
        tmp_path / "city" / "bus.zip",
        [PLAIN, "C,7:00:00,7:00:00 X,7:05:00,7:05:00,1 A,7:10:00,7:10:00"],
    )
    rows = [
        f"z{n},{40 + n / 100},{-3 + n % 2 / 200},{500 + 100 * n},{900 - 200 * n}"
        for n in range(4)
    ]
    (tmp_path / "city" / "zones.csv").write_text(
        "\n".join(["id,lat,lon,population,jobs", *rows])
    )
    return tmp_path / "city"


def test_a_city_with_zones_saves_whole(folder, tmp_path):
    city = rt.load(folder)
    rt.save(city, tmp_path / "saved")
    back = rt.load(tmp_path / "saved")
    assert (back.zone_ids, back.plan.names, back.defaults) == (
        city.zone_ids,
        city.plan.names,
        city.defaults,
    )
    for name, score in rt.evaluate(city, city.plan, loads=True).to_dict().items():
        np.testing.assert_allclose(
            getattr(rt.evaluate(back, back.plan, loads=True), name), score, err_msg=name
        )


def test_a_zone_is_told_by_a_stop_that_exists(folder):
    with (folder / "zones.csv").open("a") as zones:
        zones.write("\nfar,40.05,-3,9000,9000")
    city = rt.load(folder)
    assert "Zone far" in city.station_names
    names = place_names(city)
    assert (names[0], names[-1]) == ("z0, near Alfa", "far")


def test_proposed_stations_on_one_street_have_their_own_names(folder):
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,High St,40,-3\nB,High St,40.01,-3\nC,High St,40.02,-3"
    write_feed(folder / "bus.zip", [PLAIN], stops=stops)
    city = rt.load(folder)
    assert list(city.station_names[:3]) == ["High St"] * 3
    assert list(city.station_names[3:6]) == ["High St", "High St (2)", "High St (3)"]


def test_zones_from_polygons(folder):
    def square(lat):
        ring = [
            [-3.001, lat - 0.001],
            [-2.999, lat - 0.001],
            [-2.999, lat + 0.001],
            [-3.001, lat + 0.001],
        ]
        geometry = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
        return {
            "type": "Feature",
            "geometry": geometry,
            "properties": {"id": f"at {lat}", "population": 10, "jobs": 5},
        }

    path = folder.with_name("areas.geojson")
    path.write_text(
        json.dumps(
            {"type": "FeatureCollection", "features": [square(40), square(40.02)]}
        )
    )
    city = rt.load(folder / "bus.zip", zones=path)
    assert rt.evaluate(city, city.plan, pairs=True).times[0, 1] == pytest.approx(
        25, abs=0.01
    )


@pytest.mark.slow
def test_a_proposal_exports_as_a_valid_feed(folder, rtnd):
    import gtfs_guru

    rtnd("design lines city --keep today --max-lines 1 --iterations 10 --out run")
    rtnd("convert city run --out proposal.zip")
    assert [notice.code for notice in gtfs_guru.validate("proposal.zip").errors()] == []
    scored = [
        rtnd(f"evaluate city {design} --json")["designs"][0]
        for design in ("run", "proposal.zip")
    ]
    assert scored[1]["ridership"] == pytest.approx(scored[0]["ridership"], rel=1e-3)


@pytest.mark.parametrize(
    ("file", "text", "flags", "words"),
    [
        (
            "city/zones.csv",
            "id,lon,lat,population,jobs\n1,40,-3,5,5\n2,40.01,-3,5,5",
            "",
            "swapped",
        ),
        (
            "city/zones.csv",
            "id,x,y,population,jobs\n1,0,0,5,5\n2,11,1,5,5",
            "",
            "--crs",
        ),
        (
            "trips.csv",
            "from,to,demand\nz0,z9,4",
            "--demand trips.csv",
            "row 2: unknown zone 'z9'",
        ),
        ("kept.txt", "A-B-Q", "--keep kept.txt", "Q"),
    ],
)
def test_bad_input(folder, rtnd, file, text, flags, words):
    (folder.parent / file).write_text(text)
    assert words in rtnd(f"evaluate city today {flags}", status=2)


def test_feeds_with_no_day_in_common(folder):
    write_feed(
        folder / "old.zip", [PLAIN], calendar=f"{WEEK}s,1,1,1,1,1,1,1,20190101,20191231"
    )
    with pytest.raises(rt.InputError, match="in common"):
        rt.load(folder)


def test_a_trip_over_an_unknown_stop_is_named(tmp_path):
    with pytest.raises(
        rt.InputError, match=r"names the stop Z, which stops\.txt lacks"
    ):
        rt.load(write_feed(tmp_path / "feed.zip", [PLAIN.replace("B,", "Z,")]))
