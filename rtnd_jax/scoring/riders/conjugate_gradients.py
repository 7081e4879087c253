"""Solves a batch of symmetric linear systems, given only their products."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array

_MOST_STEPS = 200


def solve_symmetric(product: Callable[[Array], Array], right_side: Array) -> Array:
    """By conjugate gradients, for each design of a batch apart. Reverse mode solves the same system."""
    tolerance = 1e-10 if right_side.dtype == jnp.float32 else 1e-20

    def dot(one: Array, other: Array) -> Array:
        return (one * other).sum(axis=tuple(range(1, one.ndim)), keepdims=True)

    def solve(product: Callable[[Array], Array], target: Array) -> Array:
        enough = tolerance * dot(target, target)

        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            count, solution, residual, direction, size = state
            moved = product(direction)
            curvature = dot(direction, moved)
            goes_on = (size > enough) & (curvature > 0)
            length = jnp.where(goes_on, size / jnp.where(goes_on, curvature, 1), 0)
            residual = residual - length * moved
            new_size = jnp.where(goes_on, dot(residual, residual), 0)
            turn = new_size / jnp.where(goes_on, size, 1)
            return (
                count + 1,
                solution + length * direction,
                residual,
                residual + turn * direction,
                new_size,
            )

        def unfinished(state: tuple[Array, ...]) -> Array:
            return (state[0] < _MOST_STEPS) & jnp.any(state[4] > enough)

        start: tuple[Array, ...] = (
            jnp.int32(0),
            jnp.zeros_like(target),
            target,
            target,
            dot(target, target),
        )
        return jax.lax.while_loop(unfinished, step, start)[1]

    return jax.lax.custom_linear_solve(product, right_side, solve, symmetric=True)
