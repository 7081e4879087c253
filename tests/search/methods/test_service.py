import itertools

import numpy as np
import pytest
import reference

import rtnd_jax as rt
from rtnd_jax.scoring.riders import crowding

LEVELS = [3, 4, 5, 6, 10, 12, 15, 20]


def test_enumeration_equals_a_plain_loop():
    city, plan = rt.generate_layout("6x2")
    every = [
        reference.profit(city, plan.stops, vector, rt.Logit())
        for vector in itertools.product(LEVELS, repeat=2)
    ]
    for most in (100, 6):
        result = rt.solve(rt.ServiceProblem(city, lines=plan, max_fleet=most))
        best = max(
            (s for s in every if sum(s["fleet"]) <= most),
            key=lambda s: s["operating_profit"],
        )
        assert (result.objective, result.status) == (
            pytest.approx(best["operating_profit"]),
            "optimal",
        )
        assert result.design.carriages.tolist() == best["carriages"]
    with pytest.raises(
        rt.InfeasibleError,
        match=r"over the max_fleet of 1, .* lowest allowed frequency, 3 an hour",
    ):
        rt.solve(rt.ServiceProblem(city, lines=plan, max_fleet=1))


def plain_hlsa(value, lines):
    def walk(start, line):
        for step in (1, -1):
            here = start
            while value(
                there := (*here[:line], (here[line] + step) % 8, *here[line + 1 :])
            ) > value(here):
                here = there
            if here != start:
                break
        return here

    best = max(((level,) * lines for level in range(8)), key=value)
    near = [
        (*best[:i], best[i] + step, *best[i + 1 :])
        for step in (1, -1)
        for i in range(lines)
    ]
    best = max(
        [best, *(point for point in near if min(point) >= 0 and max(point) < 8)],
        key=value,
    )
    best = max((walk(best, line) for line in range(lines)), key=value)
    for line in range(lines):
        best = walk(best, line)
    return value(best)


@pytest.mark.slow
def test_heuristics_on_the_15x5_layout():
    for seed in range(5):
        city, plan = rt.generate_layout("15x5", seed)
        problem = rt.ServiceProblem(city, lines=plan)
        every = rt.Lines(plan.stops, list(itertools.product(LEVELS, repeat=5)))
        profit = np.reshape(
            rt.evaluate(city, every, economics=rt.Economics()).operating_profit,
            (8,) * 5,
        )
        assert rt.solve(problem, rt.Hlsa()).objective == pytest.approx(
            plain_hlsa(np.asarray(profit).item, 5), rel=1e-5
        )
        for method in (rt.Annealing(), rt.Gradient()):
            assert rt.solve(
                problem, method, stop=rt.Stop(iterations=150)
            ).objective == pytest.approx(float(profit.max()), rel=1e-5)


def test_the_ascent_alone_comes_close():
    city, plan = rt.generate_layout("15x5", 0)
    problem = rt.ServiceProblem(city, lines=plan, economics=rt.Economics(fare=1.5))
    optimum = rt.solve(problem, rt.Exact()).objective
    # Patience ends the run at the last step of the ascent, before any polishing has gained.
    rounded = rt.solve(
        problem, rt.Gradient(steps=40), stop=rt.Stop(iterations=10**6, patience=41)
    ).progress[0]
    assert rounded.objective > optimum - 0.05 * abs(optimum)


def test_capped_trains():
    city, plan = rt.generate_layout("7x3")

    def problem(scale):
        prices = rt.Economics(max_carriages=2, max_load_factor=1.2)
        return rt.ServiceProblem(
            city.replace(demand=scale * city.demand), lines=plan, economics=prices
        )

    exact = rt.solve(problem(1), rt.Exact())
    assert exact.evaluations == (8 * 2) ** 3
    assert exact.design.carriages.max() <= 2
    assert exact.scores.load_factor.max() <= 1.2
    assert rt.solve(
        problem(1), stop=rt.Stop(iterations=300)
    ).objective == pytest.approx(exact.objective)
    with pytest.raises(
        rt.InfeasibleError,
        match=r"overloads line \d \([\d-]+\) on link \d-\d: its load factor",
    ):
        rt.solve(problem(1000), rt.Exact())


@pytest.mark.usefixtures("optimised")
@pytest.mark.slow
def test_integrated_design_equals_enumeration():
    """Every plan of two lines on seven stations, with three frequencies to keep it quick."""
    problem = rt.NetworkProblem(
        rt.generate("delaunay", 7, 1), max_lines=2, frequencies=[6, 12, 20]
    )
    exact = rt.solve(problem, rt.Exact())
    expected = reference.profit(
        problem.city, exact.design.stops, exact.design.frequency, rt.Logit()
    )
    assert exact.objective == pytest.approx(expected["profit"])
    for method, seed in [(None, 0), (None, 1), (None, 2), (rt.Alns(), 0)]:
        result = rt.solve(
            problem,
            method,
            stop=rt.Stop(iterations=5000, target=exact.objective),
            seed=seed,
        )
        assert result.objective == pytest.approx(exact.objective, rel=1e-9)
        first, *others = reference.lines_of(result.design.stops)
        assert all(set(first) & set(line) for line in others)


@pytest.mark.parametrize(
    "method", [rt.Exact(), rt.Annealing(), rt.PoolAnnealing()], ids=repr
)
def test_a_network_chooses_capped_carriages_as_a_service_does(method):
    """One carriage holds the load, but a second wins back the riders whom crowding would cost."""
    city = rt.Instance.from_arrays([[0, 1]], 10, [[0, 2500], [0, 0]], alt_time=18)
    options = {
        "economics": rt.Economics(max_carriages=3, max_load_factor=1.2),
        "frequencies": [10],
    }
    problem = rt.NetworkProblem(city, line_count=1, **options)
    result = rt.solve(problem, method, stop=rt.Stop(iterations=20))
    assert (result.objective, result.design.carriages.tolist()) == (
        pytest.approx(8.362e8, rel=1e-4),
        [2],
    )


def test_unsettled_crowding_proves_nothing_and_is_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(crowding, "MAX_ROUNDS", 1)
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2]], 10, np.triu(np.full((3, 3), 2000), 1), alt_time=60
    )
    prices = rt.Economics(max_carriages=1, max_load_factor=3)
    with pytest.warns(UserWarning, match="did not settle"):
        result = rt.solve(
            rt.ServiceProblem(
                city, lines=rt.Lines([[0, 1, 2]]), economics=prices, frequencies=[10]
            )
        )
    assert (bool(result.scores.converged), result.status, result.bound) == (
        False,
        "feasible",
        None,
    )
    with pytest.warns(UserWarning, match="did not settle"):
        rt.save_report(city, result.design, tmp_path, economics=prices)
    assert "did not settle" in (tmp_path / "report.html").read_text()


def test_real_demand(data, unpinned):
    city = rt.load(data / "mumford1")
    plan = rt.load_designs(city, unpinned("route_sets/mumford1_husselmann.txt"))[1][0]
    result = rt.solve(rt.ServiceProblem(city, lines=plan), stop=rt.Stop(iterations=20))
    again = rt.evaluate(city, result.design, economics=rt.Economics())
    assert again.operating_profit == pytest.approx(result.objective, rel=1e-5)


def test_a_negative_frequency():
    city, plan = rt.generate_layout("6x2")
    with pytest.raises(rt.InputError, match=r"frequencies\[1\] is -4"):
        rt.ServiceProblem(city, lines=plan, frequencies=[3, -4])
