"""What to design, for which objective, and under which constraints."""

import dataclasses
import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rtnd_jax.model.appraisal import Appraisal
from rtnd_jax.model.arrays import checked_number, checked_scalar
from rtnd_jax.model.designs import Design, Lines, Links, batch_size
from rtnd_jax.model.errors import InputError, check_amount, check_count
from rtnd_jax.model.instance import (
    Instance,
    check_instance,
    check_one_part,
    mode_of,
    topology_of,
    usual_economics,
)
from rtnd_jax.model.robust import Disruptions, Robust
from rtnd_jax.model.shapes import Shape, conforming, polygons_of
from rtnd_jax.model.topology import MAX_STATIONS
from rtnd_jax.scoring.checks import check_plan
from rtnd_jax.scoring.costs import appraising
from rtnd_jax.scoring.costs.kept_costs import cost_and_fleet, todays_fleet
from rtnd_jax.scoring.objectives import as_objective, scores_used, with_needed_options
from rtnd_jax.scoring.options import ScoringOptions, checked_options, options_of
from rtnd_jax.scoring.robust.assess import risk_of
from rtnd_jax.scoring.robust.disruptions import total_cost
from rtnd_jax.scoring.scores import MAXIMISED
from rtnd_jax.search.constraints import Constraint, check_constraints
from rtnd_jax.search.help import with_shared_help
from rtnd_jax.search.service_rules import least_frequency

FREQUENCIES = (3, 4, 5, 6, 10, 12, 15, 20)
# Real timetables have lines that run once in two hours.
CITY_FREQUENCIES = (
    *(half / 2 for half in range(1, 17)),
    9,
    10,
    11,
    12,
    13.5,
    15,
    17.5,
    20,
    25,
    30,
)
MOST_STAGES = 20
# Without a limit from the user or the instance.
USUAL_MAX_STOPS = 30
MOST_LINES = 1000
MOST_FREQUENCIES = 1000


@dataclass(frozen=True, eq=False)
class Problem(ScoringOptions):
    """The settings that all problems share; they mean what they do in `evaluate`.

    `objective` is a score's name, an `Objective`, or a JAX function of `Scores` to maximise.
    A setting left as None takes the instance's default, if it has one.
    """

    city: Instance
    _: dataclasses.KW_ONLY
    objective: Any = "ridership"
    robust: Robust | None = None
    constraints: Sequence[Constraint] = ()
    appraisal: Appraisal | None = None

    def __post_init__(self) -> None:
        check_instance(self.city)
        checked = checked_options(self, self.city)
        self._set("transfer_penalty", checked.transfer_penalty)
        self._set("keep", checked.keep)
        self._set("constraints", check_constraints(self.constraints))
        self._check_appraisal()
        self._set("objective", as_objective(self.objective))
        if isinstance(self.robust, Disruptions):
            check_one_part(self.city, "Disruptions")
            self._set("objective", total_cost(self.robust))
        elif self.robust is not None:
            risk_of(self.city, self.robust, self.objective, self.keep is not None)
        if runs_trains(self) and self.economics is None:
            self._set("economics", usual_economics(self.city))
        completed = with_needed_options(self.objective, self.city, options_of(self))
        self._set("economics", completed.economics)
        self._set("accessibility", completed.accessibility)

    def _check_appraisal(self) -> None:
        is_its_objective = (
            isinstance(self.objective, str) and self.objective in appraising.OBJECTIVES
        )
        if self.appraisal is None and not is_its_objective:
            return
        terms = appraising.completed(self.appraisal or Appraisal(), self.city)
        self._set("appraisal", terms)
        if self.economics is None:
            self._set("economics", usual_economics(self.city))
        if is_its_objective:
            objective = appraising.appraising(
                self.objective, terms, self.city, baseline_of(self), options_of(self)
            )
            self._set("objective", objective)

    @cached_property
    def _kept_cost_and_fleet(self) -> tuple[float, float]:
        return (
            (0.0, 0.0)
            if self.keep is None
            else cost_and_fleet(self.city, self.keep, self)
        )

    def _check_service(self, frequencies: Sequence[float], max_fleet: Any) -> None:
        is_real_city = self.city.plan is not None or mode_of(self.city) is not None
        self._set(
            "frequencies",
            _levels(
                CITY_FREQUENCIES
                if frequencies is FREQUENCIES and is_real_city
                else frequencies
            ),
        )
        self._set("_fleet_asked", max_fleet)
        if isinstance(max_fleet, str) and max_fleet == "today":
            self._set("max_fleet", todays_fleet(self.city, self))
        elif isinstance(max_fleet, Mapping) and isinstance(self, ServiceProblem):
            for mode, count in max_fleet.items():
                check_amount(f"max_fleet of {mode}", count)
            self._set("max_fleet", float(sum(max_fleet.values())))
        elif isinstance(max_fleet, Mapping):
            raise InputError(
                "max_fleet by mode is for a service. New lines have one mode; give a number."
            )
        else:
            check_amount("max_fleet", max_fleet)

    def _check_budget(
        self, budget: float | str | None, stages: Any, weights: Any
    ) -> None:
        if stages is None:
            if weights is not None:
                raise InputError("stage_weights needs stages. Give their budgets too.")
            self._set(
                "budget",
                _amount(
                    self.city,
                    self.city.defaults.get("budget") if budget is None else budget,
                ),
            )
            return
        if budget is not None:
            raise InputError(
                "The last of the stages is the budget. Drop budget, or stages."
            )
        amounts = [
            _amount(self.city, stage)
            for stage in (stages.split(",") if isinstance(stages, str) else stages)
        ]
        if (
            not 1 <= len(amounts) <= MOST_STAGES
            or (np.diff(np.array(amounts, float)) <= 0).any()
        ):
            raise InputError(
                f"stages is {stages!r}; give up to {MOST_STAGES} rising budgets, such as 20%,40%,60%."
            )
        weights = (
            np.ones(len(amounts))
            if weights is None
            else np.atleast_1d(checked_number("stage_weights", weights))
        )
        if weights.shape != (len(amounts),) or not weights.any():
            raise InputError(
                f"stage_weights is {weights.tolist()}; give one for each of the {len(amounts)} stages."
            )
        if self.robust is not None:
            raise InputError(
                "stages and robust cannot be combined. Drop one of the two."
            )
        self._set("stages", tuple(amounts))
        self._set("stage_weights", tuple(map(float, weights)))
        self._set("budget", amounts[-1])

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _default(self, name: str, otherwise: Any = None) -> None:
        if getattr(self, name) is None:
            self._set(name, self.city.defaults.get(name, otherwise))


