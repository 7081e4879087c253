"""What the rules for derivatives share."""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax.custom_derivatives import SymbolicZero

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths.jobs import Network, Request, Routed, Travellers

Inputs = tuple[Travellers, Network]
Router = Callable[[Request, Travellers, Network], Routed]
T = TypeVar("T")


def varies(tangent: Array | SymbolicZero | None) -> bool:
    return (
        tangent is not None
        and not isinstance(tangent, SymbolicZero)
        and tangent.dtype != jax.dtypes.float0
    )


def jvp_where_varying(
    function: Callable[..., T], inputs: tuple, tangents: tuple
) -> tuple[T, T]:
    """`jax.jvp` in only those inputs whose tangents are not symbolic zeros."""
    leaves, structure = jax.tree.flatten(inputs)
    varying = {
        index: tangent
        for index, tangent in enumerate(jax.tree.leaves(tangents))
        if varies(tangent)
    }

    def of_varying(values: dict[int, Array]) -> T:
        merged = [values.get(index, leaf) for index, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(structure, merged))

    return jax.jvp(
        of_varying, ({index: leaves[index] for index in varying},), (varying,)
    )
