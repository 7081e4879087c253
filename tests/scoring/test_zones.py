"""Zones, walks, one-way lines, strategies and kept lines, against an independent reference."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import transit_reference as reference
from cases import (
    assert_scores,
    random_plans,
    random_timetable,
    random_town,
    without_ties,
)

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.line_sets import joined
from rtnd_jax.paths import blocks

LOGIT = rt.Logit(0.2, 0.1)
both_assignments = pytest.mark.parametrize("assignment", ["quickest", "strategies"])


def logit(time, alt_time):
    return 1 / (1 + np.exp(0.2 - 0.1 * (alt_time - time)))


@both_assignments
def test_scores_and_loads_equal_the_reference(backend, assignment):
    city, arrays = random_town(0)
    plans = rt.Lines.stack(random_timetable(city, seed) for seed in range(12))
    weights = {"walk_weight": 1.5, "wait_weight": 2}
    options = {
        "choice": LOGIT,
        "transfer_penalty": 2,
        "assignment": assignment,
        "backend": backend,
    }
    scores = jax.device_get(
        rt.evaluate(city, plans, loads=True, pairs=True, **weights, **options)
    )
    for plan, own in zip(plans, scores):
        expected = reference.assign(
            arrays, plan, logit, assignment == "strategies", 2, **weights
        )
        assert_scores(
            own,
            expected,
            ["times", "ridership", "served_time", "unserved", "system_time"],
        )
    distinct = without_ties(plans)
    scores = jax.device_get(
        rt.evaluate(city, distinct, loads=True, pairs=True, **weights, **options)
    )
    for plan, own in zip(distinct, scores):
        assert_scores(
            own,
            reference.assign(
                arrays, plan, logit, assignment == "strategies", 2, **weights
            ),
        )


@pytest.mark.parametrize("seed", range(2, 5))
@both_assignments
def test_larger_towns_in_float64(seed, assignment, float64):
    city, arrays = random_town(seed, stations=40, zones=35 + 33 * seed % 100, links=90)
    plan = without_ties(random_timetable(city, seed, lines=20, longest=9))
    scores = rt.evaluate(
        city,
        plan,
        choice=LOGIT,
        assignment=assignment,
        loads=True,
        pairs=True,
        backend="cpu",
    )
    assert_scores(
        scores,
        reference.assign(arrays, plan, logit, assignment == "strategies", 5),
        rtol=1e-9,
    )


@both_assignments
def test_back_ends_break_ties_alike(assignment, monkeypatch):
    """In small blocks, so that xla takes the destinations in several parts."""
    monkeypatch.setattr(blocks, "table_bytes", lambda platform: 4096)
    city, _ = random_town(5, zones=21, ties=True)
    plans = rt.Lines.stack(
        random_timetable(city, seed, ties=True) for seed in range(20)
    )
    options = {
        "loads": True,
        "pairs": True,
        "transfer_penalty": 0,
        "assignment": assignment,
    }
    on_xla = rt.evaluate(city, plans, backend="xla", **options)
    assert_scores(rt.evaluate(city, plans, backend="cpu", **options), on_xla.to_dict())


def test_links_use_access_at_both_ends(backend):
    city, arrays = random_town(2)
    built = np.random.default_rng(0).random((4, len(city.links))) < 0.5
    scores = rt.evaluate(
        city, rt.Links(built), choice=LOGIT, loads=True, pairs=True, backend=backend
    )
    for own, flags in zip(jax.device_get(scores), built):
        as_lines = rt.Lines(np.where(flags[:, None], city.links, -1))
        expected = reference.assign(
            arrays | {"platform_time": np.zeros(14)}, as_lines, logit
        )
        assert_scores(own, expected, ["times", "ridership", "system_time"])
        assert_scores(own, {"link_flow": expected["line_load"][:, 0]})
        assert (
            own.build_cost
            == city.link_cost[flags].sum()
            + city.station_cost[np.unique(city.links[flags])].sum()
        )


@pytest.mark.parametrize("ties", [False, True])
def test_keeping_lines_equals_joining_them(backend, ties):
    city, _ = random_town(3, stations=20, zones=37, links=50, ties=ties)
    kept = random_timetable(city, 0, lines=8, ties=ties)
    new = rt.Lines.stack(
        random_timetable(city, seed, lines=2, longest=7, ties=ties)
        for seed in range(1, 40)
    )
    access = rt.Accessibility(within=22, groups=["elderly"])
    options = {
        "pairs": True,
        "transfer_penalty": 1,
        "accessibility": access,
        "backend": backend,
    }
    expected = rt.evaluate(city, joined(kept, new), **options).to_dict()
    assert_scores(rt.evaluate(city, new, keep=kept, **options), expected)
    if backend == "cpu":
        assert_scores(
            jax.jit(partial(rt.evaluate, city, keep=kept, **options))(new), expected
        )


def test_riders_may_board_a_new_line_twice(backend):
    """A kept express cuts off the new line's long middle."""
    links = [[0, 1], [1, 2], [2, 3], [3, 4], [1, 3]]
    city = rt.Instance.from_arrays(links, [2, 30, 30, 2, 3], np.eye(5, k=4))
    kept, new = rt.Lines([[1, 3]], [30]), rt.Lines([[0, 1, 2, 3, 4]], [10])
    scores = rt.evaluate(city, new, keep=kept, backend=backend)
    assert scores.mean_time == pytest.approx(3 + 2 + 1 + 3 + 3 + 2)
    assert scores.transfer_shares.tolist() == [0, 0, 1, 0]


