"""The interfaces between the driver, the methods and the spaces of designs that they move in."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.designs import Design
from rtnd_jax.search.goal import Goal
from rtnd_jax.search.verdicts import Verdict
from rtnd_jax.search.view.views import View

# A design as a search holds it: a pytree of arrays, with any batch axes first.
Genes = Any
T = TypeVar("T")

# The most chains, proposals, walkers or starts, and the most designs in one step of annealing.
LARGEST_POPULATION = 1 << 16
LARGEST_STEP = 1 << 20


class Turn(NamedTuple):
    key: Array
    iteration: Array
    progress: Array  # from 0 to 1 over a cooling
    island: Array
    islands: int


class Found(NamedTuple):
    """What a step saw: a batch of designs, and how many it scored to find them."""

    genes: Genes
    verdict: Verdict
    evaluations: Array


class Space(Protocol):
    """A pytree that says how designs are held, started and changed."""

    def decode(self, genes: Genes) -> Design:
        """A batch of genes as a batch of designs."""

    def encode(self, view: View, design: Any) -> Genes:
        """One design, on the host; InputError if it is outside the space."""

    def initial(self, view: View, random: np.random.Generator) -> Genes:
        """One random design, on the host."""

    def neighbours(self, key: Array, genes: Genes, count: int) -> tuple[Genes, Array]:
        """`count` changes of one design, and which of them are allowed."""

    def cross(self, key: Array, mother: Genes, father: Genes) -> Genes:
        """A child of two designs. It keeps the space's rules, but may break the goal's limits."""


class Search:
    """A method at work on a problem, as a pytree. `step` is pure and compiled; the driver owns the loop."""

    space: Any
    # Its steps score a few lines of a plan, over the others.
    edits_lines = False
    # Its steps take gradients.
    differentiates = False

    def init(self, view: View, random: np.random.Generator, start: Genes | None) -> Any:
        """One island's state, on the host."""
        raise NotImplementedError

    def step(self, goal: Goal, state: Any, turn: Turn) -> tuple[Any, Found]:
        raise NotImplementedError

    def adopt(self, state: Any, genes: Genes, verdict: Verdict) -> Any:
        """The state after it is offered the best design of all islands."""
        return state

    def length(self, islands: int) -> int | None:
        """The iterations after which it is finished, if it ever is."""
        return None

    @property
    def exhaustive(self) -> bool:
        """Finishing proves the best design optimal."""
        return False


def take(tree: T, index: Any) -> T:
    return jax.tree.map(lambda array: array[index], tree)


def choose(condition: Array, new: T, old: T) -> T:
    """`new` where the condition, on the leading axes, holds."""

    def where(a: Array, b: Array) -> Array:
        return jnp.where(
            condition.reshape(condition.shape + (1,) * (a.ndim - condition.ndim)), a, b
        )

    return jax.tree.map(where, new, old)


def stack(trees: Iterable[T]) -> T:
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def flatten(tree: T) -> T:
    """Merges the first two axes."""
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), tree)


def unflatten(tree: T, rows: int) -> T:
    return jax.tree.map(lambda array: array.reshape(rows, -1, *array.shape[1:]), tree)


def first_true(flags: Array, count: int) -> Array:
    """The positions of the first `count` true flags, then of false ones."""
    return jax.lax.top_k(flags.astype(jnp.float32), count)[1]
