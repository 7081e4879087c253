import itertools
import json
import math

import jax
import networkx as nx
import numpy as np
import pytest
import reference
from cases import random_city, random_plans
from hypothesis import given, strategies as st

import rtnd_jax as rt
from rtnd_jax.analysis import cohesion
from rtnd_jax.analysis.transferability import transferability
from rtnd_jax.storage.files import plain

COMPLETE = random_city(1, 7, 21, directed=False, ties=False, existing=0)
SEEDS = st.integers(0, 10**6)


def graph_of(built):
    graph = nx.Graph()
    graph.add_weighted_edges_from(
        zip(*COMPLETE.links[built].T.tolist(), COMPLETE.link_time[built, 0])
    )
    return graph


def connected(seed):
    """A random tree and a few more links, and the same with one link added."""
    random = np.random.default_rng(seed)
    tree = set(map(frozenset, nx.random_labeled_tree(7, seed=seed).edges))
    built = np.array([frozenset(link) in tree for link in COMPLETE.links.tolist()])
    built[random.choice(21, 3)] = True
    return built, built | (np.arange(21) == random.choice(np.flatnonzero(~built)))


def by_networkx(graph):
    lengths = [
        d
        for _, row in nx.all_pairs_shortest_path_length(graph)
        for d in row.values()
        if d
    ]
    return {
        "diameter": max(lengths, default=0),
        "path_length": np.mean(lengths or [0]),
        "global_efficiency": nx.global_efficiency(graph),
        "local_efficiency": nx.local_efficiency(graph),
        "clustering": nx.average_clustering(graph),
    }


@pytest.mark.parametrize("seed", range(3))
def test_infrastructure_equals_networkx(backend, seed):
    built = np.random.default_rng(seed).random(21) < 0.2 + 0.15 * seed
    graph, found = (
        graph_of(built),
        rt.measures(COMPLETE, rt.Links(built), backend=backend)["infrastructure"],
    )
    whole = by_networkx(graph)
    assert {name: found[name] for name in whole} == pytest.approx(whole)
    removals = {
        "link": [
            by_networkx(nx.restricted_view(graph, [], [edge])) for edge in graph.edges
        ],
        "station": [
            by_networkx(nx.restricted_view(graph, [node], [])) for node in graph
        ],
    }
    for (kind, after), name in itertools.product(removals.items(), whole):
        changes = [abs(row[name] - whole[name]) for row in after]
        assert found[f"{kind}_removal"][name] == pytest.approx(
            {"worst": max(changes), "mean": np.mean(changes)}
        )
    without = nx.restricted_view(graph, [found["critical_station"] - 101], [])
    assert nx.global_efficiency(without) == pytest.approx(
        min(row["global_efficiency"] for row in removals["station"])
    )


def test_by_time_and_passengers_equal_networkx():
    built = connected(3)[0]
    graph, found = (
        graph_of(built),
        rt.measures(COMPLETE, rt.Links(built), by="time", repair_time=2),
    )
    assert found["infrastructure"]["diameter"] == pytest.approx(
        nx.diameter(graph, weight="weight")
    )
    assert found["infrastructure"]["path_length"] == pytest.approx(
        nx.average_shortest_path_length(graph, "weight")
    )

    def total(graph):
        return np.sum(COMPLETE.demand * reference.graph_times(graph))

    slowed = []
    for edge in graph.edges:
        graph.edges[edge]["weight"] += 2
        slowed.append(total(graph))
        graph.edges[edge]["weight"] -= 2
    own, ideal = (
        found["passengers"]["without_transfers"]["without_bridging"],
        total(graph_of(np.ones(21, bool))),
    )
    expected = [
        max(slowed) - total(graph),
        ideal / max(slowed),
        ideal / np.mean(slowed),
    ]
    assert [
        own["max_time_lost"],
        own["worst_index"],
        own["mean_index"],
    ] == pytest.approx(expected)
    assert set(own["critical_link"]) == {
        101 + end for end in list(graph.edges)[np.argmax(slowed)]
    }


