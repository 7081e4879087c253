"""Sums along fixed journeys: the derivative of a shortest path, whose transpose gives the loads."""

from collections.abc import Callable, Sequence
from functools import reduce

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, look_up_or

Linear = Callable[[Array], Array]


def sum_along(own: Array, parts: Sequence[Array], depth: int) -> Array:
    """Solves total = own + Σ total[part], for arrays (batch, nodes). An index of `nodes` means none.

    It is linear in `own`, so every mode of differentiation stores just the indices.
    """
    design = jnp.arange(len(own))[:, None]

    def pull(values: Array) -> Array:
        return reduce(
            jnp.add, (look_up_or(values, (design, part), 0) for part in parts)
        )

    def push(values: Array) -> Array:
        total = jnp.zeros_like(values)
        for part in parts:
            total = total.at[design, part].add(values, mode="drop")
        return total

    return solve_acyclic(pull, push, own, depth)


def solve_acyclic(pull: Linear, push: Linear, own: Array, depth: int) -> Array:
    """Solves total = own + pull(total), where `depth` pulls leave nothing. `push` is the transpose of `pull`."""

    def series(step: Linear) -> Callable[[object, Array], Array]:
        def solve(_: object, first: Array) -> Array:
            def advance(
                state: tuple[Array, Array, Array],
            ) -> tuple[Array, Array, Array]:
                count, term, total = state
                return count + 1, step(term), total + term

            def unfinished(state: tuple[Array, Array, Array]) -> Array:
                return (state[0] <= depth) & jnp.any(state[1] != 0)

            start: tuple[Array, Array, Array] = (
                jnp.int32(0),
                first,
                jnp.zeros_like(first),
            )
            return jax.lax.while_loop(unfinished, advance, start)[2]

        return solve

    return jax.lax.custom_linear_solve(
        lambda total: total - pull(total), own, series(pull), series(push)
    )
