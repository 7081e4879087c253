"""Searches over kept lines, for a fleet, and in stages."""

import itertools

import jax
import numpy as np
import pytest

import rtnd_jax as rt
from rtnd_jax.model.geometry import flattened
from rtnd_jax.model.line_sets import joined
from rtnd_jax.search import scoring_time

pytestmark = pytest.mark.slow

BRIEF = rt.Stop(iterations=40)


@pytest.fixture(scope="module")
def town():
    return rt.generate("town", 36)


def exact(city, design, **options):
    with jax.enable_x64():
        return jax.device_get(rt.evaluate(city, design, **options))


@pytest.mark.parametrize(
    "method",
    [rt.Annealing(), rt.PoolAnnealing(), rt.Alns()],
    ids=lambda m: type(m).__name__,
)
def test_a_new_line_keeps_to_its_limits_and_is_scored_exactly(town, method):
    problem = rt.LineProblem(
        town, keep=town.plan, max_lines=1, min_length=1.5, max_length=3, max_turn=40
    )
    result = rt.solve(problem, method, stop=BRIEF)
    assert result.objective == pytest.approx(
        exact(town, joined(town.plan, result.design)).ridership, rel=1e-12
    )
    assert result.objective > exact(town, town.plan).ridership
    stops = result.design.stops[0][result.design.stops[0] >= 0]
    hops = np.diff(flattened(town.coordinates, False)[stops], axis=0)
    assert 1.5 <= np.linalg.norm(hops, axis=1).sum() <= 3
    turns = np.degrees(np.abs(np.angle((hops[1:] @ [1, 1j]) / (hops[:-1] @ [1, 1j]))))
    assert (turns <= 40).all()


def test_the_best_new_line_equals_enumeration(marin9):
    kept = rt.Lines.from_ids(marin9, [[1, 3, 5]], [60])
    pool = rt.line_pool(marin9).stops
    scores = exact(marin9, rt.Lines(pool[:, None], [60]), keep=kept)
    added = scores.build_cost - exact(marin9, kept).build_cost
    result = rt.solve(rt.LineProblem(marin9, keep=kept, max_lines=1, budget=15))
    assert (result.objective, result.status) == (
        pytest.approx(scores.ridership[added <= 15].max()),
        "optimal",
    )


def test_kept_lines_grow_only_at_their_ends(marin9):
    kept = rt.Lines.from_ids(marin9, [[3, 5], [4, 8]])
    result = rt.solve(
        rt.LineProblem(marin9, keep=kept, extend=True, budget=12),
        stop=rt.Stop(iterations=100),
    )
    whole = (
        joined(result.kept, result.design) if result.kept is not None else result.design
    )
    lines = ["-".join(map(str, line)) for line in whole.to_ids(marin9)]
    assert len(lines) == 2
    assert all(any(old in line for line in lines) for old in ("3-5", "4-8"))
    assert 0 < result.scores.build_cost - exact(marin9, kept).build_cost <= 12
    assert result.objective == pytest.approx(exact(marin9, whole).ridership)


@pytest.mark.parametrize(
    "method", [rt.Annealing(), rt.Gradient()], ids=lambda m: type(m).__name__
)
def test_retiming_with_todays_fleet(town, method):
    problem = rt.ServiceProblem(
        town, lines=town.plan, objective="served_time", max_fleet="today"
    )
    result = rt.solve(problem, method, stop=BRIEF)
    today = exact(town, town.plan, economics=problem.economics)
    assert result.objective < today.served_time
    assert result.scores.fleet.sum() <= today.fleet.sum() + 1e-9
    np.testing.assert_array_equal(
        result.design.frequency[::2], result.design.frequency[1::2]
    )


