"""An objective under link failures: designs × failures as one batch, without the links that are not built."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, as_real, changed, pytree, static
from rtnd_jax.model.completion import default_failure_probability, overridden
from rtnd_jax.model.designs import Design, Lines, Links, batch_size, pick
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, competing_link_times, topology_of
from rtnd_jax.model.robust import Failures
from rtnd_jax.scoring.networks import built_links
from rtnd_jax.scoring.objectives import Objective, sign_of, values_of
from rtnd_jax.scoring.plans import lay_out, lines_on, uses_of
from rtnd_jax.scoring.scorers.new_lines import NewLines
from rtnd_jax.scoring.scorers.prepared import Prepared
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, with_kept_lines

# The last chunk is partly padding; with this many chunks that wastes little.
_CHUNKS = 48


def as_planned(
    scorer: Prepared, design: Design, scores: Scores
) -> tuple[Prepared, Design]:
    """The design with the trains that its nominal loads call for, which a bad day does not change."""
    if (
        not isinstance(design, Lines)
        or scores.carriages is None
        or scorer.chosen_for(design).estimated
    ):
        return scorer, design
    _, whole = with_kept_lines(scorer.setting, design)
    return scorer.with_options(keep=None), changed(whole, carriages=scores.carriages)


@pytree
class FailureRisk:
    probability: Array  # (links,)
    can_fail: Array  # (links,)
    bridge_time: Array  # (links, 2)
    measure: str = static()

    @classmethod
    def of(
        cls, city: Instance, model: Failures, keeps_lines: bool = False
    ) -> "FailureRisk":
        given = city.failure_probability
        probability = (
            default_failure_probability(np.asarray(city.link_time))
            if given is None
            else np.asarray(given)
        )
        if probability.sum() > 1 + 1e-9:
            raise InputError(
                f"The links' failure_probability sums to {probability.sum():.6g}. One link fails at a time, "
                "so keep the sum at most 1."
            )
        bus = competing_link_times(city) + np.reshape(
            overridden(model.access_time, city.access_time), (-1, 1)
        )
        bridge_time = bus if model.bridging else np.full(bus.shape, np.inf)
        can_fail = (probability > 0) | (given is None)
        candidate = topology_of(city).candidate
        if keeps_lines and candidate is not None:
            # A timetable's thousands of hops would swamp the few links that are being decided.
            can_fail &= candidate
            if given is None:
                probability = default_failure_probability(
                    np.asarray(city.link_time) * can_fail[:, None]
                )
        return cls(as_real(probability), can_fail, as_real(bridge_time), model.measure)

    def assess(
        self,
        scorer: Prepared,
        design: Design,
        scores: Scores,
        objective: Objective,
        wanted: Array,
    ) -> dict[str, Array]:
        """`wanted` marks the designs that are worth the work; the others get their nominal value."""
        nominal = values_of(objective, scores)
        sign = sign_of(objective)
        fails = _built(scorer, design) & self.can_fail[None] & wanted[:, None]
        failing, planned = as_planned(scorer, design, scores)

        def value(designs: Array, links: Array) -> Array:
            return values_of(
                objective,
                failing.score_block(
                    pick(planned, designs), Failure(links, self.bridge_time)
                ),
            )

        values = jnp.where(
            fails,
            _where_true(value, fails, scorer.designs_a_block(design), nominal.dtype),
            nominal[:, None],
        )
        chance = jnp.where(fails, self.probability[None], 0)
        loss = jnp.where(
            values == nominal[:, None], 0, sign * (nominal[:, None] - values)
        )
        critical = jnp.where(
            fails.any(axis=1), jnp.where(fails, loss, -jnp.inf).argmax(axis=1), -1
        )
        measures = {
            "mean": nominal
            - sign
            * (
                chance
                * jnp.where((chance > 0) & jnp.isfinite(nominal)[:, None], loss, 0)
            ).sum(axis=1),
            "worst": values[jnp.arange(len(values)), critical],
        }
        details = {
            "link_value": values,
            "link_loss": loss,
            "probability": chance,
            "critical_link": critical,
        }
        return {"value": measures[self.measure], **measures, **details}


def _built(scorer: Prepared, design: Design) -> Array:
    setting = scorer.setting
    if isinstance(design, Links):
        return built_links(setting, design)
    assert isinstance(design, Lines)
    plans = lay_out(setting, design)
    links = len(setting.city.links)
    uses = lines_on(plans, plans.arc >> 1, links)
    if isinstance(scorer.way, NewLines):
        uses += sum(own[:, :links] for own in scorer.way.tables.uses.values())
    elif setting.options.keep is not None:
        uses += uses_of(setting.city, lay_out(setting, setting.options.keep))[:, :links]
    return jnp.broadcast_to(uses > 0, (batch_size(design), links))


def _where_true(
    function: Callable[[Array, Array], Array], flags: Array, most: int, dtype: Any
) -> Array:
    """function(rows, columns) at the true flags, in chunks; the chunks past their number are skipped."""
    rows, columns = flags.shape
    chunk = min(most, max(32, -(-flags.size // _CHUNKS // 32) * 32))
    chunks = -(-flags.size // chunk)
    # Row by row, which XLA runs much faster than one long sum and scatter.
    within = jnp.cumsum(flags, axis=1, dtype=jnp.int32)
    ends = jnp.cumsum(within[:, -1])
    place = (ends - within[:, -1])[:, None] + within - 1
    target = jnp.where(flags, place, chunks * chunk).ravel()
    listed = (
        jnp.zeros(chunks * chunk + 1, jnp.int32)
        .at[target]
        .set(jnp.arange(flags.size, dtype=jnp.int32), mode="promise_in_bounds")
    )

    def one(first: Array) -> Array:
        def run() -> Array:
            cell = jax.lax.dynamic_slice_in_dim(listed, first, chunk)
            return function(
                jax.lax.div(cell, jnp.int32(columns)),
                jax.lax.rem(cell, jnp.int32(columns)),
            )

        return jax.lax.cond(
            first < ends[rows - 1], run, lambda: jnp.zeros(chunk, dtype)
        )

    return (
        jax.lax.map(one, jnp.arange(chunks) * chunk).ravel().at[place].get(mode="clip")
    )
