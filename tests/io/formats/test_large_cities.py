"""Regional feeds, the limits of size, and the quick reader and writer of large demand."""

import numpy as np
import pytest
from feeds import write_feed

import rtnd_jax as rt
from rtnd_jax.io.formats import native_writer
from rtnd_jax.io.formats.gtfs import surroundings, timetable
from rtnd_jax.io.formats.gtfs.stop_times import StopTimes
from rtnd_jax.io.tables import bulk
from rtnd_jax.model.topology import MAX_STOPS

STOPS = (
    "stop_id,stop_lat,stop_lon\nA,50,8\nB,50,8.02\nC,50,8.04\nFar,51,8\nFarther,52,8"
)
TRIPS = [
    "A,7:00:00,7:00:00 B,7:05:00,7:05:00 Far,7:30:00,7:30:00 C,7:55:00,7:55:00 Farther,8:30:00,8:30:00",
    "Far,7:00:00,7:00:00 Farther,7:30:00,7:30:00",
]


@pytest.fixture
def region(tmp_path):
    write_feed(tmp_path / "region.zip", TRIPS, stops=STOPS)
    (tmp_path / "zones.csv").write_text(
        "id,lat,lon,population,jobs\n1,50,8,900,10\n2,50,8.04,10,900"
    )
    return tmp_path


def test_a_large_feed_is_cut_to_the_zones_surroundings(region, monkeypatch):
    whole = rt.load(region)
    monkeypatch.setattr(surroundings, "MOST_UNCUT", 4)
    city = rt.load(region)
    assert {"Far", "Farther"} <= set(whole.station_ids)
    assert city.plan.to_ids(city) == [["A", "B", "C"]]
    np.testing.assert_allclose(city.plan.times, [[5, 50]])
    assert any(
        "cut to the 3 within 10 km of a zone. That leaves out 1 trip." in note
        for note in city.notes
    )
    times = [
        rt.evaluate(own, own.plan, pairs=True).times[0, 1] for own in (whole, city)
    ]
    assert times[0] == pytest.approx(times[1])
    assert np.isfinite(times[0])


def test_too_many_stations_are_refused_before_the_stop_times_are_read(
    region, monkeypatch
):
    monkeypatch.setattr(timetable, "MAX_STOPS", 4)
    monkeypatch.setattr(StopTimes, "__init__", None)
    with pytest.raises(rt.InputError, match="has 5 stations, and the limit is 4"):
        rt.load(region)


def test_hops_are_found_between_the_last_stations_of_the_largest_city(tmp_path):
    """Their keys pass 2³¹."""
    count = MAX_STOPS
    (tmp_path / "nodes.csv").write_text(
        "id,x,y\n" + "".join(f"{n},{n},0\n" for n in range(count))
    )
    links = "".join(f"{n},{n + 1},{1 + n % 7}\n" for n in range(count - 1))
    (tmp_path / "links.csv").write_text("from,to,travel_time\n" + links)
    (tmp_path / "zones.csv").write_text(
        f"id,x,y,population,jobs\n1,{count - 3},0,9,9\n2,{count - 1},0,9,9"
    )
    city = rt.load(tmp_path)
    plan = rt.Lines([[count - 3, count - 2, count - 1]])
    minutes = 2 + (count - 3) % 7 + (count - 2) % 7
    assert rt.evaluate(city, plan, pairs=True).times[0, 1] == pytest.approx(minutes)


@pytest.mark.parametrize("first_id", ["a", "needs, quotes"])
def test_large_demand_is_written_and_read_exactly(tmp_path, monkeypatch, first_id):
    made = rt.generate("grid", 12)
    demand = np.random.default_rng(0).random((12, 12)) ** 20
    ids = [first_id, *"bcdefghijkl"]
    city = rt.Instance.from_arrays(made.links, made.link_time, demand, station_ids=ids)
    monkeypatch.setattr(native_writer, "_PAIRS_AT_ONCE", 60)
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    rt.save(city, tmp_path / "city")
    positions = {station: position for position, station in enumerate(ids)}
    quickly = bulk.read_plain_pairs(
        tmp_path / "city/demand.csv", "demand", ["alt_time"], positions
    )
    assert (quickly is not None) == (first_id == "a")
    again = rt.load(tmp_path / "city")
    np.testing.assert_array_equal(again.demand, city.demand)
    np.testing.assert_array_equal(again.alt_time, city.alt_time)