def test_the_front_of_time_against_fleet():
    city, plan = rt.generate_layout("7x3")
    prices, levels = rt.Economics(fractional_fleet=True), (2, 5, 11)
    options = {"assignment": "strategies", "economics": prices}
    problem = rt.ServiceProblem(
        city, lines=plan, objective="mean_time", frequencies=levels, **options
    )
    front = rt.solve(problem, pareto=True).front
    every = exact(
        city, rt.Lines(plan.stops, list(itertools.product(levels, repeat=3))), **options
    )
    points = np.c_[every.mean_time, every.fleet.sum(axis=1)].round(9)
    best = [
        point
        for point in points
        if not ((points <= point).all(axis=1) & (points < point).any(axis=1)).any()
    ]
    assert front.names == ("mean_time", "fleet")
    np.testing.assert_allclose(front.points, sorted(best, key=lambda point: point[1]))


def test_stages_of_links_equal_enumeration():
    city = rt.generate("grid", 6)
    sets = np.array(list(itertools.product([False, True], repeat=len(city.links))))
    scores = exact(city, rt.Links(sets))
    budgets = [0.3 * city.full_cost, 0.6 * city.full_cost]
    first, second = (
        np.where(scores.build_cost <= budget, scores.ridership, -np.inf)
        for budget in budgets
    )
    nested = (sets[:, None] <= sets[None]).all(axis=2)
    best = np.where(nested, 3 * first[:, None] + second[None], -np.inf).max()
    problem = rt.LinkProblem(city, stages="30%,60%", stage_weights=[3, 1])
    for method, stop in [(rt.Exact(), None), (rt.Annealing(), rt.Stop(iterations=100))]:
        result = rt.solve(problem, method, stop=stop)
        assert result.objective == pytest.approx(best)
        assert (result.stages[0].design.built <= result.stages[1].design.built).all()


def test_stages_of_lines_nest(marin9):
    result = rt.solve(
        rt.LineProblem(marin9, max_lines=3, stages=[20, 45]),
        stop=rt.Stop(iterations=100),
    )
    first, second = (
        set(map(tuple, stage.design.to_ids(marin9))) for stage in result.stages
    )
    assert first < second
    assert all(
        stage.scores.build_cost <= stage.budget + 1e-9 for stage in result.stages
    )
    assert result.objective == pytest.approx(
        sum(exact(marin9, s.design).ridership for s in result.stages)
    )


def test_lines_come_back_round_one_way_streets_without_circling():
    """Two one-way streets, side by side and joined only at their ends."""
    links = [[0, 1], [1, 2], [2, 3], [3, 4], [4, 5], [5, 6], [6, 0], [3, 7]]
    demand = np.zeros((8, 8))
    demand[[0, 7], [7, 0]] = 10
    city = rt.Instance.from_arrays(
        links, 1, demand, one_way=[True] * 7 + [False], terminal=demand.any(axis=0)
    )
    problem = rt.LineProblem(city, line_count=1, max_stops=6, objective="served_time")
    lines = rt.solve(problem, stop=rt.Stop(iterations=5)).design.to_ids(city)
    assert sorted(lines) == [[0, 1, 2, 3, 7], [7, 3, 4, 5, 6, 0]]
    with pytest.raises(rt.InfeasibleError, match="way round"):
        rt.solve(
            rt.LineProblem(city, line_count=1, max_stops=5), stop=rt.Stop(iterations=5)
        )


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["ridership", "accessibility"])
def test_a_search_by_estimates_finds_the_best_line_and_reports_its_exact_score(
    objective, monkeypatch
):
    monkeypatch.setattr(scoring_time, "WORTH_ESTIMATING", 0)
    town = rt.generate("town", 25)
    options = {
        "keep": town.plan,
        "assignment": "strategies",
        "accessibility": rt.Accessibility(within=20),
    }
    problem = rt.LineProblem(
        town, max_lines=1, max_stops=2, objective=objective, **options
    )
    result = rt.solve(problem, stop=rt.Stop(iterations=30))
    assert (result.scoring["way"], result.scoring["estimated"]) == ("new_lines", True)
    every_line = rt.Lines(town.links[~town.existing][:, None], [problem.frequency])
    exact = getattr(rt.evaluate(town, every_line, **options), objective)
    assert result.objective == pytest.approx(
        getattr(rt.evaluate(town, result.design, **options), objective)
    )
    assert result.objective - exact.min() >= 0.9 * np.ptp(exact) > 0
