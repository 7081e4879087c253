"""Mode choice: the share of a pair's trips that take transit."""

import dataclasses
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import (
    Array,
    Parameter,
    as_array,
    checked_number,
    pytree,
    registered,
    static,
)
from rtnd_jax.model.errors import InputError

# Two times closer than this share of their size are a tie. It covers float32's rounding on
# journeys of hundreds of links, and is the same in float64 so that both decide alike.
TIE = 2e-6


@pytree
class Utility:
    """A choice that depends on `beta × (u − t) − alpha`."""

    alpha: Parameter = 0.0
    beta: Parameter = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", checked_number("alpha", self.alpha, -np.inf))
        object.__setattr__(self, "beta", checked_number("beta", self.beta))


@pytree
class Logit(Utility):
    """share = 1 / (1 + exp(alpha − beta × (u − t))), for journey time t and competing time u.

    Args:
        alpha: the bias against transit: one number, or (zones, zones).
        beta: the weight on a minute, in the same forms.

    Example:
        >>> float(rt.Logit(alpha=0.0, beta=0.5).share(20.0, 20.0))
        0.5
    """

    def share(self, time: Array, alt_time: Array) -> Array:
        return logit_share(time, alt_time, self.alpha, self.beta)


@pytree
class PiecewiseLogit(Utility):
    """The logit's tangent at share 0.5, clipped to [0, 1] (De-Los-Santos, section 4.2.4).

    Args:
        alpha: the bias against transit: one number, or (zones, zones).
        beta: the weight on a minute, in the same forms.

    Example:
        >>> float(rt.PiecewiseLogit(beta=0.5).share(18.0, 20.0))
        0.75
    """

    def share(self, time: Array, alt_time: Array) -> Array:
        return piecewise_share(time, alt_time, self.alpha, self.beta)


@pytree
class Threshold:
    """Everyone takes transit where its time t ≤ mu × the competing time u.

    Args:
        mu: one number, or (zones, zones).
        strict: the rule is t < mu × u.

    Example:
        >>> rt.Threshold(strict=True).share(np.array([19.0, 20.0]), 20.0).tolist()
        [1.0, 0.0]
    """

    mu: Parameter = 1.0
    strict: bool = static(False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "mu", checked_number("mu", self.mu))

    def share(self, time: Array, alt_time: Array) -> Array:
        return threshold_share(time, alt_time, threshold_factor(self), self.strict)


def threshold_factor(choice: Threshold) -> Parameter:
    """The factor on u, moved so that rounding cannot decide a tie."""
    return choice.mu * (1 - TIE if choice.strict else 1 + TIE)


class Choice(Protocol):
    """A pytree whose `share` maps journey and competing times, each (origins, destinations), to transit shares."""

    def share(self, time: Array, alt_time: Array) -> Array: ...


def is_built_in(choice: object) -> bool:
    """Whether the kernels know it. A subclass may have its own `share`."""
    return type(choice) in (Logit, PiecewiseLogit, Threshold)


def checked_choice(choice: Any) -> Choice:
    if is_built_in(choice):
        return choice
    if isinstance(choice, type) or not callable(getattr(choice, "share", None)):
        raise InputError(
            f"choice is {choice!r}; give Logit(), PiecewiseLogit(), Threshold(), or a pytree with "
            "share(time, alt_time)."
        )
    name = type(choice).__name__
    if jax.tree_util.all_leaves([choice]):
        fields = dataclasses.fields(choice) if dataclasses.is_dataclass(choice) else ()
        if not hasattr(choice, "__dict__") or vars(choice).keys() != {
            field.name for field in fields
        }:
            raise InputError(
                f"JAX cannot take a {name} apart. Make it a NamedTuple or a dataclass."
            )
        registered(type(choice)) if fields else jax.tree_util.register_static(
            type(choice)
        )
    for leaf in jax.tree.leaves(choice):
        as_array(f"A field of {name}", leaf)
    return choice


def transit_shares(choice: Choice, time: Array, alt_time: Array) -> Array:
    """0 without a journey. A user's function never sees an infinite time, which would spoil its derivatives."""
    if is_built_in(choice):
        return choice.share(time, alt_time)
    reached = time < jnp.inf
    share = choice.share(jnp.where(reached, time, alt_time + 1), alt_time)
    if jnp.shape(share) not in [(), time.shape]:
        raise InputError(
            f"{type(choice).__name__}.share returns shape {jnp.shape(share)}; return one share for each pair, "
            f"{time.shape}."
        )
    return jnp.where(reached, share, 0).astype(time.dtype)


def gain(time: Array, alt_time: Array) -> Array:
    """The minutes saved by transit; 0 without a journey, which keeps derivatives finite."""
    return jnp.where(time < jnp.inf, alt_time - time, 0)


def logit_share(
    time: Array, alt_time: Array, alpha: Parameter, beta: Parameter
) -> Array:
    return jnp.where(
        time < jnp.inf, jax.nn.sigmoid(beta * gain(time, alt_time) - alpha), 0
    )


def logsum(choice: Logit, times: Array, alt_time: Array) -> Array:
    """What having transit is worth to one trip, in minutes, for times (batch, origins, destinations)."""
    alpha, beta = (
        jnp.broadcast_to(value, times.shape) for value in (choice.alpha, choice.beta)
    )
    saved = gain(times, alt_time[None])
    minutes = jax.nn.softplus(beta * saved - alpha) / jnp.where(beta > 0, beta, 1)
    # At a beta of 0 the logsum is infinite, and only its changes have a limit.
    minutes = jnp.where(beta > 0, minutes, saved * jax.nn.sigmoid(-alpha))
    return jnp.where(times < jnp.inf, minutes, 0)


def piecewise_share(
    time: Array, alt_time: Array, alpha: Parameter, beta: Parameter
) -> Array:
    line = 0.5 + 0.25 * (beta * gain(time, alt_time) - alpha)
    return jnp.where((time < jnp.inf) & (line > 0), jnp.where(line < 1, line, 1), 0)


def threshold_share(
    time: Array, alt_time: Array, limit: Parameter, strict: bool
) -> Array:
    chosen = time < limit * alt_time if strict else time <= limit * alt_time
    return (chosen & (time < jnp.inf)).astype(jnp.result_type(time, float))
