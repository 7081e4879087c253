"""Observed riders, and which pairs each observation counts."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.analysis.study import network_of
from rtnd_jax.model.arrays import Array, as_array, look_up_or
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.paths.jobs import LinkSets, Network
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.plans import lay_out
from rtnd_jax.scoring.riders.assignment import journey_times
from rtnd_jax.scoring.setting import Setting

# Pairs × observations traced at once.
_CELLS = 1 << 22


class Sample(NamedTuple):
    """Observation `row[i]` counts the riders of a pair with `demand[i]` trips, for whom transit saves `gain[i]`."""

    observed: np.ndarray
    row: np.ndarray
    pair: np.ndarray
    demand: np.ndarray  # times the share of its riders who pass there, and how often they do
    gain: np.ndarray


@partial(jax.jit, static_argnames="kind")
def _uses(setting: Setting, design: Any, counted: Array, kind: str) -> Array:
    """How often each pair's journey uses each counted arc or line: the derivative of its time in theirs."""

    def times(extra: Array) -> Array:
        network = network_of(setting, design)
        return journey_times(
            setting.with_options(backend="xla"), _slowed(setting, design, network, extra, kind)
        ).ravel()

    size = setting.city.link_time.size if kind == "link_counts" else design.stops.shape[-2]
    return jax.vmap(jax.linearize(times, jnp.zeros(size))[1])(jax.nn.one_hot(counted, size))


def _slowed(setting: Setting, design: Any, network: Any, extra: Array, kind: str) -> Network:
    """The network with extra minutes on each arc, or for each boarding of a line."""
    if kind == "line_counts" and isinstance(network, TransitPlans):
        return network._replace(boarding_time=extra)
    if kind == "line_counts":
        return network._replace(wait=network.wait + extra[None])
    if isinstance(network, LinkSets):
        return network._replace(link_time=network.link_time + extra.reshape(-1, 2))
    if not isinstance(design, Lines):
        return network._replace(ride=network.ride + extra.reshape(1, -1, 1, 2))
    arc = lay_out(setting, design).arc
    return network._replace(ride=network.ride + look_up_or(extra, jnp.stack([arc, arc ^ 1], axis=-1), 0))


def sample_of(
    city: Instance,
    setting: Setting,
    design: Any,
    times: np.ndarray,
    kind: str,
    values: Any,
    place: Callable[[int], str],
) -> Sample:
    """`place` says where the observation at a flat position came from."""
    if kind == "line_counts" and not isinstance(design, Lines):
        raise InputError("Counts on lines need a line plan, and the design is a set of links. Give lines.")
    shapes = {"pair_counts": city.demand.shape, "link_counts": city.link_time.shape}
    shape = shapes.get(kind) or design.stops.shape[-2:-1]
    values = np.ma.filled(np.ma.asarray(as_array(kind, values), float), np.nan)
    if values.shape != shape:
        raise InputError(
            f"{kind} has shape {values.shape}; give {shape}, with NaN where nothing was counted."
        )
    demand = np.ravel(city.demand)
    ids = city.zone_ids if kind == "pair_counts" else city.station_ids
    given = np.flatnonzero(~np.isnan(values))
    observed = values.ravel()[given]

    def refuse(bad: np.ndarray, problem: Callable[[int], str]) -> None:
        if bad.any():
            at = int(given[bad.argmax()])
            if kind == "line_counts":
                what = f"on line {at + 1}"
            else:
                tail, head = (
                    divmod(at, len(ids))
                    if kind == "pair_counts"
                    else city.links[at // 2][:: 1 - 2 * (at % 2)]
                )
                what = f"from {ids[tail]} to {ids[head]}"
            raise InputError(f"{place(at)}: {observed[bad.argmax()]:g} riders {what}{problem(at)}")

    refuse(~((observed >= 0) & (observed < np.inf)), lambda _: ". Give a finite count of at least 0.")
    if kind == "pair_counts":
        refuse(
            observed > demand[given], lambda at: f", above the demand of {demand[at]:g}. Correct one of them."
        )
        apart = np.isinf(times.ravel()[given])
        refuse(
            apart & (observed > 0),
            lambda _: ", which the design does not connect. Remove the row, or mend the design.",
        )
        row = np.flatnonzero(~apart & (demand[given] > 0))
        pair = given[row]
        weight = np.ones(len(pair))
    else:
        size = max(1, min(len(given), _CELLS // demand.size))
        found = [np.zeros((0, 3))]
        for first in range(0, len(given), size):
            uses = np.asarray(_uses(setting, design, np.resize(given[first : first + size], size), kind))
            uses = uses[: len(given) - first].round(9)
            rows, pairs = np.nonzero((uses > 0) & (demand > 0))
            found.append(np.column_stack([rows + first, pairs, uses[rows, pairs]]))
        columns = np.concatenate(found).T
        row, pair = columns[:2].astype(int)
        weight = columns[2]
        most = np.bincount(row, weight * demand[pair], len(given))
        refuse(
            (most == 0) & (observed > 0),
            lambda _: ", which no journey of the design uses. Remove the row, or mend the design.",
        )
        refuse(
            observed > most,
            lambda at: f", above the {most[given == at][0]:g} trips whose journeys pass there. Correct it.",
        )
    kept, row = np.unique(row, return_inverse=True)
    if not len(kept):
        raise InputError("No observation concerns a journey that the design offers. Give at least one.")
    return Sample(
        observed[kept], row, pair, weight * demand[pair], np.ravel(city.alt_time)[pair] - times.ravel()[pair]
    )
