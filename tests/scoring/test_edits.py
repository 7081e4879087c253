"""Edited lines over the rest of a plan, rounded line times, and small eager calls."""

import jax
import numpy as np
import pytest
from cases import assert_scores, scored_as_edits

import rtnd_jax as rt
from rtnd_jax.model.line_sets import joined
from rtnd_jax.scoring import dispatch
from rtnd_jax.scoring.scorers import edited_lines
from rtnd_jax.scoring.scorers.prepared import Prepared, compiled_score
from rtnd_jax.search.goal import make_goal
from rtnd_jax.search.view.views import view_of


def directed_city(stations, seed=0):
    city = rt.generate("grid", stations, seed)
    random = np.random.default_rng(seed)
    times = city.link_time * random.uniform(0.5, 1.5, city.link_time.shape)
    return city.replace(link_time=times, platform_time=random.uniform(0, 0.3, stations))


def drawn(city, *shape, circular=False):
    pool = rt.line_pool(city, max_stops=14, circular=circular, size=300).stops
    return pool[np.random.default_rng(shape).integers(len(pool), size=shape)]


@pytest.mark.parametrize(("others", "timed"), [(2, False), (14, True)])
def test_edits_equal_the_whole_plan(backend, others, timed):
    city = directed_city(45)
    rest, new = drawn(city, 3, others, circular=True), drawn(city, 18, 2, circular=True)
    new[::3, 1] = -1

    def plan(stops):
        rows = np.arange(stops.shape[1])
        return (
            rt.Lines(stops, 20.0 + 5 * rows, one_way=rows % 2 == 1)
            if timed
            else rt.Lines(stops)
        )

    options = {"transfer_penalty": 0.2, "backend": backend}
    found = scored_as_edits(city, plan(rest), plan(new), **options)
    whole = rt.evaluate(
        city, joined(plan(rest.repeat(6, axis=0)), plan(new)), **options
    )
    assert_scores(found, whole.to_dict(), edited_lines.GIVEN_SCORES)


def test_edits_need_the_fleet_of_the_whole_plan():
    city = directed_city(45)
    rest, new = (
        rt.Lines(drawn(city, 2, 5), [4, 6, 8, 10, 12]),
        rt.Lines(drawn(city, 6, 2), [3, 20]),
    )
    prices = rt.Economics()
    found = scored_as_edits(city, rest, new, ["mean_time", "fleet"], economics=prices)
    whole = joined(rt.Lines(rest.stops.repeat(3, axis=0), rest.frequency), new)
    expected = rt.evaluate(city, whole, economics=prices).to_dict()
    assert_scores(found, expected, ["mean_time", "fleet"])


@pytest.mark.parametrize("alike", [True, False])
def test_a_search_scores_each_pair_once_only_where_times_are_alike_both_ways(alike):
    city = directed_city(45)
    city = city.replace(
        demand=city.demand * np.random.default_rng(0).random(city.demand.shape)
    )
    if alike:
        city = city.replace(link_time=city.link_time[:, 0])
    rest, new = (
        rt.Lines(drawn(city, 1, 14, circular=True)),
        rt.Lines(drawn(city, 6, 2, circular=True)),
    )
    goal = make_goal(
        view_of(
            rt.LineProblem(
                city, max_lines=16, objective="served_time", transfer_penalty=2
            )
        )
    )
    assert np.triu(goal.setting.city.demand).any() != alike
    found = compiled_score(jax.jit(Prepared.editing)(goal.scorer, rest), new)
    whole = rt.evaluate(city, joined(rest[0], new), transfer_penalty=2)
    assert_scores(found, whole.to_dict(), ["served_time", "unserved"])


