"""Files that could be read in two ways are read as their authors meant, or not in silence."""

import h5py
import numpy as np
import pytest

import rtnd_jax as rt
from rtnd_jax.model.errors import Note

CITY = {
    "nodes.csv": "id\n1\n2\n3\n",
    "links.csv": "from,to,travel_time\n1,2,4\n2,3,6\n",
    "demand.csv": "from,to,demand\n1,2,40\n1,3,60\n",
}


@pytest.fixture
def write(tmp_path):
    def folder(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_text(text)
        return tmp_path

    return folder


def noted(city, words):
    return any(words in note for note in city.notes)


@pytest.mark.parametrize(
    "text",
    ["from;to;demand\n1;2;1.200\n2;1;950\n", ";1;2;3\n1;0;1.200;5\n2;1;0;1\n3;1;1;0\n"],
)
def test_a_point_that_may_mark_thousands_is_refused(write, text):
    with pytest.raises(
        rt.InputError,
        match=r"row 2: demand.* is '1.200', where the point may mark thousands",
    ):
        rt.load(write(CITY | {"demand.csv": text}))


@pytest.mark.parametrize(
    ("rows", "trips", "doubted"),
    [
        ("1;2;1.200\n2;1;2,5", 1202.5, False),
        ("1;2;1.200\n2;1;1.000.000", 1_001_200, False),
        ("1;2;1.200\n2;1;0.500", 1.7, False),
        ("1;2;1,200", 1.2, True),
        ("1\t2\t1.200", 1.2, True),
    ],
)
def test_other_cells_settle_the_decimal_mark(write, rows, trips, doubted):
    city = rt.load(
        write(
            CITY
            | {"demand.csv": rows[1].join(["from", "to", "demand"]) + f"\n{rows}\n"}
        )
    )
    assert (city.demand.sum(), noted(city, "If that marks thousands")) == (
        pytest.approx(trips),
        doubted,
    )


@pytest.mark.parametrize(
    "mark", ["", "NaN", "inf", "NA", "9999", "99999", "1e20", "3.4028235e38"]
)
def test_no_path_in_a_table(write, mark):
    skims = f"from,to,travel_time\n1,2,8\n1,3,{mark}\n"
    assert rt.load(write(CITY | {"skims.csv": skims})).alt_time[0].tolist() == [
        0,
        8,
        15,
    ]


@pytest.mark.parametrize("mark", [0, -1, 99999, 0.1, np.nan])
def test_no_path_in_omx(write, tmp_path, mark):
    with h5py.File(tmp_path / "car.omx", "w") as file:
        file["data/time"] = np.array([[0, 8, mark], [8, 0, 9], [9, 9, 0]], np.float32)
        file["data/time"].attrs["NA"] = mark
    assert rt.load(write(CITY), alt_time=tmp_path / "car.omx").alt_time[0].tolist() == [
        0,
        8,
        15,
    ]


def test_tables_that_overlap(write):
    demand = "from,to,demand,alt_time\n1,2,40,6.5\n1,3,60,14.25\n"
    city = rt.load(
        write(
            CITY
            | {
                "demand.csv": demand,
                "skims.csv": "from,to,alt_time\n1,2,99\n",
                "trips.csv": demand,
            }
        )
    )
    assert city.alt_time[0].tolist() == [0, 99, 14.25]
    assert noted(city, "99 from 1 to 2, not 6.5")
    assert noted(city, "ignored trips.csv")
    with pytest.raises(rt.InputError, match="row 5: station 1 is named 'Z'"):
        rt.load(write({"nodes.csv": "id,name\n1,A\n2,B\n3,C\n1,Z\n"}))


def test_gmns_and_ids_as_floats(write):
    files = {
        "node.csv": "node_id,zone_id,x_coord,y_coord\n1.0,3,0,0\n2.0,,1,0\n3.0,1,2,0\n",
        "link.csv": "link_id,from_node_id,to_node_id,length\n1,1,2,1\n2,2,3,1\n",
        "demand.csv": "o_zone_id,d_zone_id,volume\n1,3,100\n",
    }
    city = rt.load(write(files))
    assert (city.station_ids, city.demand[2, 0]) == ([1, 2, 3], 100)


def test_design_tables(marin9, write, tmp_path):
    def links(text):
        names, designs = rt.load_designs(
            marin9, write({"design.csv": text}) / "design.csv"
        )
        return {name: design.to_ids(marin9) for name, design in zip(names, designs)}

    assert links("from,to,built\n1,2,1\n1,3,0\n") == {"design": [[1, 2]]}
    assert links("design,from,to\nA,1,2\n,2,3\nB,1,3\n") == {
        "A": [[1, 2], [2, 3]],
        "B": [[1, 3]],
    }
    with pytest.raises(rt.InputError, match="row 3: built is 0, but row 2"):
        links("from,to,built\n1,2,1\n2,1,0\n")
    with pytest.warns(Note, match="ignored the columns year"):
        links("from,to,year\n1,2,2030\n")
    with pytest.warns(Note, match="ignored the key 'frequencies'"):
        rt.load_designs(
            marin9,
            write({"a.json": '{"lines": [[1, 2]], "frequencies": [6]}'}) / "a.json",
        )


def test_a_row_of_stops_with_two_readings(write, tmp_path):
    files = {
        "nodes.csv": "id\nN\nO\nM\nN-O\n",
        "links.csv": "from,to,time\nN,O,1\nO,M,1\nN-O,M,1\n",
        "demand.csv": "from,to,demand\nN,M,1\n",
        "plan.txt": "Plan\n1\nN-O-M\n",
    }
    with pytest.raises(rt.InputError, match="row 3: 'N-O-M' may mean"):
        rt.load_designs(rt.load(write(files)), tmp_path / "plan.txt")


def tntp(first=1, header="", trips="{1} : 40.0; {2} : 60.0;"):
    ids = range(first, first + 3)
    roads = "{0} {1} 900 10 0.25;\n{1} {2} 900 20 0.5;\n".format(*ids)
    counts = "<NUMBER OF ZONES> 3\n<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 2\n<END OF METADATA>\n"
    return {
        "a_net.tntp": f"{counts}~ {header}\n{roads}",
        "a_trips.tntp": f"Origin {first}\n" + trips.format(*ids),
    }


def test_tntp_units_ids_and_coordinates(write):
    guessed = rt.load(write(tntp(501)))
    assert (guessed.station_ids, guessed.demand.sum()) == ([501, 502, 503], 100)
    assert noted(guessed, "taken as minutes")
    for city in (
        rt.load(write(tntp()), time_unit="hours"),
        rt.load(write(tntp(header="Free Flow Time (h)"))),
    ):
        assert (city.link_time[:, 0].tolist(), city.alt_time[0, 2]) == ([15, 30], 45)
    for x, step, geographic in [(0.5, 0.01, False), (30, 2, False), (30, 0.01, True)]:
        points = "".join(f"{node + 1} {x + node * step} {x} ;\n" for node in range(3))
        assert (
            rt.load(write({"a_node.tntp": f"Node X Y ;\n{points}"})).geographic
            == geographic
        )
    with pytest.raises(rt.InputError, match=r"row 2: '3  60\.0' needs one colon"):
        rt.load(write(tntp(trips="{1} : 40.0; {2}  60.0;")))


def test_times_without_a_unit_are_not_called_minutes(write, tmp_path):
    city = rt.load(
        write({"c.csv": "2,1,1,9\n0,1\n1,1\n0,1,1,6502\n0,1,5,7000\n"}) / "c.csv"
    )
    assert noted(city, "states no unit")
    rt.save(city, tmp_path / "native")
    rt.save_report(rt.load(tmp_path / "native"), rt.Links([1]), tmp_path / "report")
    assert (
        "6,502 <small>in the instance"
        in (tmp_path / "report" / "report.html").read_text()
    )
    seconds = rt.load(write(CITY | {"links.csv": "from,to,time\n1,2,240\n2,3,360\n"}))
    assert noted(seconds, "the median link then takes 300")


def test_a_directed_lintim_data_set(write, tmp_path):
    files = {
        "basis/Config.cnf": "ptn_is_undirected; false\n",
        "basis/Edge.giv": "1;1;2;1;2;3\n2;2;3;1;2;3\n3;2;1;1;2;3\n4;3;2;1;2;3\n",
        "basis/OD.giv": "1;3;100\n",
    }
    city, path = rt.load(write(files)), tmp_path / "out.lin"
    rt.save_design(city, rt.Lines([[0, 1, 2]], [6]), path)
    assert np.loadtxt(path, int, delimiter=";").tolist() == [
        [1, 1, 1, 6],
        [1, 2, 2, 6],
        [2, 1, 4, 6],
        [2, 2, 3, 6],
    ]
    back = rt.load_designs(city, path)[1][0]
    assert (back.to_ids(city), back.frequency.tolist()) == ([[1, 2, 3]], [6])
    with pytest.raises(rt.InputError, match=r"7.5 trains .* whole numbers"):
        rt.save_design(city, rt.Lines([[0, 1, 2]], [7.5]), path)
