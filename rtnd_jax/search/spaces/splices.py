"""A new line as pieces of old ones. Only indices are moved about, so each of its stops is read once."""

from typing import NamedTuple

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, look_up
from rtnd_jax.search.draws import below


class Reading(NamedTuple):
    """A plan's line from either end, or a circular one from any stop."""

    row: Array
    length: Array
    backwards: Array
    # Stops by which a circular line is turned; -1 for any other; None if there are none.
    turn: Array | None

    @classmethod
    def of(cls, plan: Array, row: Array, draw: Array, circular: bool) -> "Reading":
        length = jnp.sum(plan >= 0, axis=1, dtype=jnp.int32)[row]
        turn = None
        if circular:
            turn = jnp.where(
                plan[row, 0] == plan[row, length - 1],
                below(2 * draw % 1, length - 1),
                -1,
            )
        return cls(row, length, draw >= 0.5, turn)

    def place(self, index: Array | int) -> Array:
        """Where in the row the view's stop number `index` is."""
        place = jnp.where(self.backwards, self.length - 1 - index, index)
        if self.turn is None:
            return place
        turned = place + self.turn
        return jnp.where(
            self.turn < 0,
            place,
            jnp.where(turned < self.length, turned, turned - self.length + 1),
        )

    def index_of(self, place: Array) -> Array:
        if self.turn is not None:
            place = jnp.where(
                self.turn < 0,
                place,
                (place - self.turn) % jnp.maximum(self.length - 1, 1),
            )
        return jnp.where(self.backwards, self.length - 1 - place, place)

    def stop(self, plan: Array, index: Array | int) -> Array:
        """-1 beyond either end."""
        return jnp.where(
            (index >= 0) & (index < self.length),
            _at(plan, self.row, self.place(index)),
            -1,
        )


class Splice(NamedTuple):
    """Stops `first` to `end` of one line, the start of a walk, then a line from `tail_from` on."""

    head: Reading
    first: Array | int
    end: Array
    walked: Array
    tail: Reading
    tail_from: Array

    def stops(self, plan: Array, walk: Array) -> tuple[Array, Array]:
        """The line, cut to the plan's width, and its length. What follows that means nothing."""
        place = jnp.arange(plan.shape[1], dtype=jnp.int32)
        kept = self.end - self.first
        in_head = place < kept
        joined = kept + self.walked
        old = _at(
            plan,
            jnp.where(in_head, self.head.row, self.tail.row),
            jnp.where(
                in_head,
                self.head.place(place + self.first),
                self.tail.place(place - joined + self.tail_from),
            ),
        )
        new = look_up(walk, place - kept)
        length = joined + jnp.maximum(self.tail.length - self.tail_from, 0)
        return jnp.where(in_head | (place >= joined), old, new), jnp.minimum(
            length, len(place)
        )


def _at(plan: Array, row: Array, place: Array) -> Array:
    return look_up(plan.ravel(), row * plan.shape[1] + place)
