import shutil

import networkx as nx
import numpy as np
import pytest
from cases import random_city
from hypothesis import given, strategies as st

import rtnd_jax as rt
from rtnd_jax.io.tables.numbers import decimal_mark, parse_number
from rtnd_jax.model.completion import FIELDS

TABLES = {
    "nodes": "id,cost\n007,1.5\nÓpera,2\nSol-2,3\n",
    "links": "from,to,travel_time\n007,Ópera,1.25\nÓpera,007,2\nSol-2,Ópera,0\n",
    "demand": "from,to,demand\n007,Sol-2,1200.5\nSol-2,Ópera,3\n",
}


def write(folder, encoding="utf-8", change=lambda text: text, **tables):
    for name, text in (TABLES | tables).items():
        (folder / f"city_{name}.csv").write_bytes(change(text).encode(encoding))
    return folder


def assert_same(city, other):
    for name in [
        *FIELDS,
        "links",
        "existing",
        "terminal",
        "station_ids",
        "coordinates",
    ]:
        np.testing.assert_array_equal(
            getattr(city, name), getattr(other, name), err_msg=name
        )


@pytest.mark.parametrize(
    ("encoding", "change"),
    [
        ("utf-8", str),
        ("utf-8-sig", lambda text: text.replace("\n", "\r\n\r\n")),
        ("utf-16", lambda text: text.replace(",", "\t")),
        (
            "cp1252",
            lambda text: (
                text.replace(",", ";").replace(".", ",").replace("1200", "1.200")
            ),
        ),
        (
            "utf-8",
            lambda text: (
                "A title, with a comma\n\n"
                + text.replace("from,to", "Origin, DESTINATION")
            ),
        ),
    ],
)
def test_tables_as_people_save_them(tmp_path, encoding, change):
    city = rt.load(write(tmp_path, encoding, change))
    assert city.station_ids == ["007", "Ópera", "Sol-2"]
    assert city.link_time.tolist() == [[1.25, 2], [0, 0]]
    assert (city.demand[0, 2], city.station_cost[0]) == (1200.5, 1.5)


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("links", "007,Atocha,1", "links.csv, row 5: unknown station 'Atocha'"),
        ("links", "007,Sol-2,-1", "row 5: travel_time is -1"),
        ("links", "007,Sol-2,NaN", "row 5: travel_time is NaN"),
        ("links", "007,Sol-2,", "row 5: travel_time is empty"),
        ("links", "007,Sol-2,1,5", "row 5 has 4 cells"),
        ("links", "007,007,1", "row 5: a link from 007 to itself"),
        ("links", "007,Ópera,9", "row 5: travel_time is 9, but row 2 gives 1.25"),
        ("demand", "Sol-2,007,lots", "demand.csv, row 4: demand is 'lots'"),
        ("demand", "Sol-2,007,inf", "row 4: demand is inf"),
        ("demand", "Sol-2,Ópera,4", "row 4: demand is 4, but row 3 gives 3"),
        ("demand", '"Sol-2,007,1', "row 4: .* quotation marks"),
        ("nodes", "007,8", "nodes.csv, row 5: cost is 8, but row 2"),
        (
            "nodes",
            "\n".join(map(str, range(3000))),
            "3,003 stations, and the limit is 3,000",
        ),
    ],
)
def test_bad_rows(tmp_path, table, row, message):
    with pytest.raises(rt.InputError, match=message):
        rt.load(write(tmp_path, **{table: TABLES[table] + row}))


def test_a_guessed_encoding_is_noted_and_a_broken_one_refused(tmp_path):
    assert "Windows-1252, as in 'Ópera'" in rt.load(write(tmp_path, "cp1252")).notes[0]
    (tmp_path / "city_nodes.csv").write_bytes(
        "id\nÓpera\nGran Vía\n".encode() + b"\xff"
    )
    with pytest.raises(rt.InputError, match="row 4: a byte that is not text"):
        rt.load(tmp_path)


