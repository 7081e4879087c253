"""A choice's parameters by name, for studies and fits. A table moves as a whole, and its parameter is its mean."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, Parameter, changed


def _fields(choice: Any) -> dict[str, Any]:
    fields = choice._asdict() if hasattr(choice, "_asdict") else vars(choice)
    leaves = set(map(id, jax.tree.leaves(choice)))
    return {
        name: value
        for name, value in fields.items()
        if id(value) in leaves
        and (not jnp.ndim(value) or jnp.result_type(value).kind == "f")
    }


def parameters_of(choice: Any) -> dict[str, Array]:
    """With a choice for each segment, `car.alpha` is one segment's, and `alpha` moves all that have one."""
    if not isinstance(choice, dict):
        return {
            name: jnp.mean(value) if jnp.ndim(value) else value
            for name, value in _fields(choice).items()
        }
    by_segment = {segment: parameters_of(own) for segment, own in choice.items()}
    parameters = {}
    for name in dict.fromkeys(name for own in by_segment.values() for name in own):
        values = [own[name] for own in by_segment.values() if name in own]
        parameters[name] = sum(values[1:], values[0]) / len(values)
    for segment, own in by_segment.items():
        parameters |= {f"{segment}.{name}": value for name, value in own.items()}
    return parameters


def _moved(choice: Any, shifts: Mapping[str, Parameter]) -> Any:
    fields = {
        name: value + shifts[name]
        for name, value in _fields(choice).items()
        if name in shifts
    }
    if hasattr(choice, "_replace"):
        return choice._replace(**fields)
    return changed(choice, **fields)


def with_parameters(choice: Any, values: Mapping[str, Parameter]) -> Any:
    now = parameters_of(choice)
    return moved_by(choice, {name: value - now[name] for name, value in values.items()})


def moved_by(choice: Any, shifts: Mapping[str, Parameter]) -> Any:
    if not isinstance(choice, dict):
        return _moved(choice, shifts)

    def of_segment(segment: str) -> Any:
        own = {
            name.removeprefix(f"{segment}."): shift
            for name, shift in shifts.items()
            if name.startswith(f"{segment}.")
        }
        return _moved(_moved(choice[segment], shifts), own)

    return {segment: of_segment(segment) for segment in choice}