@with_shared_help
@dataclass(frozen=True, eq=False, kw_only=True)
class LinkProblem(Problem):
    """Which links to build.

    Args:
        **problem
        **spending

    Example:
        >>> problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
        >>> rt.solve(problem).objective
        1004.0
    """

    budget: float | str | None = None
    stages: Sequence[float | str] | str | None = None
    stage_weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_budget(self.budget, self.stages, self.stage_weights)
        if self.keep is not None:
            raise InputError(
                "keep holds lines, and this problem chooses links. Mark links as existing, or design lines."
            )


@with_shared_help
@dataclass(frozen=True, eq=False, kw_only=True)
class LineProblem(Problem):
    """Which lines to run. No line visits a station twice or repeats another, and lines end at terminals.

    With `keep`, the budget and the limits apply to what is new. A limit left as None takes the instance's default.

    Args:
        **problem
        **spending
        **lines
        frequency: vehicles an hour on the new lines. By default the mode's, or the kept lines' median, or else
            riders do not wait.

    Example:
        >>> town = rt.generate("town", 40)
        >>> problem = rt.LineProblem(town, keep=town.plan, max_lines=1, max_length=4)
        >>> rt.solve(problem, stop=rt.Stop(iterations=20)).design.frequency.tolist()
        [15.0]
    """

    budget: float | str | None = None
    max_lines: int | None = None
    line_count: int | None = None  # exactly this many
    min_stops: int | None = None
    max_stops: int | None = None
    circular: bool = False  # circular lines are allowed too
    max_lines_per_link: int | None = None
    serve_all: bool | None = (
        None  # every station, in one network; by default for mean_time and route_time
    )
    connected: bool = False  # the lines form one network
    pool: Lines | None = None  # choose among these lines only
    frequency: float | None = None
    min_length: float | None = None
    max_length: float | None = None
    max_turn: float | None = None
    extend: bool = False
    through: Sequence[Any] | None = None
    avoid: Sequence[Shape] | None = None
    stages: Sequence[float | str] | str | None = None
    stage_weights: Sequence[float] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_budget(self.budget, self.stages, self.stage_weights)
        self._check_frequency()
        self._check_shape_of_lines()
        self._check_brief()
        if self.extend and self.keep is None:
            raise InputError(
                "extend lets kept lines grow, and there are none. Give keep (--keep)."
            )
        for name in ("pool", "stages", "robust"):
            if self.extend and getattr(self, name) is not None:
                raise InputError(
                    f"extend and {name} cannot be combined. Drop one of the two."
                )
        if self.extend and self.max_lines is None and self.line_count is None:
            self._set("max_lines", 0)
        if self.max_lines is None and self.line_count is None:
            self._default("max_lines")
            self._default("line_count")
        if (self.max_lines is None) == (self.line_count is None):
            raise InputError(
                "Give either max_lines (at most so many lines) or line_count (exactly so many)."
            )
        stations = len(self.city.station_ids)
        self._default("min_stops", 2)
        check_count("min_stops", self.min_stops, 2, MAX_STATIONS)
        self._default(
            "max_stops",
            stations if self.pool else max(USUAL_MAX_STOPS, self.min_stops or 2),
        )
        check_count("max_stops", self.max_stops, self.min_stops or 2)
        self._set(
            "max_stops", min(self.max_stops or 2, max(stations, self.min_stops or 2))
        )
        check_count(
            "max_lines", self.max_lines, 0 if self.extend else 1, most=MOST_LINES
        )
        check_count("line_count", self.line_count, most=MOST_LINES)
        check_count("max_lines_per_link", self.max_lines_per_link)
        if self.serve_all is None:
            self._set("serve_all", _needs_every_station(scores_used(self.objective)))
        if self.pool is not None:
            _check_single(self.city, "pool", self.pool)
        if self.economics is not None and not is_timed(self):
            raise InputError(
                "Profit and costs depend on frequencies, which a choice of lines lacks. "
                "Give a frequency, or use NetworkProblem (rtnd design network)."
            )

    def _check_brief(self) -> None:
        clashes = {"through": ("extend", "stages"), "avoid": ("pool",)}
        for name, others in clashes.items():
            for other in others:
                if getattr(self, name) is not None and getattr(self, other) not in (
                    None,
                    False,
                ):
                    raise InputError(
                        f"{name} and {other} cannot be combined. Drop one of the two."
                    )
        if isinstance(self.through, str):
            self._set("through", [self.through])
        if self.avoid is not None:
            if self.city.coordinates is None:
                raise InputError(
                    "avoid needs the stations' coordinates. Add those, or drop it."
                )
            self._set("avoid", checked_areas(self.avoid))

    def _check_frequency(self) -> None:
        mode = mode_of(self.city)
        if runs_trains(self):
            if self.frequency is not None:
                raise InputError(
                    "This problem chooses frequencies. Give frequencies, a list, in place of frequency."
                )
        elif self.frequency is not None:
            self._set(
                "frequency", checked_scalar("frequency", self.frequency, above=True)
            )
        elif self.keep is not None and self.keep.frequency is not None and mode is None:
            running = np.asarray(self.keep.frequency)[
                np.asarray(self.keep.frequency) > 0
            ]
            self._set("frequency", float(np.median(running)) if len(running) else 6.0)
        elif mode is not None and (
            self.keep is None or self.keep.frequency is not None
        ):
            self._set("frequency", float(mode.frequency))

    def _check_shape_of_lines(self) -> None:
        check_amount("max_length", self.max_length)
        check_amount(
            "min_length",
            self.min_length,
            math.inf if self.max_length is None else self.max_length,
        )
        check_amount("max_turn", self.max_turn, 180)
        mode = mode_of(self.city)
        if self.city.coordinates is None:
            if self.max_turn is not None:
                raise InputError(
                    "max_turn needs the stations' coordinates. Add those, or drop it."
                )
        elif self.max_turn is None and mode is not None and self.pool is None:
            # A bus can turn wherever the given streets do.
            on_streets = not mode.cost_a_km and topology_of(self.city).candidate is None
            self._set("max_turn", None if on_streets else float(mode.max_turn))