def test_missing_parts(tmp_path):
    with pytest.raises(rt.InputError, match="does not exist"):
        rt.load(tmp_path / "nowhere")
    with pytest.raises(rt.InputError, match="no nodes table"):
        rt.load(tmp_path)
    with pytest.raises(rt.InputError, match="no column 'demand'"):
        rt.load(write(tmp_path, demand="from,to,people\n007,Ópera,1"))
    with pytest.raises(rt.InputError, match="thousands or decimals"):
        rt.load(write(tmp_path, demand='from,to,demand\n007,Ópera,"1,234"'))


@given(
    st.lists(st.decimals(0, 10**7, places=2), min_size=1, max_size=5),
    st.booleans(),
    st.booleans(),
)
def test_numbers_in_any_locale(numbers, grouped, continental):
    cells = [f"{number:,}" if grouped else str(number) for number in numbers]
    cells = (
        [cell.translate(str.maketrans(",.", ".,")) for cell in cells]
        if continental
        else cells
    )
    assert [
        parse_number(cell, decimal_mark(cells, ";").mark) for cell in cells
    ] == list(map(float, numbers))


@pytest.mark.parametrize(
    "city", [random_city(1), rt.generate("grid", 12), rt.load("marin9")]
)
def test_a_saved_folder_reads_back(tmp_path, city):
    rt.save(city, tmp_path)
    assert_same(rt.load(tmp_path), city)
    assert rt.load(tmp_path).defaults == city.defaults


def test_every_sample_matches_an_independent_reader(data):
    for demand in data.glob("*/*_demand.txt"):
        city = rt.load(demand.parent)
        rows = np.loadtxt(demand, delimiter=",", skiprows=1)
        assert city.demand.sum() == pytest.approx(
            rows[rows[:, 0] != rows[:, 1], 2].sum()
        )
        times = np.loadtxt(
            str(demand).replace("_demand", "_links"), delimiter=",", skiprows=1
        )[:, 2]
        assert city.link_time.sum() == pytest.approx(times.sum())
    for path in data.glob("covering/*.csv"):
        stations, links, pairs, budget = map(
            float, path.read_text().split()[0].split(",")
        )
        city, rows = (
            rt.load(path),
            np.loadtxt(path, delimiter=",", skiprows=int(1 + stations + links)),
        )
        assert (
            len(city.station_ids),
            len(city.links),
            len(rows),
            city.defaults["budget"],
        ) == (
            stations,
            links,
            pairs,
            budget,
        )
        np.testing.assert_array_equal(
            city.alt_time[*rows[:, :2].astype(int).T], rows[:, 3]
        )
    assert not rt.load(data / "mandl2").terminal.all()


def test_a_cut_covering_file(data, tmp_path):
    path = shutil.copyfile(data / "covering" / "N_20_26_5.csv", tmp_path / "cut.csv")
    path.write_text("\n".join(path.read_text().split("\n")[:100]))
    with pytest.raises(
        rt.InputError, match=r"promises 20 \+ 26 \+ 176 rows, and 99 follow"
    ):
        rt.load(path)


@pytest.mark.parametrize("kind", ["grid", "delaunay"])
@pytest.mark.parametrize("stations", [3, 17, 100, 1000])
def test_generated_cities_are_connected_and_seeded(kind, stations):
    city = rt.generate(kind, stations, seed=1)
    assert len(city.station_ids) == stations
    assert nx.is_connected(nx.Graph(city.links.tolist()))
    assert len(np.unique(city.links)) == stations
    np.testing.assert_array_equal(
        city.demand, rt.generate(kind, stations, seed=1).demand
    )
    assert (city.demand != rt.generate(kind, stations, seed=2).demand).any()


@pytest.mark.parametrize(
    ("name", "trips"),
    {"6x2": 20e3, "7x3": 30e3, "8x3": 30e3, "15x5": 50e3, "20x6": 61e3}.items(),
)
def test_layouts_match_the_thesis(name, trips):
    city, plan = rt.generate_layout(name, 1)
    assert f"{len(city.station_ids)}x{len(plan.stops)}" == name
    assert city.demand.sum() == pytest.approx(trips, rel=0.2)
