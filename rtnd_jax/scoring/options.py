"""How designs are scored. Every function and problem that scores takes these options, and passes them on whole."""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from rtnd_jax.model.accessibility import Accessibility
from rtnd_jax.model.arrays import Array, Parameter, changed, checked_scalar, pytree
from rtnd_jax.model.choice import Choice, Logit, checked_choice
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.instance import Instance, about, check_one_part, day_of
from rtnd_jax.scoring.checks import checked_keep

P = ParamSpec("P")
R = TypeVar("R")
QUICKEST, STRATEGIES = ASSIGNMENTS = ("quickest", "strategies")


def _option(text: str, default: object = None, fixed: bool = False) -> Any:
    """A `fixed` option is part of the compiled program; the others are its inputs."""
    return dataclasses.field(default=default, metadata={"help": text, "static": fixed})


@pytree
class ScoringOptions:
    _: dataclasses.KW_ONLY
    choice: Choice | None = _option(
        "how trips split between transit and the competing mode: any pytree with `share(time, alt_time)`. "
        "By default a `Logit` with the instance's alpha and beta, or else 0 and 0.5. With segments, it may be a "
        "dict with one for each."
    )
    transfer_penalty: Array | None = _option(
        "minutes added at each change of line; by default the instance's own, or else 0."
    )
    economics: Economics | None = _option(
        "prices and rolling stock, which add fleets, costs and profit."
    )
    cost_per_line: bool = _option(
        "each line pays for its own links and stations, even where lines share them.",
        False,
        fixed=True,
    )
    keep: Lines | None = _option(
        "one plan of lines that run beside every design, such as `city.plan`. Scores are those of the whole, "
        "with the kept lines first."
    )
    assignment: str | None = _option(
        "`quickest`: riders wait for one line; or `strategies`: they take the first vehicle of any line worth "
        "taking. By default the instance's own, which is `strategies` for a timetable.",
        fixed=True,
    )
    walk_weight: Array | None = _option(
        "what a minute on foot counts as; 1 by default."
    )
    wait_weight: Array | None = _option(
        "what a minute of waiting counts as; 1 by default."
    )
    accessibility: Accessibility | None = _option(
        "adds the opportunities that people reach.", fixed=True
    )
    backend: str = _option("`auto`, `xla`, `cpu` or `cuda`.", "auto", fixed=True)


def checked_options(options: ScoringOptions, city: Instance) -> ScoringOptions:
    """With the instance's defaults in place of None."""
    if not isinstance(options.economics, Economics | None):
        raise InputError(f"economics is {options.economics!r}; give Economics().")
    if not isinstance(options.accessibility, Accessibility | None):
        raise InputError(
            f"accessibility is {options.accessibility!r}; give Accessibility()."
        )
    if options.economics is not None and options.economics.max_carriages is not None:
        check_one_part(city, "Crowding (max_carriages)")
    defaults = city.defaults

    def number(
        name: str, otherwise: float | None = None, above: bool = False
    ) -> Parameter | None:
        value = getattr(options, name)
        if value is None:
            value = defaults.get(name, otherwise)
        return None if value is None else checked_scalar(name, value, above=above)

    assignment = options.assignment or defaults.get("assignment", QUICKEST)
    check_option("assignment", assignment, ASSIGNMENTS)
    return changed(
        options_of(options),
        choice=_checked_choices(city, options.choice),
        transfer_penalty=number("transfer_penalty", 0.0),
        cost_per_line=bool(options.cost_per_line),
        keep=None if options.keep is None else checked_keep(city, options.keep),
        walk_weight=number("walk_weight"),
        wait_weight=number("wait_weight", above=True),
    )


def _checked_choices(city: Instance, choice: Any) -> Any:
    day = day_of(city)
    segments = () if day is None else day.segments
    if choice is None and (model := about(city).model) is not None:
        choice = model.choice
    if choice is None and any(segment.logit for segment in segments):
        usual = vars(usual_choice(city))
        return {own.name: Logit(**usual | dict(own.logit)) for own in segments}
    if choice is None:
        return usual_choice(city)
    if not isinstance(choice, dict):
        return checked_choice(choice)
    names = [segment.name for segment in segments]
    if choice.keys() != set(names):
        raise InputError(
            f"choice is given for the segments {list(choice)}, and the instance has {names}. Give one for each."
        )
    return {name: checked_choice(choice[name]) for name in names}


def usual_choice(city: Instance) -> Logit:
    defaults = about(city).defaults
    return Logit(
        **{name: defaults[name] for name in ("alpha", "beta") if name in defaults}
    )


OPTION_NAMES = tuple(field.name for field in dataclasses.fields(ScoringOptions))


def options_of(holder: ScoringOptions) -> ScoringOptions:
    """The options alone, from a problem that has them among its fields."""
    return ScoringOptions(**{name: getattr(holder, name) for name in OPTION_NAMES})


def options_help(without: tuple[str, ...] = ()) -> str:
    """The options as lines of a docstring's list of arguments."""
    fields = (
        field
        for field in dataclasses.fields(ScoringOptions)
        if field.name not in without
    )
    entries = (f"{field.name}: {field.metadata['help']}" for field in fields)
    return "\n".join(
        textwrap.fill(text, 104, initial_indent="    ", subsequent_indent=" " * 8)
        for text in entries
    )


def with_options_help(docstring: str | None, without: tuple[str, ...] = ()) -> str:
    return inspect.cleandoc(docstring or "").replace(
        "    **options", options_help(without)
    )


def takes_options(*without: str) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Spells out a function's `**options` in its signature, and in place of that line of its docstring."""

    def spelled_out(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
        shared = [
            p
            for p in inspect.signature(ScoringOptions).parameters.values()
            if p.name not in without
        ]
        known = frozenset(parameter.name for parameter in own + shared)

        @functools.wraps(function)
        def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
            for name in keywords.keys() - known:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument '{name}'"
                )
            return function(*arguments, **keywords)

        checked.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
        checked.__doc__ = with_options_help(function.__doc__, without)
        return checked

    return spelled_out
