"""Which designs a population keeps: the good ones, and those unlike any that is better."""

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Design, Links
from rtnd_jax.search.verdicts import Verdict

# A line plan is described by how often each of 2 ** TRAIT_BITS kinds of turn occurs in it.
TRAIT_BITS = 10
_SPREAD = np.uint32(0x9E3779B1)


def _traits(designs: Design, count: int) -> Array:
    """(count, any): numbers that are close for designs that are alike. A design's stages go together."""
    if isinstance(designs, Links):
        return jnp.asarray(designs.built, jnp.float32).reshape(count, -1)
    if designs.stops.ndim == 2:
        assert designs.frequency is not None
        return jnp.log1p(designs.frequency).astype(jnp.float32)

    # A turn is a stop with its two neighbours, in either direction.
    stops = jnp.pad(designs.stops + 1, [(0, 0), (0, 0), (1, 1)]).astype(jnp.uint32)
    before, here, after = stops[..., :-2], stops[..., 1:-1], stops[..., 2:]
    turn = here
    for neighbour in (jnp.minimum(before, after), jnp.maximum(before, after)):
        turn = (turn ^ turn >> 15) * _SPREAD + neighbour
    kind = (turn * _SPREAD >> (32 - TRAIT_BITS)).astype(jnp.int32)

    weight = (here > 0).astype(jnp.float32)
    if designs.frequency is not None:
        weight *= jnp.log1p(designs.frequency).astype(jnp.float32)[..., None]
    design = jnp.arange(count)[:, None]
    traits = jnp.zeros((count, 1 << TRAIT_BITS), jnp.int32)
    # Whole numbers add up alike in any order, so a card repeats its results.
    amount = jnp.round(8 * weight).astype(jnp.int32).reshape(count, -1)
    return traits.at[design, kind.reshape(count, -1)].add(amount).astype(jnp.float32)


def _ranks(order: Array) -> Array:
    return jnp.argsort(order)


def survivors(designs: Design, verdict: Verdict, size: int, diversity: Array) -> Array:
    """The positions of `size` designs, the fittest first.

    Fitness adds a design's rank to `diversity` times the rank of its distance from the nearest better design. So
    the best always survives. Copies, and designs that were never scored, go last.
    """
    count = len(verdict.merit)
    rank = _ranks(jnp.lexsort((-verdict.merit, verdict.violation)))
    traits = _traits(designs, count)
    products = jnp.matmul(traits, traits.T, precision="highest")
    squares = jnp.diagonal(products)
    distance = squares[:, None] + squares[None] - 2 * products
    is_better = rank[None] < rank[:, None]
    apart = jnp.where(is_better, distance, jnp.inf).min(axis=1)

    fitness = rank + diversity * _ranks(jnp.lexsort((rank, -apart)))
    is_a_copy = apart <= 1e-6 * squares
    return jnp.lexsort((fitness, is_a_copy, jnp.isinf(verdict.violation)))[:size]
