"""rtnd design"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import rtnd_jax as rt
from rtnd_jax.cli.machines import Machines
from rtnd_jax.cli.options import CostPerLine, Prices, assignments, numbers, option
from rtnd_jax.cli.output import say
from rtnd_jax.cli.riders import Keeping, Reach, Riders, with_frequency
from rtnd_jax.cli.robust import Robustness
from rtnd_jax.cli.searching import Searching
from rtnd_jax.cli.startup import Source
from rtnd_jax.model.errors import InputError, check_count

_LIMITS = "Constraints"
Budget = Annotated[
    str | None,
    option("An amount, or a share of building everything: 48 or 30%.", _LIMITS),
]


@dataclass
class Spending:
    budget: Budget = None
    stages: Annotated[
        str | None, option("Rising budgets for nested designs: 20%,40%,60%.", _LIMITS)
    ] = None
    stage_weights: Annotated[
        str | None,
        option("Of each stage's objective in their sum. Default 1 each.", _LIMITS),
    ] = None

    def arguments(self) -> dict[str, Any]:
        weights = (
            None
            if self.stage_weights is None
            else numbers("--stage-weights", self.stage_weights)
        )
        return {"budget": self.budget, "stages": self.stages, "stage_weights": weights}


@dataclass
class LineLimits:
    max_lines: Annotated[int | None, option("At most so many lines.", _LIMITS)] = None
    line_count: Annotated[int | None, option("Exactly so many lines.", _LIMITS)] = None
    min_stops: Annotated[
        int | None, option("The fewest stops on a line. Default 2.", _LIMITS)
    ] = None
    max_stops: Annotated[
        int | None, option("The most stops on a line. Default 30.", _LIMITS)
    ] = None
    circular: Annotated[
        bool, option("Allow circular lines too.", _LIMITS, "--circular")
    ] = False
    max_length: Annotated[
        float | None, option("The most km of a line, or of an extension.", _LIMITS)
    ] = None
    max_turn: Annotated[
        float | None,
        option(
            "The sharpest turn at a stop, in degrees. Default: the mode's.", _LIMITS
        ),
    ] = None
    extend: Annotated[
        bool, option("Let kept lines grow at their ends.", "Lines", "--extend")
    ] = False
    through: Annotated[
        list[str] | None,
        option(
            "A station or LON,LAT that the new lines must serve. May repeat.",
            _LIMITS,
            metavar="PLACE",
        ),
    ] = None
    avoid: Annotated[
        Path | None,
        option("GeoJSON polygons that they must not cross.", _LIMITS, metavar="FILE"),
    ] = None
    cost_per_line: CostPerLine = False
    max_lines_per_link: Annotated[
        int | None, option("At most so many lines share a link.", _LIMITS)
    ] = None
    serve_all: Annotated[
        bool | None,
        option(
            "Connect every station. The default for mean-time and route-time.", _LIMITS
        ),
    ] = None
    connected: Annotated[
        bool | None,
        option("The lines form one network. The default for network.", _LIMITS),
    ] = None
    pool: Annotated[
        Path | None, option("Choose among the lines in this file.", "Pool")
    ] = None
    max_detour: Annotated[
        float | None,
        option("Pool lines within this multiple of the shortest time.", "Pool"),
    ] = None
    min_length: Annotated[float | None, option("The fewest km of a line.", _LIMITS)] = (
        None
    )
    pool_size: Annotated[
        int | None,
        option("Sample the pool down to so many lines. Default 5,000.", "Pool"),
    ] = None

    def arguments(self, city: Any, seed: int, keeps: bool) -> dict[str, Any]:
        from rtnd_jax.model.instance import topology_of
        from rtnd_jax.search.problems import MOST_LINES

        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.avoid is not None:
            given["avoid"] = _areas_in(self.avoid)
        pooling = ["max_detour", "pool_size"]
        is_plain = not (
            keeps
            or self.avoid
            or topology_of(city).extra_arrays
            or "mode" in city.defaults
            or self.max_turn is not None
        )
        if self.pool is None and (is_plain or given.keys() & set(pooling)):
            pooling += ["min_length", "max_length"]
        rules = {name: given.pop(name) for name in pooling if name in given}
        check_count("--max-lines", self.max_lines, 0 if self.extend else 1, MOST_LINES)
        check_count("--line-count", self.line_count, most=MOST_LINES)
        if not self.extend and not {"max_lines", "line_count"} & (
            given.keys() | city.defaults.keys()
        ):
            raise InputError(
                "Give --max-lines (at most so many lines) or --line-count (exactly so many)."
            )
        if self.pool is not None:
            if rules:
                raise InputError(
                    "--pool reads a pool, and the other pool options make one. Use one way."
                )
            given["pool"] = _pool_in(city, self.pool)
        elif rules:
            rules |= {
                k: v
                for k, v in (city.defaults | given).items()
                if k in ("min_stops", "max_stops", "circular")
            }
            given["pool"] = rt.line_pool(
                city, size=rules.pop("pool_size", 5000), seed=seed, **rules
            )
        if "pool" in given:
            say(f"Note: the pool has {len(given['pool'].stops):,} lines.")
        return given


@dataclass
class ServiceLimits:
    frequencies: Annotated[
        str | None,
        option(
            "Vehicles an hour. Default 3,4,5,6,10,12,15,20; finer for a timetable or a mode.",
            _LIMITS,
        ),
    ] = None
    headways: Annotated[
        str | None,
        option("The same as minutes between trains, such as 5,10,15.", _LIMITS),
    ] = None
    max_fleet: Annotated[
        str | None,
        option(
            "At most so many vehicles; or by mode, as today or as bus=400,rail=12.",
            _LIMITS,
        ),
    ] = None

    def arguments(self) -> dict[str, Any]:
        given: dict[str, Any] = {"max_fleet": self.max_fleet}
        if "=" in (self.max_fleet or ""):
            counts = assignments("--max-fleet", str(self.max_fleet).split(","))
            given["max_fleet"] = {
                mode.replace("_", "-"): count for mode, count in counts.items()
            }
        elif self.max_fleet not in (None, "today"):
            try:
                given["max_fleet"] = float(str(self.max_fleet))
            except ValueError:
                raise InputError(
                    f"--max-fleet is {self.max_fleet!r}; give a number of vehicles, or today."
                ) from None
        if self.frequencies is not None and self.headways is not None:
            raise InputError(
                "--frequencies and --headways say the same thing. Give one."
            )
        if self.frequencies is not None:
            given["frequencies"] = numbers("--frequencies", self.frequencies)
        if self.headways is not None:
            if not all(minutes > 0 for minutes in numbers("--headways", self.headways)):
                raise InputError(
                    f"--headways is {self.headways}; give minutes above 0."
                )
            given["frequencies"] = [
                60 / minutes for minutes in numbers("--headways", self.headways)
            ]
        return given


def _lines(path: Path, plan: Any) -> Any:
    if not isinstance(plan, rt.Lines):
        raise InputError(
            f"{path} holds links, not lines. Give a title, the number of lines, then rows like 1-2-3."
        )
    return plan


def _areas_in(path: Path) -> list[Any]:
    from rtnd_jax.io.formats.features import read_features
    from rtnd_jax.search.problems import checked_areas

    try:
        return list(checked_areas([feature.shape for feature in read_features(path)]))
    except InputError as error:
        raise InputError(
            f"{path}: {str(error).removeprefix(str(path)).strip(', ')}"
        ) from None


def _pool_in(city: Any, path: Path) -> Any:
    plans = _lines(path, rt.load_designs(city, path)[1])
    return rt.Lines(plans.stops.reshape(-1, plans.stops.shape[-1]))


@dataclass
class _Shared:
    """The options of every kind of design."""

    source: Source
    riders: Riders
    reach: Reach
    robustness: Robustness
    search: Searching
    machines: Machines
    keeping: Keeping

    def run(
        self,
        kind: type,
        own: Callable[[Any], dict[str, Any]],
        design_file: Path | None = None,
    ) -> None:
        """`own` gives, for the instance, the arguments that only this kind of problem has."""
        self.machines.join()
        city = self.source.open(
            self.keeping.keep,
            design_file,
            self.search.against,
            start=self.search.start,
            needs_demand="accessibility" not in (self.search.objective or ""),
        )
        arguments = (
            own(city) | self.search.aim() | {"accessibility": self.reach.asked(city)}
        )
        if (keep := self.keeping.kept(city)) is not None:
            arguments["keep"] = keep
        lines = arguments.get("lines")
        running = keep or self.search.first_design(
            city, self.keeping.frequency, keep is None
        )
        arguments |= self.riders.arguments(
            city, running or (lines if lines and lines.frequency is not None else None)
        )
        inputs = [
            *self.source.files,
            *self.keeping.files,
            *([] if design_file is None else [design_file]),
        ]
        models = self.robustness.models(city)
        self.search.run(
            models,
            lambda robust: kind(city, robust=robust, **arguments),
            inputs,
            self.keeping.frequency,
        )


def links(
    source: Source,
    riders: Riders,
    prices: Prices,
    reach: Reach,
    spending: Spending,
    robustness: Robustness,
    search: Searching,
    machines: Machines,
) -> None:
    """Choose which links to build."""

    def own(city: Any) -> dict[str, Any]:
        if (
            spending.budget is None
            and spending.stages is None
            and "budget" not in city.defaults
        ):
            say("Note: there is no budget; give one with --budget.")
        return spending.arguments() | {"economics": prices.given(city)}

    _Shared(source, riders, reach, robustness, search, machines, Keeping()).run(
        rt.LinkProblem, own
    )


def lines(
    source: Source,
    riders: Riders,
    keeping: Keeping,
    reach: Reach,
    spending: Spending,
    limits: LineLimits,
    robustness: Robustness,
    search: Searching,
    machines: Machines,
) -> None:
    """Choose which lines to run."""

    def own(city: Any) -> dict[str, Any]:
        arguments = limits.arguments(city, search.seed, keeping.keep is not None)
        return spending.arguments() | arguments | {"frequency": keeping.frequency}

    _Shared(source, riders, reach, robustness, search, machines, keeping).run(
        rt.LineProblem, own, limits.pool
    )


def _explain_service(
    city: Any, plan: Any, max_fleet: Any, economics: Any, min_frequency: str | None
) -> None:
    """What a service for a timetable leaves alone, and what an operator would miss in it."""
    from rtnd_jax.search.service_rules import left_alone, modes_of

    if city.plan is None:
        return
    if alone := left_alone(city, plan):
        say(
            f"Note: these routes lie mostly outside the zones, and are left as they are: {', '.join(alone)}."
        )
    modes = list(dict.fromkeys(modes_of(city, plan)))
    if isinstance(max_fleet, float) and len(modes) > 1:
        say(
            f"Warning: --max-fleet {max_fleet:g} lets {' and '.join(modes)} share vehicles. Give today, or a number "
            f"for each, such as {modes[0]}={max_fleet:g}."
        )
    if max_fleet is not None and getattr(economics, "layover", None) is None:
        say(
            "Warning: fleets allow no time at the ends of the lines. Give some, such as --layover 0.1."
        )
    if min_frequency is None:
        say(
            "Warning: any route may be cut to the lowest frequency. --min-frequency 50% protects each."
        )


def service(
    source: Source,
    lines: Annotated[
        Path,
        option("The lines to run: a route set, a result, or today.", metavar="DESIGN"),
    ],
    riders: Riders,
    prices: Prices,
    keeping: Keeping,
    reach: Reach,
    limits: ServiceLimits,
    robustness: Robustness,
    search: Searching,
    machines: Machines,
    min_frequency: Annotated[
        str | None,
        option(
            "Of each route's frequency today, such as 50%, or a number an hour.",
            _LIMITS,
        ),
    ] = None,
    cut_back: Annotated[
        bool,
        option(
            "Bus routes along a new line may be cut back or dropped.",
            _LIMITS,
            "--cut-back",
        ),
    ] = False,
) -> None:
    """Choose frequencies and carriages for given lines."""

    def own(city: Any) -> dict[str, Any]:
        from rtnd_jax.io.designs import load_design

        plan = _lines(lines, load_design(city, lines, with_kept=keeping.keep is None))
        plan = with_frequency(plan, keeping.frequency)
        economics = prices.given(city)
        _explain_service(
            city, plan, limits.arguments()["max_fleet"], economics, min_frequency
        )
        return limits.arguments() | {
            "economics": economics,
            "min_frequency": min_frequency,
            "cut_back": cut_back,
            "lines": plan,
        }

    _Shared(source, riders, reach, robustness, search, machines, keeping).run(
        rt.ServiceProblem, own, lines
    )


def network(
    source: Source,
    riders: Riders,
    prices: Prices,
    keeping: Keeping,
    reach: Reach,
    spending: Spending,
    limits: LineLimits,
    service: ServiceLimits,
    robustness: Robustness,
    search: Searching,
    machines: Machines,
) -> None:
    """Choose stations, links, lines, frequencies and carriages together."""

    def own(city: Any) -> dict[str, Any]:
        arguments = limits.arguments(city, search.seed, keeping.keep is not None)
        if service.max_fleet == "today" and set(
            getattr(city.plan, "modes", None) or ()
        ) - {city.defaults.get("mode")}:
            say(
                "Warning: --max-fleet today counts today's vehicles of every mode, for new lines of one. Give a number."
            )
        return (
            spending.arguments()
            | service.arguments()
            | arguments
            | {"economics": prices.given(city)}
        )

    _Shared(source, riders, reach, robustness, search, machines, keeping).run(
        rt.NetworkProblem, own, limits.pool
    )
