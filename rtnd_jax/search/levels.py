"""The frequencies and train lengths that a search may give a line."""

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import (
    Array,
    IfAsked,
    Parameter,
    changed,
    pytree,
    real_type,
    static,
)
from rtnd_jax.model.designs import Lines
from rtnd_jax.search.draws import below
from rtnd_jax.search.problems import Problem


@pytree
class Levels:
    """A line's `level` is a position in the list of frequencies, and its `extra` the carriages above the least.

    Each frequency is held as a float32 and its remainder, so that float64 recovers it.
    """

    single: Array
    remainder: Array
    min_carriages: int = static()
    # How many train lengths there are to choose from; 0 if they follow the load.
    sizes: int = static()

    @classmethod
    def of(cls, problem: Problem) -> "Levels | None":
        if not hasattr(problem, "frequencies"):
            return None
        exact = np.array(problem.frequencies)
        single = exact.astype(np.float32)
        remainder = (exact - single).astype(np.float32)
        prices = problem.economics
        if prices is None or prices.max_carriages is None:
            return cls(single, remainder, 1, 0)
        # Under a cap, a longer train than the load needs can pay, by easing the crowding.
        sizes = int(prices.max_carriages - prices.min_carriages) + 1
        return cls(single, remainder, int(prices.min_carriages), sizes)

    @classmethod
    def fixed(cls, frequency: float) -> "Levels":
        single = np.array([frequency], np.float32)
        return cls(single, (frequency - single.astype(float)).astype(np.float32), 1, 0)

    @property
    def count(self) -> int:
        return len(self.single)

    @property
    def services(self) -> int:
        """The ways to run one line."""
        return self.count * max(1, self.sizes)

    def sized_by_load(self) -> "Levels":
        return changed(self, sizes=0)

    def at(self, level: Array) -> Array:
        return (jnp.asarray(self.single, real_type()) + self.remainder)[level]

    def numbered(self, service: Array) -> tuple[Array, Array | None]:
        """The level and extra carriages of numbers below `services`."""
        return service % self.count, service // self.count if self.sizes else None

    def nearest(self, frequency: Array | None, lines: int) -> np.ndarray:
        """The levels closest to some frequencies, padded to `lines`; the middle one without them."""
        level = np.full(lines, self.count // 2, np.int32)
        if frequency is not None:
            level[: len(frequency)] = np.abs(
                np.asarray(frequency)[:, None] - self.single
            ).argmin(axis=1)
        return level

    def extra_of(self, carriages: Array | None, lines: int) -> np.ndarray | None:
        """Without `carriages`, the longest trains, which are the likeliest to carry the load."""
        if not self.sizes:
            return None
        extra = np.full(lines, self.sizes - 1, np.int32)
        if carriages is not None:
            extra[: len(carriages)] = np.clip(
                np.asarray(carriages) - self.min_carriages, 0, self.sizes - 1
            )
        return extra

    def resized(self, extra: Array | None, lines: Array, draw: Array) -> Array | None:
        """Another train length on the flagged lines."""
        return (
            None
            if extra is None
            else jnp.where(lines, nudged(extra, draw, self.sizes), extra)
        )


def with_service(
    stops: Array, levels: Levels | None, level: IfAsked, extra: Array | None
) -> Lines:
    if levels is None:
        return Lines(stops)
    carriages = (
        None if extra is None else (levels.min_carriages + extra).astype(real_type())
    )
    return Lines(stops, levels.at(level), carriages)


def service_genes(
    levels: Levels | None, start: Lines | None, lines: int
) -> tuple[IfAsked, IfAsked]:
    """The levels and extra carriages of a starting design's lines, or the usual ones."""
    if levels is None:
        return None, None
    if start is None:
        return levels.nearest(None, lines), levels.extra_of(None, lines)
    used = (np.asarray(start.stops) >= 0).sum(axis=1) > 1
    frequency = None if start.frequency is None else np.asarray(start.frequency)[used]
    carriages = None if start.carriages is None else np.asarray(start.carriages)[used]
    return levels.nearest(frequency, lines), levels.extra_of(carriages, lines)


def nudged(level: Array, draw: Array, count: Parameter) -> Array:
    """Another of `count` levels: mostly the next one up or down, sometimes any."""
    upwards = (level == 0) | ((draw < 0.35) & (level < count - 1))
    neighbour = level + jnp.where(upwards, 1, -1)
    anywhere = level + 1 + below((draw - 0.7) / 0.3, count - 1)
    return (jnp.where(draw < 0.7, neighbour, anywhere) % count).astype(jnp.int32)