@with_shared_help
@dataclass(frozen=True, eq=False, kw_only=True)
class ServiceProblem(Problem):
    """Frequencies for given lines, and their carriages if `economics` caps those.

    The one-way lines of a route change frequency together. The usual objective is `operating_profit`.

    Args:
        **problem
        lines: the one plan to run.
        **service
        min_frequency: for each route: a share of its own, such as "50%", or vehicles an hour.
        cut_back: bus routes along a line that does not run today may be cut back or dropped.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> problem = rt.ServiceProblem(city, lines=plan)
        >>> rt.solve(problem).status
        'optimal'
    """

    lines: Lines
    objective: Any = "operating_profit"
    frequencies: Sequence[float] = FREQUENCIES
    max_fleet: float | str | Mapping[str, float] | None = None
    min_frequency: float | str | None = None
    cut_back: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_single(self.city, "lines", self.lines)
        self._check_service(self.frequencies, self.max_fleet)
        share, _ = least_frequency(self.min_frequency)
        if share and self.lines.frequency is None:
            raise InputError(
                "min_frequency is a share of today's, and these lines have no frequencies. Give a number."
            )
        if self.cut_back:
            self._set("frequencies", _levels([0, *self.frequencies]))


@with_shared_help
@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkProblem(LineProblem):
    """Stations, links, lines, frequencies and carriages together. The usual objective is `profit`.

    Args:
        **problem
        **spending
        **lines
        frequency: must be None, since the search chooses among `frequencies`.
        **service

    Example:
        >>> problem = rt.NetworkProblem(rt.generate("delaunay", 7), max_lines=2)
        >>> rt.solve(problem, stop=rt.Stop(iterations=30)).objective > 0
        True
    """

    objective: Any = "profit"
    connected: bool = True
    frequencies: Sequence[float] = FREQUENCIES
    max_fleet: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_service(self.frequencies, self.max_fleet)
        if not self.frequencies[0]:
            raise InputError(
                "frequencies holds 0; leave it out, and use max_lines to let lines go."
            )


