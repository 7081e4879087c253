"""Helpers for values that may be NumPy arrays, JAX arrays or tracers."""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from rtnd_jax.model.errors import InputError

# On the host, on a device, or traced.
Array: TypeAlias = jax.Array | np.ndarray
# A number that a user gave, or the array that stands for it in a compiled program.
Parameter: TypeAlias = Array | float
# None unless it was asked for. Whoever asked knows that it is there, so mypy does not make them check.
IfAsked: TypeAlias = Array | Any
T = TypeVar("T")


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that is part of the compiled program, and not one of its inputs."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True)
def pytree(cls: type[T]) -> type[T]:
    """A frozen dataclass that JAX can take apart, and put together without re-running its checks."""
    return registered(dataclasses.dataclass(frozen=True, eq=False)(cls))


def _getter(names: tuple[str, ...]) -> Callable[[Any], tuple[Any, ...]]:
    """Every eager call flattens its arguments, and `attrgetter` is quickest. It gives a tuple from two names on."""
    if len(names) > 1:
        return operator.attrgetter(*names)
    return lambda node: (getattr(node, names[0]),) if names else ()


def registered(cls: type[T]) -> type[T]:
    """Makes a dataclass a pytree."""
    fields = dataclasses.fields(cls)  # type: ignore[arg-type]
    fixed = tuple(field.name for field in fields if field.metadata.get("static"))
    traced = tuple(field.name for field in fields if not field.metadata.get("static"))

    children_of = _getter(traced)
    settings_of = _getter(fixed)

    def flatten(node: T) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return children_of(node), settings_of(node)

    def unflatten(settings: tuple[Any, ...], children: Any) -> T:
        node = object.__new__(cls)
        node.__dict__.update(zip(fixed + traced, (*settings, *children)))
        return node

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls


class ByIdentity:
    """Makes a user's object a static field. Each holder is new, so no program outlives a change to the object."""

    def __init__(self, value: Any) -> None:
        self.value = value


def changed(node: T, **changes: Any) -> T:
    """A copy of a dataclass with some fields replaced. Their values are not checked."""
    fields = getattr(node, "__dataclass_fields__", None) or vars(node)
    if not changes.keys() <= fields.keys():
        unknown = ", ".join(sorted(changes.keys() - fields.keys()))
        raise TypeError(f"{type(node).__name__} has no field {unknown}")
    copy = object.__new__(type(node))
    copy.__dict__.update(node.__dict__, **changes)
    return copy


def is_traced(*trees: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def real_type() -> np.dtype[Any]:
    """float32, or float64 where the caller has turned on JAX's 64-bit mode."""
    return jax.dtypes.canonicalize_dtype(np.float64)


def as_real(value: Parameter | Sequence[Any]) -> Array:
    """The working precision, never weakly typed, so that 1 and 1.5 share a compiled program."""
    if isinstance(value, jax.Array):
        return jnp.asarray(value, dtype=real_type())
    return np.asarray(value, dtype=real_type())


def with_own_constants(program: ClosedJaxpr) -> Callable[..., list[Array]]:
    """A traced function that holds copies of the NumPy arrays that it closed over.

    While a program holds such an array, JAX keeps the precision that it gave it there. A search traces a
    user's function in both precisions, and the second would fail to lower.
    """
    constants = [
        value if isinstance(value, jax.Array) else np.array(value)
        for value in program.consts
    ]
    return jaxpr_as_fun(ClosedJaxpr(program.jaxpr, constants))


def look_up(table: Array, index: Array) -> jax.Array:
    """`table[index]` without the work of counting a negative index from the end. XLA clamps it to the table."""
    return (
        jnp.asarray(table)
        .at[index]
        .get(mode="promise_in_bounds", wrap_negative_indices=False)
    )


def look_up_or(table: Array, index: Any, missing: float) -> jax.Array:
    """`table[index]`, and `missing` wherever the index is beyond the table."""
    return jnp.asarray(table).at[index].get(mode="fill", fill_value=missing)


def as_array(name: str, value: Any) -> Array:
    if type(value) is np.ndarray and value.dtype.kind in "biuf":
        return value
    if is_traced(value):
        return jnp.asarray(value)
    try:
        array = value if isinstance(value, jax.Array) else np.asanyarray(value)
    except ValueError:
        raise InputError(
            f"{name} has rows of different lengths; give a rectangular array."
        ) from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {array.dtype}; give numbers.")
    return array


def checked_number(
    name: str, value: Any, least: float = 0.0, above: bool = False
) -> Parameter:
    """A parameter as a float or an array of them: finite, and at least (or above) `least`."""
    if type(value) in (float, int) and least < value < 1e300:
        return float(value)
    array = as_array(name, value)
    if is_traced(array):
        return array
    known = np.asarray(array, float)
    bad = ~np.isfinite(known) | ((known <= least) if above else (known < least))
    if bad.any():
        bound = (
            ""
            if least == -np.inf
            else f" {'above' if above else 'of at least'} {least:g}"
        )
        place = str(np.argwhere(bad)[0].tolist()) if known.ndim else ""
        raise InputError(
            f"{name}{place} is {known[bad][0]:g}; give a finite number{bound}."
        )
    return float(known) if known.ndim == 0 else array


def checked_scalar(
    name: str, value: Any, least: float = 0.0, above: bool = False
) -> Parameter:
    number = checked_number(name, value, least, above)
    if type(number) is not float and np.ndim(number):
        raise InputError(
            f"{name} has shape {np.shape(number)}; give one number, or use jax.vmap."
        )
    return number