def test_keeping_lines_with_loads_prices_and_strategies():
    city, arrays = random_town(3)
    kept = without_ties(random_timetable(city, 0))
    stops = random_plans(city, 3, lines=1)
    new = rt.Lines(stops, [8.0], [2], one_way=[True])
    options = {
        "loads": True,
        "economics": rt.Economics(),
        "assignment": "strategies",
        "choice": LOGIT,
    }
    scores = rt.evaluate(city, new, keep=kept, **options)
    for own, plan in zip(scores, joined(kept, new)):
        expected = reference.assign(arrays, plan, logit, True, 5)
        assert_scores(own, expected, expected.keys() - {"times"})
        assert own.revenue == pytest.approx(
            5 * 6935 * 20 * expected["ridership"], rel=1e-5
        )
    assert scores.carriages[0, -1] == 2


@both_assignments
@pytest.mark.slow
def test_derivatives_match_finite_differences(backend, assignment, float64):
    city, _ = random_town(4)
    kept = random_timetable(city, 1)
    new = rt.Lines(random_plans(city, 1, 2, lines=2)[0], np.array([7.3, 4.1]))
    start = {
        "kept": kept.frequency,
        "new": new.frequency,
        "link_time": city.link_time,
        "platform": city.platform_time,
        "penalty": 2.0,
        "beta": 0.1,
    }

    @jax.jit
    def scores_at(point):
        scores = rt.evaluate(
            city.replace(link_time=point["link_time"], platform_time=point["platform"]),
            changed(new, frequency=point["new"]),
            keep=changed(kept, frequency=point["kept"]),
            choice=rt.Logit(0.2, point["beta"]),
            transfer_penalty=point["penalty"],
            assignment=assignment,
            backend=backend,
        )
        totals = [
            scores.ridership,
            scores.served_time,
            scores.system_time,
            scores.direct_trips,
        ]
        return jnp.stack([*totals, scores.transfer_shares[1]])

    slopes = jax.jit(jax.jacrev(scores_at))(start)
    random = np.random.default_rng(0)
    for name, value in start.items():
        step = 1e-6 * random.uniform(0.5, 1, np.shape(value))
        change = (
            scores_at(start | {name: value + step})
            - scores_at(start | {name: value - step})
        ) / 2
        predicted = np.reshape(slopes[name], (5, -1)) @ np.ravel(step)
        np.testing.assert_allclose(
            predicted, change, rtol=1e-4, atol=1e-11, err_msg=name
        )


