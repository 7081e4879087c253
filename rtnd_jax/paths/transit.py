"""Line plans with zones, walks, one-way lines or strategies, as the back ends take them.

It mirrors kernels/transit_jobs.h.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array

# What a call forbids, as bits. The way back has the same two, two places up.
NO_BOARDING = 1
NO_ALIGHTING = 2
BOTH_WAYS = 0b0101
NO_WAY_BACK = 0b1100
# A journey's boardings and its station or slot share one int32, so that one comparison breaks a tie.
INDEX_BITS = 21
MOST_RIDES = 1000
MOST_CALLS = (1 << INDEX_BITS) // 4 - 1
# Destinations whose sums over a kept network are stored together, and the room for those sums.
BLOCK = 16
BLOCK_SUMS = 16
# Destinations whose labels on a kept network are stored together.
LABEL_BLOCK = 32


class Lists(NamedTuple):
    """For each owner, some stations and the minutes to or from them."""

    start: Array  # (owners + 1,)
    station: Array  # (entries,)
    time: Array  # (entries,)

    @property
    def owners(self) -> Array:
        """Of each entry."""
        entries = jnp.arange(len(self.station), dtype=jnp.int32)
        following = jnp.searchsorted(self.start, entries, side="right")
        return following.astype(jnp.int32) - 1


class TransitPlans(NamedTuple):
    """An array with a batch of 1 is shared by all designs."""

    stops: Array  # (batch, lines, longest)
    ride: Array  # (batch, lines, longest - 1, 2)
    wait: Array  # (batch, lines); infinite where the line does not run
    calls: Array  # (batch, lines, longest)
    dwell: (
        Array  # (batch, lines, longest): paid by riders who stay aboard through a call
    )
    penalty: Array  # (): for any change
    platform: Array  # (stations,): for a change without a walk
    access: Lists  # by origin
    egress: Lists  # by destination
    walks: Lists  # by the station where they end
    trips: Array | None = None  # (batch, origins, destinations), for FlowKind.GIVEN
    # (batch, flows), a weight for each of `TransitFlows` in one row. The times are then the weights' expected
    # sum along each journey, and the `waiting` flow is the derivative of the weighted flows in each wait.
    weights: Array | None = None
    # (batch, lines), under strategies. The flows are then their derivative, for the same trips, in this direction.
    wait_change: Array | None = None
    # (blocks, stations, 2, LABEL_BLOCK): under strategies, the minutes from waiting and from alighting on the lines
    # that `is_kept` marks. A back end may start from them.
    kept_labels: Array | None = None
    is_kept: Array | None = None  # (lines,)
    # (batch, lines): 1 / wait, which is read only for the derivative of a line that does not run.
    rate: Array | None = None


class TransitFlows(NamedTuple):
    load: Array  # (batch, lines, longest - 1, 2)
    line_boardings: Array  # (batch, lines)
    waiting: Array  # (batch, lines): the derivative in each line's wait; its boardings, for quickest journeys
    boardings: Array  # (batch, stations)
    transfers: Array  # (batch, stations), where riders alight
    staying: Array  # (batch, stations): those of them who board again there
    entries: Array  # (batch, stations): journeys that start there


def flow_shapes(network: TransitPlans) -> list[tuple[int, ...]]:
    """Of each of one design's `TransitFlows`."""
    lines = network.wait.shape[-1:]
    stations = network.platform.shape
    return [network.ride.shape[-3:], lines, lines, *[stations] * 4]


def in_one_row(flows: TransitFlows) -> Array:
    """(batch, flows)."""
    return jnp.concatenate([flow.reshape(len(flow), -1) for flow in flows], axis=1)


def from_one_row(row: Array, network: TransitPlans) -> TransitFlows:
    """The reverse, with or without a batch axis."""
    shapes = flow_shapes(network)
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    parts = jnp.split(row, ends[:-1], axis=-1)
    return TransitFlows._make(
        part.reshape(*row.shape[:-1], *shape) for part, shape in zip(parts, shapes)
    )


class KeptJourneys(NamedTuple):
    """Journeys on a kept network; each table holds times, then boardings.

    Sites are the stations that new lines may call at. Destinations are in an order that keeps neighbours
    together, and padded to a width of whole blocks.
    """

    kept: Array  # (2, origins, width)
    reach: Array  # (2, origins, sites): until ready to board
    between: Array  # (2, sites, sites): from alighting until ready to board
    onward: Array  # (2, sites, width): from alighting


class OverKept(NamedTuple):
    """New lines, whose stops are sites. Their travellers have the destinations of the journeys."""

    stops: Array
    ride: Array
    wait: Array
    calls: Array
    dwell: Array
    journeys: KeptJourneys
    block_sums: Array  # (origins, width / BLOCK, BLOCK_SUMS), on the kept network alone; 1 for ridership alone


# The rows of the tables below are padded to a multiple of this.
EDITS_ALIGNMENT = 32


class Edits(NamedTuple):
    """A few edited lines over the rest of a plan. The designs come in equal groups, each with tables of its own.

    A table's diagonal holds minus the time to change there, so that a journey's ends pay for no change.
    """

    stops: Array
    ride: Array
    wait: Array
    calls: Array
    dwell: Array
    times_from: Array  # (groups, stations, width): on the other lines
    times_to: Array  # the same, transposed
    change: Array  # (stations,)
    destinations: Array  # (stations,): an origin has no trips beyond so many columns
