"""Huge times, closed lines, full trains and traced flags."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import transit_reference
from cases import assert_scores, random_town
from feeds import PLAIN, write_feed

import rtnd_jax as rt
from rtnd_jax.model.instance import topology_of
from rtnd_jax.scoring.riders import crowding

ONE_LINK = rt.Instance.from_arrays(
    [[0, 1]], [20.0], demand=[[0, 3000], [0, 0]], alt_time=[[0, 40], [40, 0]]
)


@pytest.mark.parametrize("assignment", ["quickest", "strategies"])
def test_a_closed_link_changes_no_other_trip(backend, assignment):
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [2, 3]], [1, 3.3, 1], np.diag([0, 100, 0], 1)
    )
    for closed in (999, 99_999, 1e7, 1e9):
        huge = city.replace(link_time=np.array([closed, 3.3, closed]))
        scores = rt.evaluate(
            huge, rt.Lines([[0, 1, 2, 3]], [6]), assignment=assignment, backend=backend
        )
        assert scores.mean_time == pytest.approx(8.3, rel=1e-6)


def test_a_wait_that_is_lost_in_rounding_loses_no_riders(backend):
    options = {"assignment": "strategies", "loads": True, "backend": backend}
    scores = rt.evaluate(ONE_LINK, rt.Lines([[0, 1]], [1e7]), **options)
    assert (scores.mean_time, scores.line_boardings[0]) == pytest.approx(
        (20, float(scores.ridership))
    )


def test_lines_that_call_twice_equal_the_reference(backend):
    city, arrays = random_town(5)
    random = np.random.default_rng(0)
    stops = np.cumsum(random.integers(1, 6, (8, 6, 9)), axis=2) % 7 + random.integers(
        0, 7, (8, 6, 1)
    )
    times, dwell = random.uniform(1, 6, (8, 6, 8)), random.uniform(0, 2, (8, 6, 9))
    plans = rt.Lines(
        stops,
        random.uniform(2, 9, (8, 6)),
        one_way=np.ones(6, bool),
        times=times,
        dwell=dwell,
    )
    scores = rt.evaluate(
        city, plans, assignment="strategies", loads=True, pairs=True, backend=backend
    )
    for plan, own in zip(plans, jax.device_get(scores)):
        expected = transit_reference.assign(
            arrays, plan, lambda t, u: 1 / (1 + np.exp(0.05 * (t - u))), True, 5
        )
        assert_scores(own, expected)


def test_a_closed_line_has_its_one_sided_derivative(backend):
    city = rt.Instance.from_arrays(
        [[0, 1]], [10.0], demand=[[0, 1000], [0, 0]], alt_time=15
    )

    def riders(frequency):
        plan = rt.Lines([[0, 1], [0, 1]], frequency)
        return rt.evaluate(
            city, plan, assignment="strategies", backend=backend
        ).ridership

    # 1000 × beta / 4 × 30 / 6², for either line.
    np.testing.assert_allclose(
        jax.jit(jax.grad(riders))(jnp.array([6.0, 0])), 104.1667, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("prices", "alpha"),
    [
        ({"max_load_factor": 3}, 0.0),
        ({"max_load_factor": 3}, 2.8),
        ({"turn_away": True}, 0.0),
    ],
    ids=["crowded", "on the edge", "turned away"],
)
@pytest.mark.slow
def test_derivatives_pass_through_full_trains(prices, alpha, float64, monkeypatch):
    monkeypatch.setattr(crowding, "TOLERANCE", 1e-7)

    @jax.jit
    def riders(point):
        options = {
            "choice": rt.Logit(point[0], 0.2),
            "economics": rt.Economics(max_carriages=1, **prices),
        }
        return rt.evaluate(ONE_LINK, rt.Lines([[0, 1]], point[1:]), **options).ridership

    point = jnp.array([alpha, 6.0])
    differences = [
        (riders(point + step) - riders(point - step)) / 0.02
        for step in 0.01 * np.eye(2)
    ]
    np.testing.assert_allclose(
        jax.jit(jax.grad(riders))(point), differences, rtol=2e-3, atol=0.05
    )


def test_crowding_that_does_not_settle_warns():
    city = rt.Instance.from_arrays(
        [[0, 1]], [20.0], demand=[[0, 2000], [0, 0]], alt_time=90
    )
    with pytest.warns(UserWarning, match="did not settle"):
        scores = rt.evaluate(
            city,
            rt.Lines([[0, 1], [0, 1]], [6, 6]),
            economics=rt.Economics(max_carriages=1),
        )
    assert not scores.converged


def test_traced_links_must_be_0_or_1(marin9):
    built = np.array([1, 0.01, -3, np.nan], np.float32)[:, None].repeat(15, axis=1)
    assert jax.jit(lambda x: rt.evaluate(marin9, rt.Links(x)).valid)(
        built
    ).tolist() == [
        True,
        False,
        False,
        False,
    ]


def test_a_plan_that_serves_nobody_has_the_worst_served_time(marin9):
    assert rt.evaluate(marin9, rt.Lines([[-1, -1]])).served_time == np.inf


def test_new_lines_over_kept_ones_under_vmap():
    town = rt.generate("town", 16)
    stops = town.links[~town.existing][:4, None]

    def riders(stops):
        return rt.evaluate(
            town, rt.Lines(stops, [12.0]), keep=town.plan, assignment="quickest"
        ).ridership

    np.testing.assert_allclose(
        jax.jit(jax.vmap(riders))(stops), riders(stops), rtol=1e-5
    )


@pytest.mark.parametrize("mode", ["metro", "bus"])
def test_each_thing_pays_its_own_modes_upkeep(tmp_path, mode):
    routes = "route_id,route_type\nr0,3\nr1,1"
    write_feed(
        tmp_path / "feed.zip",
        [PLAIN, "X,7:00:00,7:00:00 C,7:03:00,7:03:00"],
        routes=routes,
    )
    (tmp_path / "zones.csv").write_text(
        "id,lat,lon,population,jobs\n1,40,-3,90,90\n2,40.02,-3,90,90"
    )
    city = rt.load(tmp_path, mode=mode)
    prices = rt.ServiceProblem(city, lines=city.plan).economics
    metro_km = city.link_length[
        topology_of(city).arc_of[tuple(city.plan.stops[1, :2])] // 2
    ]
    for design in (city.plan, rt.Links(city.existing)):
        assert rt.evaluate(city, design, economics=prices).upkeep_cost == pytest.approx(
            20 * 4e5 * (2 + metro_km)
        )
    upgraded = rt.Lines(city.plan.stops[:1, :2], [6], one_way=[True], modes=["metro"])
    more = rt.evaluate(city, upgraded, keep=city.plan, economics=prices).upkeep_cost
    assert more == pytest.approx(20 * 4e5 * (4 + metro_km + 1.112), rel=1e-4)
