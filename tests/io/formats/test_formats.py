"""Workbooks, matrices, TNTP, LinTim, OMX, GTFS and downloads, against independent readers."""

import csv
import http.server
import io
import shutil
import threading
import zipfile
from functools import partial

import h5py
import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

import rtnd_jax as rt

NODES = "id,lat,lon\nA,40.0,-3.0\nB,41.0,-3.0\nC,40.5,-2.0\nD,40.5,-2.6\n"


def test_a_workbook_equals_its_tables(data, tmp_path):
    book = openpyxl.Workbook()
    for kind in ("nodes", "links", "demand"):
        sheet = book.create_sheet(kind.title())
        header, *rows = csv.reader(
            (data / "mandl1" / f"mandl1_{kind}.txt").read_text().split()
        )
        for row in [
            ["Mandl's city"],
            [],
            header,
            *(list(map(float, row)) for row in rows),
        ]:
            sheet.append(row)
    book.save(tmp_path / "city.xlsx")
    city, expected = rt.load(tmp_path / "city.xlsx"), rt.load(data / "mandl1")
    for name in ("station_ids", "links", "link_time", "demand", "coordinates"):
        np.testing.assert_array_equal(getattr(city, name), getattr(expected, name))


@given(
    order=st.permutations(range(4)),
    seed=st.integers(0, 99),
    delimiter=st.sampled_from(",;\t"),
)
def test_matrices_are_matched_by_id(tmp_path_factory, order, seed, delimiter):
    folder, values = (
        tmp_path_factory.mktemp("matrix"),
        np.random.default_rng(seed).integers(1, 9999, (4, 4)) / 100,
    )
    rows = [["", *("ABCD"[d] for d in order)]]
    rows += [
        ["ABCD"[o], *("-" if o == d else str(values[o, d]) for d in order)]
        for o in order[::-1]
    ]
    text = "\n".join(map(delimiter.join, rows))
    (folder / "nodes.csv").write_text(NODES)
    for name in ("demand", "alt_time"):
        (folder / f"{name}.csv").write_text(
            text.replace(".", ",") if delimiter == ";" else text
        )
    city = rt.load(folder)
    np.testing.assert_array_equal(
        [city.demand, city.alt_time], [values * (1 - np.eye(4))] * 2
    )


def test_links_are_proposed_from_coordinates(tmp_path):
    (tmp_path / "stations.csv").write_text(NODES)
    (tmp_path / "trips.csv").write_text("origin,destination,trips\nA,B,5")
    graph = rt.load(tmp_path).to_networkx()
    assert graph.number_of_edges() == 6
    assert graph["A"]["B"]["length"] == pytest.approx(111.195, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "zones", "trips"), [("SiouxFalls", 24, 360600), ("Anaheim", 38, 104694.4)]
)
def test_tntp(data, name, zones, trips):
    city = rt.load(data / "tntp" / name)
    assert (len(city.station_ids), city.demand.sum()) == (zones, pytest.approx(trips))
    roads = np.loadtxt(
        data / "tntp" / name / f"{name}_net.tntp",
        comments=("<", "~"),
        usecols=(0, 1, 4),
    )
    for origin in (1, zones):
        graph = nx.DiGraph()
        graph.add_weighted_edges_from(
            road
            for road in roads
            if road[0] == origin or road[0] > zones or zones == 24
        )
        driving = nx.single_source_dijkstra_path_length(graph, origin)
        np.testing.assert_allclose(
            city.alt_time[origin - 1], [driving[zone + 1] for zone in range(zones)]
        )
    assert nx.is_connected(nx.Graph(city.links.tolist()))
    assert (
        (len(city.links) == 38 and city.geographic)
        if zones == 24
        else len(city.links) < 4 * zones
    )


