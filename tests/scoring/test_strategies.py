"""Optimal strategies: known values and properties."""

from pathlib import Path

import numpy as np
import pytest
from cases import random_timetable, random_town

import rtnd_jax as rt
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.line_sets import joined

BEST = Path(__file__).parents[2] / "benchmarks" / "best"
EVERYONE = rt.Threshold(1e6)


def test_spiess_and_florians_example(backend):
    links = [[0, 3], [0, 1], [1, 2], [2, 3]]
    demand = np.zeros((4, 4))
    demand[0, 3] = 1
    city = rt.Instance.from_arrays(links, [1] * 4, demand, station_ids="AXYB")
    frequency = 60 / np.array([12, 12, 30, 6])
    lines, times = (
        [list("AB"), list("AXY"), list("XYB"), list("YB")],
        [[25], [7, 6], [4, 4], [10]],
    )
    plan = rt.Lines.from_ids(city, lines, frequency, one_way=[True] * 4, times=times)
    scores = rt.evaluate(
        city,
        plan,
        choice=EVERYONE,
        assignment="strategies",
        pairs=True,
        loads=True,
        backend=backend,
    )
    np.testing.assert_allclose(scores.times[:3, 3], [27.75, 19.0714, 11.5], atol=1e-4)
    np.testing.assert_allclose(
        scores.line_boardings, [1 / 2, 1 / 2, 1 / 12, 5 / 12], atol=1e-6
    )


def test_mandl_by_aequilibrae(data, backend, float64):
    city = rt.load(data / "mandl1")
    plan = rt.Lines(
        rt.load_designs(city, BEST / "mandl1-mean_time.txt")[1][0].stops, [6] * 6
    )
    for assignment, minutes in {"strategies": 13.468847, "quickest": 15.305716}.items():
        scores = rt.evaluate(
            city, plan, transfer_penalty=5, assignment=assignment, backend=backend
        )
        assert scores.mean_time == pytest.approx(minutes, abs=1e-6)


def test_properties(backend):
    city, _ = random_town(7)
    plans = rt.Lines.stack(random_timetable(city, seed) for seed in range(16))

    def score(design, assignment="strategies"):
        return rt.evaluate(
            city, design, assignment=assignment, pairs=True, loads=True, backend=backend
        )

    scores = score(plans)
    assert (scores.times <= score(plans, "quickest").times * (1 + 1e-5)).all()
    busier = plans.frequency * np.random.default_rng(0).uniform(
        1, 2, plans.frequency.shape
    )
    assert (
        score(changed(plans, frequency=busier)).times <= scores.times * (1 + 1e-5)
    ).all()
    halves = changed(plans, frequency=plans.frequency / 2)
    split = score(joined(halves, halves))
    np.testing.assert_allclose(split.times, scores.times, rtol=1e-5)
    np.testing.assert_allclose(
        *np.split(np.asarray(split.line_boardings), 2, axis=1), atol=1e-3
    )
    first_boardings = scores.line_boardings.sum(axis=1) - scores.transfers.sum(axis=1)
    np.testing.assert_allclose(first_boardings, scores.ridership, rtol=1e-4)


def test_strategies_need_frequencies(marin9):
    with pytest.raises(rt.InputError, match="frequencies"):
        rt.evaluate(marin9, rt.Lines([[0, 1]]), assignment="strategies")


def test_porto_alegre(data):
    city = rt.load(data / "porto_alegre", day="2019-05-15", period="13:00-15:00")
    scores = rt.evaluate(
        city, city.plan, assignment="quickest", accessibility=rt.Accessibility()
    )
    assert len(city.plan.stops) == city.plan.one_way.sum() == 199 + 8
    assert any("the rest of 8 trips under way" in note for note in city.notes)
    assert any(note.startswith("35 zones") for note in city.notes)
    found = [
        city.demand.sum(),
        scores.served_time,
        scores.ridership,
        scores.accessibility,
    ]
    np.testing.assert_allclose(found, [121_940, 38.35, 33_910, 193_760], rtol=0.01)
    assert scores.unserved == pytest.approx(0.0056, abs=1e-4)
    # Many routes take a whole number of buses exactly, which rounding must not raise.
    fleet = rt.evaluate(
        city, city.plan, assignment="quickest", economics=rt.Economics()
    ).fleet.sum()
    assert rt.ServiceProblem(
        city, lines=city.plan, max_fleet="today"
    ).max_fleet == pytest.approx(fleet)
