"""A plan as runs, for every job on the xla back end. It mirrors kernels/rules/runs.h.

A run is a line in one direction. Every run has slots for two laps, which a circular line fills.
"""

from typing import NamedTuple

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, look_up_or
from rtnd_jax.paths.transit import NO_ALIGHTING, NO_BOARDING


class Slots(NamedTuple):
    """Each (slots, columns), in the order of travel. A column holds one run or, once packed, several."""

    run: Array  # 2 × its line, plus 1 for the way back
    call: Array  # the position in the flattened stops
    station: Array  # the number of stations, after the run's end
    segment: Array  # the position of the next hop in the flattened ride times; out of range if there is none
    boards: Array
    alights: Array
    closing: Array  # where a circular line closes, the position of its other call there; else out of range


class Runs(NamedTuple):
    """A plan as riders meet it."""

    slots: Slots
    hop: Array  # (slots, runs): minutes from leaving until the next slot; infinite if there is none
    dwell: Array  # (slots, runs)
    wait: Array  # (slots, runs)


def slots_of(
    stops: Array, calls: Array, wait: Array, stations: int, whole_laps: bool = False
) -> Slots:
    """A circular line's second lap ends one stop early, unless `whole_laps`."""
    lines, longest = stops.shape
    line = jnp.arange(lines, dtype=jnp.int32)[None, :, None]
    step = jnp.arange(2 * longest - 2 + whole_laps, dtype=jnp.int32)[:, None, None]
    back = jnp.arange(2, dtype=jnp.int32)[None, None]

    is_station = (stops >= 0) & (stops < stations)
    stop_count = jnp.cumprod(is_station, axis=1).sum(axis=1, dtype=jnp.int32)
    hops = jnp.where(wait < jnp.inf, stop_count - 1, 0)
    hops = hops.clip(0)[None, :, None]
    circular = stops[line, 0] == stops[line, hops]
    last_step = jnp.where(circular, 2 * hops - 1 + whole_laps, hops)
    last_step = jnp.where(hops < 1, -1, last_step)

    along = jnp.where(circular, step % hops.clip(1), step)
    at = jnp.where(back == 1, hops - along, along)
    at = at.clip(0, longest - 1)
    segment = 2 * (line * (longest - 1) + at - back) + back

    # Where a circular line closes, either of its two calls may allow a thing.
    closes = circular & (along == 0)
    at_both_ends = calls[line, 0] & calls[line, hops]
    forbidden = jnp.where(closes, at_both_ends, calls[line, at])
    forbidden = forbidden.astype(jnp.int32) >> 2 * back
    may_board = forbidden & NO_BOARDING == 0
    may_alight = forbidden & NO_ALIGHTING == 0

    on_the_run = step <= last_step
    slots = Slots(
        run=jnp.broadcast_to(2 * line + back, at.shape),
        call=line * longest + at,
        station=jnp.where(on_the_run, stops[line, at], stations),
        segment=jnp.where(step < last_step, segment, 2 * stops.size),
        boards=(step < hops) & may_board,
        alights=(step > 0) & on_the_run & may_alight,
        closing=jnp.where(closes, line * longest + hops - at, stops.size),
    )
    return Slots._make(column.reshape(-1, 2 * lines) for column in slots)


def packed_size(stops: Array, most_slots: int) -> int:
    """The slots that `packed` gives, for a plan of this shape."""
    lines, longest = stops.shape[-2:]
    room = 2 * longest - 2
    size = 2 * room * -(-most_slots // room)
    return size if 0 < size < lines * room * 2 else lines * room * 2


def packed(slots: Slots, stops: Array, stations: int, most_slots: int) -> Slots:
    """The runs that riders may board, end to end in as few columns as hold `most_slots`, if that saves room."""
    room, runs = slots.station.shape
    size = packed_size(stops, most_slots)
    if size == room * runs:
        return slots
    length = jnp.sum(slots.station < stations, axis=0, dtype=jnp.int32)
    length = jnp.where(jnp.any(slots.boards, axis=0), length, 0)
    start = jnp.cumsum(length) - length
    # A run starts in the upper half of a column, and so always ends within it.
    step = jnp.arange(room, dtype=jnp.int32)[:, None]
    row = jnp.where(step < length[None], (start % room)[None] + step, 2 * room)
    column = jnp.broadcast_to((start // room)[None], row.shape)
    gap = Slots(0, 0, stations, 2 * stops.size, False, False, stops.size)  # type: ignore[arg-type]

    def moved(values: Array, empty: Array) -> Array:
        table = jnp.full((2 * room, size // (2 * room)), empty, values.dtype)
        return table.at[row, column].set(values, mode="drop")

    return Slots._make(map(moved, slots, gap))


def hops_of(slots: Slots, ride: Array) -> Array:
    return look_up_or(ride.ravel(), slots.segment, jnp.inf)


def runs_of(slots: Slots, ride: Array, dwell: Array, wait: Array) -> Runs:
    dwell = dwell.ravel()
    layover = look_up_or(dwell, slots.closing, 0)
    return Runs(
        slots, hops_of(slots, ride), dwell[slots.call] + layover, wait[slots.run // 2]
    )
