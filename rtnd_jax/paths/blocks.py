"""Splits a batch into blocks, so that working memory does not grow with it."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array

# A block's main table should stay in a processor's last cache.
_CPU_BYTES = 8 << 20
# A step holds a few tables at once, and reverse mode a few dozen.
SHARE_OF_DEVICE = 64
# A batch from the host, with its scores, goes to the device in parts of this many tables.
TABLES_A_PART = 16
_UNKNOWN_DEVICE_BYTES = 8 << 30


@cache
def table_bytes(platform: str) -> int:
    if platform == "cpu":
        return _CPU_BYTES
    here = [device for device in jax.local_devices() if device.platform != "cpu"]
    memory = (here[0].memory_stats() or {}).get("bytes_limit") if here else None
    return (memory or _UNKNOWN_DEVICE_BYTES) // SHARE_OF_DEVICE


def block_size(bytes_per_design: int, platform: str) -> int:
    """A power of two, so that vector lanes and warps are full."""
    return 1 << max(0, (table_bytes(platform) // bytes_per_design).bit_length() - 1)


def map_blocks(function: Callable[[Any], Any], batched: Any, size: int) -> Any:
    """`function(batched)`, where all arrays in and out have a leading batch axis, a block at a time."""
    batch = len(jax.tree.leaves(batched)[0])
    if batch <= size:
        return function(batched)
    # The last block overlaps the one before, because padding would copy the whole input.
    starts = jnp.minimum(jnp.arange(0, batch, size), batch - size)

    def one(start: Array) -> Any:
        return function(
            jax.tree.map(
                lambda array: jax.lax.dynamic_slice_in_dim(array, start, size), batched
            )
        )

    def join(blocks: Array) -> Array:
        whole = blocks.reshape(len(starts) * size, *blocks.shape[2:])
        if batch % size == 0:
            return whole
        return jnp.concatenate(
            [whole[: batch - batch % size], whole[-(batch % size) :]]
        )

    return jax.tree.map(join, jax.lax.map(one, starts))