@pytest.mark.filterwarnings("ignore:.*twice", "ignore:.*(one-way edges|no line back)")
@pytest.mark.parametrize(("name", "minute"), [("toy", 1), ("athens", 10), ("goevb", 1)])
def test_lintim(data, tmp_path, name, minute):
    basis = data / "lintim" / name / "basis"
    city, (od, edges, pool) = (
        rt.load(basis.parent),
        (
            np.loadtxt(basis / f"{f}.giv", delimiter=";", encoding="utf-8")
            for f in ("OD", "Edge", "Pool")
        ),
    )
    assert city.demand.sum() == pytest.approx(od[od[:, 0] != od[:, 1], 2].sum())
    assert (
        city.to_networkx()[edges[0, 1]][edges[0, 2]]["travel_time"]
        == edges[0, 4] / minute
    )
    assert city.defaults["transfer_penalty"] == 5
    lines = rt.load_designs(city, basis / "Pool.giv")[1][0]
    assert [len(line) - 1 for line in lines.to_ids(city)] == np.unique(
        pool[:, 0], return_counts=True
    )[1].tolist()
    plan = rt.Lines(
        lines.stops[:3], [2, 0, 12], one_way=[True] * 3 if name == "goevb" else None
    )
    assert city.one_way.sum() == 108 * (name == "goevb")
    rt.save_design(city, plan, tmp_path / "Line-Concept.lin")
    back = rt.load_designs(city, tmp_path / "Line-Concept.lin")[1][0]
    assert (back.to_ids(city), back.frequency.tolist()) == (
        plan.to_ids(city),
        [2, 0, 12],
    )


def test_omx(data, unpinned, tmp_path):
    roads = data / "tntp" / "SiouxFalls"
    city = rt.load(roads, demand=data / "omx" / "SiouxFalls.omx")
    np.testing.assert_array_equal(city.demand, rt.load(roads).demand)
    with h5py.File(data / "omx" / "sfalls_skims.omx") as file:
        name, skim = next((name, matrix[()]) for name, matrix in file["data"].items())
    np.testing.assert_array_equal(
        rt.load(roads, alt_time=f"{data}/omx/sfalls_skims.omx:{name}").alt_time,
        skim * (1 - np.eye(24)),
    )
    with pytest.raises(rt.InputError, match="Pick one"):
        rt.load(roads, alt_time=data / "omx" / "sfalls_skims.omx")
    with h5py.File(unpinned("omx/no_index.omx")) as file:
        name, matrix = next((name, matrix[()]) for name, matrix in file["data"].items())
    rt.save(rt.generate("grid", len(matrix)), tmp_path / "city")
    unindexed = rt.load(tmp_path / "city", demand=f"{data}/omx/no_index.omx:{name}")
    assert unindexed.demand.sum() == pytest.approx(matrix.sum() - matrix.trace())
    assert any("no zone index" in note for note in unindexed.notes)

    with h5py.File(tmp_path / "turned.omx", "w") as file:
        file["data/trips"], file["lookup/zones"] = (
            city.demand[::-1, ::-1],
            np.arange(24, 0, -1),
        )
        file.create_dataset("data/huge", (10**5, 10**5), "f8", chunks=True)
    np.testing.assert_array_equal(
        rt.load(roads, demand=f"{tmp_path}/turned.omx:trips").demand, city.demand
    )
    with pytest.raises(rt.InputError, match="limit is 10,000"):
        rt.load(roads, demand=f"{tmp_path}/turned.omx:huge")


FEED = {
    "agency": "agency_name,agency_url,agency_timezone\nM,https://example.org,Etc/UTC",
    "routes": "route_id,route_short_name,route_type\nr,R,1",
    "stops": "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\nA,Alfa,40,-3,1,\n"
    "a1,North,40,-3,0,A\na2,South,40,-3,0,A\nB,Bravo,40.01,-3,0,\nC,Charlie,40.02,-3,0,",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
    "s,1,1,1,1,1,0,0,20240101,20241231",
    "calendar_dates": "service_id,date,exception_type\ns,20240103,2\ns,20240106,1",
    "trips": "route_id,service_id,trip_id\nr,s,out\nr,s,back\nr,s,owl",
    "frequencies": "trip_id,start_time,end_time,headway_secs\nout,07:00:00,08:00:00,600\nback,06:00:00,10:00:00,1200",
    "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence\nout,0:00:00,0:00:00,a1,1\nout,,,B,2\n"
    "out,0:06:00,0:06:00,C,10\nback,0:00:00,0:00:00,C,1\nback,0:02:00,0:02:00,B,2\nback,0:07:00,0:07:00,a2,3\n"
    "owl,24:30:00,24:30:00,B,1\nowl,24:34:00,24:34:00,C,2",
}


