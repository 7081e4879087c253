"""What riders do on one plan, for some destinations, in plain JAX: kernels/cpu/labels.h and decisions.h.

Tables have the destinations last, and a spare row for "no station".
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, IfAsked
from rtnd_jax.model.choice import TIE
from rtnd_jax.paths.transit import INDEX_BITS, MOST_RIDES
from rtnd_jax.paths.xla.runs import Runs, Slots

_NO_KEY = 2**31 - 1
_INDEX = (1 << INDEX_BITS) - 1


class Entries(NamedTuple):
    """Ways on foot from an origin, or from a station, to a station."""

    tail: Array
    head: Array
    time: Array


class Labels(NamedTuple):
    """Minutes to each destination from waiting at a station and from alighting there, and the boardings to come."""

    waiting: Array
    waiting_rides: Array
    alighted: Array
    alighted_rides: Array


class Policy(NamedTuple):
    boards: Array  # (slots, runs, destinations)
    alights_at: Array  # the same shape: the slot where those who board alight
    change: Array  # (stations + 1, destinations): the entry of the next change, or -1 for the walk to the end
    access: Array  # (origins, destinations): the entry of the first walk, or -1 without a journey
    rides: Array  # the same shape: the boardings of quickest journeys


def first_boardings(slots: Slots) -> Array:
    """For each slot, the flattened position of its run's first slot that takes riders on at that station."""
    starts_a_run = jnp.diff(slots.run, axis=0, prepend=slots.run[:1]) != 0
    run_in_column = jnp.cumsum(starts_a_run, axis=0, dtype=jnp.int32)
    run_and_station = run_in_column * (slots.station.max() + 1) + slots.station
    station = jnp.where(slots.boards, run_and_station, _NO_KEY)

    def on_one_run(stations: Array) -> Array:
        order = jnp.argsort(stations, stable=True)
        return order[
            jnp.searchsorted(stations[order], stations, method="scan_unrolled")
        ]

    first = jax.vmap(on_one_run, in_axes=1, out_axes=1)(station)
    runs = station.shape[1]
    return (first * runs + jnp.arange(runs)[None]).astype(jnp.int32)


def _least(values: Array, owner: Array, count: int) -> Array:
    return jax.ops.segment_min(
        values.reshape(owner.size, values.shape[-1]), owner.ravel(), count
    )


def _total(values: Array, owner: Array, count: int) -> Array:
    return jax.ops.segment_sum(values.reshape(owner.size, -1), owner.ravel(), count)


def _by_better_call(aboard: Array, first_boarding: IfAsked) -> Array:
    """A run that comes to a station twice is one vehicle. Its first slot there gets the better time."""
    return _least(aboard, first_boarding, first_boarding.size).reshape(aboard.shape)


def _last_of_the_best(attractive: Array, aboard: Array, first_boarding: Array) -> Array:
    """Of a run's slots at one station, riders take only one."""
    best = _least(aboard, first_boarding, first_boarding.size)[first_boarding]
    attractive &= aboard <= best * (1 + TIE)
    from_the_end = jnp.arange(len(aboard), 0, -1, dtype=jnp.int32)[:, None, None]
    key = jnp.where(attractive, from_the_end, _NO_KEY)
    return attractive & (
        key == _least(key, first_boarding, first_boarding.size)[first_boarding]
    )


def _ride(runs: Runs, labels: Labels, fewest_rides: bool) -> tuple[jax.Array, ...]:
    """For boarding at each slot: the minutes from there on, the slot to alight at, and the boardings after it."""
    slots, hop = runs.slots, runs.hop
    through = hop + runs.dwell

    def step(
        later: tuple[jax.Array, ...], slot: Array
    ) -> tuple[tuple[jax.Array, ...], tuple[jax.Array, ...]]:
        aboard, alights_at, rides = later
        station = slots.station[slot]
        boarded = aboard + hop[slot][:, None]
        stay = aboard + through[slot][:, None]
        leave = jnp.where(
            slots.alights[slot][:, None], labels.alighted[station], jnp.inf
        )
        leaves = leave * (1 + TIE) < stay
        if fewest_rides:
            simpler = (leave <= stay * (1 + TIE)) & (
                labels.alighted_rides[station] < rides
            )
            leaves |= simpler & (leave < jnp.inf)
        here = (
            jnp.minimum(stay, leave),
            jnp.where(leaves, slot, alights_at),
            jnp.where(leaves, labels.alighted_rides[station], rides),
        )
        return here, (
            jnp.where(slots.boards[slot][:, None], boarded, jnp.inf),
            alights_at,
            rides,
        )

    never = jnp.full((hop.shape[1], labels.waiting.shape[1]), jnp.inf, hop.dtype)
    zeros = jnp.zeros(never.shape, jnp.int32)
    at_the_end: tuple[jax.Array, ...] = (never, zeros, zeros)
    return jax.lax.scan(
        step, at_the_end, jnp.arange(len(hop), dtype=jnp.int32), reverse=True
    )[1]


