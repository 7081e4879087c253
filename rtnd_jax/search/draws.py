"""Random numbers for compiled searches, by hashing a key and a counter.

On a processor, `jax.random` runs a loop for every split and draw. Those loops are a tenth of a step of a
link search. A key here is two uint32 words, and the same key gives the same numbers on every device.
"""

import math

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, Parameter, real_type

# The golden ratio in 32 bits, which spreads consecutive counters.
_STRIDE = np.uint32(0x9E3779B9)


def _mixed(bits: Array) -> Array:
    """A bijection in which each bit flips half of the others: the constants of Wellons's lowbias32."""
    bits = (bits ^ bits >> 16) * np.uint32(0x7FEB352D)
    bits = (bits ^ bits >> 15) * np.uint32(0x846CA68B)
    return bits ^ bits >> 16


def _hashed(first: Array, second: Array, counter: Array) -> Array:
    return _mixed(_mixed(first + counter * _STRIDE) ^ second)


def subkey(key: Array, number: Parameter) -> Array:
    """Another key for each number; an array of numbers gives an array of keys."""
    counter = jnp.asarray(number).astype(jnp.uint32)
    return jnp.stack(
        [_hashed(key[0], ~key[1], counter), _hashed(key[1], ~key[0], ~counter)], axis=-1
    )


def split(key: Array, count: int = 2) -> Array:
    return subkey(key, np.arange(count))


def uniform(key: Array, *shape: int) -> Array:
    """Multiples of 2⁻²⁴ in [0, 1), in either precision."""
    bits = _hashed(
        key[0], key[1], jnp.arange(math.prod(shape), dtype=jnp.uint32).reshape(shape)
    )
    return (bits >> 8).astype(jnp.int32).astype(real_type()) * 2.0**-24


def below(draw: Array, count: Parameter) -> Array:
    """A uniform draw as a whole number under `count`; 0 if that is 0."""
    return jnp.maximum(
        jnp.minimum((draw * count).astype(jnp.int32), count - 1), 0
    ).astype(jnp.int32)


def another(draw: Array, scale: int) -> Array:
    """A second uniform draw from the lower bits of one, where `scale` is a power of two."""
    return draw * scale % 1
