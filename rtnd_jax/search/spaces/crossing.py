"""Crossover by whole lines, which every space of line plans shares."""

from typing import TypeVar

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.search.draws import below, uniform

T = TypeVar("T")

# How far chance reorders the father's lines, against their likeness to the first, which is from 0 to 1.
SCATTER = 0.3
# A child takes up to this share of the father's lines that the mother lacks.
MOST_TAKEN = 0.6


def _likeness(first: Array, second: Array, stations: int) -> Array:
    """The share of their stations that two lines have in common: (first's lines, second's)."""

    def calls(plan: Array) -> Array:
        row = jnp.arange(len(plan))[:, None]
        station = jnp.where(plan < 0, stations, plan)
        table = jnp.zeros((len(plan), stations), jnp.float32)
        return table.at[row, station].set(1, mode="drop")

    one, other = calls(first), calls(second)
    shared = one @ other.T
    either = one.sum(axis=1)[:, None] + other.sum(axis=1)[None] - shared
    return shared / jnp.maximum(either, 1)


def inherited_rows(
    key: Array, mother: Array, father: Array, same: Array, stations: int
) -> Array:
    """Each of a child's lines, as a row of the mother's plan followed by the father's.

    Some of the father's lines that lie near one another each replace the mother's line that is most like it.
    `same` is (mother's lines, father's), and flags equal lines. Those stay, so no line comes twice.
    """
    lines = len(mother)
    first_draws, order_draws, tie_draws, count_draws = uniform(key, 4, lines)
    offered = (father[:, 0] >= 0) & ~same.any(axis=0)
    first = jnp.argmax(jnp.where(offered, first_draws, -1))
    nearness = _likeness(father, father, stations)[first] + SCATTER * order_draws
    order = jnp.argsort(jnp.where(offered, -nearness, jnp.inf))
    count = 1 + below(count_draws[0] * MOST_TAKEN, offered.sum())
    likeness = _likeness(father, mother, stations) + 1e-3 * tie_draws[None]
    shared = same.any(axis=1) & (mother[:, 0] >= 0)
    own = jnp.arange(lines, dtype=jnp.int32)

    def replace(turn: Array, rows: Array) -> Array:
        line = order[turn]
        replaceable = (rows < lines) & ~shared
        leaving = jnp.argmax(jnp.where(replaceable, likeness[line], -1))
        enters = (own == leaving) & replaceable & offered[line]
        return jnp.where(enters, lines + line, rows).astype(jnp.int32)

    return jax.lax.fori_loop(0, count, replace, own)


def with_rows(rows: Array, mother: T, father: T) -> T:
    """The child, for genes that hold one entry for each line."""
    return jax.tree.map(
        lambda hers, his: jnp.concatenate([hers, his])[rows], mother, father
    )


def either_parent(key: Array, count: int) -> Array:
    """Rows for genes that are independent of one another: each is the mother's or the father's."""
    return jnp.arange(count) + count * (uniform(key, count) < 0.5)
