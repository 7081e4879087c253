"""What we write reads back the same, whatever an id or a name holds."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import rtnd_jax as rt

AWKWARD = [
    "a",
    "b",
    "a-b",
    "-",
    ";",
    ",",
    "|",
    "\t",
    "\n",
    '"',
    "'",
    " ",
    "=",
    "+",
    "@",
    "#",
    "\\",
    "1",
    "1.0",
    "007",
]
TEXT = st.lists(
    st.sampled_from([*AWKWARD, "NA", "é", "駅", "\u2028", "from", "to"]),
    min_size=1,
    max_size=4,
).map("".join)
FOUR = st.lists(TEXT, min_size=4, max_size=4, unique=True)


def complete_city(ids, names):
    links = np.transpose(np.triu_indices(4, 1))
    points = [[10, 50], [10.01, 50], [10, 50.01], [10.02, 50.02]]
    options = {
        "station_ids": ids,
        "station_names": names,
        "coordinates": points,
        "geographic": True,
    }
    return rt.Instance.from_arrays(
        links, 1.125, 1.2 - 1.2 * np.eye(4), alt_time=99999, name=names[0], **options
    )


@settings(max_examples=150)
@given(ids=FOUR, names=FOUR)
def test_the_native_folder(tmp_path_factory, ids, names):
    city, folder = complete_city(ids, names), tmp_path_factory.mktemp("city")
    rt.save(city, folder)
    back = rt.load(folder)
    assert (list(map(str, back.station_ids)), back.station_names, back.name) == (
        ids,
        names,
        names[0],
    )
    for name in ("links", "link_time", "demand", "alt_time", "coordinates"):
        np.testing.assert_array_equal(getattr(back, name), getattr(city, name))


@pytest.mark.parametrize("suffix", [".json", ".txt", ".csv", ".geojson"])
@settings(max_examples=150)
@given(ids=FOUR, names=FOUR, order=st.permutations(range(4)))
def test_designs(tmp_path_factory, suffix, ids, names, order):
    city, path = (
        complete_city(ids, names),
        tmp_path_factory.mktemp("design") / f"plan{suffix}",
    )
    design = rt.Lines(
        [order, [*order[1:3], -1, -1]], [7.5, 1 / 3 if suffix != ".zip" else 4]
    )
    if suffix == ".csv":
        design = rt.Links(np.arange(6) % 4 != order[0])
    rt.save_design(city, design, path)
    back = rt.load_designs(city, path)[1][0]
    assert back.to_ids(city) == design.to_ids(city)
    assert suffix == ".csv" or back.frequency.tolist() == design.frequency.tolist()
