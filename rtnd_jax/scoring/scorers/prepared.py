"""A setting together with the way that was chosen for it. Every score of the package goes through here."""

import math
from collections.abc import Callable
from itertools import cycle
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed, pytree, static
from rtnd_jax.model.choice import is_built_in
from rtnd_jax.model.designs import (
    Design,
    Lines,
    batch_size,
    batched_fields,
    with_true_flags,
)
from rtnd_jax.paths import backends
from rtnd_jax.paths.blocks import block_size, map_blocks
from rtnd_jax.paths.samples import Size
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.day.parts import each_part, sites_for
from rtnd_jax.scoring.day.totals import score_day
from rtnd_jax.scoring.scorers.choosing import Chosen, choose_way, described
from rtnd_jax.scoring.scorers.edited_lines import EditedLines
from rtnd_jax.scoring.scorers.kept_labels import KeptLabels, kept_labels_of
from rtnd_jax.scoring.scorers.link_sets import WholeLinkSets
from rtnd_jax.scoring.scorers.new_lines import NewLines, new_lines_over
from rtnd_jax.scoring.scorers.sites import Sites
from rtnd_jax.scoring.scorers.way import Way, Workload
from rtnd_jax.scoring.scorers.whole_plans import WholePlans
from rtnd_jax.scoring.scores import Scores, restricted, worst_if_invalid
from rtnd_jax.scoring.setting import Failure, Setting


