"""Limits on a line's length and turns."""

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, look_up, pytree
from rtnd_jax.model.geometry import flattened
from rtnd_jax.search.problems import LineProblem
from rtnd_jax.search.view.views import View

# Moves work in float32, so they keep this far inside a limit, unless all lengths are exact in it.
_MARGIN = 1e-6


def turn_cosines(incoming: Array, outgoing: Array) -> Array:
    """For vectors (..., 2); 1 where either has no length."""
    norms = (incoming**2).sum(axis=-1) * (outgoing**2).sum(axis=-1)
    return ((incoming * outgoing).sum(axis=-1) + (norms == 0)) / (
        norms + (norms == 0)
    ) ** 0.5


def least_cosine(max_turn: float | None) -> float:
    return -2.0 if max_turn is None else float(np.cos(np.radians(max_turn))) - 1e-7


@pytree
class Alignment:
    length: Array  # (from, to): km
    points: Array  # (stations, 2): km on a plane
    min_length: Array
    max_length: Array
    least_cosine: Array

    @classmethod
    def of(cls, view: View[LineProblem]) -> "Alignment | None":
        if all(
            limit is None
            for limit in (
                view.problem.min_length,
                view.problem.max_length,
                view.problem.max_turn,
            )
        ):
            return None
        graph = view.graph
        arc = graph.topology.arc_between
        length = np.asarray(graph.link_length, float)
        points = (
            np.zeros((len(arc), 2))
            if graph.coordinates is None
            else flattened(graph.coordinates, graph.geographic)
        )
        margin = -_MARGIN if (length.round(3) == length).all() else _MARGIN
        return cls(
            np.where(arc >= 0, length[arc // 2], 0).astype(np.float32),
            (points - points.mean(axis=0)).astype(np.float32),
            np.array((view.problem.min_length or 0) * (1 + margin), np.float32),
            np.array(
                np.inf
                if view.problem.max_length is None
                else view.problem.max_length * (1 - margin),
                np.float32,
            ),
            np.array(least_cosine(view.problem.max_turn), np.float32),
        )

    def within_length(self, line: Array) -> Array:
        """Whether the line is short enough up to each stop."""
        hops = look_up(self.length.ravel(), line[:-1] * len(self.points) + line[1:])
        return jnp.append(True, jnp.cumsum(hops) <= self.max_length)

    def long_enough(self, line: Array) -> Array:
        """For a line padded with -1."""
        hops = look_up(self.length.ravel(), line[:-1] * len(self.points) + line[1:])
        return jnp.where(line[1:] >= 0, hops, 0).sum() >= self.min_length

    def turns_allowed(self, line: Array, heading: Array | None = None) -> Array:
        """For a line padded with -1. It starts out along `heading`, or along its last hop if it is circular."""
        hops = jnp.where(
            (line[1:] >= 0)[:, None], jnp.diff(look_up(self.points, line), axis=0), 0
        )
        if heading is None:
            last = jnp.sum(line >= 0) - 1
            heading = jnp.where(line[0] == line[last], hops[last - 1], 0)
        incoming = jnp.concatenate([heading[None].astype(hops.dtype), hops[:-1]])
        return jnp.all(turn_cosines(incoming, hops) >= self.least_cosine)
