"""The devices that share the work, on this machine or on several."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from rtnd_jax.model.errors import InputError, LostProcessError
from rtnd_jax.paths import backends

AXIS = "devices"
SPLIT = PartitionSpec(AXIS)
SHARED = PartitionSpec()


def mesh(local: bool = False) -> Mesh | None:
    """None where there is one device, or the user has chosen one with `jax.default_device`."""
    if backends.chosen_device() is not None:
        return None
    devices = jax.local_devices() if local else jax.devices()
    return Mesh(np.array(devices), (AXIS,)) if len(devices) > 1 else None


def mesh_for(arrays: list[Any], traced: bool) -> Any:
    """The mesh to score a batch on, or None. Where the user has placed the arrays, they stay."""
    for array in arrays:
        if isinstance(array, jax.core.Tracer):
            own = jax.typeof(array).sharding.mesh
            if not own.empty:
                return own if own.size > 1 and not own.manual_axes else None
        elif isinstance(array, jax.Array) and array.committed:
            own = getattr(array.sharding, "mesh", None)
            return own if own is not None and own.size > 1 else None
    return None if traced else mesh(local=True)


def place(tree: Any, on: Mesh | None, spec: PartitionSpec) -> Any:
    """Puts arrays that every process holds whole onto the devices."""
    if on is None:
        return jax.device_put(tree)

    def one(array: Any) -> jax.Array:
        whole = np.asarray(array)
        return jax.make_array_from_callback(
            whole.shape, NamedSharding(on, spec), lambda index: whole[index]
        )

    return jax.tree.map(one, tree)


def fetch(tree: Any, on: Mesh | None) -> Any:
    """The whole of each array, on the host. Every process must call this at the same point."""
    if on is None or not on.is_multi_process:
        return jax.device_get(tree)
    with watching(on):
        return jax.device_get(
            jax.jit(_same, out_shardings=NamedSharding(on, SHARED))(tree)
        )


@contextmanager
def watching(on: Mesh | None) -> Iterator[None]:
    """An exchange between processes fails when one of them is gone."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if on is None or not on.is_multi_process or isinstance(error, InputError):
            raise
        raise LostProcessError(
            "Contact with another process of this search was lost. Start all of them again, with --resume "
            f"to go on from the checkpoint. The cause: {str(error).splitlines()[0][:200]}"
        ) from error


def _same(tree: Any) -> Any:
    return tree


def from_each_process(values: list[float], on: Mesh | None) -> np.ndarray:
    """A row of values from each device's process, so that all can take the same decision."""
    if on is None or not on.is_multi_process:
        return np.array([values])
    return fetch(
        place(np.tile(np.array(values, np.float32), (on.size, 1)), on, SPLIT), on
    )
