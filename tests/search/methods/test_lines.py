import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import reference

import rtnd_jax as rt
from rtnd_jax.model.line_sets import lines_of
from rtnd_jax.search.methods.annealing.methods import sharing_chains
from rtnd_jax.search.problems import line_slots
from rtnd_jax.search.spaces import space_of
from rtnd_jax.search.view.views import view_of

CASES = list(itertools.product([28, 48], [0.75, 1, 1.5]))
OPTIMA = {False: [361, 466, 522, 640, 911, 1035], True: [361, 466, 522, 672, 911, 1035]}


def check_constraints(problem, result):
    city, lines = problem.city, reference.lines_of(result.design.stops)
    assert (problem.line_count or 0) <= len(lines) <= line_slots(problem)
    hops = [frozenset(map(frozenset, itertools.pairwise(line))) for line in lines]
    assert len(set(hops)) == len(lines)
    for line in lines:
        stops = line[:-1] if problem.circular and line[0] == line[-1] else line
        assert problem.min_stops <= len(set(stops)) == len(stops) <= problem.max_stops
        assert nx.is_path(nx.Graph(city.links.tolist()), line)
        assert city.terminal[[line[0], line[-1]]].all()
    uses = Counter(hop for line in hops for hop in line)
    assert max(uses.values(), default=0) <= (problem.max_lines_per_link or np.inf)
    network = nx.Graph(map(tuple, uses))
    assert not (problem.connected or problem.serve_all) or nx.is_connected(network)
    assert not problem.serve_all or len(network) == len(city.station_ids)
    payers = [[line] for line in lines] if problem.cost_per_line else [lines]
    cost = sum(
        reference.build_cost(city, reference.links_under(city, payer))
        for payer in payers
    )
    assert cost <= (problem.budget or np.inf) + 1e-9
    assert result.scores.build_cost == pytest.approx(cost)


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.usefixtures("optimised")
def test_marin9_by_the_default_search(marin9, circular):
    for (budget, mu), optimum in zip(CASES, OPTIMA[circular]):
        problem = rt.LineProblem(
            marin9,
            budget=budget,
            choice=rt.Threshold(mu),
            max_lines=3,
            cost_per_line=True,
            circular=circular,
        )
        for seed in range(3):
            result = rt.solve(
                problem, stop=rt.Stop(iterations=400, target=optimum), seed=seed
            )
            assert result.objective == optimum
            check_constraints(problem, result)


@pytest.mark.parametrize("circular", [False, True])
@pytest.mark.usefixtures("optimised")
def test_marin9_exactly(marin9, circular):
    for (budget, mu), optimum in zip(CASES, OPTIMA[circular]):
        problem = rt.LineProblem(
            marin9,
            budget=budget,
            choice=rt.Threshold(mu),
            max_lines=3,
            cost_per_line=True,
            circular=circular,
        )
        result = rt.solve(problem, rt.Exact())
        assert (result.objective, result.status) == (optimum, "optimal")
        check_constraints(problem, result)


def test_pools(marin9):
    assert len(rt.line_pool(marin9).stops) == 836
    assert len(rt.line_pool(marin9, circular=True).stops) == 836 + 32
    graph = marin9.to_networkx()
    expected = {
        tuple(path)
        for ends in itertools.combinations(graph, 2)
        for path in nx.all_simple_paths(graph, *ends)
        if nx.path_weight(graph, path, "travel_time")
        <= 1.3 * nx.shortest_path_length(graph, *ends, "travel_time") + 1e-9
        and 0.52 <= nx.path_weight(graph, path, "length") <= 1.02
    }
    limited = rt.line_pool(marin9, max_detour=1.3, min_length=0.52, max_length=1.02)
    assert set(map(tuple, limited.to_ids(marin9))) == expected
    city = rt.generate("grid", 60)
    sampled = rt.line_pool(city, min_stops=5, max_stops=12, size=150).to_ids(city)
    assert len(set(map(tuple, sampled))) == 150
    assert all(5 <= len(set(line)) == len(line) <= 12 for line in sampled)


def small_city(seed):
    city = rt.generate("delaunay", 7, seed)
    arrays = {
        name: getattr(city, name)
        for name in ("links", "link_time", "demand", "alt_time")
    }
    return rt.Instance.from_arrays(**arrays, terminal=np.arange(7) != 3)


@pytest.mark.parametrize(
    "limits",
    [
        {
            "objective": "mean_time",
            "line_count": 2,
            "min_stops": 3,
            "max_stops": 5,
            "transfer_penalty": 5,
        },
        {
            "max_lines": 3,
            "max_stops": 4,
            "budget": "45%",
            "circular": True,
            "connected": True,
            "max_lines_per_link": 1,
        },
    ],
)
def test_heuristics_equal_enumeration(limits):
    problem = rt.LineProblem(small_city(0), **limits)
    exact = rt.solve(problem, rt.Exact())
    check_constraints(problem, exact)
    for method, seed in itertools.product(
        [rt.Annealing(), rt.PoolAnnealing()], range(2)
    ):
        result = rt.solve(
            problem,
            method,
            stop=rt.Stop(iterations=300, target=exact.objective),
            seed=seed,
        )
        assert result.objective == pytest.approx(exact.objective)
        check_constraints(problem, result)


