"""Sends a batch to the devices: over all of them, and in parts if it would not fit."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from rtnd_jax.model.arrays import Array, changed, is_traced
from rtnd_jax.model.designs import Design, as_batch, batch_size, batched_fields
from rtnd_jax.paths import backends, blocks, devices
from rtnd_jax.scoring.scorers.prepared import Prepared, score
from rtnd_jax.scoring.scores import Scores

# Up to here, batches are padded to a power of two, so that a few compiled programs serve every size.
MOST_PADDED = 1024
_ALWAYS_FITS = 64


def dispatch(scorer: Prepared, design: Design) -> Scores:
    fields = batched_fields(design)
    batch = len(next(iter(fields.values()), ()))
    if (
        batch.bit_count() == 1
        and batch <= _ALWAYS_FITS
        and not scorer.setting.pairs
        and jax.device_count() == 1
    ):
        # The usual call of a user's own search, which should pay for nothing else.
        return scorer.setting.program(_evaluate, batch)(scorer, design)
    if not batch or not all(map(_is_anywhere, fields.values())):
        return _on_devices(scorer, design)
    setting = scorer.setting
    city = setting.city
    cells = (
        32
        + 2 * city.demand.size * setting.pairs
        + 4 * city.link_time.size * setting.loads
    )
    each = (
        sum(array.nbytes for array in fields.values()) // batch
        + cells * city.demand.dtype.itemsize
    )
    size = blocks.block_size(-(-each // blocks.TABLES_A_PART), backends.platform())
    is_odd = batch < min(size, MOST_PADDED) and batch.bit_count() > 1
    if is_odd and jax.device_count() == 1 and not is_traced(scorer):
        return _padded(scorer, design, batch)
    on_host = all(isinstance(array, np.ndarray) for array in fields.values())
    if batch <= size or not on_host or is_traced(scorer, design):
        return _on_devices(scorer, design)
    # The last part overlaps the one before, so that one compiled program serves.
    firsts = range(0, batch, size)
    parts = [
        jax.device_get(
            _on_devices(scorer, design[min(first, batch - size) : first + size])
        )
        for first in firsts
    ]
    parts[-1] = parts[-1][firsts[-1] - batch :]
    whole = jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)
    return jax.device_put(whole, jax.local_devices(backend="cpu")[0])


def _is_anywhere(array: Array) -> bool:
    """Whether it has values, and the user has not placed it."""
    return isinstance(array, np.ndarray) or (
        not isinstance(array, jax.core.Tracer) and not array.committed
    )


def _padded(scorer: Prepared, design: Design, batch: int) -> Scores:
    """The spare designs are empty. They are cut off on the host, where that compiles nothing."""
    padded_size = 1 << batch.bit_length()
    arrays = {}
    for name, array in batched_fields(design).items():
        empty = -1 if name == "stops" else 0
        arrays[name] = np.full((padded_size, *array.shape[1:]), empty, array.dtype)
        arrays[name][:batch] = array
    scores = scorer.setting.program(_evaluate, padded_size)(
        scorer, changed(design, **arrays)
    )
    if isinstance(scores.valid, jax.core.Tracer):
        # Some other input belongs to a user's program.
        return scores[:batch]
    return jax.device_put(jax.tree.map(lambda score: np.asarray(score)[:batch], scores))


def _on_devices(scorer: Prepared, design: Design) -> Scores:
    """Splits the batch over this machine's devices, or over those that its arrays are already on."""
    fields = batched_fields(design)
    shares_out = jax.device_count() > 1 and batch_size(design)
    mesh = (
        devices.mesh_for(list(fields.values()), is_traced(scorer, design))
        if shares_out
        else None
    )
    if mesh is None:
        return scorer.setting.program(_evaluate, batch_size(design) or 1)(
            scorer, design
        )
    batch = batch_size(design) or 0
    if not (spare := -batch % mesh.size):
        return _evaluate_split(scorer, design, mesh)
    padded = {
        k: (np if isinstance(v, np.ndarray) else jnp).concatenate(
            [v, v[:1].repeat(spare, 0)]
        )
        for k, v in fields.items()
    }
    return _evaluate_split(scorer, changed(design, **padded), mesh)[:batch]


@partial(jax.jit, static_argnames="mesh")
def _evaluate_split(scorer: Prepared, design: Design, mesh: Any) -> Scores:
    split = PartitionSpec(mesh.axis_names)
    fields = batched_fields(design)

    def on_device(scorer: Prepared, shared: Design, own: dict[str, Array]) -> Scores:
        return score(scorer, changed(shared, **own))

    on_each = jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=(devices.SHARED, devices.SHARED, split),
        out_specs=split,
        check_vma=False,
    )
    return on_each(scorer, changed(design, **dict.fromkeys(fields)), fields)


@jax.jit
def _evaluate(scorer: Prepared, design: Design) -> Scores:
    if batch_size(design) is None:
        return score(scorer, as_batch(design))[0]
    if batch_size(design) == 0:
        one = {
            k: jnp.zeros((1, *v.shape[1:]), v.dtype)
            for k, v in batched_fields(design).items()
        }
        return score(scorer, changed(design, **one))[:0]
    return score(scorer, design)
