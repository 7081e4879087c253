"""The one scoring path, which `evaluate` and every search use."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import is_built_in
from rtnd_jax.model.designs import Design, Links, batch_size, batched_fields, with_true_flags
from rtnd_jax.paths import backends
from rtnd_jax.paths.blocks import block_size, map_blocks
from rtnd_jax.scoring.edits import score_edits
from rtnd_jax.scoring.kept import score_over_kept, tables_serve, with_tables
from rtnd_jax.scoring.lines import score_lines
from rtnd_jax.scoring.links import score_links
from rtnd_jax.scoring.scores import Scores, worst_if_invalid
from rtnd_jax.scoring.setting import Failure, Setting


def score_block(setting: Setting, design: Design, failure: Failure | None = None) -> Scores:
    """Scores a batch in one piece. With a failure, the design may be a single one."""
    batch = len(failure.link) if failure is not None else batch_size(design)
    assert batch is not None
    design, sound = with_true_flags(design)
    if isinstance(design, Links):
        built = jnp.broadcast_to(design.built, (batch, design.built.shape[-1]))
        scores = score_links(setting, changed(design, built=built), failure)
    elif setting.others is not None:
        scores = score_edits(setting, design, batch)
    elif setting.options.keep is not None:
        scores = score_over_kept(batch, setting, design, failure)
    else:
        scores = score_lines(setting, design, failure, batch)
    return worst_if_invalid(scores if sound is None else changed(scores, valid=scores.valid & sound))


def designs_a_block(setting: Setting, design: Design) -> int:
    if setting.others is not None:
        # Blocks would part designs from their group.
        return len(design.stops)  # type: ignore[union-attr]
    city = setting.city
    links = len(city.links)
    size = links * (9 if setting.loads else 1) + 128
    if not isinstance(design, Links):
        calls = design.stops.shape[-2] * design.stops.shape[-1]
        if setting.options.keep is not None and not tables_serve(setting, design):
            calls += setting.options.keep.stops.size
        size = 8 * (calls + city.stations + links)
    access = setting.options.accessibility
    has_pairs = (
        setting.pairs or not is_built_in(setting.choice) or (access is not None and access.decay is not None)
    )
    size += 4 * city.demand.size * has_pairs
    # The kernels for stations hold a design in each lane, and those for zones share out a single one.
    least = 64 if city.access is None or not has_pairs else 2
    return max(least, block_size(size, backends.platform()))


def in_blocks(function: Callable[[Design], Any], design: Design, size: int) -> Any:
    def on_block(fields: dict[str, Array]) -> Any:
        return function(changed(design, **fields))

    return map_blocks(on_block, batched_fields(design), size)


def score(setting: Setting, design: Design) -> Scores:
    """Scores a batch of any size in bounded memory."""
    setting, design = jax.tree.map(jnp.asarray, (setting, design))
    if not isinstance(design, Links) and tables_serve(setting, design):
        setting = with_tables(setting)
    return in_blocks(lambda block: score_block(setting, block), design, designs_a_block(setting, design))


compiled_score = jax.jit(score)
