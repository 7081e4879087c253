"""Files as each version of the stored formats wrote them. They must open in every later release."""

import shutil
from pathlib import Path

import pytest

import rtnd_jax as rt
from rtnd_jax.io.outputs.results import read_result, saved_options
from rtnd_jax.model.instance import about, topology_of
from rtnd_jax.storage.ledger import authorship_of

STORED = Path(__file__).with_name("stored") / "1"


def test_a_city_a_result_and_its_settings(float64):
    city, content = rt.load(STORED / "city"), read_result(STORED / "service")
    options = saved_options(STORED, content)
    assert vars(options["economics"]) == vars(
        rt.load_economics(STORED / "economics.toml")
    )
    for file in ("service", "design.json"):
        design = rt.load_designs(city, STORED / file)[1][0]
        scores = rt.evaluate(city, design, **options).to_dict()
        for name, value in content["scores"].items():
            assert scores[name].tolist() == pytest.approx(value), name


def test_a_map():
    city = rt.load(STORED / "city")
    saved, drawn = (
        rt.load_designs(city, STORED / file)[1][0]
        for file in ("design.json", "design.geojson")
    )
    assert drawn.to_ids(city) == saved.to_ids(city)
    assert (drawn.frequency.tolist(), drawn.carriages.tolist()) == ([15, 15], [1, 1])


def test_a_fitted_choice():
    choice = rt.load_choice(STORED / "choice.toml")
    assert (choice.alpha, choice.beta) == pytest.approx((0.6, 0.25), abs=1e-4)


def test_a_checkpoint(marin9, tmp_path):
    path = shutil.copy(STORED / "checkpoint.npz", tmp_path)
    problem, method = (
        rt.LinkProblem(marin9, budget=48, choice=rt.Threshold()),
        rt.Annealing(chains=2, proposals=4),
    )
    result = rt.solve(
        problem, method, stop=rt.Stop(iterations=21), checkpoint=path, resume=True
    )
    assert (result.objective, result.iterations) == (1004, 21)
    assert 160 < result.evaluations <= 168


def test_a_city_with_zones_and_a_run_over_its_lines(float64):
    stored = STORED.with_name("2")
    city, content = rt.load(stored / "city"), read_result(stored / "run")
    assert (len(city.zone_ids), city.plan.names[0], city.defaults["mode"]) == (
        9,
        "B1",
        "metro",
    )
    whole = rt.load_designs(city, stored / "run")[1][0]
    scores = rt.evaluate(city, whole, **saved_options(stored, content))
    for name in ("ridership", "build_cost", "accessibility", "transfer_shares"):
        assert getattr(scores, name).tolist() == pytest.approx(
            content["scores"][name]
        ), name


def test_a_checkpoint_of_a_search_over_kept_lines(tmp_path):
    stored = STORED.with_name("2")
    city, path = (
        rt.load(stored / "city"),
        shutil.copy(stored / "checkpoint.npz", tmp_path),
    )
    problem, method = (
        rt.LineProblem(city, keep=city.plan, max_lines=1),
        rt.Annealing(chains=2, proposals=4),
    )
    result = rt.solve(
        problem, method, stop=rt.Stop(iterations=11), checkpoint=path, resume=True
    )
    assert result.iterations == 11
    assert result.objective >= result.progress[-1].objective * (1 - 1e-5) > 0


@pytest.mark.parametrize("name", ["today.geojson", "today.zip"])
def test_exports_and_their_ledger(name):
    stored = STORED.with_name("2")
    city = rt.load(stored / "exports" / "city")
    plan = rt.load_designs(city, stored / "exports" / name)[1][0]
    assert (plan.to_ids(city), plan.frequency.tolist(), plan.dwell) == (
        [[0, 1, 2, 0]],
        [7.5],
        None,
    )
    assert authorship_of(stored / "exports" / name).kind == "design"


def test_a_city_with_dwell_bars_and_a_time_zone():
    city = rt.load(STORED.with_name("3") / "city")
    assert (city.plan.dwell[0].tolist(), city.platform_time[2]) == (
        [0, 1, 0, 6],
        float("inf"),
    )
    assert (about(city).time_zone, about(city).route_types) == (
        "Europe/Madrid",
        {"R0": 11},
    )
    assert [column.tolist() for column in topology_of(city).walks[:2]] == [[3], [1]]


def test_a_fitted_model(float64):
    model = STORED.with_name("3") / "model.json"
    city = rt.load(STORED.with_name("2") / "city", model=model)
    riders = rt.evaluate(city, city.plan).period_ridership
    assert riders.tolist() == pytest.approx([1444.447216, 2429.937036])


def test_a_design_with_its_own_stations(float64):
    city = rt.load(STORED.with_name("2") / "city")
    city, drawn = rt.scenario(city, STORED.with_name("3") / "drawn.json")
    scores = rt.evaluate(city, drawn, keep=city.plan)
    assert (scores.build_cost, scores.ridership) == pytest.approx(
        (11_827_415.35, 898.38939)
    )
