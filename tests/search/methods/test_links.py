import itertools

import numpy as np
import pytest
import reference
from cases import random_city

import rtnd_jax as rt
from rtnd_jax.search.methods.link_program import LinkProgram

OPTIMA = {
    (28, 0.75): 381,
    (28, 1): 522,
    (28, 1.5): 522,
    (48, 0.75): 714,
    (48, 1): 1004,
    (48, 1.5): 1040,
}
BRIEF = rt.Stop(iterations=150)


@pytest.mark.parametrize(
    "method",
    [rt.Exact(), rt.Exact(max_designs=1), rt.Annealing(), rt.Grasp()],
    ids=repr,
)
def test_marin9(marin9, method):
    # The integer program takes seconds for each, so it gets every other case.
    for (budget, mu), optimum in list(OPTIMA.items())[
        :: 2 if method == rt.Exact(max_designs=1) else 1
    ]:
        problem = rt.LinkProblem(marin9, budget=budget, choice=rt.Threshold(mu))
        for seed in range(1 if isinstance(method, rt.Exact) else 3):
            stop = (
                None
                if isinstance(method, rt.Exact)
                else rt.Stop(iterations=300, target=optimum)
            )
            result = rt.solve(problem, method, stop=stop, seed=seed)
            assert result.objective == optimum
            assert result.status == (
                "optimal" if isinstance(method, rt.Exact) else "feasible"
            )
            assert reference.build_cost(marin9, result.design.built) <= budget + 1e-9


def test_enumeration_equals_a_plain_loop_for_the_users_own_objective():
    city = random_city(3, 6, 9)

    def value(scores):
        return scores.ridership - 40 * scores.build_cost

    every = [
        reference.score_links(city, built, rt.Logit())
        for built in itertools.product([False, True], repeat=9)
    ]
    best = max(
        s["ridership"] - 40 * s["build_cost"]
        for s in every
        if s["build_cost"] <= 0.7 * city.full_cost
    )
    problem = rt.LinkProblem(city, budget="70%", objective=value)
    exact = rt.solve(problem)
    assert (exact.objective, exact.status, exact.gap) == (
        pytest.approx(best),
        "optimal",
        0,
    )
    assert rt.solve(problem, rt.Grasp(), stop=BRIEF).objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(2))
def test_all_methods_agree_on_random_cities(seed):
    """Directed, with existing links and many ties; the size of marin9, to share compiled programs."""
    problem = rt.LinkProblem(
        random_city(seed, 9, 15), budget="55%", choice=rt.Threshold(strict=seed == 0)
    )
    exact, program = (
        rt.solve(problem, rt.Exact()),
        rt.solve(problem, rt.Exact(max_designs=1)),
    )
    assert (program.objective, program.status) == (exact.objective, "optimal")
    assert rt.solve(problem, rt.Annealing(), stop=BRIEF).objective == exact.objective


@pytest.mark.slow
def test_an_unfinished_proof_gives_a_bound_and_is_not_optimal(data):
    seville = rt.load(data / "covering" / "Sevilla_totalOD_49_119.csv")
    result = rt.solve(
        rt.LinkProblem(seville, choice=rt.Threshold()),
        rt.Exact(),
        stop=rt.Stop(seconds=8),
    )
    assert result.status == "feasible"
    assert result.bound >= 62_700, "designs with so many trips are known"
    assert 0 < result.gap <= 1
    assert (
        reference.score_links(seville, result.design.built, rt.Threshold())["ridership"]
        == result.objective
    )


@pytest.mark.parametrize(
    "rule", [{"target": 1000}, {"iterations": 30}, {"patience": 5}], ids=str
)
def test_the_integer_program_obeys_every_stopping_rule(rule):
    """Its proof would take hours here."""
    problem = rt.LinkProblem(
        rt.generate("grid", 30), budget="35%", choice=rt.Threshold()
    )
    result = rt.solve(problem, rt.Exact(), stop=rt.Stop(**rule))
    assert result.status == "feasible"
    assert result.iterations <= rule.get("iterations", 300)
    assert result.bound > result.objective >= rule.get("target", 0)


def test_the_solver_itself_stops_at_a_target_or_a_number_of_nodes(marin9):
    program = LinkProgram(rt.LinkProblem(marin9, budget=48, choice=rt.Threshold()))
    whole, reached, counted = (
        program.solve(np.zeros(15, bool), 0, stop, lambda: False)
        for stop in (rt.Stop(), rt.Stop(target=100), rt.Stop(iterations=1))
    )
    assert whole.bound == pytest.approx(1004)
    assert reached.bound > 1005
    assert counted.nodes <= 1


def test_an_objective_may_hold_the_citys_arrays(marin9):
    riders = rt.Objective(
        lambda scores: (marin9.demand * scores.shares).sum(), pairs=True
    )
    assert (
        rt.solve(
            rt.LinkProblem(marin9, budget=48, choice=rt.Threshold(), objective=riders)
        ).objective
        == 1004
    )


def test_the_front_equals_that_of_enumeration(marin9):
    every = rt.evaluate(
        marin9,
        rt.Links(np.arange(2**15)[:, None] >> np.arange(15) & 1),
        choice=rt.Threshold(),
    )
    front = []
    for cost, riders in sorted(
        zip(
            np.round(np.asarray(every.build_cost, float), 3),
            -np.asarray(every.ridership),
        )
    ):
        if cost <= 48 and (not front or -riders > front[-1][0]):
            front.append((-riders, cost))
    problem = rt.LinkProblem(marin9, budget=48, choice=rt.Threshold())
    found = rt.solve(problem, stop=rt.Stop(iterations=500), pareto=True).front
    np.testing.assert_allclose(found.points, front)
    area = (
        sum(
            max(riders for riders, cost in front if cost <= (tenth + 0.5) / 10)
            for tenth in range(480)
        )
        / 10
    )
    assert found.hypervolume() == pytest.approx(area)


def test_hopeless_problems(marin9):
    with pytest.raises(rt.InfeasibleError, match=r"budget of 5 is below 5\.7"):
        rt.solve(rt.LinkProblem(marin9, budget=5))
    with pytest.raises(rt.InfeasibleError, match="No design meets"):
        rt.solve(rt.LinkProblem(marin9, budget=20, objective="mean_time"))
    with pytest.raises(rt.InputError, match=r"about 10\^\d+ designs"):
        rt.solve(rt.LinkProblem(rt.generate("grid", 40)), rt.Exact())
    with pytest.raises(rt.InputError, match="needs a line plan"):
        rt.solve(rt.LinkProblem(marin9, objective="route-time"))