def test_gtfs_rules(tmp_path, monkeypatch):
    with zipfile.ZipFile(path := tmp_path / "feed.zip", "w") as archive:
        for name, text in FEED.items():
            archive.writestr(f"{name}.txt", text)
    (tmp_path / "trips.csv").write_text("from,to,demand\na2,Charlie,7")
    city = rt.load(path, day="2024-01-06", demand=tmp_path / "trips.csv")
    assert (city.station_ids, city.link_time.tolist(), city.demand[0, 2]) == (
        ["A", "B", "C"],
        [[3, 5], [3, 2]],
        7,
    )
    assert (city.plan.to_ids(city), city.plan.frequency.tolist(), city.full_cost) == (
        [["A", "B", "C"], ["C", "B", "A"]],
        [3, 3],
        0,
    )
    night = rt.load(path, day="2024-01-03", period="00:00-01:00")
    assert night.plan.to_ids(night) == [["B", "C"]]
    with pytest.raises(rt.InputError, match="no trip starts on 2024-01-03"):
        rt.load(path, day="2024-01-03")

    plan = rt.Lines.from_ids(city, [["A", "B", "C"], ["B", "C"]], [12, 7.5], [2, 3])
    for name in ("out.zip", "out.geojson", "out.txt", "out.json"):
        rt.save_design(city, plan, tmp_path / name)
        back = rt.load_designs(city, tmp_path / name)[1][0]
        assert (back.to_ids(city), back.frequency.tolist()) == (
            plan.to_ids(city),
            [12, 7.5],
        )
    np.testing.assert_array_equal(
        rt.load(tmp_path / "out.zip").link_time, city.link_time
    )
    monkeypatch.setattr("rtnd_jax.io.formats.gtfs.feed.MAX_BYTES", 100)
    with pytest.raises(rt.InputError, match="the limit is 100"):
        rt.load(path)


def test_caltrain(data):
    path = data / "gtfs" / "caltrain-2017-07-24.zip"
    with zipfile.ZipFile(path) as archive:
        trips, visits = (
            list(csv.DictReader(io.TextIOWrapper(archive.open(f"{n}.txt"))))
            for n in ("trips", "stop_times")
        )
    weekday = {trip["trip_id"] for trip in trips if "Weekday" in trip["service_id"]}
    starts = [
        v
        for v in visits
        if v["trip_id"] in weekday
        and v["stop_sequence"] == "1"
        and "07" <= v["departure_time"] < "09"
    ]
    city = rt.load(path, day="2017-07-25")
    assert city.plan.frequency.sum() * 2 == len(starts)
    assert len(set(city.station_names)) == len(city.station_ids) > 20
    assert city.existing.all()


def test_benchmarks_download_once_and_are_checked(data, tmp_path, monkeypatch):
    shutil.copytree(
        data / "mandl1",
        tmp_path / "site" / "Mandl" / "Mandl1",
        copy_function=shutil.copyfile,
    )
    shutil.copytree(
        data / "mandl2",
        tmp_path / "site" / "Mandl" / "Mandl2",
        copy_function=shutil.copyfile,
    )
    (tmp_path / "site" / "Mandl" / "Mandl2" / "mandl2_nodes.txt").write_text("changed")
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name, value in {
            "RTND_MIRROR": f"http://127.0.0.1:{server.server_port}",
            "RTND_CACHE": tmp_path / "cache",
        }.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert rt.load("mandl1").defaults == {
            "line_count": 6,
            "min_stops": 2,
            "max_stops": 8,
            "transfer_penalty": 5,
        }
        with pytest.raises(rt.InputError, match="hash is wrong"):
            rt.load("mandl2")
        server.shutdown()
    assert "Mandl (1980)" in rt.load("mandl1").notes[0]
    with pytest.raises(
        rt.InputError, match=f"into {tmp_path}/cache/instances/mumford0"
    ):
        rt.load("mumford0")
