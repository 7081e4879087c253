"""The errors that users are meant to see, and the checks that raise them."""

import difflib
import importlib
import math
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

# Compiled programs count in int32.
LARGEST_COUNT = 2**31 - 1


class InputError(ValueError):
    """Bad input. The message names the place, the value and the remedy.

    Example:
        >>> try:
        ...     rt.Logit(beta=-1)
        ... except rt.InputError as error:
        ...     print(error)
        beta is -1; give a finite number of at least 0.
    """


class WriteError(InputError):
    """A file could not be written, as on a full disk."""


class Note(UserWarning):
    """Something in the input was left out or read in one of two ways."""


class InfeasibleError(ValueError):
    """No design meets the constraints. The message names the constraint.

    Example:
        >>> try:
        ...     rt.solve(rt.LineProblem(rt.load("marin9"), line_count=1, budget=1))
        ... except rt.InfeasibleError as error:
        ...     print("budget" in str(error))
        True
    """


class LostProcessError(RuntimeError):
    """Another process of a search on several machines has gone."""


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or else all of them."""
    known = list(known)
    near = difflib.get_close_matches(str(word), known, n=1)
    return f"Did you mean '{near[0]}'?" if near else f"Use one of: {', '.join(known)}."


def check_option(name: str, value: object, known: Iterable[str]) -> None:
    known = list(known)
    if value not in known:
        raise InputError(f"Unknown {name} {value!r}. {suggestion(value, known)}")


def check_count(
    name: str, value: Any, least: int = 1, most: float = LARGEST_COUNT
) -> None:
    """`value` must be None or a whole number from `least` to `most`."""
    if value is None:
        return
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least:
        raise InputError(
            f"{name} is {value!r}; give a whole number of at least {least}."
        )
    if value > most:
        raise InputError(
            f"{name} is {value:,}, and the limit is {most:,}. Give a smaller number."
        )


def give_notes(notes: Iterable[str]) -> None:
    """For readers that have no instance to keep their notes in."""
    for note in notes:
        warnings.warn(note, Note, stacklevel=3)


@contextmanager
def keeping_notes(*lists: Iterable[str]) -> Iterator[None]:
    """An error takes along the notes that the lists hold by then, since they may explain it."""
    try:
        yield
    except InputError as error:
        for note in (note for notes in lists for note in notes):
            if note not in getattr(error, "__notes__", ()):
                error.add_note(note)
        raise


def check_amount(name: str, value: Any, most: float = math.inf) -> None:
    """`value` must be None or a finite number from 0 to `most`."""
    real = isinstance(value, numbers.Real) and math.isfinite(value)
    if value is not None and not (real and 0 <= value <= most):
        span = "of at least 0" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(f"{name} is {value!r}; give a finite number {span}.")


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module.split('.')[0]}, from the '{extra}' extra. "
            f'In the rtnd-jax checkout, run: pip install ".[{extra}]"'
        ) from error


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"