def test_known_values():
    assert cohesion.toughness(nx.Graph([(1, 2), (2, 3), (1, 3), (3, 4)])) == (
        0.5,
        "exact",
    )
    example = nx.Graph([(1, 2), (2, 3), (1, 4), (2, 4), (4, 5)])
    assert cohesion.mean_connectivity(example) == (pytest.approx(0.6), "exact")
    assert cohesion.toughness(nx.petersen_graph())[0] == 4 / 3
    assert cohesion.toughness(nx.complete_graph(20)) == (math.inf, "exact")
    assert cohesion.toughness(nx.star_graph(30)) == (1 / 30, "upper bound")


def test_the_sampled_mean_connectivity_is_near_the_exact_one(monkeypatch):
    exact = cohesion.mean_connectivity(nx.petersen_graph())[0]
    monkeypatch.setattr(cohesion, "EXACT_LINKS", 0)
    sampled, method = cohesion.mean_connectivity(nx.petersen_graph())
    assert method.startswith("sampled")
    assert sampled == pytest.approx(exact, abs=4 * float(method.split()[-1]))


@given(SEEDS)
def test_range_scale_and_monotonicity(seed):
    """Propositions 1.1, 1.3 and 1.5, and theorem 1.1."""
    fewer, more = connected(seed)
    scaled = COMPLETE.replace(
        demand=7 * COMPLETE.demand,
        link_time=3 * COMPLETE.link_time,
        alt_time=3 * COMPLETE.alt_time,
    )
    before, after = (
        rt.measures(COMPLETE, rt.Links(built), by="time") for built in (fewer, more)
    )
    rescaled = rt.measures(scaled, rt.Links(fewer), by="time", repair_time=90)
    old, new = before["infrastructure"], after["infrastructure"]
    assert 0 <= old["station_removal"]["pair_disconnection"]["worst"] <= 5 / 7 + 1e-12
    for kind in ("link_removal", "station_removal"):
        assert (
            new[kind]["pair_disconnection"]["worst"]
            <= old[kind]["pair_disconnection"]["worst"] + 1e-12
        )
    assert all(
        new[name] <= old[name] + 1e-12
        for name in ("diameter", "path_length", "vulnerability_v1", "vulnerability_v2")
    )
    assert (
        0 < old["relative_efficiency"] <= new["relative_efficiency"] + 1e-12 <= 1 + 1e-9
    )
    assert (
        nx.edge_connectivity(graph_of(fewer)) - 1
        <= old["mean_connectivity"]
        <= fewer.sum() - 6 + 1e-12
    )
    assert old["mean_connectivity"] <= new["mean_connectivity"]
    for way, index in itertools.product(
        ("without_bridging", "with_bridging"), ("worst_index", "mean_index")
    ):
        first, second, third = (
            found["passengers"]["without_transfers"][way][index]
            for found in (before, after, rescaled)
        )
        assert 0 < first <= second + 1e-12 <= 1 + 1e-9
        assert third == pytest.approx(first)


@given(SEEDS)
def test_transferability_equals_networkx_and_keeps_its_range(seed):
    lines = [
        tuple(line)
        for line in reference.lines_of(random_plans(COMPLETE, 1, seed, longest=3)[0])
        if line
    ] or [(0, 1)]
    found = transferability(lines, COMPLETE.demand)
    line_graph = nx.empty_graph(len(lines))
    line_graph.add_edges_from(
        (p, q)
        for p, q in itertools.combinations(line_graph, 2)
        if set(lines[p]) & set(lines[q])
    )
    primal = nx.Graph(
        pair for line in lines for pair in itertools.combinations(set(line), 2)
    )
    for name, graph in [("line_graph", line_graph), ("hypergraph", primal)]:
        assert found[name]["plain"] == pytest.approx(
            {k: v for k, v in by_networkx(graph).items() if k != "diameter"}
        )
        assert transferability(lines, 5 * COMPLETE.demand)[name][
            "by_demand"
        ] == pytest.approx(found[name]["by_demand"])
    assert (
        found["line_multigraph"]["plain"]["clustering"]
        <= found["line_graph"]["plain"]["clustering"] + 1e-12
    )
    trips = [
        (COMPLETE.demand[a, b], hops)
        for a, row in nx.shortest_path_length(primal)
        for b, hops in row.items()
    ]
    counts, hops = zip(*trips)
    if sum(counts):
        assert found["hypergraph"]["by_demand"]["path_length"] == pytest.approx(
            np.average(hops, weights=counts)
        )
    if len(lines) > 1 and nx.is_connected(line_graph):
        own = found["line_graph"]["plain"]
        assert 1 <= own["path_length"] <= len(lines) - 1
        assert 1 / (len(lines) - 1) <= own["global_efficiency"] <= 1