@pytest.mark.slow
def test_a_search_over_edits_keeps_to_its_fleet():
    city = directed_city(100)
    problem = rt.NetworkProblem(
        city,
        max_lines=20,
        max_stops=12,
        max_fleet=60,
        budget="100%",
        objective="mean_time",
    )
    result = rt.solve(problem, stop=rt.Stop(iterations=150))
    assert result.scoring["way"] == "edited_lines"
    assert result.progress[-1].objective == pytest.approx(result.objective, rel=1e-5)
    assert 55 <= result.scores.fleet.sum() <= 60
    assert len(set(np.asarray(result.design.frequency).tolist())) > 1


@pytest.mark.slow
def test_a_search_over_edits_reports_what_it_scored():
    city = directed_city(100)
    for limits in (
        {"line_count": 20, "objective": "mean_time", "budget": "100%"},
        {"max_lines": 20, "budget": "20%"},
    ):
        problem = rt.LineProblem(city, max_stops=12, transfer_penalty=1, **limits)
        result = rt.solve(problem, stop=rt.Stop(iterations=150))
        assert result.scoring["way"] == "edited_lines"
        assert result.progress[-1].objective == pytest.approx(
            result.objective, rel=1e-5
        )
        assert result.progress[-1].objective != result.progress[0].objective
        lines = [
            min(line, line[::-1]) for line in map(tuple, result.design.to_ids(city))
        ]
        assert len(set(lines)) == len(lines) >= limits.get("line_count", 2)


@pytest.mark.parametrize("penalty", [0, 1.37])
def test_rounded_times_keep_scores_and_ties(penalty):
    """Hundredths tie in many ways, and fit no tick."""
    city = directed_city(70)
    city = city.replace(
        link_time=np.random.default_rng(0).integers(30, 40, city.link_time.shape) / 100,
        platform_time=0,
    )
    plans = rt.Lines(drawn(city, 16, 25))
    with jax.enable_x64():
        exact = rt.evaluate(
            city, plans, transfer_penalty=penalty, backend="xla"
        ).to_dict()
    assert_scores(
        rt.evaluate(city, plans, transfer_penalty=penalty, backend="cpu"),
        exact,
        rtol=3e-6,
    )


def test_batches_of_any_size_share_programs(marin9):
    built = np.random.default_rng(0).random((32, 15)) < 0.6
    whole = rt.evaluate(marin9, rt.Links(built)).ridership
    programs = dispatch._evaluate._cache_size()
    for size in range(17, 32):
        part = rt.evaluate(marin9, rt.Links(built[:size])).ridership
        assert isinstance(part, jax.Array)
        np.testing.assert_array_equal(part, np.asarray(whole)[:size])
    assert dispatch._evaluate._cache_size() == programs


def test_an_invalid_design_can_be_flagged(marin9):
    plans = rt.Lines([[[0, 1]], [[0, 7]], [[2, 4]]])
    with pytest.raises(rt.InputError, match="Design 1"):
        rt.evaluate(marin9, plans)
    scores = rt.evaluate(marin9, plans, invalid="flag")
    assert scores.valid.tolist() == [True, False, True]
    assert scores.ridership[1] == 0 < scores.ridership[2]


def test_a_changed_array_is_not_remembered(marin9):
    alpha, design = np.zeros((9, 9)), rt.Links(np.ones(15, bool))
    choice = rt.Logit(alpha)
    before = float(rt.evaluate(marin9, design, choice=choice).ridership)
    alpha += 1
    assert rt.evaluate(marin9, design, choice=choice).ridership < before


@pytest.mark.slow
def test_edits_and_full_trains_lower_for_cuda_without_a_callback():
    city = directed_city(45)
    rest, new = (
        rt.Lines(drawn(city, 2, 5), [6] * 5),
        rt.Lines(drawn(city, 4, 2), [6] * 2),
    )
    prices = rt.Economics(max_carriages=1, turn_away=True)

    def work(rest, new):
        return scored_as_edits(city, rest, new).ridership, rt.evaluate(
            city, rest, economics=prices
        ).profit

    text = jax.jit(work).trace(rest, new).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text
    assert "rtnd_cpu" not in text