@pytree
class Prepared:
    setting: Setting
    way: Way
    workload: Workload = static()
    # For a day, `way` serves its first part, and these the others. A way without tables serves them all.
    later_ways: tuple[Way, ...] = ()

    @classmethod
    def plainly(cls, setting: Setting, design: Design) -> "Prepared":
        """With no tables."""
        has_lines = isinstance(design, Lines)
        return cls(
            setting, WholePlans() if has_lines else WholeLinkSets(), Workload(has_lines)
        )

    @classmethod
    def of(
        cls, setting: Setting, workload: Workload, sites: Sites | None = None
    ) -> "Prepared":
        """With the tables of a kept network, if any serve. `sites` are where new lines may call."""
        workload = workload._replace(sites=0 if sites is None else sites.count)
        way = choose_way(setting, workload).way
        ways: list[Way] = []
        if sites is not None and way is NewLines:
            workload = workload._replace(repeated=False)
            ways += [
                new_lines_over(own, sites_for(setting, part, sites))
                for part, own in each_part(_runnable(setting))
            ]
        elif way is KeptLabels:
            ways += [own.program(kept_labels_of)(own) for _, own in each_part(setting)]
        else:
            ways.append(way())
        return cls(setting, ways[0], workload, tuple(ways[1:]))

    def with_each_way(self, change: Callable[[Any], Way]) -> "Prepared":
        later_ways = tuple(map(change, self.later_ways))
        return changed(self, way=change(self.way), later_ways=later_ways)

    def editing(self, others: Lines) -> "Prepared":
        """For designs in equal groups, each of which runs beside its own plan of `others`."""
        workload = self.workload._replace(editing=True)
        assert choose_way(self.setting, workload).way is EditedLines
        return Prepared(
            self.setting, EditedLines.beside(self.setting, others), workload
        )

    def asking(self, **changes: Any) -> "Prepared":
        """For other results of the same setting: `loads`, `pairs` or `only`."""
        return changed(self, setting=changed(self.setting, **changes))

    def with_options(self, **changes: Any) -> "Prepared":
        """Any tables would no longer hold."""
        way = WholePlans() if self.workload.lines else WholeLinkSets()
        return Prepared(
            self.setting.with_options(**changes), way, Workload(self.workload.lines)
        )

    def with_demand(self, demand: Array) -> "Prepared":
        setting = self.setting.with_demand(demand)
        ways = [
            way.with_demand(own)
            for way, (_, own) in zip((self.way, *self.later_ways), each_part(setting))
        ]
        return changed(self, setting=setting, way=ways[0], later_ways=tuple(ways[1:]))

    def chosen_for(self, design: Design, failure: Failure | None = None) -> Chosen:
        workload = self.workload
        if isinstance(design, Lines):
            workload = workload._replace(calls=math.prod(design.stops.shape[-2:]))
        if failure is not None and isinstance(self.way, NewLines):
            workload = workload._replace(failing=not self.way.sites.apart)
        return choose_way(self.setting, workload)

    def _way_for(self, design: Design, failure: Failure | None = None) -> Way:
        chosen = self.chosen_for(design, failure).way
        return self.way if isinstance(self.way, chosen) else WholePlans()

    def described(self, design: Design) -> dict[str, Any]:
        return described(self.chosen_for(design), self.setting, design)

    def job_and_size(self, design: Design) -> tuple[type, Size]:
        setting = self.setting
        way = self._way_for(design)
        job = way.job(setting, design)
        calls = 2 * len(setting.city.links)
        if isinstance(design, Lines):
            calls = math.prod(design.stops.shape[-2:]) + way.calls_beside(setting)
            if job is TransitPlans and setting.known_slots[1]:
                calls = setting.known_slots[1] // 2
        return job, Size(
            batch_size(design) or 1,
            setting.city.stations,
            len(setting.city.demand),
            calls,
        )

    def score_block(self, design: Design, failure: Failure | None = None) -> Scores:
        """Scores a batch in one piece. With a failure, the design may be a single one."""
        batch = batch_size(design) if failure is None else len(failure.link)
        assert batch is not None
        design, has_sound_flags = with_true_flags(design)
        way = self._way_for(design, failure)
        if self.setting.city.day is None:
            scores = way.score(self.setting, design, failure, batch)
        else:
            ways = (way, *self.later_ways) if way is self.way else (way,)
            scores = score_day(self.setting, cycle(ways), design, failure, batch)
        if has_sound_flags is not None:
            scores = changed(scores, valid=scores.valid & has_sound_flags)
        if self.setting.only is not None:
            scores = restricted(scores, self.setting.only)
        return worst_if_invalid(scores)

    def designs_a_block(self, design: Design) -> int:
        if isinstance(self.way, EditedLines):
            # Blocks would part designs from their group.
            return batch_size(design) or 1
        setting = self.setting
        city = setting.city
        links = len(city.links)
        if isinstance(design, Lines):
            calls = math.prod(design.stops.shape[-2:]) + self._way_for(
                design
            ).calls_beside(setting)
            size = 8 * (calls + city.stations + links)
        else:
            size = links * (9 if setting.loads else 1) + 128
        access = setting.options.accessibility
        has_smooth_access = access is not None and access.decay is not None
        has_pairs = (
            setting.pairs or has_smooth_access or not is_built_in(setting.choice)
        )
        if has_pairs:
            size += 4 * city.demand.size
        # The kernels for stations hold a design in each lane, and those for zones share out a single one.
        least = 2 if has_pairs and city.access is not None else 64
        return max(least, block_size(size, backends.platform()))


def _runnable(setting: Setting) -> Setting:
    """Tables are made at once, even for a program that will only be lowered for a card."""
    backend = setting.options.backend
    if (
        backend == "cuda"
        and not backends.kernel(backend).runs
        and not backends.is_tracing()
    ):
        return setting.with_options(backend=backends.automatic(backends.platform()))
    return setting


def in_blocks(function: Callable[[Design], Any], design: Design, size: int) -> Any:
    def on_block(fields: dict[str, Array]) -> Any:
        return function(changed(design, **fields))

    return map_blocks(on_block, batched_fields(design), size)


def score(scorer: Prepared, design: Design) -> Scores:
    """Scores a batch of any size in bounded memory."""
    scorer, design = jax.tree.map(jnp.asarray, (scorer, design))
    scores = in_blocks(scorer.score_block, design, scorer.designs_a_block(design))
    if scorer.chosen_for(design).estimated:
        return changed(scores, estimated=jnp.ones_like(scores.valid))
    return scores


compiled_score = jax.jit(score)