def baseline_of(problem: Problem) -> Design:
    """What there would be without the design: today's lines, or else the kept ones, or else what stands."""
    if isinstance(problem, LinkProblem):
        return Links(np.zeros(len(problem.city.links), bool))
    nothing = Lines(np.full((1, 2), -1), frequency=np.zeros(1))
    return problem.city.plan or problem.keep or nothing


def checked_areas(areas: Any) -> tuple[Shape, ...]:
    areas = [areas] if isinstance(areas, Mapping) else areas
    try:
        if len(areas) and all(map(polygons_of, areas)):
            return tuple(map(conforming, areas))
    except (KeyError, TypeError, ValueError, IndexError):
        pass
    raise InputError(
        "avoid holds something other than sound polygons. Give GeoJSON Polygons or MultiPolygons."
    )


def runs_trains(problem: Problem) -> bool:
    """Whether it chooses frequencies."""
    return isinstance(problem, ServiceProblem | NetworkProblem)


def is_timed(problem: Problem) -> bool:
    """Whether its designs have frequencies."""
    return runs_trains(problem) or getattr(problem, "frequency", None) is not None


def line_slots(problem: LineProblem) -> int:
    return problem.max_lines or problem.line_count or 1


def stop_limits(problem: LineProblem) -> tuple[int, int]:
    return problem.min_stops or 2, problem.max_stops or 2


def fleet_asked(problem: Problem) -> Any:
    """`max_fleet` as it was given."""
    return vars(problem).get("_fleet_asked")


def kept_cost_and_fleet(problem: Problem) -> tuple[float, float]:
    """The limits apply to what comes on top of these."""
    return problem._kept_cost_and_fleet


def _needs_every_station(scores: Collection[str]) -> bool:
    """A mean time needs a journey for all. The least route time, with nothing that rewards service, is none."""
    rewards_service = any(
        name in (*MAXIMISED, "system_time", "unserved") for name in scores
    )
    return "mean_time" in scores or ("route_time" in scores and not rewards_service)


def _amount(city: Instance, budget: Any) -> float | None:
    if isinstance(budget, str):
        match = re.fullmatch(
            r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(%?)\s*", budget
        )
        if not match:
            raise InputError(
                f"budget is {budget!r}; give an amount such as 48, or a share such as 30%."
            )
        budget = float(match[1]) * (city.full_cost / 100 if match[2] else 1)
    check_amount("budget", budget)
    return None if budget is None else float(budget)


def _levels(frequencies: Any) -> tuple[float, ...]:
    levels = np.unique(checked_number("frequencies", frequencies))
    check_count("The number of frequencies", len(levels), 0, MOST_FREQUENCIES)
    if not levels.any():
        raise InputError(
            f"frequencies is {frequencies!r}; give at least one above 0, in trains an hour."
        )
    return tuple(map(float, levels))


def _check_single(city: Instance, name: str, plan: Any) -> None:
    if (
        not isinstance(plan, Lines)
        or batch_size(plan) is not None
        or not (plan.stops[:, 1:] >= 0).any()
    ):
        raise InputError(
            f"{name} must be one plan with at least one line; use Lines.from_ids(city, [...])."
        )
    check_plan(city, plan, name)
