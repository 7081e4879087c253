"""The devices that share the work, on this machine or on several."""

from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rtnd_jax.paths import backends

AXIS = "devices"
SPLIT, SHARED = PartitionSpec(AXIS), PartitionSpec()


def mesh(local: bool = False) -> Mesh | None:
    """None where there is one device, or the user has chosen one with `jax.default_device`."""
    if jax.config.jax_default_device is not None:  # type: ignore[attr-defined]
        return None
    devices = jax.local_devices(backend=backends.platform()) if local else jax.devices(backends.platform())
    return Mesh(np.array(devices), (AXIS,)) if len(devices) > 1 else None


def place(tree: Any, on: Mesh | None, spec: PartitionSpec) -> Any:
    """Puts arrays that every process holds whole onto the devices."""
    if on is None:
        return jax.device_put(tree)

    def one(array: Any) -> jax.Array:
        whole = np.asarray(array)
        return jax.make_array_from_callback(whole.shape, NamedSharding(on, spec), lambda index: whole[index])

    return jax.tree.map(one, tree)


def fetch(tree: Any, on: Mesh | None) -> Any:
    """The whole of each array, on the host. Every process must call this at the same point."""
    if on is not None and on.is_multi_process:
        tree = jax.jit(_same, out_shardings=NamedSharding(on, SHARED))(tree)
    return jax.device_get(tree)


def _same(tree: Any) -> Any:
    return tree


def from_each_process(values: list[float], on: Mesh | None) -> np.ndarray:
    """A row of values from each device's process, so that all can take the same decision."""
    if on is None or not on.is_multi_process:
        return np.array([values])
    return fetch(place(np.tile(np.array(values, np.float32), (on.size, 1)), on, SPLIT), on)
