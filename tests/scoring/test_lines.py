import jax
import numpy as np
import pytest
import reference
from cases import CHOICES, assert_scores, random_city, random_plans

import rtnd_jax as rt

LOADS = ["line_load", "line_boardings", "boardings", "transfers"]
SCORES = [
    "ridership",
    "mean_time",
    "system_time",
    "build_cost",
    "route_time",
    "transfer_shares",
    "direct_trips",
]


@pytest.mark.parametrize("choice", CHOICES)
def test_plans_equal_networkx(backend, choice):
    city = random_city(6)
    stops = random_plans(city, 12)
    assert any(
        line[0] == line[-1]
        for plan in stops
        for line in reference.lines_of(plan)
        if line
    )
    for penalty in (0, 0.3):
        scores = rt.evaluate(
            city,
            rt.Lines(stops),
            choice=choice,
            transfer_penalty=penalty,
            pairs=True,
            backend=backend,
        )
        sums = rt.evaluate(
            city,
            rt.Lines(stops),
            choice=choice,
            transfer_penalty=penalty,
            backend=backend,
        )
        for index, plan in enumerate(stops):
            expected = reference.score_lines(city, plan, choice, penalty=penalty)
            assert_scores(sums[index], expected, SCORES)
            assert_scores(scores[index], expected, [*SCORES, "times", "shares"])


def test_frequency_vectors_over_one_plan(backend):
    city = random_city(7)
    plan = random_plans(city, 1, seed=2, lines=7)[0]
    frequency = np.random.default_rng(0).choice([0, 3, 7.5, 20, 60], (10, 7))
    scores = rt.evaluate(
        city, rt.Lines(plan, frequency), transfer_penalty=1, backend=backend
    )
    for index, vector in enumerate(frequency):
        assert_scores(
            scores[index],
            reference.score_lines(city, plan, rt.Logit(), vector, 1),
            SCORES,
        )


@pytest.mark.parametrize(("stations", "links", "lines"), [(11, 20, 5), (37, 80, 14)])
def test_loads_equal_networkx(backend, stations, links, lines):
    city = random_city(9, stations, links, ties=False)
    stops = random_plans(city, 4, lines=lines, longest=8)
    frequency = np.random.default_rng(1).uniform(20, 90, (4, lines))
    scores = rt.evaluate(
        city,
        rt.Lines(stops, frequency),
        transfer_penalty=0.2,
        loads=True,
        backend=backend,
    )
    for index, plan in enumerate(stops):
        expected = reference.score_lines(city, plan, rt.Logit(), frequency[index], 0.2)
        # Changing between lines that share track ties wherever both stop, but for the platform times.
        assert_scores(scores[index], expected, [*SCORES, *LOADS])
    total = scores.line_load.sum(axis=(1, 2, 3))
    np.testing.assert_allclose(scores.link_flow.sum(axis=(1, 2)), total, rtol=1e-5)


def test_tied_loads_conserve_riders_and_agree_between_back_ends(backend):
    city = random_city(10, 12, 18).replace(platform_time=0)
    plans = rt.Lines(random_plans(city, 20, lines=9))
    scores = rt.evaluate(city, plans, loads=True, backend=backend)
    with jax.enable_x64():
        other = rt.evaluate(city, plans, loads=True, backend="xla")
    assert_scores(scores, {name: getattr(other, name) for name in LOADS})
    np.testing.assert_allclose(
        (scores.boardings - scores.transfers).sum(axis=1), scores.ridership, rtol=1e-5
    )
    np.testing.assert_allclose(
        scores.line_boardings.sum(axis=1), scores.boardings.sum(axis=1), rtol=1e-5
    )


def test_tie_rule_takes_the_first_line_and_stays_on_it(backend):
    demand = np.zeros((4, 4))
    demand[0, 3] = demand[1, 2] = 1
    city = rt.Instance.from_arrays([[0, 1], [1, 2], [2, 3]], [0.1, 0.2, 0.3], demand)
    plan = rt.Lines.from_ids(city, [[1, 2, 3], [0, 1, 2]])
    scores = rt.evaluate(city, plan, choice=rt.Threshold(), loads=True, backend=backend)
    np.testing.assert_array_equal(scores.line_load[..., 0], [[1, 1], [1, 1]])
    np.testing.assert_array_equal(scores.transfers, [0, 0, 1, 0])


def test_riders_stay_on_through_a_circular_lines_first_stop(backend):
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [2, 3], [3, 0]], [1, 5, 5, 1], 1 - np.eye(4)
    )
    scores = rt.evaluate(
        city,
        rt.Lines([[0, 1, 2, 3, 0]]),
        transfer_penalty=9,
        pairs=True,
        backend=backend,
    )
    assert scores.times[3, 1] == scores.times[1, 3] == 2
    np.testing.assert_array_equal(scores.transfer_shares, [1, 0, 0, 0])


def test_each_line_can_pay_for_itself(marin9):
    plan = rt.Lines.from_ids(marin9, [[1, 2, 3, 1], [2, 3]])
    circle = 1.7 + 2.1 + 2.7 + 2 + 3 + 2.2
    assert rt.evaluate(marin9, plan).build_cost == pytest.approx(circle)
    for design in (plan, rt.Lines.stack([plan, plan])):
        cost = rt.evaluate(marin9, design, cost_per_line=True).build_cost
        np.testing.assert_allclose(cost, circle + 2.1 + 3 + 2.2, rtol=1e-6)


@pytest.mark.parametrize("lines", [[], [[]]])
def test_an_empty_plan(backend, marin9, lines):
    scores = rt.evaluate(marin9, rt.Lines.from_ids(marin9, lines), backend=backend)
    assert (
        scores.ridership,
        scores.build_cost,
        scores.route_time,
        scores.mean_time,
    ) == (0, 0, 0, np.inf)
    np.testing.assert_array_equal(scores.transfer_shares, [0, 0, 0, 1])


@pytest.mark.parametrize("ties", [False, True])
def test_a_shared_plan_loads_as_separate_plans_do(backend, ties):
    city = random_city(12, 14, 22, ties=ties)
    plan = random_plans(city, 1, seed=4, lines=9, longest=7)[0]
    frequency = np.random.default_rng(0).choice([0, 30, 60, 100, 150], (37, 9))
    shared = rt.evaluate(city, rt.Lines(plan, frequency), loads=True, backend=backend)
    separate = rt.evaluate(
        city, rt.Lines(np.stack([plan] * 37), frequency), loads=True, backend="xla"
    )
    assert_scores(shared, {name: getattr(separate, name) for name in [*SCORES, *LOADS]})


@pytest.mark.parametrize(
    ("step", "stations"), [(1, 12), (1, 40), (250, 15), (0.25, 140)]
)
def test_long_journeys_with_many_boardings(backend, step, stations):
    """A line for each link of a corridor passes the limits of the kernel's 16-bit labels."""
    links = np.column_stack([np.arange(stations - 1), np.arange(1, stations)])
    city = rt.Instance.from_arrays(links, step, 1 - np.eye(stations))
    scores = rt.evaluate(city, rt.Lines(links), transfer_penalty=1, backend=backend)
    hops = np.abs(np.subtract.outer(np.arange(stations), np.arange(stations)))[
        ~np.eye(stations, dtype=bool)
    ]
    by_changes = np.bincount(np.minimum(hops, 4) - 1) / hops.size
    assert_scores(
        scores,
        {"mean_time": np.mean(hops * (step + 1) - 1), "transfer_shares": by_changes},
    )
