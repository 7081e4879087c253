"""Observed riders, and the riders that the model would have counted in the same places."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.analysis.study import network_of
from rtnd_jax.model.arrays import Array, as_array, changed, pytree, static
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.paths.jobs import LineFlows
from rtnd_jax.paths.transit import TransitFlows
from rtnd_jax.scoring.plans import lay_out
from rtnd_jax.scoring.riders.assignment import flows_of
from rtnd_jax.scoring.setting import Setting


@pytree
class Sample:
    """Tables are by pair, and flat."""

    observed: Array  # (counts,)
    position: Array  # (counts,): of each count's pair, arc or line
    demand: Array  # 0 for a pair with no journey
    gain: Array  # the minutes that transit saves
    setting: Setting
    design: Design
    kind: str = static()

    def counted(self, riders: Array) -> Array:
        """How many of each pair's riders each count takes in. It is linear, and costs one loading."""
        if self.kind == "pair_counts":
            return riders[self.position]
        trips = riders.reshape(1, *self.setting.city.demand.shape)
        flows = flows_of(self.setting, network_of(self.setting, self.design), trips)
        if self.kind == "line_counts":
            return flows.line_boardings[0, self.position]
        return self._on_arcs(flows).ravel()[self.position]

    def _on_arcs(self, flows: Any) -> Array:
        if not isinstance(flows, LineFlows | TransitFlows):
            return flows
        if not isinstance(self.design, Lines):
            return flows.load
        arcs = lay_out(self.setting, self.design).arcs_both_ways
        on_arcs = jnp.zeros(self.setting.city.link_time.size, flows.load.dtype)
        return on_arcs.at[arcs].add(flows.load, mode="drop")


@jax.jit
def riders_counted(sample: Sample, riders: Array) -> Array:
    return sample.counted(riders)


@jax.jit
def times_counted(sample: Sample, weights: Array) -> Array:
    """For each pair, the weights of the counts that one of its riders is expected to be in, summed."""
    return jax.grad(lambda riders: weights @ sample.counted(riders))(sample.demand)


def _checked_table(city: Instance, design: Any, kind: str, values: Any) -> np.ndarray:
    if kind == "line_counts" and not isinstance(design, Lines):
        raise InputError(
            "Counts on lines need a line plan, and the design is a set of links. Give lines."
        )
    shapes = {"pair_counts": city.demand.shape, "link_counts": city.link_time.shape}
    shape = shapes.get(kind) or design.stops.shape[-2:-1]
    table: np.ndarray = np.ma.filled(
        np.ma.asarray(as_array(kind, values), float), np.nan
    )
    if table.shape != shape:
        raise InputError(
            f"{kind} has shape {table.shape}; give {shape}, with NaN where nothing was counted."
        )
    return table.ravel()


def _where(city: Instance, kind: str, position: int) -> str:
    if kind == "line_counts":
        return f"on line {position + 1}"
    if kind == "pair_counts":
        ids = city.zone_ids
        tail, head = divmod(position, len(ids))
    else:
        ids = city.station_ids
        link, back = divmod(position, 2)
        tail, head = city.links[link, back], city.links[link, 1 - back]
    return f"from {ids[tail]} to {ids[head]}"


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
    table = _checked_table(city, design, kind, values)
    position = np.flatnonzero(~np.isnan(table))
    observed = table[position]

    def refuse(bad: np.ndarray, problem: Callable[[int], str]) -> None:
        if bad.any():
            row = int(bad.argmax())
            at = int(position[row])
            raise InputError(
                f"{place(at)}: {observed[row]:g} riders {_where(city, kind, at)}{problem(row)}"
            )

    refuse(
        ~((observed >= 0) & (observed < np.inf)),
        lambda _: ". Give a finite count of at least 0.",
    )
    all_trips = np.ravel(city.demand).astype(float)
    has_journey = np.isfinite(times.ravel())
    demand = np.where(has_journey, all_trips, 0)
    gain = np.zeros(len(demand))
    np.subtract(np.ravel(city.alt_time), times.ravel(), out=gain, where=demand > 0)
    sample = Sample(observed, position, demand, gain, setting, design, kind)
    # Rounding leaves a trace on links that nobody uses.
    most = np.asarray(riders_counted(sample, demand))
    most = np.where(most > 1e-12 * demand.sum(), most, 0)

    remedy = "Remove the row, or mend the design."
    if kind == "pair_counts":
        trips = all_trips[position]
        refuse(
            observed > trips,
            lambda row: f", above the demand of {trips[row]:g}. Correct one of them.",
        )
        refuse(
            ~has_journey[position] & (observed > 0),
            lambda _: f", which the design does not connect. {remedy}",
        )
        used = demand[position] > 0
    else:
        refuse(
            (most == 0) & (observed > 0),
            lambda _: f", which no journey of the design uses. {remedy}",
        )
        refuse(
            observed > most * (1 + 1e-9),
            lambda row: (
                f", above the {most[row]:g} trips whose journeys pass there. Correct it."
            ),
        )
        used = most > 0
    if not used.any():
        raise InputError(
            "No observation concerns a journey that the design offers. Give at least one."
        )
    return changed(sample, observed=observed[used], position=position[used])
