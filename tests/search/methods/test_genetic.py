import signal

import jax.numpy as jnp
import numpy as np
import pytest

import rtnd_jax as rt
from rtnd_jax.search.methods.survival import survivors
from rtnd_jax.search.verdicts import Verdict

slow = pytest.mark.slow
# So few steps leave the work to the generations.
BRIEF = rt.Genetic(population=6, children=3, steps=10)


def marin9():
    return rt.load("marin9")


def service():
    city, plan = rt.generate_layout("7x3")
    return rt.ServiceProblem(city, lines=plan, economics=rt.Economics(max_carriages=3))


ENUMERABLE = {
    "lines": lambda: rt.LineProblem(marin9(), max_lines=2, max_stops=4, budget=30),
    "links": lambda: rt.LinkProblem(marin9(), budget=40),
    "pool": lambda: rt.LineProblem(
        marin9(), max_lines=2, pool=rt.line_pool(marin9(), max_stops=4)
    ),
    "service": service,
    "network": lambda: rt.NetworkProblem(
        marin9(), max_lines=2, max_stops=3, frequencies=[3, 6], objective="ridership"
    ),
}


@pytest.mark.parametrize(
    "kind",
    ["lines", *(pytest.param(kind, marks=slow) for kind in list(ENUMERABLE)[1:])],
)
def test_it_reaches_the_enumerated_optimum(kind):
    problem = ENUMERABLE[kind]()
    found = rt.solve(problem, BRIEF, stop=rt.Stop(iterations=600))
    assert found.objective == pytest.approx(rt.solve(problem, rt.Exact()).objective)


@slow
@pytest.mark.parametrize(
    "kind", ["staged links", "staged lines", "extensions", "edited lines"]
)
def test_it_improves_on_its_founders_in_the_other_spaces(kind):
    if kind == "staged links":
        problem = rt.LinkProblem(marin9(), stages=[20, 40])
    elif kind == "staged lines":
        problem = rt.LineProblem(marin9(), max_lines=3, stages=[20, 40])
    elif kind == "extensions":
        kept = rt.Lines(marin9().links[:1])
        problem = rt.LineProblem(
            marin9(), keep=kept, extend=True, max_lines=1, budget=25
        )
    else:
        problem = rt.LineProblem(
            rt.generate("delaunay", 100), max_lines=20, max_stops=10
        )
    method = rt.Genetic(population=2, children=2, steps=1)
    founders = rt.solve(problem, method, stop=rt.Stop(iterations=1))
    found = rt.solve(problem, method, stop=rt.Stop(iterations=100))
    assert ("edit" in found.scoring["way"]) == (kind == "edited lines")
    assert found.objective > founders.objective


@slow
def test_its_front_is_the_enumerated_one():
    problem = ENUMERABLE["links"]()
    found = rt.solve(problem, rt.Genetic(), stop=rt.Stop(iterations=2000), pareto=True)
    exact = rt.solve(problem, rt.Exact(), pareto=True)
    np.testing.assert_allclose(found.front.points, exact.front.points, rtol=1e-6)


@slow
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    problem = rt.LineProblem(rt.generate("delaunay", 30), max_lines=4, max_stops=8)
    stop, path = rt.Stop(iterations=400), tmp_path / "checkpoint.npz"

    signalled = []

    def interrupt(progress):
        if progress.iterations > 20 and not signalled:
            signalled.append(True)
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(rt.Interrupted) as stopped:
        rt.solve(problem, BRIEF, stop=stop, checkpoint=path, progress=interrupt)
    assert stopped.value.result.iterations < 400
    resumed = rt.solve(problem, BRIEF, stop=stop, checkpoint=path, resume=True)
    assert resumed.objective == rt.solve(problem, BRIEF, stop=stop).objective


def test_survivors_are_the_best_and_then_the_unlike():
    best = [[0, 1, 2, 3, 4], [5, 6, 7, -1, -1]]
    plans = {
        "best": (best, 9, 0),
        "its copy, backwards": ([[7, 6, 5, -1, -1], [4, 3, 2, 1, 0]], 9, 0),
        "like it": ([[0, 1, 2, 3, -1], best[1]], 8, 0),
        "like it too": ([best[0], [5, 6, 7, 8, -1]], 7, 0),
        "unlike": ([[8, 4, 6, 2, 0], [1, 7, 3, 5, -1]], 6, 0),
        "unscored": ([[8, 1, -1, -1, -1], [2, 7, -1, -1, -1]], -np.inf, np.inf),
    }
    stops, merit, violation = map(jnp.array, zip(*plans.values()))

    def order(diversity):
        kept = survivors(
            rt.Lines(stops), Verdict(merit, violation, merit), 6, diversity
        )
        return [list(plans)[place] for place in kept]

    last = ["its copy, backwards", "unscored"]
    assert order(0.0) == ["best", "like it", "like it too", "unlike", *last]
    assert order(1.0)[0] == "best" and order(1.0)[-2:] == last
    assert order(1.0).index("unlike") < order(1.0).index("like it too")


def test_settings_are_checked():
    with pytest.raises(rt.InputError, match="population is 1"):
        rt.Genetic(population=1)
    with pytest.raises(rt.InputError, match="steps cannot be combined with pareto"):
        rt.solve(ENUMERABLE["links"](), rt.Genetic(steps=5), pareto=True)