@pytest.mark.slow
def test_loads_follow_frequencies_smoothly_under_strategies(float64):
    city, _ = random_town(4)
    plan = random_timetable(city, 1)

    @jax.jit
    def boardings(frequency):
        return rt.evaluate(
            city,
            changed(plan, frequency=frequency),
            assignment="strategies",
            loads=True,
        ).line_boardings

    step = 1e-6 * np.arange(1.0, 7)
    change = (boardings(plan.frequency + step) - boardings(plan.frequency - step)) / 2
    np.testing.assert_allclose(
        jax.jvp(boardings, (plan.frequency,), (step,))[1], change, rtol=1e-4, atol=1e-11
    )


@both_assignments
@pytest.mark.slow
def test_it_lowers_for_cuda_without_a_callback(assignment):
    city, _ = random_town(0)
    kept, new = (
        random_timetable(city, 0),
        rt.Lines(random_plans(city, 3, lines=1), np.ones((3, 1))),
    )

    def work(new):
        options = {
            "keep": kept,
            "assignment": assignment,
            "accessibility": rt.Accessibility(),
        }
        slope = jax.grad(
            lambda f: rt.evaluate(
                city, changed(new, frequency=f), **options
            ).ridership.sum()
        )
        return (
            rt.evaluate(city, new, **options),
            rt.evaluate(city, new, loads=True, **options),
            slope(new.frequency),
        )

    text = jax.jit(work).trace(new).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert "rtnd_cpu" not in text


def test_accessibility_counts_what_is_within_the_limit(backend):
    city, _ = random_town(1)
    plan, columns = random_timetable(city, 3), city.zone_columns
    asked = rt.Accessibility(within=20, groups=["elderly"])
    scores = jax.device_get(
        rt.evaluate(city, plan, accessibility=asked, pairs=True, backend=backend)
    )
    by_zone = (scores.times <= 20) @ columns["jobs"]
    by_person = np.sort(np.repeat(by_zone, 5 * columns["population"].astype(int)))
    expected = {
        "zone_accessibility": by_zone,
        "accessibility": by_person.mean(),
        "worst_served_accessibility": by_person[: len(by_person) * 2 // 5].mean(),
        "group_accessibility": [np.average(by_zone, weights=columns["elderly"])],
    }
    assert_scores(scores, expected)
    smooth = rt.evaluate(
        city, plan, accessibility=rt.Accessibility(within=20, decay=3), backend=backend
    )
    assert_scores(
        smooth,
        {
            "zone_accessibility": 1
            / (1 + np.exp((scores.times.clip(0, 200) - 20) / 3))
            @ columns["jobs"]
        },
    )


def test_a_line_must_respect_one_way_links(backend):
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [2, 0]], [1, 2, 4], np.ones((3, 3)), one_way=[1, 0, 0]
    )
    assert rt.evaluate(city, rt.Links([1, 1, 1]), pairs=True, backend=backend).times[
        :2, :2
    ].tolist() == [
        [0, 1],
        [6, 0],
    ]
    along = rt.Lines([[0, 1, 2]], one_way=[True])
    assert rt.evaluate(city, along, pairs=True, backend=backend).times[
        [0, 2], [2, 0]
    ].tolist() == [3, np.inf]
    for plan in (rt.Lines([[0, 1, 2]]), rt.Lines([[2, 1, 0]], one_way=[True])):
        with pytest.raises(rt.InputError, match="0-1 is one-way"):
            rt.evaluate(city, plan, backend=backend)


def test_the_one_way_lines_of_a_route_share_their_vehicles():
    city = rt.Instance.from_arrays([[0, 1]], [1], np.ones((2, 2)))
    lines = {
        "stops": [[0, 1], [1, 0]],
        "frequency": [4, 4],
        "one_way": [1, 1],
        "times": [[20], [25]],
    }
    fleets = [
        rt.evaluate(city, rt.Lines(**lines, names=n), economics=rt.Economics()).fleet
        for n in (["A", "A"], None)
    ]
    assert [float(fleet.sum()) for fleet in fleets] == pytest.approx([3, 4])
