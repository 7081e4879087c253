"""Failure probabilities that follow from a design's own services (Codina et al. 2014)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from rtnd_jax.model.completion import overridden
from rtnd_jax.model.designs import Design, Links
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.robust import Disruptions, Train
from rtnd_jax.scoring.objectives import Objective

# The solver stops at its best answer after so many nodes, which keeps it repeatable.
_MOST_NODES = 2000
# HiGHS solved a program, or stopped at one of our limits. After any other status its answer means nothing.
ENDED_SOUNDLY = frozenset(
    getattr(highspy.HighsModelStatus, f"k{name}")
    for name in (
        "Optimal",
        "TimeLimit",
        "SolutionLimit",
        "IterationLimit",
        "Interrupt",
        "HighsInterrupt",
    )
    if hasattr(highspy.HighsModelStatus, f"k{name}")
)


class Services(NamedTuple):
    on_lines: np.ndarray  # (lines, train types)
    on_links: np.ndarray  # (links, train types)


def total_cost(model: Disruptions) -> Objective:
    return Objective.weighted(
        minimise=True, build_cost=1, system_time=model.value_of_time
    )


def _runs_over(city: Instance, design: Design) -> np.ndarray:
    """(links, lines). In a links design, each built link is a line of its own."""
    if isinstance(design, Links):
        return np.diag(np.asarray(design.built) | city.existing).astype(float)
    stops = np.asarray(design.stops)
    line, hop = np.nonzero(stops[:, 1:] >= 0)
    uses = np.zeros((len(city.links), len(stops)))
    arc = topology_of(city).arcs(stops[line, hop], stops[line, hop + 1])
    np.add.at(uses, (arc[arc >= 0] // 2, line[arc >= 0]), 1)
    return (
        uses if design.frequency is None else uses * (np.asarray(design.frequency) > 0)
    )


def least_services(
    city: Instance, design: Design, link_flow: np.ndarray, trains: Sequence[Train]
) -> Services:
    """The cheapest whole numbers of services that carry each link's busier direction (their model 8).

    A service costs its train's cost × the line's round trip.
    """
    uses = _runs_over(city, design)
    flow = np.asarray(link_flow).max(axis=1)
    capacity, cost = (
        np.array([getattr(train, name) for train in trains], float)
        for name in ("capacity", "cost")
    )
    minutes = np.sum(city.link_time, axis=1) @ uses
    solver: Any = highspy.Highs()
    for name, value in {
        "output_flag": False,
        "mip_rel_gap": 0.0,
        "mip_max_nodes": _MOST_NODES,
    }.items():
        solver.setOptionValue(name, value)
    # The small extra makes a line of zero time not free.
    prices = np.outer(minutes / (minutes.max() or 1) + 1e-6, cost / cost.max()).ravel()
    columns = np.arange(len(prices), dtype=np.int32)
    solver.addVars(len(prices), np.zeros(len(prices)), np.full(len(prices), np.inf))
    solver.changeColsCost(len(prices), columns, prices)
    solver.changeColsIntegrality(len(prices), columns, np.ones(len(prices), np.uint8))
    for link in np.flatnonzero(flow > 0):
        places = np.outer(uses[link], capacity).ravel()
        solver.addRow(
            flow[link] * (1 - 1e-9),
            np.inf,
            np.count_nonzero(places),
            columns[places > 0],
            places[places > 0],
        )
    if not len(prices):
        return Services(np.zeros((0, len(trains))), np.zeros((len(uses), len(trains))))
    solver.run()
    status = solver.getModelStatus()
    if (
        status not in ENDED_SOUNDLY
        or solver.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible
    ):
        raise InputError(
            f"HiGHS found no services that carry the loads ({solver.modelStatusToString(status)}). "
            "Check the trains' capacities and costs, and the demand."
        )
    counts = np.rint(solver.getSolution().col_value).reshape(-1, len(trains)) + 0.0
    return Services(counts, uses @ counts)


def rates_on_links(city: Instance, model: Disruptions) -> np.ndarray:
    """The chance that a service fails: (links, train types)."""
    rates = np.tile(
        [train.failure_rate for train in model.trains], (len(city.links), 1)
    )
    rates = np.asarray(overridden(rates.T, city.failure_rate)).T
    return (
        rates
        if model.links is None
        else rates * Links.from_ids(city, model.links).built[:, None]
    )


def failure_probability(on_links: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Their formula 11; the chance of no disruption is what is left."""
    exposure = np.sum(on_links * -np.log1p(-rates), axis=1)
    # Scaled by the largest term, which would overflow for thousands of services.
    odds = np.exp(exposure - exposure.max()) * -np.expm1(-exposure)
    return odds / (np.exp(-exposure.max()) + odds.sum())
