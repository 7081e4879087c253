"""What the back ends are given and what they return. It mirrors kernels/jobs.h."""

from enum import IntEnum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from rtnd_jax.model import choice as choices
from rtnd_jax.model.arrays import Array, IfAsked, Parameter
from rtnd_jax.model.choice import threshold_factor
from rtnd_jax.model.errors import InputError
from rtnd_jax.paths.elimination import Elimination
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans


class Rule(IntEnum):
    LOGIT = 0
    PIECEWISE = 1
    THRESHOLD = 2
    STRICT_THRESHOLD = 3


class FlowKind(IntEnum):
    """The amount that each pair puts on its journey: its riders, or a sum's derivative in its time."""

    NONE = 0
    RIDERS = 1
    RIDERSHIP_SLOPE = 2
    TRAVEL_SLOPE = 3
    SYSTEM_SLOPE = 4
    DIRECT_SLOPE = 5
    GIVEN = 6


# The flows that give each sum's derivative in times.
SLOPE_FLOWS = {
    "ridership": FlowKind.RIDERSHIP_SLOPE,
    "travel": FlowKind.TRAVEL_SLOPE,
    "system": FlowKind.SYSTEM_SLOPE,
    "direct": FlowKind.DIRECT_SLOPE,
}


class Detail(IntEnum):
    """Which sums are read. A back end may leave the others at 0."""

    EVERY_SUM = 0
    WITHOUT_BOARDINGS = 1
    RIDERSHIP_ALONE = 2


class Request(NamedTuple):
    """The static part of a job."""

    rule: Rule
    flows: FlowKind = FlowKind.NONE
    times: bool = False
    slopes: bool = False  # the sums' derivatives in alpha and beta
    direct: bool = (
        False  # with times: the share of each pair's riders who need no change
    )
    strategies: bool = False
    by_origin: bool = False  # each origin's riders
    rides: bool = False  # each pair's boardings
    labels: bool = False  # each station's times to each destination, as `TransitPlans.kept_labels` takes them
    detail: Detail = Detail.EVERY_SUM
    slots: int = 0  # if known: no design's runs have more stops in all, which spares the room for padding


class Travellers(NamedTuple):
    demand: Array  # (origins, destinations)
    alt_time: Array  # the same shape, finite
    alpha: Array  # () or the same shape
    beta: Array  # the same shape; for a threshold, the factor on alt_time


def nobody(dtype: Any) -> Travellers:
    """For a transit job that gives only tables."""
    zero = jnp.zeros((), dtype)
    empty = jnp.zeros((0, 0), dtype)
    return Travellers(empty, empty, zero, zero)


class LinkSets(NamedTuple):
    built: Array  # (batch, links)
    failed: Array | None  # (batch,): the link that takes its bridge time
    link_time: Array  # (links, 2)
    bridge_time: Array  # (links, 2)
    link_value: Array  # (links, 2): two quantities to add up over what is built
    station_value: Array  # (stations, 2)
    graph: Elimination


class LinePlans(NamedTuple):
    """An array with a batch of 1 is shared by all designs."""

    stops: Array  # (batch, lines, longest)
    ride: Array  # (batch, lines, longest - 1, 2)
    wait: Array  # (batch, lines); infinite where the line does not run
    change: Array  # (stations,)
    arc: Array  # (batch, lines, longest - 1), shared if stops is: 2 × link + direction, or out of range
    always: Array  # (links + stations,): built whatever the plan
    value: Array  # (links + stations, 2): two quantities to add up over what is built


Network = LinkSets | LinePlans | TransitPlans | OverKept | Edits


def design_fields(network: Network) -> tuple[str, ...]:
    """The fields that have a batch axis."""
    if isinstance(network, LinkSets):
        return ("built", "failed")
    names = (
        "stops",
        "ride",
        "wait",
        "arc",
        "calls",
        "dwell",
        "trips",
        "weights",
        "wait_change",
    )
    return tuple(name for name in names if name in network._fields)


