"""Derivatives and elasticities of ridership and profit."""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.analysis.study import network_of, prepare_study
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Design, Lines, as_batch, batch_size, batched_fields
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.line_sets import lines_in, runs_in
from rtnd_jax.model.parameters import parameters_of, with_parameters
from rtnd_jax.paths.jobs import FlowKind
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.day.parts import setting_of
from rtnd_jax.scoring.options import ScoringOptions, takes_options
from rtnd_jax.scoring.plans import lay_out
from rtnd_jax.scoring.riders.assignment import assign
from rtnd_jax.scoring.scorers.prepared import Prepared, in_blocks
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """What `sensitivity` returns.

    Attributes:
        scores: the designs' `Scores`.
        derivatives: by score, then by parameter; each (designs,). The parameters `link_time` and `frequency` are
            factors on all link times and on all frequencies.
        elasticities: the same, relative to the parameter and to the size of the score.
        link_gain: (designs, links): riders won by a minute less on the link, both ways.
        line_gain: (designs, lines): riders won by a minute less for each boarding; None for links.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plans = rt.Lines(plan.stops, frequency=[[4, 4], [10, 6]])
        >>> rt.sensitivity(city, plans).line_gain.shape
        (2, 2)
    """

    scores: Scores
    derivatives: dict[str, dict[str, np.ndarray]]
    elasticities: dict[str, dict[str, np.ndarray]]
    link_gain: np.ndarray
    line_gain: np.ndarray | None


def _parameters(setting: Setting, designs: Design) -> dict[str, Array]:
    one = jnp.ones((), setting.city.link_time.dtype)
    parameters: dict[str, Any] = {**parameters_of(setting.choice), "link_time": one}
    if isinstance(designs, Lines):
        parameters["transfer_penalty"] = setting.options.transfer_penalty
        if designs.frequency is not None:
            parameters["frequency"] = one
    if setting.options.economics is not None:
        parameters["fare"] = setting.options.economics.fare
    return parameters


def _gains(setting: Setting, block: Design) -> tuple[Array, Array | None]:
    """The riders won by a minute less on each link, and at each boarding of a line."""
    network = network_of(setting, block)
    flows = assign(setting, network, FlowKind.RIDERSHIP_SLOPE).flows
    if not isinstance(block, Lines):
        on_arcs = flows.load[:, :, 0] if isinstance(network, TransitPlans) else flows
        return -on_arcs.sum(axis=2), None
    batch = jnp.arange(batch_size(block))[:, None, None]
    on_links = jnp.zeros((len(batch), len(setting.city.links)), flows.load.dtype)
    links = lay_out(setting, block).arc >> 1
    return -on_links.at[batch, links].add(
        flows.load.sum(axis=3), mode="drop"
    ), -flows.line_boardings


def _gains_in_a_day(setting: Setting, block: Design) -> tuple[Array, Array | None]:
    day = setting.city.day
    assert day is not None
    link_gains, line_gain = [], None
    for part in day.parts:
        own = setting_of(setting, part)
        if not isinstance(block, Lines):
            link_gains.append(_gains(own, block)[0])
            continue
        period = day.periods[part.period].name
        rows = np.flatnonzero(runs_in(block, period))
        on_links, on_lines = _gains(own, lines_in(block, period))
        assert on_lines is not None
        if line_gain is None:
            line_gain = jnp.zeros(
                (len(on_links), block.stops.shape[-2]), on_links.dtype
            )
        line_gain = line_gain.at[:, rows].add(on_lines[:, : len(rows)])
        link_gains.append(on_links)
    return reduce(jnp.add, link_gains), line_gain


@jax.jit
def _differentiate(
    setting: Setting, designs: Design
) -> tuple[Any, Array, Array | None]:
    def scores_at(
        parameters: dict[str, Array], fields: dict[str, Array]
    ) -> dict[str, Array]:
        design: Any = as_batch(changed(designs, **fields))
        if "frequency" in parameters:
            design = changed(
                design, frequency=design.frequency * parameters["frequency"]
            )
        if getattr(design, "times", None) is not None:
            timed = ~jnp.isnan(design.times)
            scaled = jnp.where(timed, design.times, 0) * parameters["link_time"]
            design = changed(design, times=jnp.where(timed, scaled, jnp.nan))
        own = {name: parameters[name] for name in parameters_of(setting.choice)}
        prices = setting.options.economics
        moved = setting.with_options(
            choice=with_parameters(setting.choice, own),
            transfer_penalty=parameters.get(
                "transfer_penalty", setting.options.transfer_penalty
            ),
            economics=prices and changed(prices, fare=parameters["fare"]),
        )
        moved = changed(
            moved,
            city=setting.city._replace(
                link_time=setting.city.link_time * parameters["link_time"]
            ),
        )
        scores = Prepared.plainly(moved, design).score_block(design)[0]
        return {
            name: getattr(scores, name)
            for name in ("ridership", "profit")
            if getattr(scores, name) is not None
        }

    def on_block(block: Design) -> tuple[Any, Array, Array | None]:
        slopes = jax.vmap(jax.jacrev(scores_at), (None, 0))(
            _parameters(setting, designs), batched_fields(block)
        )
        return slopes, *(_gains if setting.city.day is None else _gains_in_a_day)(
            setting, block
        )

    loaded = Prepared.plainly(changed(setting, loads=True), designs)
    return in_blocks(on_block, designs, loaded.designs_a_block(designs))


@takes_options()
def sensitivity(
    city: Instance,
    designs: Design,
    **options: Any,
) -> Sensitivity:
    """Finds how each design's ridership and, with economics, profit respond to the parameters, in float64.

    Args:
        city: the instance.
        designs: one design or a batch.
        **options

    Returns:
        A `Sensitivity`.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plans = rt.Lines(plan.stops, frequency=[[4, 4], [10, 6]])
        >>> (rt.sensitivity(city, plans).derivatives["ridership"]["alpha"] < 0).tolist()
        [True, True]
    """
    with jax.enable_x64():
        setting, batch, scores = prepare_study(
            city,
            designs,
            ScoringOptions(**options),
        )
        derivatives, link_gain, line_gain = jax.device_get(
            _differentiate(setting, batch)
        )
        values = jax.device_get(_parameters(setting, batch))

    def elasticity(
        score: np.ndarray, slope: np.ndarray, parameter: float
    ) -> np.ndarray:
        # Over the size of the score, so that a shrinking loss has the sign of a growing profit.
        return (
            np.divide(
                slope * parameter,
                np.abs(score),
                out=np.zeros_like(slope),
                where=score != 0,
            )
            + 0.0
        )

    derivatives = {
        name: {k: derivatives[name][k] for k in values}
        for name in sorted(derivatives, reverse=True)
    }
    elasticities = {
        name: {
            key: elasticity(getattr(scores, name), slope, values[key])
            for key, slope in slopes.items()
        }
        for name, slopes in derivatives.items()
    }
    return Sensitivity(
        scores,
        derivatives,
        elasticities,
        link_gain + 0.0,
        None if line_gain is None else line_gain + 0.0,
    )
