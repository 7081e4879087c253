"""The options that follow the papers to the letter."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

import rtnd_jax as rt

pytestmark = pytest.mark.slow

STRICT = rt.Threshold(strict=True)


@pytest.mark.parametrize(
    ("objective", "robust"),
    [
        ("ridership", rt.Failures(access_time=0.1)),
        ("ridership", rt.Failures(bridging=False)),
        ("profit", None),
        ("profit", rt.UncertainDemand(deviation=0.6)),
        ("profit", rt.UncertainDemand(gamma=4.5)),
        ("profit", rt.UncertainDemand(rho=0.01)),
    ],
    ids=["bridged", "closed", "profit", "strict", "budgeted", "light"],
)
def test_the_integer_program_equals_enumeration(objective, robust):
    random = np.random.default_rng(0)
    city = rt.generate("grid", 6)
    links = len(city.links)
    city = city.replace(
        deviation=city.demand * random.random((6, 6)),
        failure_probability=random.uniform(0, 0.1, links),
        link_upkeep=random.uniform(0, 4, links),
        access_time=np.where(np.arange(links) % 2, 0.5, np.nan),
    )
    prices = rt.Economics(fare=0.1, hours=1, years=2, station_upkeep=1)
    problem = rt.LinkProblem(
        city,
        budget="80%",
        objective=objective,
        choice=STRICT,
        economics=prices,
        robust=robust,
    )
    listed, program = (
        rt.solve(problem, rt.Exact(max_designs=most)) for most in (None, 1)
    )
    assert listed.objective > 0
    assert (program.objective, program.status) == (
        pytest.approx(listed.objective),
        "optimal",
    )
    assert program.bound == pytest.approx(listed.objective)


def test_each_link_and_station_may_have_its_own_upkeep_and_access_time(tmp_path):
    demand = 10 * np.eye(3, k=2)
    own = {
        "link_upkeep": [7, np.nan],
        "station_upkeep": [np.nan, 5, 0],
        "access_time": [np.nan, 4],
    }
    made = rt.Instance.from_arrays(
        [[0, 1], [1, 2]], [2, 2], demand, link_length=3, failure_rate=[0, 0.1], **own
    )
    rt.save(made, tmp_path)
    for city in (
        made,
        rt.load(tmp_path),
        rt.Instance.from_networkx(made.to_networkx()),
    ):
        design = rt.Links([True, True])
        prices = rt.Economics(years=1, track_upkeep=100, station_upkeep=1000)
        assert (
            rt.evaluate(city, design, economics=prices).upkeep_cost
            == 7 + 300 + 1000 + 5
        )
        failures = rt.assess(
            city, design, rt.Failures(access_time=1), objective="mean_time"
        )
        assert failures.details["link_value"].tolist() == [2 + 3 + 1, 2 + 3 + 4]
        disruptions = rt.assess(
            city, design, rt.Disruptions([rt.Train(failure_rate=0.5)])
        )
        np.testing.assert_allclose(
            disruptions.details["probability"], [0, 0.1], atol=1e-7
        )


@pytest.mark.parametrize("assignment", ["quickest", "strategies"])
def test_full_trains_carry_what_a_linear_program_allows(assignment):
    city, layout = rt.generate_layout("6x2")
    plan = rt.Lines(layout.stops, [6, 4], [1, 1])
    options = {"assignment": assignment, "pairs": True, "loads": True}
    riders = (city.demand * rt.evaluate(city, plan, **options).shares).ravel()

    def loads(demand):
        return rt.evaluate(
            city.replace(demand=demand), plan, choice=rt.Threshold(1e6), **options
        ).line_load

    uses = np.array(jax.vmap(loads)(np.eye(36).reshape(36, 6, 6))).reshape(36, -1).T
    places = np.repeat(40 * np.array([6, 4]), len(uses) // 2)
    most = -linprog(-np.ones(36), uses, places, bounds=np.c_[np.zeros(36), riders]).fun
    prices = rt.Economics(carriage_capacity=40, max_carriages=1, turn_away=True)
    scores = rt.evaluate(city, plan, economics=prices, **options)
    assert most < 0.9 * riders.sum()
    assert 0.99 * most <= scores.ridership <= most * (1 + 1e-5)
    assert scores.overload == 0
    assert (city.demand * scores.shares).sum() == pytest.approx(
        float(scores.ridership), rel=1e-5
    )


def test_crowding_can_stop_at_the_maximum_load_factor():
    city = rt.Instance.from_arrays([[0, 1]], [10], [[0, 2500], [0, 0]], alt_time=25)
    plans = rt.Lines([[0, 1]], [[8], [11]], [1])
    free = rt.evaluate(city, plans).ridership
    prices = {"max_carriages": 1, "max_load_factor": 1.2}
    always, within = (
        rt.evaluate(
            city, plans, economics=rt.Economics(crowd_within_limit=flag, **prices)
        )
        for flag in (False, True)
    )
    assert always.ridership[0] < within.ridership[0] == free[0]
    assert within.overload[0] > 0
    assert always.ridership[1] == within.ridership[1] < free[1]


def test_the_papers_stopping_rule(marin9):
    model = rt.Disruptions([rt.Train(failure_rate=1e-4, capacity=4)], stopping="cost")
    protection = rt.solve(
        rt.LinkProblem(marin9, choice=rt.Threshold(), robust=model)
    ).protection
    assert (protection.outcome, len(protection.rounds)) == ("converged", 2)


def test_grasps_improvement_builds_on_its_construction():
    city = rt.generate("grid", 12, columns=6)
    assert np.ptp(city.coordinates, axis=0).tolist() == pytest.approx([11, 3], abs=1)
    problem = rt.LinkProblem(city, choice=STRICT)

    def found(improve):
        method = rt.Grasp(candidates=4, walkers=1, improve=improve, restart=False)
        return np.array(
            [
                rt.solve(
                    problem, method, stop=rt.Stop(iterations=200), seed=s
                ).objective
                for s in range(6)
            ]
        )

    built, improved = found(False), found(True)
    assert (built <= improved).all()
    assert (built < improved).any()


def test_one_command_reruns_the_papers(rtnd):
    found = rtnd("reproduce kermanshahi codina thesis garcia-archilla --quick --json")
    _, _, optimum, ours, _, mean = found["kermanshahi"][0]["rows"][0]
    assert optimum == ours >= mean > 0.9 * optimum
    for *_, published, ours in found["codina"][0]["rows"]:
        assert ours == pytest.approx(published, rel=3e-3)
    assert len(found["garcia-archilla"][0]["rows"]) == 4
    assert "kermanshahi" in rtnd("reproduce kermansahi", status=2)
