"""Scores new lines exactly under strategies, starting from the kept network's settled labels."""

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, pytree
from rtnd_jax.model.designs import Lines
from rtnd_jax.paths import backends
from rtnd_jax.paths.jobs import Request, Rule, nobody
from rtnd_jax.paths.routing import route
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.networks import timetables, transit_plans
from rtnd_jax.scoring.plans import lay_out
from rtnd_jax.scoring.scorers.way import (
    CHANGES_BY_STRATEGIES,
    CHOICE_BY_PAIR,
    LOADS,
    OWN_CHOICE,
    PAIRS,
    PARTS_OF_A_DAY,
    PRICED_LOADS,
    STRATEGIES_USED,
    Way,
    Workload,
)
from rtnd_jax.scoring.scorers.whole_plans import WholePlans, score_plans
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting, with_kept_lines

# A table of labels has two numbers for each station and zone.
MOST_LABELS = 1 << 28


@pytree
class KeptLabels(Way):
    labels: Array

    name = "kept_labels"
    does = "starts from the kept network's times, and routes again what each design's lines make quicker"
    supports = frozenset(
        [
            *("keep", "economics", "accessibility", "zones", "walks", PARTS_OF_A_DAY),
            *(
                STRATEGIES_USED,
                OWN_CHOICE,
                CHOICE_BY_PAIR,
                LOADS,
                PAIRS,
                PRICED_LOADS,
                CHANGES_BY_STRATEGIES,
            ),
        ]
    )

    @classmethod
    def applies(cls, setting: Setting, workload: Workload) -> bool:
        # Only the processor's kernel starts from them.
        is_used = setting.options.backend == "cpu" or (
            setting.options.backend == "auto" and backends.platform() == "cpu"
        )
        return (
            is_used
            and workload.repeated
            and setting.options.keep is not None
            and setting.strategies
        )

    @classmethod
    def limit_passed(cls, setting: Setting, workload: Workload) -> str | None:
        if 2 * setting.city.stations * len(setting.city.demand) > MOST_LABELS:
            return f"its table would hold over {MOST_LABELS:,} times"
        return None

    @classmethod
    def job(cls, setting: Setting, design: Lines) -> type:
        return TransitPlans

    def calls_beside(self, setting: Setting) -> int:
        return WholePlans().calls_beside(setting)

    def score(
        self, setting: Setting, design: Lines, failure: Failure | None, batch: int
    ) -> Scores:
        keep = setting.options.keep
        assert keep is not None
        setting, whole = with_kept_lines(setting, design)
        if failure is not None:
            # A failure makes journeys slower, and labels only fall.
            return score_plans(setting, whole, failure, batch)
        is_kept = jnp.arange(whole.stops.shape[-2]) < len(keep.stops)
        return score_plans(
            setting, whole, None, batch, (jax.lax.stop_gradient(self.labels), is_kept)
        )


@jax.jit
def kept_labels_of(setting: Setting) -> KeptLabels:
    setting = jax.lax.stop_gradient(setting)
    assert setting.options.keep is not None
    plans = lay_out(setting, setting.options.keep)
    network = transit_plans(setting, timetables(setting, plans, 1))
    request = Request(Rule.THRESHOLD, strategies=True, labels=True)
    routed = route(request, nobody(plans.ride.dtype), network, setting.options.backend)
    return KeptLabels(routed.labels[0])