def test_counterexamples_to_the_thesis():
    def of(*lines):
        return transferability(list(lines), np.ones((40, 40)))

    # Proposition 1.13 bounds the hypergraph's path length by (lines + 2) / 3.
    assert (
        of(tuple(range(20)), (19, 20), tuple(range(20, 40)))["hypergraph"]["plain"][
            "path_length"
        ]
        > 5 / 3
    )
    # Proposition 1.11 is said to hold for local efficiency, which a new crossing can lower.
    triangle = [(0, 1), (1, 2), (2, 0)]
    apart = of(*triangle, (8, 9))["line_graph"]["plain"]["local_efficiency"]
    triangle[0] = (0, 1, 8)
    assert of(*triangle, (8, 9))["line_graph"]["plain"]["local_efficiency"] < apart
    # Proposition 1.3 puts the diameter at or above the longest link, which a detour can beat.
    city = rt.Instance.from_arrays([[0, 1], [1, 2], [0, 2]], [1, 1, 5], np.ones((3, 3)))
    assert rt.measures(city, by="time")["infrastructure"]["diameter"] == 2


def test_empty_and_disconnected_designs_have_no_nan():
    def numbers(value):
        return (
            [n for item in value.values() for n in numbers(item)]
            if isinstance(value, dict)
            else [value] * isinstance(value, float)
        )

    for lines in ([], [[101, 102]], [[101, 102], [103, 104]]):
        found = rt.measures(COMPLETE, rt.Lines.from_ids(COMPLETE, lines))
        assert not np.isnan(numbers(found)).any()
        json.dumps(plain(found), allow_nan=False)
    assert (
        found["infrastructure"]["pair_disconnection"],
        found["infrastructure"]["toughness"],
    ) == (
        pytest.approx(2 / 3),
        0,
    )


def test_transfers_count_in_a_plans_time(marin9):
    plan = rt.Lines.from_ids(marin9, [[1, 3, 5, 6, 7], [9, 3, 2, 4, 8]], [6, 12])
    found = rt.measures(marin9, plan, transfer_penalty=2)["passengers"]
    expected = (
        reference.score_lines(marin9, plan.stops, rt.Logit(), plan.frequency, 2)[
            "mean_time"
        ]
        * 1044
    )
    assert found["with_transfers"]["total_time"] == pytest.approx(expected)
    assert found["with_transfers"]["critical_station"] == 3


def test_a_measure_as_an_objective():
    city = random_city(2, 6, 9, directed=False, existing=0).replace(link_time=1.0)
    best = 0
    for built in itertools.product([False, True], repeat=9):
        if reference.build_cost(city, built) <= 0.6 * city.full_cost:
            best = max(
                best,
                nx.global_efficiency(reference.link_graph(city, built).to_undirected()),
            )
    assert rt.solve(
        rt.LinkProblem(city, budget="60%", objective="global-efficiency")
    ).objective == pytest.approx(best)


def test_a_measure_after_the_worst_removal(marin9):
    design = rt.Links.from_ids(
        marin9, [[1, 2], [2, 3], [1, 3], [3, 5], [5, 6], [6, 7], [6, 8], [4, 8], [1, 9]]
    )
    model = rt.Failures(measure="worst", bridging=False)
    # Without 3-5, four stations are apart from the other five.
    assert float(
        rt.assess(marin9, design, model, objective="pair-disconnection").value
    ) == pytest.approx(20 / 36)


@pytest.mark.parametrize("name", ["global_efficiency", "path_length", "diameter"])
def test_a_measure_has_a_derivative(marin9, name, float64):
    plan = rt.Lines.from_ids(marin9, [[1, 3, 5, 6, 7], [9, 3, 2, 4, 8]])
    objective = rt.LinkProblem(marin9, objective=name).objective

    @jax.jit
    def value(frequency):
        return objective.function(
            rt.evaluate(
                marin9, rt.Lines(plan.stops, frequency * np.ones(2)), pairs=True
            )
        )

    assert float(jax.grad(value)(6.0)) == pytest.approx(
        float(value(6.0001) - value(5.9999)) / 2e-4, 1e-5
    )
