"""Names the constraint that stands in the way of a design."""

import numpy as np
from scipy.sparse import csgraph, csr_array

from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InfeasibleError
from rtnd_jax.model.instance import has_zones, topology_of
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.search.limits import Limit
from rtnd_jax.search.problems import LineProblem, Problem, line_slots, stop_limits
from rtnd_jax.search.view.views import View


def refuse_hopeless(view: View) -> None:
    """The cases that need no search."""
    problem, graph = view.problem, view.graph
    budget = getattr(problem, "budget", None)
    # With zones, walks or kept lines, new lines need not reach every station themselves.
    on_its_own = (
        problem.keep is None
        and not has_zones(problem.city)
        and topology_of(problem.city).walks is None
    )
    serve_all = isinstance(problem, LineProblem) and problem.serve_all and on_its_own
    stations = len(graph.station_ids)
    link_cost = np.where(graph.existing, 0, graph.link_cost)
    # SciPy reads a cost of 0 as no link, so each costs one unit more here.
    unit = link_cost.max() or 1.0
    costs = csr_array(
        (link_cost + unit, tuple(graph.links.T)), shape=(stations, stations)
    )
    part = csgraph.connected_components(costs, directed=False)[1]
    if serve_all and (apart := int(np.argmax(part != part[0]))):
        raise InfeasibleError(
            f"Every station must be served (serve_all), but no candidate links lead from {graph.station_ids[0]} "
            f"to {graph.station_ids[apart]}. Add links, or drop that constraint."
        )
    if isinstance(problem, LineProblem) and serve_all:
        most = line_slots(problem) * (stop_limits(problem)[1] - 1) + 1
        if most < stations:
            raise InfeasibleError(
                f"Every station must be served (serve_all), but {line_slots(problem)} connected lines of at most "
                f"{problem.max_stops} stops reach {most} of the {stations}. Allow more lines, or raise max_stops."
            )
    if budget is None or problem.keep is not None:
        return
    station_cost = np.asarray(graph.station_cost)
    least = (link_cost + station_cost[graph.links].sum(axis=1)).min()
    what = "the cheapest link and its stations"
    if graph.existing.any():
        least = station_cost[np.unique(graph.links[graph.existing])].sum()
        what = "the stations of the existing links"
    if serve_all:
        least = (
            csgraph.minimum_spanning_tree(costs).sum()
            - unit * (stations - 1)
            + station_cost.sum()
        )
        what = "the cheapest network that serves every station"
    if least > budget * (1 + 1e-11):
        raise InfeasibleError(
            f"The budget of {budget:,.10g} is below {least:,.10g}, the cost of {what}. Raise it."
        )


def explain(
    problem: Problem, design: Design, scores: Scores, broken: list[Limit], proved: bool
) -> InfeasibleError:
    """The error for the design that came closest."""
    reasons = " and ".join(
        constraint.explain(problem, design, scores) for constraint in broken
    )
    if proved:
        return InfeasibleError(
            f"No design meets the constraints. The closest {reasons}. Relax a constraint."
        )
    return InfeasibleError(
        f"Found no design that meets the constraints. The closest {reasons}. Relax a constraint, or search longer."
    )
