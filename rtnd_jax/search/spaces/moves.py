"""The moves on one line. Each keeps a head of the line, walks on from there, and ends with a tail."""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array


class Cut(IntEnum):
    """Where the kept head ends."""

    END = 0  # some stops before the line's end
    INSIDE = 1  # anywhere
    NEW = 2  # at a random terminal, which replaces the line
    ADD = 3  # the same, in an unused row of the plan
    CLEAR = 4  # nothing is kept


class Then(IntEnum):
    """Where the walk heads after its random steps."""

    STOP = 0
    REJOIN = 1  # the same line, some stops on
    TERMINAL = 2
    CLOSE = 3  # the line's first stop
    SWAP = 4  # nowhere; the tail is swapped with that of another line through this stop


# In place of a number of random steps: one for each stop removed.
AS_MANY = -1
MOST_STEPS = 4


class Move(NamedTuple):
    cut: Cut
    then: Then = Then.STOP
    least_removed: int = 0
    most_removed: int = 0
    least_steps: int = 0
    most_steps: int = 0
    front: int = 0  # stops dropped from the line's other end


EXTEND_BY_ONE = Move(Cut.END, least_steps=1, most_steps=1)
EXTEND_BY_A_FEW = Move(Cut.END, least_steps=2, most_steps=3)
EXTEND_TO_A_TERMINAL = Move(Cut.END, Then.TERMINAL)
SHORTEN_BY_ONE = Move(Cut.END, least_removed=1, most_removed=1)
SHORTEN_BY_A_FEW = Move(Cut.END, least_removed=2, most_removed=5)
CUT_ANYWHERE = Move(Cut.INSIDE)
SLIDE_BY_ONE = Move(Cut.END, least_steps=1, most_steps=1, front=1)
SLIDE_BY_TWO = Move(Cut.END, least_steps=2, most_steps=2, front=2)
REGROW_AN_END = Move(
    Cut.END, least_removed=1, most_removed=MOST_STEPS, least_steps=AS_MANY
)
INSERT_OR_REPLACE_A_STOP = Move(
    Cut.INSIDE, Then.REJOIN, most_removed=1, least_steps=1, most_steps=1
)
DETOUR = Move(
    Cut.INSIDE,
    Then.REJOIN,
    least_removed=1,
    most_removed=4,
    least_steps=1,
    most_steps=2,
)
SHORTCUT = Move(Cut.INSIDE, Then.REJOIN, least_removed=1, most_removed=8)
REROUTE_THE_TAIL = Move(Cut.INSIDE, Then.TERMINAL, most_steps=1)
CUT_AND_EXTEND = Move(Cut.INSIDE, Then.TERMINAL)
SWAP_TAILS = Move(Cut.INSIDE, Then.SWAP)
CLOSE_THE_LOOP = Move(Cut.END, Then.CLOSE, most_removed=2, most_steps=2)
REPLACE_THE_LINE = Move(Cut.NEW, Then.TERMINAL, most_steps=3)
REPLACE_BY_A_SHORTEST_PATH = Move(Cut.NEW, Then.TERMINAL)
ADD_A_LINE = Move(Cut.ADD, Then.TERMINAL, most_steps=2)
ADD_A_SHORT_LINE = Move(Cut.ADD, least_steps=1, most_steps=3)
ADD_A_SHORTEST_PATH = Move(Cut.ADD, Then.TERMINAL)
REMOVE_THE_LINE = Move(Cut.CLEAR)


def as_columns(moves: list[Move]) -> Move:
    """The moves as one whose fields are arrays, so that a compiled program can pick among them."""
    return Move._make(jnp.asarray(column, jnp.int32) for column in zip(*moves))


def drawn(weights: Mapping[Move, float], draw: Array) -> Array:
    """The position of a random move, by its weight."""
    chances = np.cumsum(list(weights.values())) / sum(weights.values())
    return jnp.sum(draw > jnp.asarray(chances[:-1]))
