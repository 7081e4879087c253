import itertools
import math

import numpy as np
import pytest
import reference
from cases import random_city, random_links, random_plans

import rtnd_jax as rt
from rtnd_jax.scoring.robust.disruptions import failure_probability, least_services

CITY = random_city(4, 8, 13, existing=1)
BUILT = random_links(CITY, 6)


def failed_values(city, design, model, score, choice):
    """Each built link's value with its times replaced, one at a time."""
    lines = isinstance(design, rt.Lines)
    built = (
        reference.links_under(city, reference.lines_of(design.stops))
        if lines
        else design.built | city.existing
    )
    values = {}
    for link in np.flatnonzero(built):
        times, (a, b) = reference.arc_times(city), city.links[link].tolist()
        for arc in [(a, b), (b, a)]:
            bus = reference.exact(city.alt_time[arc]) + reference.exact(
                model.access_time
            )
            times[arc] = bus if model.bridging else math.inf
        if lines:
            values[link] = reference.score_lines(
                city, design.stops, choice, penalty=0.2, times=times
            )[score]
            continue
        graph = reference.link_graph(city, built)
        graph.remove_edges_from([(a, b), (b, a)])
        graph.add_weighted_edges_from(
            (*arc, times[arc]) for arc in [(a, b), (b, a)] if model.bridging
        )
        values[link] = reference.rider_scores(
            city, reference.graph_times(graph), choice
        )[score]
    return values


@pytest.mark.parametrize(
    "designs",
    [rt.Links(BUILT), rt.Lines(random_plans(CITY, 3))],
    ids=["links", "lines"],
)
def test_failures_equal_brute_force(backend, designs):
    chance = CITY.link_time.mean(axis=1) / (16 * CITY.link_time.mean(axis=1).sum())
    for model in (rt.Failures(access_time=0.3), rt.Failures(bridging=False)):
        found = rt.assess(CITY, designs, model, transfer_penalty=0.2, backend=backend)
        for index, nominal in enumerate(np.asarray(found.nominal)):
            values = failed_values(CITY, designs[index], model, "ridership", rt.Logit())
            mean = (1 - chance[list(values)].sum()) * nominal + chance[
                list(values)
            ] @ list(values.values())
            assert found.value[index] == pytest.approx(mean, rel=1e-5)
            worst = pytest.approx(min(values.values()), rel=1e-5, abs=1e-3)
            assert found.details["worst"][index] == worst
            assert values[int(found.details["critical_link"][index])] == worst


def test_failures_of_a_minimised_score_and_of_nothing():
    city = random_city(4, 8, 13, directed=False, existing=0)
    found = rt.assess(
        city, rt.Links(BUILT), rt.Failures(measure="worst"), objective="system_time"
    )
    values = failed_values(
        city, rt.Links(BUILT[4]), rt.Failures(), "system_time", rt.Logit()
    )
    assert found.value[4] == pytest.approx(max(values.values()), rel=1e-5)
    assert (found.value[0], found.details["critical_link"][0]) == (found.nominal[0], -1)
    safe = rt.assess(
        city.replace(failure_probability=0),
        rt.Links(BUILT),
        rt.Failures(measure="worst"),
        objective="system_time",
    )
    np.testing.assert_array_equal(
        [safe.value, safe.details["mean"]], [safe.nominal] * 2
    )


def test_budgeted_demand(float64):
    shares = reference.score_links(CITY, BUILT[3], rt.Logit())["shares"]
    losses, nominal = (
        np.sort((0.3 * CITY.demand * shares).ravel())[::-1],
        (CITY.demand * shares).sum(),
    )

    def value(gamma, objective="ridership"):
        return float(
            rt.assess(
                CITY,
                rt.Links(BUILT[3]),
                rt.UncertainDemand(gamma=gamma, deviation=0.3),
                objective=objective,
            ).value
        )

    values = [value(gamma) for gamma in (0, 1, 2.5, 16, 20, 56)]
    expected = [
        0,
        losses[0],
        losses[:2].sum() + losses[2] / 2,
        losses[:16].sum(),
        losses[:20].sum(),
        0.3 * nominal,
    ]
    np.testing.assert_allclose(nominal - np.array(values), expected, atol=1e-9)
    assert values == sorted(values, reverse=True)
    assert values[-1] == value(None)
    low = rt.evaluate(
        CITY.replace(demand=0.7 * CITY.demand),
        rt.Links(BUILT[3]),
        economics=rt.Economics(),
    )
    assert value(None, "profit") == pytest.approx(float(low.profit))


