"""A linear map whose transpose is given, so that a pair of kernels can serve both modes of differentiation.

JAX's own `linear_call` does this too, but cannot be mapped, which `jacfwd`, `jacrev` and `vmap` all need.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# From what is held fixed, and one side of the map, to its other side.
Side = Callable[[Any, Any], Any]
_FlatSide = Callable[[Sequence[Any], Sequence[Any]], list[Any]]


class _Map(NamedTuple):
    forward: _FlatSide
    backward: _FlatSide
    fixed: int  # so many of the operands come first, and the map is linear in the rest


def linear(forward: Side, backward: Side, fixed: Any, moving: Any) -> Any:
    """`forward(fixed, moving)`, which must be linear in `moving`, with `backward` as its transpose."""
    fixed_leaves, fixed_tree = jax.tree.flatten(fixed)
    moving_leaves, moving_tree = jax.tree.flatten(moving)
    result_tree = jax.tree.structure(jax.eval_shape(forward, fixed, moving))

    def flat(
        side: Side, tree: Any, held: Sequence[Any], leaves: Sequence[Any]
    ) -> list[Any]:
        return jax.tree.leaves(
            side(jax.tree.unflatten(fixed_tree, held), jax.tree.unflatten(tree, leaves))
        )

    both = _Map(
        partial(flat, forward, moving_tree),
        partial(flat, backward, result_tree),
        len(fixed_leaves),
    )
    results = _primitive.bind(*fixed_leaves, *moving_leaves, both=both)
    return jax.tree.unflatten(result_tree, results)


def _apply(*operands: Any, both: _Map) -> list[Any]:
    return both.forward(operands[: both.fixed], operands[both.fixed :])


def _result_shapes(*operands: Any, both: _Map) -> list[Any]:
    shapes = [
        jax.ShapeDtypeStruct(operand.shape, operand.dtype) for operand in operands
    ]
    results = jax.eval_shape(partial(_apply, both=both), *shapes)
    return [jax.core.ShapedArray(result.shape, result.dtype) for result in results]


def _transpose(cotangents: Sequence[Any], *operands: Any, both: _Map) -> list[Any]:
    if all(isinstance(cotangent, ad.Zero) for cotangent in cotangents):
        return [None] * len(operands)
    reverse = _Map(both.backward, both.forward, both.fixed)
    given = map(ad.instantiate_zeros, cotangents)
    found = _primitive.bind(*operands[: both.fixed], *given, both=reverse)
    wanted = map(ad.is_undefined_primal, operands[both.fixed :])
    return [None] * both.fixed + [
        own if is_wanted else None for own, is_wanted in zip(found, wanted)
    ]


def _jvp(
    operands: Sequence[Any], tangents: Sequence[Any], both: _Map
) -> tuple[list[Any], list[Any]]:
    """Only derivatives of a higher order come here."""
    varying = {
        index: own for index, own in enumerate(tangents) if not isinstance(own, ad.Zero)
    }

    def of_varying(values: dict[int, Any]) -> list[Any]:
        merged = [values.get(index, operand) for index, operand in enumerate(operands)]
        return _apply(*merged, both=both)

    _, tangent = jax.jvp(
        of_varying, ({index: operands[index] for index in varying},), (varying,)
    )
    return _primitive.bind(*operands, both=both), tangent


def _mapped(
    members: Any, operands: Sequence[Any], axes: Sequence[int | None], both: _Map
) -> tuple[Any, Any]:
    if all(axis is None for axis in axes):
        results = _primitive.bind(*operands, both=both)
        return results, [None] * len(results)
    fixed_axes = list(axes[: both.fixed])

    def for_each_member(side: _FlatSide) -> _FlatSide:
        return lambda held, leaves: jax.vmap(side, (fixed_axes, 0))(
            list(held), list(leaves)
        )

    moving = [
        batching.bdim_at_front(operand, axis, members.size)
        for operand, axis in zip(operands[both.fixed :], axes[both.fixed :])
    ]
    for_all = _Map(
        for_each_member(both.forward), for_each_member(both.backward), both.fixed
    )
    results = _primitive.bind(*operands[: both.fixed], *moving, both=for_all)
    return results, [0] * len(results)


_primitive = Primitive("rtnd_linear")
_primitive.multiple_results = True
_primitive.def_impl(_apply)
_primitive.def_abstract_eval(_result_shapes)
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
batching.fancy_primitive_batchers[_primitive] = _mapped
mlir.register_lowering(_primitive, mlir.lower_fun(_apply, multiple_results=True))
