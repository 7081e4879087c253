"""The prepared scorer: its results, its account of them, and the choice of a way."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import assert_scores, random_timetable, random_town, without_ties

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import arrays_of, widened
from rtnd_jax.model.line_sets import joined
from rtnd_jax.paths.xla.runs import packed_size
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.scorers import new_lines, way


@pytest.fixture(scope="module")
def town():
    return rt.generate("town", 25)


@pytest.fixture(scope="module")
def shuttles(town):
    return rt.Lines(town.links[~town.existing][:4, None], frequency=[12])


def whole(town, shuttles, **options):
    return rt.evaluate(town, joined(town.plan, shuttles), **options)


def test_it_routes_the_kept_network_once(town, shuttles, monkeypatch):
    score = rt.Scorer(town, keep=town.plan, assignment="quickest")
    monkeypatch.setattr(new_lines, "tables_of", None)
    assert score.explain(shuttles).startswith("The way is new_lines")
    scores = score(shuttles)
    assert scores.estimated is None
    assert_scores(scores, whole(town, shuttles, assignment="quickest").to_dict())
    assert score(shuttles[1]).ridership == pytest.approx(scores.ridership[1])


def test_it_works_under_transformations(town, shuttles):
    score = rt.Scorer(town, keep=town.plan, assignment="quickest", only=["ridership"])
    expected = whole(town, shuttles, assignment="quickest").ridership

    def riders(score, stops, frequency=12.0):
        return score(rt.Lines(stops, jnp.full(1, frequency))).ridership

    scanned = jax.lax.scan(
        lambda own, stops: (own, riders(own, stops)), score, shuttles.stops
    )[1]
    mapped = jax.vmap(riders, (None, 0))(score, shuttles.stops)
    for found in (jax.jit(riders)(score, shuttles.stops), mapped, scanned):
        np.testing.assert_allclose(found, expected, rtol=1e-5)

    best = shuttles.stops[expected.argmax()]
    slope = jax.grad(riders, 2)(score, best, 12.0)
    with jax.enable_x64():
        difference = (riders(score, best, 12.001) - riders(score, best, 11.999)) / 0.002
    assert slope > 0
    assert slope == pytest.approx(float(difference), rel=2e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"assignment": "strategies"}, "only estimates the assignment strategies"),
        ({"loads": True}, "does not support loads"),
        (
            {"economics": rt.Economics(max_carriages=2)},
            "does not support capped trains",
        ),
    ],
)
def test_it_says_why_a_quicker_way_declines(town, shuttles, options, words):
    text = rt.Scorer(town, keep=town.plan, **options).explain(shuttles)
    assert not text.startswith("The way is new_lines")
    assert words in text


def test_it_says_which_back_end_runs_and_what_that_leaves_to_xla(town, backend):
    assert f"on the {backend} back end" in rt.Scorer(town, backend=backend).explain(
        town.plan
    )
    prices = rt.Economics(max_carriages=1, turn_away=True)
    text = rt.Scorer(town, backend=backend, economics=prices).explain(town.plan)
    assert ("xla finds who is turned away" in text) == (backend != "xla")


@pytest.mark.parametrize("assignment", ["quickest", "strategies"])
def test_known_plans_take_less_room_and_score_the_same(
    backend, assignment, monkeypatch
):
    city, _ = random_town(3, stations=20, zones=37, links=50)
    plan = without_ties(random_timetable(city, 0, lines=12), 0)
    plan = changed(plan, **widened(plan, arrays_of(plan), 16, 12))
    options = {"assignment": assignment, "loads": True}
    expected = rt.evaluate(city, plan, backend="cpu", **options).to_dict()
    monkeypatch.setattr("rtnd_jax.scoring.setting._MANY_CALLS", 0)
    score = rt.Scorer(city, backend=backend, **options)
    slots = score._ready_for(plan).setting.slots_for(plan.stops)
    assert backend == "cpu" or packed_size(plan.stops, slots) < 2 * plan.stops.size
    assert_scores(score(plan), expected)


def test_an_estimate_is_marked_and_errs_on_the_slow_side(town, shuttles):
    options = {"keep": town.plan, "assignment": "strategies"}
    score = rt.Scorer(town, estimate=True, **options)
    estimate = score(shuttles)
    exact = rt.evaluate(town, shuttles, **options)
    assert "is an estimate" in score.explain(shuttles)
    assert estimate.estimated.all()
    assert exact.estimated is None
    assert (estimate.ridership <= exact.ridership * (1 + 1e-6)).all()
    np.testing.assert_allclose(estimate.ridership, exact.ridership, rtol=0.02)


def test_only_gives_just_what_is_named(town):
    scores = rt.Scorer(town, only=["served_time", "boardings"])(town.plan)
    assert set(scores.to_dict()) == {"served_time", "boardings", "valid"}
    assert_scores(
        scores,
        rt.evaluate(town, town.plan, loads=True).to_dict(),
        ["served_time", "boardings"],
    )
    with pytest.raises(rt.InputError, match="ridership"):
        rt.Scorer(town, only=["riders"])
    with pytest.raises(rt.InputError, match="only holds profit"):
        rt.Scorer(town, only=["profit"])(town.plan)


def test_a_quick_way_declines_an_option_that_it_never_heard_of(
    town, shuttles, monkeypatch
):
    monkeypatch.setattr(way, "OPTION_NAMES", (*way.OPTION_NAMES, "most_transfers"))
    monkeypatch.setattr(ScoringOptions, "most_transfers", 2, raising=False)
    text = rt.Scorer(town, keep=town.plan, assignment="quickest").explain(shuttles)
    assert "new_lines does not serve, since it does not support most_transfers" in text


def test_a_result_says_how_it_was_scored(marin9, tmp_path):
    result = rt.solve(
        rt.LinkProblem(marin9, budget=40, backend="xla"), stop=rt.Stop(iterations=2)
    )
    assert result.scoring["explanation"].startswith("The way is link_sets")
    assert (result.scoring["backend"], result.scoring["estimated"]) == ("xla", False)


def test_changed_refuses_a_name_that_is_no_field():
    with pytest.raises(TypeError, match="no field _whole"):
        changed(rt.Logit(), _whole=1)


@pytest.mark.parametrize("assignment", ["quickest", "strategies"])
@pytest.mark.parametrize(
    "only", [["ridership"], ["served_time", "system_time", "unserved"]]
)
def test_fewer_sums_are_the_same_sums(town, shuttles, backend, assignment, only):
    expected = whole(town, shuttles, assignment=assignment).to_dict()
    options = {"assignment": assignment, "only": only, "backend": backend}
    assert_scores(
        rt.Scorer(town, **options)(joined(town.plan, shuttles)), expected, only
    )
    assert_scores(rt.Scorer(town, keep=town.plan, **options)(shuttles), expected, only)


def test_a_choice_for_each_pair_stays_on_the_quick_way(town, shuttles, backend):
    alpha = np.random.default_rng(0).normal(size=town.demand.shape)
    options = {"choice": rt.Logit(alpha, 0.05), "assignment": "quickest"}
    score = rt.Scorer(town, keep=town.plan, backend=backend, **options)
    assert score.explain(shuttles).startswith("The way is new_lines")
    assert_scores(score(shuttles), whole(town, shuttles, **options).to_dict())


@pytest.mark.parametrize("seed", range(3))
def test_strategies_from_the_kept_labels_equal_the_whole(seed):
    city, _ = random_town(seed, stations=20, zones=37, links=50)
    kept = without_ties(random_timetable(city, seed, lines=8), seed)
    new = rt.Lines.stack(
        without_ties(random_timetable(city, 9 + k, lines=2), k) for k in range(4)
    )
    options = {"assignment": "strategies", "loads": True, "pairs": True}
    score = rt.Scorer(city, keep=kept, **options)
    assert score.explain(new).startswith("The way is kept_labels")
    expected = rt.evaluate(city, joined(kept, new), **options)
    assert np.ptp(expected.ridership) > 0
    assert_scores(score(new), expected.to_dict())


def test_an_estimate_under_strategies_counts_no_changes(town, shuttles):
    options = {"keep": town.plan, "assignment": "strategies", "estimate": True}
    assert rt.Scorer(town, **options)(shuttles).transfer_shares is None
    asked_for = rt.Scorer(town, only=["transfer_shares"], **options)(shuttles)
    assert asked_for.estimated is None
    assert_scores(
        asked_for,
        whole(town, shuttles, assignment="strategies").to_dict(),
        ["transfer_shares"],
    )
