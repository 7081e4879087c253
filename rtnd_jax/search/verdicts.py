"""What a search knows of a design."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real


class Verdict(NamedTuple):
    """Each (batch,). A smaller violation is better, and then a higher merit."""

    merit: Array  # the objective, negated if it is minimised
    violation: Array  # 0 if every constraint is met
    cost: Array  # the build cost, or the other score of a trade-off

    def beats(self, other: "Verdict") -> Array:
        return (self.violation < other.violation) | (
            (self.violation == other.violation) & (self.merit > other.merit)
        )

    def best(self, axis: int = 0) -> Array:
        least = self.violation == self.violation.min(axis, keepdims=True)
        return jnp.argmax(
            jnp.where(
                least,
                jnp.maximum(self.merit, jnp.finfo(self.merit.dtype).min),
                -jnp.inf,
            ),
            axis,
        )

    def only(self, kept: Array) -> "Verdict":
        return Verdict(
            jnp.where(kept, self.merit, -jnp.inf),
            jnp.where(kept, self.violation, jnp.inf),
            self.cost,
        )


def unjudged(*shape: int) -> Verdict:
    return Verdict(
        *(as_real(np.full(shape, value)) for value in (-np.inf, np.inf, np.inf))
    )
