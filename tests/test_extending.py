"""A user's own mode choice, constraint and method; and notebooks."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from cases import assert_scores

import rtnd_jax as rt


class OwnLogit(NamedTuple):
    alpha: float
    beta: float

    def share(self, time, alt_time):
        return jax.nn.sigmoid(self.beta * (alt_time - time) - self.alpha)


def plan_of(city):
    return rt.Lines.from_ids(city, [[1, 3, 5, 6, 7], [9, 3, 2, 4, 8]], [30, 40])


@pytest.mark.slow
def test_an_own_choice_equals_the_logit_that_it_copies(marin9, backend):
    for design in (plan_of(marin9), rt.Links(np.arange(15) % 3 > 0)):

        def scores(choice, design=design):
            return rt.evaluate(
                marin9,
                design,
                choice=choice,
                loads=True,
                economics=rt.Economics(),
                backend=backend,
            )

        assert_scores(scores(OwnLogit(0.2, 0.7)), scores(rt.Logit(0.2, 0.7)).to_dict())
    own, usual = (
        jax.grad(lambda c: scores(c).ridership)(kind(0.2, 0.7))
        for kind in (OwnLogit, rt.Logit)
    )
    np.testing.assert_allclose(own, [usual.alpha, usual.beta], rtol=1e-4)


def test_a_subclass_keeps_its_own_share(marin9):
    class Halved(rt.Logit):
        def share(self, time, alt_time):
            return super().share(time, alt_time) / 2

    half, whole = (
        rt.evaluate(marin9, plan_of(marin9), choice=kind()).ridership
        for kind in (Halved, rt.Logit)
    )
    assert half == pytest.approx(float(whole) / 2)


@pytest.mark.slow
def test_an_own_choice_in_a_robust_search(marin9):
    own, usual = (
        rt.solve(
            rt.LinkProblem(
                marin9, budget=30, choice=kind(0.2, 0.7), robust=rt.Failures()
            ),
            rt.Exact(),
        )
        for kind in (OwnLogit, rt.Logit)
    )
    assert own.objective == pytest.approx(usual.objective)


def test_an_own_constraint_binds_and_explains(marin9):
    class MaxFlow(rt.Constraint):
        loads = True

        def __init__(self, most):
            self.most = most

        def violation(self, design, scores):
            return scores.link_flow.max() - self.most

        def explain(self, problem, design, scores):
            return "is too busy"

    sets = np.arange(2**15)[:, None] >> np.arange(15) & 1 == 1
    every = rt.evaluate(marin9, rt.Links(sets), loads=True)
    best = np.where(every.link_flow.max(axis=(1, 2)) <= 50, every.ridership, 0).max()
    assert best < every.ridership.max()
    assert rt.solve(
        rt.LinkProblem(marin9, constraints=[MaxFlow(50)]), rt.Exact()
    ).objective == pytest.approx(best)
    with pytest.raises(rt.InfeasibleError, match="is too busy"):
        rt.solve(
            rt.LinkProblem(marin9, constraints=[MaxFlow(-1)]),
            stop=rt.Stop(iterations=5),
        )


def test_method_settings_on_the_command_line(rtnd):
    command = "design links marin9 --budget 48 --method annealing --iterations 10 --method-set"
    result = rtnd(f"{command} chains=2 --method-set proposals=3 --json")
    assert result["settings"]["method"]["chains"] == 2
    assert result["evaluations"] <= 60
    assert "chains" in rtnd(f"{command} chain=2", status=2)
    assert "<bool>" not in rtnd("design lines --help")


def test_frames(marin9):
    plans = rt.Lines.stack([plan_of(marin9)] * 3)
    scores = rt.evaluate(marin9, plans, economics=rt.Economics())
    frame = scores.to_frame()
    assert frame["fleet_1"].tolist() == scores.fleet[:, 1].tolist()
    assert plans.to_frame(marin9)["stops"][3] == [9, 3, 2, 4, 8]
    rows = pd.DataFrame({"from": [1, 2], "to": [3, 9], "demand": [5.0, 7.0]})
    for demand in (
        rows,
        pd.DataFrame(
            rt.load("marin9", demand=rows).demand,
            marin9.station_ids,
            marin9.station_ids,
        ),
    ):
        city = rt.load("marin9", demand=demand)
        assert (city.demand[0, 2], city.demand[1, 8], city.demand.sum()) == (5, 7, 12)
