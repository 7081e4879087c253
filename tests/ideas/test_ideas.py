"""Drawn lines, scenarios, and designs that bring their own stations."""

import base64
import json
import zlib
from pathlib import Path

import numpy as np
import pytest
from region import PERIODS, write_features, write_region

import rtnd_jax as rt
from rtnd_jax.io.formats.gtfs.shapes import Shapes
from rtnd_jax.model.runs import runs_of
from rtnd_jax.report.journey_times import packed_times

# East for 0.04° of longitude, and then north for 0.02° of latitude.
BENT = [[-2.98, 39.98], [-2.94, 39.98], [-2.94, 40.0]]
KM = 0.04 * 111.195 * np.cos(np.radians(39.98)) + 0.02 * 111.195


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_region(tmp_path_factory.mktemp("region"))


@pytest.fixture(scope="module")
def city(folder):
    return rt.load(folder)


def test_a_drawn_line_follows_its_shape_at_the_modes_spacing(city, tmp_path):
    halves = [BENT[:0:-1], BENT[:2]]
    path = write_features(
        tmp_path / "line.geojson",
        ("MultiLineString", halves, {"mode": "brt", "headway": 5}),
    )
    grown, line = rt.scenario(city, path)
    assert (line.stops.shape, line.names, line.modes, line.frequency.tolist()) == (
        (1, 10),
        ("line",),
        ("brt",),
        [12],
    )
    scores = rt.evaluate(grown, line)
    assert float(scores.route_time) == pytest.approx(60 * KM / 32 + 9 * 0.4, 1e-4)
    assert float(scores.build_cost) == pytest.approx(8e6 * KM + 10 * 0.5e6, 1e-4)
    today, beside = (
        rt.evaluate(grown, plan, keep=keep).ridership
        for plan, keep in ((city.plan, None), (line, city.plan))
    )
    assert float(today) == pytest.approx(float(rt.evaluate(city, city.plan).ridership))
    assert beside > 1.05 * today
    with pytest.raises(rt.InputError, match=r"rt\.scenario"):
        rt.load_designs(city, path)


def test_points_are_its_stops(city, tmp_path):
    points = [
        ("Point", point, {"name": name})
        for point, name in (
            ([-2.94, 40.0], "End"),
            ([-2.96, 39.9801], "Middle"),
            ([-2.9, 39.9], "Stray"),
        )
    ]
    path = write_features(tmp_path / "line.geojson", ("LineString", BENT), *points)
    with pytest.warns(UserWarning, match="ignored 1 point"):
        grown, line = rt.scenario(city, path)
    assert [grown.station_names[stop] for stop in line.stops[0]] == [
        "line stop 1",
        "Middle",
        "End",
    ]


def test_a_station_beside_todays_is_paid_for(city):
    old = city.links[city.existing]
    link = next(
        row for row, ends in enumerate(city.links) if np.isin(ends, old).sum() == 1
    )
    line = rt.Lines(city.links[[link]], [6])
    for keep in (None, city.plan):
        assert float(rt.evaluate(city, line, keep=keep).build_cost) == pytest.approx(
            city.link_cost[link] + 2 * 50e6
        )
    assert rt.evaluate(city, city.plan).build_cost == 0


@pytest.mark.parametrize("suffix", [".json", ".geojson"])
def test_a_design_opens_under_another_mode(folder, city, tmp_path, suffix):
    brt = rt.load(folder, mode="brt")
    line = rt.Lines(brt.links[~brt.existing][[5, 40]], [12, 12])
    rt.save_design(brt, line, tmp_path / f"line{suffix}")
    grown, opened = rt.scenario(city, tmp_path / f"line{suffix}")
    at_home = rt.evaluate(brt, line, keep=brt.plan)
    away = rt.evaluate(grown, opened, keep=city.plan)
    assert opened.modes == ("brt", "brt")
    for name in ("ridership", "route_time", "build_cost"):
        assert float(getattr(away, name)) == pytest.approx(
            float(getattr(at_home, name)), 1e-5
        ), name


def east_after(city, **edit):
    """Each direction's stops, minutes and frequency."""
    grown, plan = rt.scenario(city, [{"route": "East", **edit}])
    runs = [run for run in runs_of(grown, plan) if plan.names[run.line] == "East"]
    assert len(runs_of(grown, plan)) == len(runs) + 2
    return [
        (
            [grown.station_ids[stop] for stop in run.stops],
            run.run_time,
            plan.frequency[run.line],
        )
        for run in runs
    ]


def test_each_edit_does_what_it_says(city, tmp_path):
    stops = [f"E{number}" for number in range(8)]
    assert east_after(city, action="remove") == []
    assert east_after(city, action="frequency", factor=0.5) == [
        (stops, 21, 5),
        (stops[::-1], 21, 5),
    ]
    assert east_after(city, action="frequency", headway=15)[1] == (stops[::-1], 21, 4)
    assert east_after(city, action="cut", **{"from": "E5", "to": "Station E2"}) == [
        (stops[2:6], 9, 10),
        (stops[5:1:-1], 9, 10),
    ]
    assert east_after(city, action="skip", stop="E1")[0] == (
        ["E0", *stops[2:]],
        20.5,
        10,
    )
    assert east_after(city, action="speed", factor=1.5)[0] == (stops, 14, 10)
    assert east_after(city, action="speed", factor=3, corridor=["E1", "E3"])[0] == (
        stops,
        17,
        10,
    )
    with_stop, minutes, _ = east_after(city, action="stop", stop=[-2.99, 40.0])[0]
    assert with_stop[1].startswith("own_") and with_stop[::2][:2] == ["E0", "E1"]
    assert minutes == pytest.approx(21.5, abs=1e-3)


