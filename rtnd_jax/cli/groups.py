"""Lets commands share options: a parameter whose type is a dataclass stands for all its fields."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Any, TypeVar

T = TypeVar("T")
_held = ExitStack()


def hold(resource: AbstractContextManager[T]) -> T:
    """Enters a context, such as an output folder, until the command ends."""
    return _held.enter_context(resource)


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation
        for name, p in own.items()
        if dataclasses.is_dataclass(p.annotation)
    }
    members = {
        name: inspect.signature(group).parameters for name, group in groups.items()
    }
    flat = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name in own
        for parameter in (members[name].values() if name in groups else [own[name]])
    ]

    @functools.wraps(command)
    def run(**values: Any) -> None:
        filled = {
            name: group(**{key: values.pop(key) for key in members[name]})
            for name, group in groups.items()
        }
        with _held:
            command(**values, **filled)

    run.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return run
