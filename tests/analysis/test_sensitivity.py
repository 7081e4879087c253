import numpy as np
import pytest
from cases import random_links

import rtnd_jax as rt

CITY, PLAN = rt.generate_layout("8x3")
SERVICES = rt.Lines(PLAN.stops, [[4.1, 4.3, 4.2], [19.3, 19.1, 9.7], [10.1, 12.3, 3.1]])
PRICES = rt.Economics()


def score(
    name,
    alpha=0.4,
    beta=0.5,
    transfer_penalty=2.0,
    fare=5.0,
    link_time=1.0,
    frequency=1.0,
):
    scores = rt.evaluate(
        CITY.replace(link_time=CITY.link_time * link_time),
        rt.Lines(SERVICES.stops, SERVICES.frequency * frequency),
        choice=rt.Logit(alpha, beta),
        transfer_penalty=transfer_penalty,
        economics=rt.Economics(fare=fare),
    )
    return np.asarray(getattr(scores, name))


def test_derivatives_and_elasticities(float64):
    study = rt.sensitivity(
        CITY, SERVICES, choice=rt.Logit(0.4, 0.5), transfer_penalty=2, economics=PRICES
    )
    values = {
        "alpha": 0.4,
        "beta": 0.5,
        "transfer_penalty": 2.0,
        "fare": 5.0,
        "link_time": 1.0,
        "frequency": 1.0,
    }
    for name in ("ridership", "profit"):
        for key, value in values.items():
            slope = (
                score(name, **{key: value + 1e-6}) - score(name, **{key: value - 1e-6})
            ) / 2e-6
            np.testing.assert_allclose(study.derivatives[name][key], slope, rtol=1e-5)
            np.testing.assert_allclose(
                study.elasticities[name][key],
                slope * value / np.abs(score(name)),
                rtol=1e-5,
            )
    quicker = 1 - 1e-6 * (np.arange(len(CITY.links)) == 2)[:, None] / CITY.link_time
    np.testing.assert_allclose(
        study.link_gain[:, 2],
        (score("ridership", link_time=quicker) - score("ridership")) / 1e-6,
        1e-4,
    )
    sooner = 1 / (1 - 1e-6 * SERVICES.frequency / 30 * [0, 1, 0])
    np.testing.assert_allclose(
        study.line_gain[:, 1],
        (score("ridership", frequency=sooner) - score("ridership")) / 1e-6,
        1e-4,
    )


@pytest.mark.parametrize(
    ("objective", "alphas"),
    [("ridership", [-1, 0, 3]), ("ridership", [-200, 0, 90]), ("profit", [-3, 0, 4])],
)
def test_a_sweep_equals_separate_calls(objective, alphas):
    betas = [0, 0.3, 40]
    grid = rt.sweep(
        CITY, SERVICES, alphas, betas, objective=objective, transfer_penalty=2
    )
    expected = np.moveaxis(
        [[score(objective, alpha, beta) for beta in betas] for alpha in alphas], 2, 0
    )
    np.testing.assert_allclose(grid.values, expected, rtol=1e-4, atol=1e-2)
    np.testing.assert_allclose(
        grid.regret, expected.max(axis=0) - expected, atol=1e-4 * np.abs(expected).max()
    )


def test_the_best_design_changes_where_two_are_equal():
    grid = rt.sweep(
        CITY,
        SERVICES,
        np.linspace(-2, 8, 101),
        [0.5],
        objective="profit",
        transfer_penalty=2,
    )
    assert grid.switches
    for switch in grid.switches:
        profit = score("profit", switch["alpha"], switch["beta"])
        assert profit[switch["from"]] == pytest.approx(profit[switch["to"]], abs=1e8)
    assert len(rt.plot_study(grid).axes) == 2


def test_intervals(marin9, float64):
    designs, choice = rt.Links(random_links(marin9, 5)[2:]), rt.Logit(0.2, 1.0)
    covariance = [[0.004, 0.002], [0.002, 0.003]]
    found = rt.intervals(marin9, designs, covariance, choice=choice, samples=20_000)
    draws = np.random.default_rng(5).multivariate_normal([0.2, 1.0], covariance, 400)
    drawn = np.array(
        [
            rt.evaluate(marin9, designs, choice=rt.Logit(*draw)).ridership
            for draw in draws
        ]
    )
    np.testing.assert_allclose(found.standard_error, drawn.std(axis=0), rtol=0.1)
    np.testing.assert_allclose(
        found.sampled, found.delta, atol=0.2 * found.standard_error.max()
    )
    assert found.chance_best.tolist() == [0, 0, 1]
    with pytest.raises(rt.InputError, match="semi-definite"):
        rt.intervals(marin9, designs, [[1, 2], [2, 1]])
    with pytest.raises(rt.InputError, match="Use the logit"):
        rt.sensitivity(marin9, designs, choice=rt.Threshold())