def settle(strategies: bool, runs: Runs, changes: Entries, egress: Array) -> Labels:
    """Labels fall from infinity until a round lowers none."""
    rows = len(egress)
    slots = runs.slots
    wait = runs.wait[..., None]
    first_boarding = first_boardings(slots) if strategies else None
    rounding = 4e-7 if egress.dtype == jnp.float32 else 1e-14
    fall = 1 + (rounding if strategies else TIE)

    def next_round(state: tuple[Array, Array, Labels]) -> tuple[Array, Array, Labels]:
        count, _, labels = state
        aboard: Array = _ride(runs, labels, False)[0]
        if strategies:
            aboard = _by_better_call(aboard, first_boarding)
            attractive = aboard < labels.waiting[slots.station]
            minutes = _total(
                jnp.where(attractive, aboard / wait, 0), slots.station, rows
            )
            offered = (1 + minutes) / _total(
                jnp.where(attractive, 1 / wait, 0), slots.station, rows
            )
        else:
            offered = _least(aboard + wait, slots.station, rows)
        lowered = offered * fall < labels.waiting
        waiting = jnp.where(lowered, offered, labels.waiting)
        changing = _least(
            waiting[changes.head] + changes.time[:, None], changes.tail, rows
        )
        taken = changing * (1 + TIE) < labels.alighted
        rides = jnp.minimum(count, MOST_RIDES)
        if strategies:
            taken |= (labels.alighted_rides > 0) & (changing < labels.alighted)
        labels = Labels(
            waiting,
            labels.waiting_rides
            if strategies
            else jnp.where(lowered, rides, labels.waiting_rides),
            jnp.where(taken, changing, labels.alighted),
            jnp.where(taken, rides, labels.alighted_rides),
        )
        return count + 1, lowered.any(), labels

    zeros = jnp.zeros(egress.shape, jnp.int32)
    start = Labels(jnp.full_like(egress, jnp.inf), zeros, egress, zeros)
    return jax.lax.while_loop(
        lambda state: state[1] & (state[0] < 10 * rows + 100),
        next_round,
        (jnp.int32(1), jnp.bool_(True), start),
    )[2]


def _best_entry(entries: Entries, labels: Labels, count: int) -> tuple[Array, Array]:
    """Each tail's entry, or -1, and the boardings after it. Ties go to the fewest, then to the first station."""
    time = labels.waiting[entries.head] + entries.time[:, None]
    tight = (time <= _least(time, entries.tail, count)[entries.tail] * (1 + TIE)) & (
        time < jnp.inf
    )
    key = jnp.where(
        tight,
        labels.waiting_rides[entries.head] << INDEX_BITS | entries.head[:, None],
        _NO_KEY,
    )
    best = _least(key, entries.tail, count)
    number = jnp.arange(len(entries.tail), dtype=jnp.int32)[:, None]
    entry = _least(
        jnp.where(key == best[entries.tail], number, _NO_KEY), entries.tail, count
    )
    found = best < _NO_KEY
    return jnp.where(found, entry, -1), jnp.where(found, best >> INDEX_BITS, 0)


def decide(
    strategies: bool,
    runs: Runs,
    changes: Entries,
    access: Entries,
    origins: int,
    labels: Labels,
) -> Policy:
    rows = len(labels.waiting)
    slots, hop = runs.slots, runs.hop
    aboard, alights_at, later_rides = _ride(runs, labels, not strategies)
    label = labels.waiting[slots.station]
    alone = aboard + runs.wait[..., None]
    if strategies:
        # A line whose wait is lost in the rounding would tie with its own label.
        attractive = (aboard * (1 + TIE) < label) | (alone < label * (1 + TIE))
        boards = _last_of_the_best(attractive, aboard, first_boardings(slots))
    else:
        tight = (alone <= label * (1 + TIE)) & (label < jnp.inf)
        number = (
            jnp.arange(hop.size, dtype=jnp.int32).reshape(hop.shape[::-1]).T[..., None]
        )
        key = jnp.where(tight, later_rides << INDEX_BITS | number, _NO_KEY)
        boards = tight & (
            _least(key, slots.station, rows)[slots.station] & _INDEX == number
        )
    change = jnp.where(
        labels.alighted_rides > 0, _best_entry(changes, labels, rows)[0], -1
    )
    return Policy(boards, alights_at, change, *_best_entry(access, labels, origins))
