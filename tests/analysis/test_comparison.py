from typing import NamedTuple

import jax
import numpy as np
import pytest

import rtnd_jax as rt


def test_a_comparison_by_hand():
    """A new express takes one pair from 25 minutes to 10, and leaves the other as it was."""
    demand = [[0, 60, 100], [0, 0, 0], [0, 0, 0]]
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [0, 2]],
        [10, 10, 5],
        demand,
        alt_time=20,
        link_cost=[0, 0, 900],
    )
    today, express = rt.Lines([[0, 1, 2]], [6]), rt.Lines([[0, 2]], [6])
    found = rt.compare(city, today, express, keep=today, choice=rt.Logit(0, 0.1))
    before, after = 100 / (1 + np.exp(0.5)), 100 / (1 + np.exp(-1))
    assert found.new_riders == pytest.approx(after - before)
    assert (found.riders_on_new_lines, found.drawn_from_other_lines) == pytest.approx(
        (after, before)
    )
    assert (found.trips["quicker"], found.trips["slower"]) == (100 / 160, 0)
    assert found.hours_saved == pytest.approx(
        100 / 0.1 * np.log((1 + np.exp(1)) / (1 + np.exp(-0.5))) / 60
    )
    assert found.cost_per_new_rider == pytest.approx(900 / (after - before))
    assert found.to_frame()["minutes_saved"][0] == pytest.approx(15 * 100 / 160)


def test_gains_by_group():
    town = rt.generate("town", 100)
    new = rt.Lines(town.links[~town.existing][:6], [30] * 6)
    access = rt.Accessibility(within=20, groups=["low_income"])
    found = rt.compare(town, town.plan, new, keep=town.plan, accessibility=access)
    poor, reached = town.zone_columns["low_income"], found.zones["accessibility_after"]
    group = found.groups["low_income"]
    assert group["accessibility_after"] == pytest.approx(
        np.average(reached, weights=poor)
    )
    everyone = np.sort(np.repeat(reached, poor.astype(int)))
    assert group["worst_served_after"] == pytest.approx(
        everyone[: round(0.4 * len(everyone))].mean(), rel=1e-3
    )
    assert (
        0
        < group["new_riders"]
        < found.groups["population"]["new_riders"]
        == pytest.approx(found.new_riders)
    )


@pytest.mark.slow
def test_a_smooth_limit_has_a_derivative(float64):
    town = rt.generate("town", 36)

    def reached(factor):
        plan = rt.Lines(
            town.plan.stops,
            factor * town.plan.frequency,
            None,
            town.plan.one_way,
            town.plan.times,
        )
        return rt.evaluate(
            town, plan, accessibility=rt.Accessibility(within=15, decay=3)
        ).accessibility

    difference = float(reached(1 + 1e-7) - reached(1 - 1e-7)) / 2e-7
    assert float(jax.grad(reached)(1.0)) == pytest.approx(difference, rel=1e-4)


def test_measures_of_a_large_city_need_only_what_is_built(monkeypatch):
    from rtnd_jax.analysis import built_part

    city = rt.generate("grid", 40)
    plan = rt.Lines(
        rt.line_pool(city, min_stops=5, max_stops=7, size=4).stops, [4, 6, 0, 12]
    )
    whole = rt.measures(city, plan, by="time")
    monkeypatch.setattr(built_part, "LEAST_STATIONS", 10)
    assert jax.tree.leaves(rt.measures(city, plan, by="time")) == pytest.approx(
        jax.tree.leaves(whole)
    )


class OwnLogit(NamedTuple):
    beta: float

    def share(self, time, alt_time):
        return jax.nn.sigmoid(self.beta * (alt_time - time))


def test_a_choice_of_ones_own_saves_the_hours_of_the_same_logit(marin9):
    one, two = (
        rt.Lines.from_ids(marin9, [[1, 3, 5, 6, 7], *more])
        for more in ([], [[9, 3, 2, 4, 8]])
    )
    logit, own = (
        rt.compare(marin9, one, two, choice=choice)
        for choice in (rt.Logit(0, 0.5), OwnLogit(0.5))
    )
    assert (logit.hours_measure, own.hours_measure) == ("logsum", "area")
    assert own.hours_saved == pytest.approx(logit.hours_saved, rel=1e-6)


@pytest.mark.parametrize("names", [None, ["A"]])
def test_an_edited_route_is_changed_and_not_new(marin9, names):
    before, after = (
        rt.Lines.from_ids(marin9, [[1, 3, 5, 6, *end]], names=names)
        for end in ([7], [8])
    )
    found = rt.compare(marin9, before, after)
    assert found.riders_on_new_lines == found.drawn_from_other_lines == 0
    (route,) = found.changed_routes
    assert route["boardings_after"] - route["boardings_before"] == pytest.approx(
        found.new_riders
    )


def test_a_fitted_share_keeps_an_alpha_for_each_pair(marin9):
    plan = rt.Lines.from_ids(marin9, [[1, 3, 5, 6, 7], [9, 3, 2, 4, 8]])
    fares = np.random.default_rng(0).uniform(0, 4, (9, 9))
    choice = rt.fit_share(marin9, plan, 0.25, choice=rt.Logit(fares, 0.5))
    assert np.ptp(choice.alpha - fares) < 1e-12
    assert rt.evaluate(marin9, plan, choice=choice).ridership == pytest.approx(
        0.25 * marin9.demand.sum()
    )
