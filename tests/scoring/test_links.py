from itertools import pairwise

import jax
import networkx as nx
import numpy as np
import pytest
import reference
from cases import CHOICES, assert_scores, random_city, random_links
from hypothesis import given, strategies as st

import rtnd_jax as rt


@pytest.mark.parametrize("choice", CHOICES)
@pytest.mark.parametrize("directed", [False, True])
def test_scores_equal_networkx(backend, choice, directed):
    city = random_city(3, directed=directed)
    built = random_links(city, 19)
    sums = rt.evaluate(city, rt.Links(built), choice=choice, backend=backend)
    pairs = rt.evaluate(
        city, rt.Links(built), choice=choice, backend=backend, pairs=True
    )
    assert sums.times is None
    assert sums.link_flow is None
    for index, design in enumerate(built):
        expected = reference.score_links(city, design, choice)
        assert_scores(pairs[index], expected)
        assert_scores(sums[index], expected, expected.keys() - {"times", "shares"})


@pytest.mark.parametrize(
    ("stations", "links"), [(2, 1), (5, 10), (14, 9), (30, 435), (61, 130)]
)
def test_tiny_complete_disconnected_and_large_graphs(backend, stations, links):
    city = random_city(
        stations, stations, links, directed=stations % 2 == 0, existing=0
    )
    built = random_links(city, 4)
    scores = rt.evaluate(city, rt.Links(built), backend=backend)
    for index, design in enumerate(built):
        expected = reference.score_links(city, design, rt.Logit())
        assert_scores(
            scores[index],
            expected,
            ["ridership", "mean_time", "unserved", "build_cost"],
        )


def test_float64_is_exact_to_its_precision(backend, float64):
    city = random_city(5, ties=False)
    built = random_links(city, 5)
    scores = rt.evaluate(city, rt.Links(built), backend=backend, pairs=True)
    assert scores.ridership.dtype == np.float64
    for index, design in enumerate(built):
        assert_scores(
            scores[index], reference.score_links(city, design, rt.Logit()), rtol=1e-12
        )


def test_parameters_for_each_pair(backend):
    city, random = random_city(2), np.random.default_rng(0)
    built = random_links(city, 3)[1]
    for choice in [
        rt.Logit(random.normal(size=(11, 11)), 0.7),
        rt.Threshold(random.uniform(0, 2, (11, 11))),
    ]:
        scores = rt.evaluate(city, rt.Links(built), choice=choice, backend=backend)
        assert_scores(
            scores,
            reference.score_links(city, built, choice),
            ["ridership", "system_time"],
        )


@given(seed=st.integers(0, 10**6))
def test_building_more_never_loses_riders(seed):
    city = random_city(4)
    random = np.random.default_rng(seed)
    city = city.replace(
        link_time=random.random((20, 2)), demand=random.random((11, 11))
    )
    fewer = random.random((16, 20)) < 0.4
    more = fewer | (random.random((16, 20)) < 0.3)
    before, after = (rt.evaluate(city, rt.Links(built)) for built in (fewer, more))
    assert np.all(after.ridership >= before.ridership * (1 - 1e-6))
    assert np.all(after.mean_time <= before.mean_time * (1 + 1e-6))
    assert np.all(after.build_cost >= before.build_cost)


def test_flows_follow_the_only_shortest_paths(backend):
    city = random_city(8, ties=False)
    built = random_links(city, 6)
    scores = rt.evaluate(city, rt.Links(built), loads=True, backend=backend)
    for index, design in enumerate(built):
        riders = city.demand * reference.score_links(city, design, rt.Logit())["shares"]
        flow = np.zeros((11, 11))
        for origin, paths in nx.all_pairs_dijkstra_path(
            reference.link_graph(city, design)
        ):
            for destination, path in paths.items():
                for hop in pairwise(path):
                    flow[hop] += riders[origin, destination]
        assert_scores(
            scores[index], {"link_flow": flow[city.links, city.links[:, ::-1]]}
        )


@pytest.mark.parametrize("seed", range(3))
def test_tied_flows_conserve_riders_and_agree_between_back_ends(backend, seed):
    city = random_city(1, 16, 40)
    city = city.replace(
        link_time=np.random.default_rng(seed).integers(0, 3, (40, 2)) / 10
    )
    built = random_links(city, 9)
    scores = rt.evaluate(city, rt.Links(built), loads=True, pairs=True, backend=backend)
    with jax.enable_x64():
        other = rt.evaluate(city, rt.Links(built), loads=True, backend="xla")
    assert_scores(scores, {"link_flow": other.link_flow})
    for flow, share, time in zip(
        *map(np.asarray, (scores.link_flow, scores.shares, scores.times))
    ):
        riders = city.demand * share
        leaving = np.bincount(city.links.ravel(), (flow - flow[:, ::-1]).ravel(), 16)
        np.testing.assert_allclose(
            leaving, riders.sum(axis=1) - riders.sum(axis=0), atol=0.02
        )
        minutes = (riders * np.where(share > 0, time, 0)).sum()
        np.testing.assert_allclose((flow * city.link_time).sum(), minutes, rtol=1e-5)


def test_nobody_circles_on_a_link_of_zero_time(backend):
    demand = np.zeros((4, 4))
    demand[0, 2] = 10
    for spur in range(3):
        city = rt.Instance.from_arrays([[0, 1], [1, 2], [spur, 3]], [1, 1, 0], demand)
        scores = rt.evaluate(
            city,
            rt.Links([1, 1, 1]),
            choice=rt.Threshold(),
            loads=True,
            backend=backend,
        )
        np.testing.assert_array_equal(scores.link_flow, [[10, 0], [10, 0], [0, 0]])


@pytest.mark.parametrize(
    "choice", [rt.Logit(), rt.PiecewiseLogit(), rt.Threshold()], ids=repr
)
def test_one_huge_number_does_not_swamp_the_others(backend, choice):
    """A pair without a car, and then a vast demand without a journey."""
    demand = np.array([[0, 100, 50, 0], [0, 0, 70, 0], [0] * 4, [0] * 4], float)
    alt_time = np.where(demand == 50, 1e9, 6)
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [2, 3]], [3, 4, 1], demand, alt_time=alt_time
    )
    expected = reference.score_links(city, [1, 1, 0], choice)["system_time"]
    demand[0, 3] = 1e11
    for design in (rt.Links([1, 1, 0]), rt.Lines([[0, 1, 2]])):
        options = {"choice": choice, "backend": backend}
        assert rt.evaluate(city, design, **options).system_time == pytest.approx(
            expected, rel=1e-5
        )
        assert rt.evaluate(
            city.replace(demand=demand), design, **options
        ).served_time == pytest.approx(930 / 220)
