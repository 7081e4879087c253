"""The public way to score designs."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import PartitionSpec

from rtnd_jax.model.arrays import Array, as_real, changed, is_traced
from rtnd_jax.model.choice import Choice
from rtnd_jax.model.designs import Design, Lines, as_batch, batch_size, batched_fields
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.instance import Instance, check_instance
from rtnd_jax.paths import devices
from rtnd_jax.scoring.batch import score
from rtnd_jax.scoring.checks import check_shape, require_valid
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting, make_setting


def evaluate(
    city: Instance,
    design: Design,
    *,
    choice: Choice | None = None,
    transfer_penalty: Array = 0.0,
    economics: Economics | None = None,
    cost_per_line: bool = False,
    loads: bool = False,
    pairs: bool = False,
    backend: str = "auto",
) -> Scores:
    """Scores one design or a batch. It works under `jit`, `vmap` and `grad`.

    Args:
        choice: how trips split between transit and the competing mode; `Logit()` by default.
        transfer_penalty: minutes added at each change of line.
        economics: adds fleets, costs and profit.
        cost_per_line: each line pays for its own links and stations, even where lines share them.
        loads: adds the riders on each link and line, and at each station.
        pairs: adds each pair's journey time and share.
        backend: `auto`, `xla`, `cpu` or `cuda`.

    Raises:
        InputError: for a design that does not fit the instance. Under a JAX transformation nothing
            can be raised; the design then has `valid` false and the worst scores.
    """
    check_instance(city)
    check_shape(city, design, economics)
    setting = make_setting(
        city,
        isinstance(design, Lines),
        choice,
        transfer_penalty,
        economics,
        backend,
        cost_per_line=cost_per_line,
        loads=loads,
        pairs=pairs,
        traced=is_traced(design),
    )
    scores = _on_devices(setting, normalised(design))
    require_valid(city, design, scores.valid)
    return scores


def normalised(design: Design) -> Design:
    """The design in the types, and with the least size, that compiled programs expect."""
    if not isinstance(design, Lines):
        return design
    stops, service = (
        design.stops,
        {k: as_real(v) for k, v in vars(design).items() if k != "stops" and v is not None},
    )
    lines, longest = stops.shape[-2:]
    if lines == 0 or longest < 2:
        batch = [(0, 0)] * (stops.ndim - 2)
        stops = jnp.pad(stops, [*batch, (0, int(not lines)), (0, max(0, 2 - longest))], constant_values=-1)
        service = {k: jnp.pad(v, [(0, 0)] * (v.ndim - 1) + [(0, int(not lines))]) for k, v in service.items()}
    return changed(design, stops=stops, **service)


def _on_devices(setting: Setting, design: Design) -> Scores:
    """Splits the batch over this machine's devices, or over those that its arrays are already on."""
    fields = batched_fields(design)
    mesh = devices.mesh_for(list(fields.values()), is_traced(setting, design)) if batch_size(design) else None
    if mesh is None:
        return _evaluate(setting, design)
    batch = batch_size(design) or 0
    if not (spare := -batch % mesh.size):
        return _evaluate_split(setting, design, mesh)
    padded = {
        k: (np if isinstance(v, np.ndarray) else jnp).concatenate([v, v[:1].repeat(spare, 0)])
        for k, v in fields.items()
    }
    return _evaluate_split(setting, changed(design, **padded), mesh)[:batch]


@partial(jax.jit, static_argnames="mesh")
def _evaluate_split(setting: Setting, design: Design, mesh: Any) -> Scores:
    split, fields = PartitionSpec(mesh.axis_names), batched_fields(design)

    def on_device(setting: Setting, shared: Design, own: dict[str, Array]) -> Scores:
        return score(setting, changed(shared, **own))

    on_each = jax.shard_map(
        on_device,
        mesh=mesh,
        in_specs=(devices.SHARED, devices.SHARED, split),
        out_specs=split,
        check_vma=False,
    )
    return on_each(setting, changed(design, **dict.fromkeys(fields)), fields)


@jax.jit
def _evaluate(setting: Setting, design: Design) -> Scores:
    if batch_size(design) is None:
        return score(setting, as_batch(design))[0]
    if batch_size(design) == 0:
        one = {k: jnp.zeros((1, *v.shape[1:]), v.dtype) for k, v in batched_fields(design).items()}
        return score(setting, changed(design, **one))[:0]
    return score(setting, design)
