"""The help on arguments that several problems share."""

import inspect
from typing import TypeVar

from rtnd_jax.scoring.options import options_help

T = TypeVar("T")

_PROBLEM = """
    city: the instance.
    objective: a score's name, an `Objective`, or a JAX function of `Scores` to maximise.
    robust: `Failures`, `Disruptions`, `UncertainDemand` or `Scenarios`, to design against.
    constraints: your own, as instances of `Constraint`.
    appraisal: the terms of the objectives "npv" and "bcr", which weigh a design against what there is today.
"""
_SHARED = {
    "spending": """
    budget: an amount, or a share of building everything such as "30%".
    stages: rising budgets in its place, such as "20%,40%,60%", for nested designs.
    stage_weights: of each stage's objective in their sum; 1 each by default.""",
    "lines": """
    max_lines: at most so many lines.
    line_count: exactly so many, in its place.
    min_stops: of a line; 2 by default.
    max_stops: of a line; 30 by default.
    circular: circular lines are allowed too.
    max_lines_per_link: at most so many lines share a link.
    serve_all: every station is in one network; the default for `mean_time` and `route_time`.
    connected: the lines form one network.
    pool: choose among these lines only.
    min_length: km of a new line.
    max_length: km of a new line, or of an extension.
    max_turn: the sharpest turn at a stop, in degrees; by default the mode's.
    extend: kept lines may also grow at their ends.
    through: places that the new lines must serve: stations, or pairs of longitude and latitude.
    avoid: GeoJSON polygons that they must not cross.""",
    "service": """
    frequencies: the vehicles an hour to choose among. The default is finer for a timetable or a mode.
    max_fleet: at most so many vehicles, or "today" for as many as today's plan needs. A service counts
        "today" by mode, and also takes a dict of modes.""",
}


def with_shared_help(problem: type[T]) -> type[T]:
    """Spells out the docstring's lines `**problem`, `**spending`, `**lines` and `**service`."""
    text = inspect.cleandoc(problem.__doc__ or "")
    for name, entries in (_SHARED | {"problem": _PROBLEM + options_help()}).items():
        text = text.replace(f"\n    **{name}", entries)
    problem.__doc__ = text
    return problem