def test_enumeration_of_a_pool_equals_a_plain_loop(marin9):
    pool = rt.line_pool(marin9, min_stops=4, size=12)
    every = [
        reference.score_lines(marin9, np.array(pair), rt.Logit())
        for pair in itertools.combinations(pool.stops, 2)
    ]
    result = rt.solve(rt.LineProblem(marin9, line_count=2, budget=40, pool=pool))
    assert result.objective == pytest.approx(
        max(s["ridership"] for s in every if s["build_cost"] <= 40)
    )


def test_a_pools_circular_line_can_start_a_search(marin9):
    pool = rt.Lines.from_ids(marin9, [[1, 2, 3, 1], [4, 8]])
    problem = rt.LineProblem(marin9, line_count=1, pool=pool)
    genes = space_of(problem).encode(view_of(problem), rt.Lines(pool.stops[:1]))
    assert genes.line.tolist() == [2]


@pytest.mark.slow
def test_mandl_reaches_the_best_published_time_and_a_front(data):
    problem = rt.LineProblem(
        rt.load(data / "mandl1"),
        objective="mean_time",
        line_count=6,
        max_stops=8,
        transfer_penalty=5,
    )
    assert rt.solve(
        problem, stop=rt.Stop(iterations=20_000, target=10.185)
    ).objective == pytest.approx(10.18, abs=0.005)
    result = rt.solve(problem, stop=rt.Stop(iterations=1000), pareto=True)
    check_constraints(problem, result)
    assert result.front.points[0, 1] == 63
    assert (np.diff(result.front.points, axis=0) * [-1, 1] > 0).all()
    middle = len(result.front.points) // 2
    expected = reference.score_lines(
        problem.city, result.front.designs[middle].stops, rt.Logit(), penalty=5
    )
    np.testing.assert_allclose(
        result.front.points[middle], [expected["mean_time"], expected["route_time"]]
    )


def test_stations_without_demand_get_served(data):
    problem = rt.LineProblem(
        rt.load(data / "rivera1"), objective="mean_time", line_count=12
    )
    assert (
        problem.city.demand.sum(axis=0) + problem.city.demand.sum(axis=1) == 0
    ).sum() > 5
    check_constraints(problem, rt.solve(problem, stop=rt.Stop(iterations=300)))


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (
            {"objective": "mean_time", "line_count": 2, "max_stops": 4},
            "reach 7 of the 9",
        ),
        (
            {"objective": "mean_time", "line_count": 3, "budget": 30},
            "budget of 30 is below",
        ),
        ({"line_count": 1, "min_stops": 12}, "min_stops"),
        (
            {"line_count": 2, "min_stops": 9, "max_lines_per_link": 1},
            "max_lines_per_link",
        ),
    ],
)
def test_constraints_that_cannot_be_met_are_named(marin9, limits, message):
    with pytest.raises(rt.InfeasibleError, match=message):
        rt.solve(rt.LineProblem(marin9, **limits))


def test_a_large_space_is_refused_with_its_size(marin9):
    with pytest.raises(rt.InputError, match=r"[\d,]{15,} designs"):
        rt.solve(rt.LineProblem(marin9, line_count=5), rt.Exact())


@pytest.mark.parametrize(
    ("weights", "serve_all"),
    [
        ({"ridership": 1, "route_time": -1}, False),
        ({"build_cost": -1, "route_time": -1}, True),
        ({"ridership": 1, "mean_time": -1}, True),
    ],
)
def test_the_order_of_weights_changes_no_constraint(marin9, weights, serve_all):
    for order in (weights, dict(reversed(weights.items()))):
        assert (
            rt.LineProblem(
                marin9, max_lines=2, objective=rt.Objective.weighted(**order)
            ).serve_all
            == serve_all
        )


def test_a_huge_pool_is_refused_unless_there_are_few_lines(marin9):
    assert len(rt.line_pool(marin9, size=10**9).stops) == 836
    with pytest.raises(rt.InputError, match=r"--pool-size.* the limit is 200,000"):
        rt.line_pool(rt.generate("grid", 60), size=10**9)


@pytest.mark.slow
def test_chains_that_share_a_plan_join_their_edits(optimised):
    class AsOnACard(rt.Annealing):
        def _search(self, view):
            return sharing_chains(self, view, space_of(view))

    city = rt.generate("delaunay", 90)
    problem = rt.LineProblem(city, line_count=24, max_stops=15, objective="mean_time")
    stop = rt.Stop(iterations=150)
    shared = rt.solve(problem, AsOnACard(proposals=16), stop=stop)
    apart = rt.solve(problem, rt.Annealing(chains=4, proposals=16), stop=stop)
    assert shared.objective < apart.objective
    assert len({min(own, own[::-1]) for own in lines_of(shared.design)}) == 24
