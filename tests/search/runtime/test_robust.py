import numpy as np
import pytest

import rtnd_jax as rt

CITY = rt.generate("grid", 8, 1)
EVERY = rt.Links(
    np.arange(2 ** len(CITY.links))[:, None] >> np.arange(len(CITY.links)) & 1
)
DEVIATION = CITY.demand * (np.random.default_rng(0).random((8, 8)) < 0.4)


@pytest.mark.parametrize(
    ("model", "methods"),
    [
        (rt.Failures(measure="worst", bridging=False), [rt.Exact(), rt.Annealing()]),
        (rt.UncertainDemand(gamma=9.5), [rt.Exact()]),
        (rt.UncertainDemand(rho=0.02), [rt.Exact(), rt.Grasp()]),
    ],
)
def test_searches_equal_enumeration(model, methods):
    city = CITY.replace(deviation=DEVIATION)
    problem = rt.LinkProblem(city, budget="70%", robust=model)
    every = rt.assess(city, EVERY, model)
    allowed = np.asarray(every.scores.build_cost) <= problem.budget
    best_nominal = float(np.max(every.nominal[allowed]))
    allowed &= np.asarray(every.nominal) >= best_nominal * (
        1 - (getattr(model, "rho", None) or 1)
    )
    for method in methods:
        result = rt.solve(problem, method, stop=rt.Stop(iterations=200))
        assert result.objective == pytest.approx(
            float(np.max(every.value[allowed])), rel=1e-5
        )
        both = result.protection
        assert both.nominal.nominal == pytest.approx(best_nominal, rel=1e-5)
        assert both.nominal.value <= both.robust.value == result.objective
        assert both.price == pytest.approx(
            1 - result.scores.ridership / both.nominal.nominal
        )


@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_disruptions_on_marin9_converge_from_different_starts(marin9):
    def solve(rate, start=None):
        model = rt.Disruptions([rt.Train(failure_rate=rate, capacity=10)])
        problem = rt.LineProblem(
            marin9, max_lines=5, choice=rt.Threshold(), robust=model
        )
        result = rt.solve(
            problem,
            rt.Annealing(chains=2, proposals=16),
            stop=rt.Stop(iterations=300),
            start=start and rt.Lines.from_ids(marin9, start),
        )
        assert result.protection.outcome == "converged"
        assert result.protection.rounds[-1].difference <= 1e-6
        return result

    results = [
        solve(1e-3, start) for start in ([[1, 2]], [[9, 1, 2, 4, 8, 6, 7, 5, 3]])
    ]
    assert (
        len(
            {
                frozenset(np.flatnonzero(r.protection.robust.details["probability"]))
                for r in results
            }
        )
        == 1
    )
    calm = [
        result.protection.robust.details["no_disruption"]
        for result in (results[0], solve(1e-4))
    ]
    assert 0 < calm[0] < calm[1] < 1


def test_an_oscillation_is_reported():
    """Riders take one of two like routes. Whichever is built fails so often that the other looks better."""
    demand = np.zeros((4, 4))
    demand[0, 3] = 1000
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 3], [0, 2], [2, 3]],
        [1, 1, 1, 1.01],
        demand,
        alt_time=9,
        link_cost=1,
        station_cost=0,
    )
    model = rt.Disruptions([rt.Train(failure_rate=0.1)], rounds=5)
    with pytest.warns(UserWarning, match="oscillating after 5 rounds"):
        result = rt.solve(
            rt.LinkProblem(city, budget=2, choice=rt.Threshold(), robust=model)
        )
    assert (result.protection.outcome, result.status) == ("oscillating", "feasible")
    assert result.objective == min(step.objective for step in result.protection.rounds)


def test_stages_share_the_slowest_clock(monkeypatch):
    """Processes whose clocks differ must still give each stage the same time, or they fall out of step."""
    given = []

    def stage(problem, stop, *_, **__):
        given.append(stop.seconds)
        raise rt.Interrupted(None)

    monkeypatch.setattr("rtnd_jax.search.solve.run", stage)
    monkeypatch.setattr(
        "rtnd_jax.paths.devices.from_each_process",
        lambda own, mesh: np.array([own, [54.0]]),
    )
    with pytest.raises(rt.Interrupted):
        rt.solve(rt.LinkProblem(CITY, robust=rt.Failures()), stop=rt.Stop(seconds=100))
    assert given == [pytest.approx((94 - 54) / 4)]
