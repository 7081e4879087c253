import networkx as nx
import numpy as np
import pytest
from cases import random_city

import rtnd_jax as rt
from rtnd_jax.model.completion import FIELDS

PATH = {"links": [[0, 1], [1, 2]], "link_time": [4, 0], "demand": np.ones((3, 3))}


def test_defaults_are_filled_in_and_reported():
    city = rt.Instance.from_arrays(**PATH)
    assert city.link_time.tolist() == [[4, 4], [0, 0]]
    assert city.link_cost.tolist() == [40e6, 0]
    assert city.alt_time[0].tolist() == [0, 6, 6]
    assert (city.demand.sum(), city.full_cost) == (6, 43e6)
    notes = " ".join(city.notes)
    assert all(
        text in notes
        for text in ("30 km/h", "20e6", "1e6", "1.5 ×", "Left out 3 trips")
    )
    assert (
        rt.Instance.from_arrays(
            **PATH | {"link_time": None, "link_length": [1, 2]}
        ).link_time[1, 0]
        == 4
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"link_time": [4, -1]}, "link_time of link 1-2 is -1"),
        ({"link_time": [np.nan, 1]}, "link_time of link 0-1 is nan"),
        ({"link_time": [1, 2, 3]}, r"shape \(3,\)"),
        ({"link_time": None}, "neither a travel time nor a length"),
        ({"demand": np.diag([-2.0, 0], 1)}, "demand from 0 to 1 is -2"),
        ({"demand": np.ones((3, 2))}, r"shape \(3, 2\)"),
        ({"links": [[0, 1], [1, 3]]}, "unknown station"),
        ({"links": [[0, 1], [1, 0]]}, "a repeat"),
        ({"links": [[0, 1], [1, 1]]}, "to itself"),
        ({"station_ids": ["a", "b", "a"]}, "a appears twice"),
        ({"station_ids": range(3001)}, "limit is 3,000"),
        ({"link_costs": 1}, "Did you mean 'link_cost'"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(rt.InputError, match=message):
        rt.Instance.from_arrays(**PATH | change)


@pytest.mark.parametrize(
    "city", [random_city(1), random_city(2, directed=False), rt.generate("delaunay", 9)]
)
def test_networkx_and_back(city):
    back = rt.Instance.from_networkx(city.to_networkx())
    for name in [
        *FIELDS,
        "links",
        "existing",
        "terminal",
        "station_ids",
        "coordinates",
    ]:
        np.testing.assert_array_equal(
            getattr(back, name), getattr(city, name), err_msg=name
        )


def test_a_users_own_graph():
    graph = nx.DiGraph(
        [("Sol", "Ópera", {"travel_time": 2}), ("Ópera", "Sol", {"travel_time": 3})]
    )
    graph.add_edge("Callao", "Ópera", length=1)
    city = rt.Instance.from_networkx(graph, {("Callao", "Sol"): 10})
    assert (
        rt.evaluate(
            city, rt.Links.from_ids(city, [("Sol", "Ópera"), ("Ópera", "Callao")])
        ).mean_time
        == 5
    )


def test_an_instance_cannot_be_changed_in_place(marin9):
    with pytest.raises(ValueError, match="read-only"):
        marin9.demand[0, 1] = 5
    assert (
        marin9.replace(demand=2 * marin9.demand).demand.sum() == 2 * marin9.demand.sum()
    )
