import math

import numpy as np
import pytest
import reference
from cases import assert_scores, random_city

import rtnd_jax as rt


def shuttle(minutes, trips, **arrays):
    """One link, where transit takes everyone from the first station to the second."""
    return rt.Instance.from_arrays(
        [[0, 1]], minutes, [[0, trips], [0, 0]], **{"alt_time": 1e4} | arrays
    )


def test_profit_equals_the_reference(backend):
    city, plan = rt.generate_layout("15x5", 3)
    frequency = np.random.default_rng(0).choice(
        [0, 3, 4, 5, 6, 10, 12, 15, 20], (20, 5)
    )
    prices = rt.Economics(max_load_factor=1.1)
    scores = rt.evaluate(
        city,
        rt.Lines(plan.stops, frequency),
        transfer_penalty=2,
        economics=prices,
        backend=backend,
    )
    for index, vector in enumerate(frequency):
        assert_scores(
            scores[index],
            reference.profit(city, plan.stops, vector, rt.Logit(), 2, 1.1),
            rtol=1e-4,
        )
    costs = (
        scores.crew_cost
        + scores.running_cost
        + scores.purchase_cost
        + scores.build_cost
        + scores.upkeep_cost
    )
    np.testing.assert_allclose(scores.revenue - costs, scores.profit, atol=1e4)


def test_integers_but_for_rounding_are_not_rounded_up(backend):
    tenths = np.random.default_rng(0).multinomial(300, np.ones(40) / 40)
    demand = np.zeros((41, 41))
    demand[:40, 40] = tenths * 4.0
    city = rt.Instance.from_arrays(
        [[i, i + 1] for i in range(40)], tenths / 10, demand, alt_time=1e4
    )
    plan = rt.Lines([range(41)], [[1], [2], [3], [6], [6.001]])
    scores = rt.evaluate(
        city, plan, choice=rt.Threshold(), economics=rt.Economics(), backend=backend
    )
    assert scores.fleet.ravel().tolist() == [1, 2, 3, 6, 7]
    assert scores.carriages.ravel().tolist() == [6, 3, 2, 1, 1]


def test_thesis_tables(float64):
    """De-Los-Santos, table C.1, and row R1 of table 4.5, which has fractional fleets and three crews."""
    revenue = rt.evaluate(
        shuttle(5, 15675), rt.Links([1]), economics=rt.Economics(fare=6)
    ).revenue
    assert f"{revenue:.2e}" == "1.30e+10"
    prices = rt.Economics(fractional_fleet=True, crews=3)
    scores = rt.evaluate(
        shuttle(9.6185 * 3, 10), rt.Lines([[0, 1]], [10]), economics=prices
    )
    found = [scores.purchase_cost, scores.running_cost, scores.crew_cost]
    np.testing.assert_allclose(found, [3.2703e7, 1.4408e9, 4.3284e7], rtol=4e-5)


@pytest.mark.parametrize("rate", [0, 1e-7, 0.04])
def test_discounting(float64, rate):
    scores = rt.evaluate(
        shuttle(6, 100), rt.Links([1]), economics=rt.Economics(discount_rate=rate)
    )
    yearly = 5 * 6935 * 100 - 6e4 * (2 + 3)
    assert scores.profit == pytest.approx(
        sum(yearly / (1 + rate) ** k for k in range(20)) - 62e6, rel=1e-10
    )


def crowded_time(load_factor):
    return (
        1
        + 0.8 / (1 + math.exp(2 * (1 - load_factor)))
        + 0.01 * math.exp(3 * (load_factor - 1.3))
    )


def test_crowding_finds_the_fixed_point(backend):
    """With 2,000 places an hour: crowded, just full, uncrowded and overloaded."""
    prices = rt.Economics(max_carriages=1, max_load_factor=1.2)

    def score(trips, prices=prices):
        city = shuttle(10, trips, alt_time=18)
        return rt.evaluate(
            city,
            rt.Lines([[0, 1]], [10]),
            economics=prices,
            pairs=True,
            backend=backend,
        )

    crowded, full, roomy, overloaded = map(score, (4000, 2400, 1000, 9000))
    assert all(scores.converged for scores in (crowded, full, roomy, overloaded))
    assert 1 < crowded.load_factor[0] < 1.2
    assert crowded.times[0, 1] == pytest.approx(
        3 + 10 * crowded_time(float(crowded.load_factor[0])), rel=2e-3
    )
    assert crowded.ridership == pytest.approx(
        4000 / (1 + math.exp(0.5 * (crowded.times[0, 1] - 18))), rel=1e-5
    )
    # The plain iteration would cycle here, between a time of 13 and one of over 17.
    assert 0.998 < full.load_factor[0] <= 1 + 1e-5
    assert 13 < full.times[0, 1] < 3 + 10 * crowded_time(1)
    assert roomy.times[0, 1] == 13
    assert [bool(scores.overload) for scores in (crowded, full, roomy, overloaded)] == [
        False,
        False,
        False,
        True,
    ]

    seated = score(4000, rt.Economics(max_carriages=1, seats=100))
    assert 1.4 * 1000 < seated.ridership < 2000
    assert seated.times[0, 1] == pytest.approx(
        3 + 10 * crowded_time(float(seated.ridership) / 1000), rel=2e-3
    )


def test_a_crowded_network_is_in_equilibrium_where_it_says_so(float64):
    city, plan = rt.generate_layout("7x3")
    city = city.replace(alt_time=3 * city.alt_time)
    frequency = np.random.default_rng(0).choice([6, 10, 12, 15], (400, 3))
    prices = rt.Economics(max_carriages=1, max_load_factor=1.2)
    scores = rt.evaluate(
        city, rt.Lines(plan.stops, frequency), economics=prices, loads=True
    )
    used = np.asarray(scores.line_load) / (200 * frequency[..., None, None])
    checked = 0
    for index in np.flatnonzero(
        scores.converged & ~np.any(np.abs(used - 1) < 2e-3, axis=(1, 2, 3))
    ):
        factor = np.where(used[index] > 1, np.vectorize(crowded_time)(used[index]), 1)
        expected = reference.score_lines(
            city, plan.stops, rt.Logit(), frequency[index], factor=factor
        )
        assert_scores(scores[index], expected, ["ridership", "line_load"], rtol=0.02)
        checked += factor.max() > 1
    assert checked >= 10


def test_a_links_design_has_no_trains():
    city = random_city(1)
    scores = rt.evaluate(city, rt.Links([True] * 20), economics=rt.Economics())
    assert scores.operating_profit == scores.revenue
    upkeep = 20 * 6e4 * (city.link_length.sum() + len(np.unique(city.links)))
    assert scores.profit == pytest.approx(
        float(scores.revenue - scores.build_cost) - upkeep, rel=1e-5
    )
