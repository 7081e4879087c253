"""Starts that serve every station."""

from itertools import pairwise

import networkx as nx
import pytest

import rtnd_jax as rt


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["grid", "delaunay"])
def test_few_lines_serve_a_large_city_from_the_start(kind):
    """Random lines would leave dozens of stations out."""
    city = rt.generate(kind, 225)
    problem = rt.LineProblem(
        city, line_count=16, max_stops=20, objective="mean_time", budget="100%"
    )
    lines = rt.solve(problem, stop=rt.Stop(iterations=1)).design.to_ids(city)
    network = nx.Graph(hop for line in lines for hop in pairwise(line))
    assert len(network) == 225
    assert nx.is_connected(network)
    assert max(map(len, lines)) <= 20