class Sums(NamedTuple):
    """Sums over the pairs, each (batch,). Those by boardings are 0 for link sets."""

    ridership: Array
    travel: Array  # demand × time, where there is a journey
    system: Array  # minutes by both modes
    direct: IfAsked
    served: Array  # demand with a journey
    unserved: Array
    one_boarding: IfAsked
    two_boardings: IfAsked
    three_boardings: IfAsked
    more_boardings: IfAsked


class Slopes(NamedTuple):
    """The derivatives of ridership, system and direct, each (batch,)."""

    ridership_by_alpha: Array
    ridership_by_beta: Array
    system_by_alpha: Array
    system_by_beta: Array
    direct_by_alpha: Array
    direct_by_beta: Array


class LineFlows(NamedTuple):
    load: Array  # (batch, lines, longest - 1, 2)
    line_boardings: Array  # (batch, lines)
    boardings: Array  # (batch, stations)
    transfers: Array  # (batch, stations)


class Routed(NamedTuple):
    sums: Sums
    # Added up over what is built; for LinkSets and LinePlans.
    values: tuple[Array, Array] | Array | None
    times: IfAsked = None  # (batch, stations, stations)
    flows: Any = None  # LineFlows, or (batch, links, 2)
    slopes: Any = None  # Slopes
    direct: IfAsked = None  # (batch, stations, stations), for line plans
    by_origin: IfAsked = None  # (batch, origins)
    rides: IfAsked = None  # (batch, origins, destinations)
    labels: IfAsked = None  # (batch, blocks, stations, 2, LABEL_BLOCK)


def travellers_of(
    choice: choices.Choice, demand: Array, alt_time: Array
) -> tuple[Rule, Travellers]:
    alpha: Parameter
    if isinstance(choice, choices.Threshold):
        rule = Rule.STRICT_THRESHOLD if choice.strict else Rule.THRESHOLD
        alpha = jnp.zeros((), demand.dtype)
        beta = threshold_factor(choice)
    else:
        assert isinstance(choice, choices.Utility)
        rule = Rule.LOGIT if isinstance(choice, choices.Logit) else Rule.PIECEWISE
        alpha = choice.alpha
        beta = choice.beta
    for name, value in vars(choice).items():
        if jnp.shape(value) not in [(), demand.shape]:
            raise InputError(
                f"{name} has shape {jnp.shape(value)}; give one number, or one for each pair as "
                f"{demand.shape}. To try many values, use jax.vmap."
            )
    # A competing time is infinite only where no candidate links connect the pair.
    return rule, Travellers(
        demand,
        jnp.where(alt_time < jnp.inf, alt_time, 0),
        *jnp.broadcast_arrays(alpha, beta),
    )


def shares(rule: Rule, travellers: Travellers, times: Array) -> Array:
    if rule >= Rule.THRESHOLD:
        return choices.threshold_share(
            times, travellers.alt_time, travellers.beta, rule == Rule.STRICT_THRESHOLD
        )
    share = choices.logit_share if rule == Rule.LOGIT else choices.piecewise_share
    return share(times, travellers.alt_time, travellers.alpha, travellers.beta)


def other_shares(rule: Rule, travellers: Travellers, times: Array) -> Array:
    """1 − shares, kept accurate where it is tiny, since a huge competing time may multiply it."""
    if rule != Rule.LOGIT:
        return 1 - shares(rule, travellers, times)
    utility = (
        travellers.beta * choices.gain(times, travellers.alt_time) - travellers.alpha
    )
    return jnp.where(times < jnp.inf, jax.nn.sigmoid(-utility), 1)


def batch_of(network: Network) -> int:
    if isinstance(network, LinkSets):
        return len(network.built)
    arrays = (getattr(network, name) for name in design_fields(network))
    return max(len(array) for array in arrays if array is not None)


def shortest_step(network: LinkSets) -> Array:
    """What a zero time counts as when paths are traced, so that riders never circle for free."""
    # A one-way link has no time for the way back.
    mean = jnp.where(network.link_time < jnp.inf, network.link_time, 0).mean()
    return 1e-4 * len(network.station_value) ** 0.5 * jnp.where(mean > 0, mean, 1)
