"""A single plan's lines, direction by direction, on the host."""

from typing import NamedTuple

import numpy as np

from rtnd_jax.model.designs import Lines
from rtnd_jax.model.instance import Instance, topology_of


class Run(NamedTuple):
    """A line that runs, in one direction."""

    line: int
    back: bool
    stops: np.ndarray
    arcs: np.ndarray  # -1 for a hop without a link
    minutes: np.ndarray  # for each hop, from a departure to the next arrival
    boarding: np.ndarray
    alighting: np.ndarray
    dwell: np.ndarray  # for each call

    @property
    def run_time(self) -> float:
        """From the first departure to the last arrival."""
        return float(self.minutes.sum() + self.dwell[1:-1].sum())


def runs_of(city: Instance, plan: Lines) -> list[Run]:
    runs = []
    link_time = np.ravel(city.link_time)
    for line, row in enumerate(np.asarray(plan.stops)):
        count = int((row >= 0).sum())
        if count < 2 or (plan.frequency is not None and plan.frequency[line] == 0):
            continue
        own = (
            np.full(count - 1, np.nan)
            if plan.times is None
            else np.asarray(plan.times)[line, : count - 1]
        )
        boarding, alighting = (
            np.ones(count, bool) if flags is None else np.asarray(flags)[line, :count]
            for flags in (plan.boarding, plan.alighting)
        )
        dwell = (
            np.zeros(count)
            if plan.dwell is None
            else np.asarray(plan.dwell, float)[line, :count]
        )
        for step in (
            (1,) if plan.one_way is not None and plan.one_way[line] else (1, -1)
        ):
            stops = row[:count][::step]
            arcs = topology_of(city).arcs(stops[:-1], stops[1:])
            minutes = np.where(np.isnan(own[::step]), link_time[arcs], own[::step])
            calls = (boarding[::step], alighting[::step], dwell[::step])
            runs.append(Run(line, step < 0, stops, arcs, minutes, *calls))
    return runs


def links_used(city: Instance, plan: Lines) -> np.ndarray:
    """Whether a line that runs uses each link."""
    return np.isin(
        np.arange(len(city.links)),
        [arc // 2 for run in runs_of(city, plan) for arc in run.arcs],
    )


def vehicles_running(city: Instance, plan: Lines) -> float:
    """The fleet without rounding."""
    assert plan.frequency is not None
    return float(
        sum(plan.frequency[run.line] * run.run_time / 60 for run in runs_of(city, plan))
    )