def test_an_edit_may_be_for_one_period(folder):
    day = rt.load(folder, periods=PERIODS)
    _, plan = rt.scenario(
        day, [{"action": "remove", "route": "North", "period": "17:00-18:00"}]
    )
    assert [
        period for name, period in zip(plan.names, plan.periods) if name == "North"
    ] == ["07:00-09:00"] * 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            'action = "remove"\nroute = "Eats"',
            "edit 1: unknown route 'Eats'. The nearest are 'East'",
        ),
        (
            'action = "frequency"\nroute = "East"\nheadway = 6',
            "edit 1: it changes nothing",
        ),
        ('action = "frequency"\nroute = "East"\nfactor = -1', "factor is -1"),
        ('action = "skip"\nroute = "North"\nstop = "E7"', "it changes nothing"),
        (
            'action = "cut"\nroute = "North"\nfrom = "N0"\nto = "E7"',
            "does not pass 'E7'",
        ),
        ('action = "remove"\nrout = "East"', "Did you mean 'route'"),
        (
            'action = "add"\nfile = "far.geojson"',
            "far.geojson, feature 1: it is .* km from the city.*look swapped",
        ),
        ('action = "add"\nfile = "none.geojson"', "none.geojson"),
    ],
)
def test_bad_edits_are_refused(city, tmp_path, text, words):
    write_features(
        tmp_path / "far.geojson", ("LineString", [point[::-1] for point in BENT])
    )
    (tmp_path / "idea.toml").write_text(f"[[edit]]\n{text}")
    with pytest.raises(rt.InputError, match=words):
        rt.scenario(city, tmp_path / "idea.toml")


@pytest.mark.slow
def test_ideas_are_designs_in_every_command(rtnd, folder):
    write_features(Path("line.geojson"), ("LineString", BENT))
    Path("added.toml").write_text(
        '[[edit]]\naction = "add"\nfile = "line.geojson"\nmode = "metro"\nheadway = 4'
    )
    Path("less.toml").write_text('[[edit]]\naction = "remove"\nroute = "North"')
    (beside,) = rtnd(f"evaluate {folder} line.geojson --keep today --json")["designs"]
    both = rtnd(f"compare {folder} today added.toml less.toml --json --out both")
    added, less = both["comparisons"]
    assert added["after"]["ridership"] == pytest.approx(beside["ridership"])
    mixed = rtnd(f"compare {folder} today line.geojson less.toml --json")
    assert [own["after"]["ridership"] for own in mixed["comparisons"]] == pytest.approx(
        [beside["ridership"], less["after"]["ridership"]]
    )
    assert [cut["name"] for cut in less["large_cuts"]] == ["North"]
    north = next(route for route in both["routes"] if route["route"] == "North")
    assert north["before"] > north["less"] == 0
    assert Path("both/less/map.html").exists() and "Side by side" in rtnd(
        f"compare {folder} today added.toml less.toml"
    )

    search = f"design lines {folder} --keep less.toml --start line.geojson --max-lines 1 --max-length 6 --max-turn 100"
    found = rtnd(f"{search} --iterations 3 --json --out run")
    (start,) = rtnd(f"evaluate {folder} line.geojson --keep less.toml --json")[
        "designs"
    ]
    assert found["objective"] >= start["ridership"]
    (again,) = rtnd(f"evaluate {folder} run --mode bus --json")["designs"]
    assert again["ridership"] == pytest.approx(found["objective"])


def test_a_line_finds_its_stretch_of_the_feeds_shape(tmp_path):
    rows = [
        f"s,{order},{lon},{lat}"
        for order, (lon, lat) in enumerate([[-3, 39.98], *BENT, [-2.94, 40.03]])
    ]
    (tmp_path / "shapes.txt").write_text(
        "\n".join(["shape_id,shape_pt_sequence,shape_pt_lon,shape_pt_lat", *rows])
    )
    for name in ("stops", "stop_times", "trips"):
        (tmp_path / f"{name}.txt").touch()
    stops = np.array([BENT[0], [-2.95, 39.98], BENT[2]])
    shapes = Shapes([tmp_path])
    np.testing.assert_allclose(shapes.path_of(stops), BENT)
    assert shapes.path_of(stops[::-1]) is None


def test_the_maps_journey_times_unpack_to_whole_minutes():
    random = np.random.default_rng(0)
    tables = random.uniform(0, 300, (2, 9, 9))
    packed = json.loads(
        json.dumps(
            packed_times(list(tables), random.random((9, 2))), default=np.ndarray.tolist
        )
    )
    stored = np.frombuffer(
        zlib.decompress(base64.b64decode(packed["content"])), np.uint8
    ).reshape(2, 9, 9)
    order = packed["order"]
    np.testing.assert_array_equal(
        stored.cumsum(axis=1).cumsum(axis=0) % 256,
        tables.round().clip(0, 255)[:, order][:, :, order],
    )