def test_scenarios():
    demands = CITY.demand * np.random.default_rng(0).uniform(0.5, 1.5, (4, 1, 1))
    chance, shares = (
        np.array([0.4, 0.1, 0.2, 0.3]),
        reference.score_links(CITY, BUILT[3], rt.Logit())["shares"],
    )
    riders = (demands * shares).sum(axis=(1, 2))
    found = rt.assess(
        CITY,
        rt.Links(BUILT[3]),
        rt.Scenarios(demands, chance, measure="cvar", level=0.6),
    )
    tenths = np.sort(np.repeat(riders, [4, 1, 2, 3]))
    measures = [found.details["mean"], found.details["worst"], found.value]
    np.testing.assert_allclose(
        measures, [tenths.mean(), tenths[0], tenths[:4].mean()], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("rate", "expected"),
    [(1e-3, [0.772, 0.0227, 0.0461]), (1e-4, [0.972, 0.00282, 0.00565])],
)
def test_codinas_probabilities(rate, expected):
    chance = failure_probability(np.array([[29]] * 8 + [[58]]), np.array([[rate]]))
    assert [
        float(f"{p:.3g}") for p in (1 - chance.sum(), chance[0], chance[8])
    ] == expected


def test_services_and_disruptions_equal_brute_force(marin9, float64):
    plan = rt.Lines.from_ids(marin9, [[1, 3, 5, 6], [2, 3, 5, 7], [4, 5, 6, 8]])
    trains = [
        rt.Train(failure_rate=0.01, capacity=60),
        rt.Train(failure_rate=0.03, capacity=100, cost=1.4),
    ]
    shared = {"choice": rt.Threshold(), "transfer_penalty": 0.2}
    flow = np.asarray(rt.evaluate(marin9, plan, loads=True, **shared).link_flow)
    uses = np.array(
        [
            reference.links_under(marin9, [line])
            for line in reference.lines_of(plan.stops)
        ]
    ).T.astype(int)
    every = np.array(list(itertools.product(range(4), repeat=6))).reshape(-1, 3, 2)
    costs = every @ [1, 1.4] @ (marin9.link_time.sum(axis=1) @ uses)
    enough = (every @ [60, 100] @ uses.T >= flow.max(axis=1)).all(axis=1)
    services = least_services(marin9, plan, flow, trains).on_lines
    assert costs[(every == services).all(axis=(1, 2)) & enough] == pytest.approx(
        [costs[enough].min()]
    )

    odds = 0.99 ** -(uses @ services[:, 0]) * 0.97 ** -(uses @ services[:, 1]) - 1
    values = failed_values(
        marin9, plan, rt.Failures(bridging=False), "system_time", rt.Threshold()
    )
    calm = reference.score_lines(marin9, plan.stops, rt.Threshold(), penalty=0.2)
    minutes = (calm["system_time"] + odds[list(values)] @ list(values.values())) / (
        1 + odds.sum()
    )
    found = rt.assess(marin9, plan, rt.Disruptions(trains), **shared)
    assert found.value == pytest.approx(calm["build_cost"] + 0.09 * minutes)
    assert found.details["transit_minutes"] + found.details[
        "alt_minutes"
    ] == pytest.approx(minutes)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        (
            "is 1.5; give a number from 0 to 1",
            lambda: CITY.replace(failure_probability=1.5),
        ),
        (
            "sums to 2.6",
            lambda: rt.assess(
                CITY.replace(failure_probability=0.2), rt.Links(BUILT), rt.Failures()
            ),
        ),
        (
            "above the demand",
            lambda: rt.assess(
                CITY.replace(deviation=1), rt.Links(BUILT), rt.UncertainDemand()
            ),
        ),
        ("needs deviations", lambda: rt.LinkProblem(CITY, robust=rt.UncertainDemand())),
        ("from 0 to 1", lambda: rt.UncertainDemand(deviation=1.2)),
        (
            "summing to 1",
            lambda: rt.LinkProblem(
                CITY, robust=rt.Scenarios(np.ones((2, 8, 8)), [0.7, 0.7])
            ),
        ),
        ("failure_rate is 2", lambda: rt.Train(failure_rate=2)),
    ],
)
def test_bad_input(message, call):
    with pytest.raises(rt.InputError, match=message):
        call()


def test_uncertain_demand_refuses_a_function_that_it_cannot_lower(marin9):
    plan, model = (
        rt.Lines.from_ids(marin9, [[1, 3, 5]]),
        rt.UncertainDemand(deviation=0.5),
    )
    with pytest.raises(rt.InputError, match="not direct_trips"):
        rt.assess(marin9, plan, model, objective=lambda scores: scores.direct_trips)
    found = rt.assess(
        marin9,
        plan,
        model,
        objective=lambda scores: scores.ridership - scores.route_time,
    )
    assert found.value == pytest.approx(found.scores.ridership / 2 - 1.2)


def test_a_failure_that_helps_is_noted(rtnd, tmp_path):
    (tmp_path / "link.txt").write_text("1-9\n")
    found = rtnd(
        "evaluate marin9 link.txt --mu 1 --robust failures --measure worst --json"
    )["designs"][0]
    assert (found["ridership"], found["robust_value"]) == (8, 19)
    assert "such as 1-9, improves the objective" in rtnd.notes
