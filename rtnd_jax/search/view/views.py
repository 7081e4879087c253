"""The user's problem, together with the graph that its search moves on and the placement that leads back."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from rtnd_jax.model.designs import Design, Lines, batch_size
from rtnd_jax.model.detours import Ways
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import topology_of
from rtnd_jax.scoring.checks import check_lines
from rtnd_jax.search.levels import Levels
from rtnd_jax.search.problems import (
    LineProblem,
    Problem,
    ServiceProblem,
    line_slots,
    stop_limits,
)
from rtnd_jax.search.view.graph import Graph
from rtnd_jax.search.view.line_ends import Ends, growing_lines
from rtnd_jax.search.view.open_links import on_the_graph, open_graph, ways_on
from rtnd_jax.search.view.placement import LinePlacement, Placement, RoutePlacement
from rtnd_jax.search.view.routes import as_routes, by_routes

P = TypeVar("P", bound=Problem)


@dataclass(frozen=True, eq=False)
class View(Generic[P]):
    """What methods and spaces are given."""

    problem: P
    graph: Graph
    keep: Lines | None = None  # the kept lines that stay as they are
    placement: Placement | None = (
        None  # None where the search's designs are the city's own
    )
    sites: np.ndarray | None = (
        None  # the city's stations that a placed design may call at
    )
    # These four are on the graph.
    pool: Lines | None = None
    lines: Lines | None = None  # whose service is chosen: one line for each route
    ends: Ends | None = None  # at which kept lines may grow
    ways_round: Ways = dataclasses.field(default_factory=dict)

    @property
    def slots(self: "View[LineProblem]") -> int:
        return line_slots(self.problem)

    @property
    def stop_limits(self: "View[LineProblem]") -> tuple[int, int]:
        return stop_limits(self.problem)

    @property
    def usual_start(self) -> Lines | None:
        """A timetable is retimed from how it runs today. Other searches start at random."""
        if not isinstance(self.problem, ServiceProblem) or self.placement is None:
            return None
        return None if self.problem.lines.frequency is None else self.problem.lines

    def seen(self, design: Design, name: str = "The start") -> Design:
        """A real design, as the search holds it."""
        if not isinstance(design, Lines) or batch_size(design) is not None:
            return design
        if isinstance(self.placement, RoutePlacement):
            return as_routes(self.placement, design)
        if self.placement is not None:
            design = on_the_graph(self.problem.city, self.placement, design, name)
        if isinstance(self.problem, LineProblem):
            check_lines(self.graph.topology, design, name)
        return design

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A method of a released manual's kind reads the problem's fields from what it is given."""
            return getattr(object.__getattribute__(self, "problem"), name)


def view_of(problem: Any) -> View:
    if isinstance(problem, View):
        return problem
    if isinstance(problem, ServiceProblem):
        return _of_service(problem)
    if not isinstance(problem, LineProblem):
        return View(problem, Graph.of(problem.city))
    topology = topology_of(problem.city)
    extras = (
        problem.keep,
        problem.frequency,
        problem.avoid,
        topology.one_way,
        topology.candidate,
    )
    if topology.is_small and all(extra is None for extra in extras):
        return View(problem, Graph.of(problem.city), pool=problem.pool)
    return _of_new_lines(problem)


def _of_service(problem: ServiceProblem) -> View:
    plan = problem.lines
    graph = Graph.of(problem.city)
    extras = (
        plan.one_way,
        plan.times,
        plan.boarding,
        plan.alighting,
        plan.dwell,
        plan.names,
        plan.modes,
        plan.periods,
        problem.min_frequency,
    )
    if all(extra is None for extra in extras) and not problem.cut_back:
        return View(problem, graph, problem.keep, lines=plan)
    placement, routes = by_routes(problem)
    return View(problem, graph, problem.keep, placement, lines=routes)


def _of_new_lines(problem: LineProblem) -> View:
    city = problem.city
    stations, graph, ways_round = open_graph(problem)
    keep, growing, ends = problem.keep, None, None
    sites = stations
    if problem.extend:
        keep, growing, ends = growing_lines(problem, stations)
        sites = np.setdiff1d(np.union1d(stations, growing.lines.stops), [-1])
    if problem.extend and ways_round:
        raise InputError(
            "extend cannot grow lines over one-way streets. Mark two-way links as the candidates."
        )
    placement = LinePlacement(
        stations=np.append(stations, np.array(-1, np.int32)),
        frequency=None
        if problem.frequency is None
        else Levels.fixed(problem.frequency),
        ways_round=ways_on(graph, ways_round) if ways_round else None,
        growing=growing,
        lines=line_slots(problem),
    )
    pool = (
        None
        if problem.pool is None
        else on_the_graph(city, placement, problem.pool, "The pool")
    )
    if keep is not None and not len(keep.stops):
        keep = None
    return View(
        problem, graph, keep, placement, sites, pool, ends=ends, ways_round=ways_round
    )
