"""Journey times and loads for plain line plans, in JAX: the rounds of kernels/cpu/lines.h."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, look_up_or
from rtnd_jax.model.choice import TIE
from rtnd_jax.paths.jobs import LineFlows, LinePlans, batch_of
from rtnd_jax.paths.xla.journey_sums import sum_along
from rtnd_jax.paths.xla.runs import Slots, hops_of, slots_of


class Journeys(NamedTuple):
    """Each (stations, stations). `board` and `alight` number the slots of the first leg by run, or are -1."""

    times: Array
    boardings: Array
    board: Array
    alight: Array


def _slots(stops: Array, stations: int) -> Slots:
    """Of one plan, as (runs, slots). A line that does not run is left to its infinite wait."""
    no_rules = jnp.zeros(stops.shape, jnp.uint8)
    slots = slots_of(stops, no_rules, jnp.zeros(len(stops)), stations, whole_laps=True)
    return Slots._make(column.T for column in slots)


class _Scanner:
    """Rides every run of one plan from its end, towards all destinations at once."""

    def __init__(self, stops: Array, ride: Array, wait: Array, stations: int) -> None:
        slots = _slots(stops, stations)
        self.station = slots.station
        self.hop = hops_of(slots, ride)
        self.wait = jnp.repeat(wait, 2)[:, None]
        self.runs: int = len(slots.station)
        self.slots: int = slots.station.shape[1]
        self.numbers = jnp.arange(self.hop.size, dtype=jnp.int32).reshape(
            self.hop.shape
        )
        self.longest_run = jnp.sum(
            slots.station < stations, axis=1, dtype=jnp.int32
        ).max()

    def scan(
        self, onward: Array, visit: Callable[..., Array], found: Array, legs: bool
    ) -> Array:
        """Calls visit(found, slot, the time by boarding there, the slot to alight at)."""

        def step(
            count: Array | int, index: Array, state: tuple[Array, Array, Array]
        ) -> tuple[Array, Array, Array]:
            aboard, alight, found = state
            slot = count - 1 - index
            stay = aboard + self.hop[:, slot, None]
            leave = onward[self.station[:, slot]]
            found = visit(found, slot, stay + self.wait, alight)
            if legs:
                leaves = leave * (1 + TIE) < stay
                alight = jnp.where(leaves, self.numbers[:, slot, None], alight)
            return jnp.minimum(stay, leave), alight, found

        aboard = jnp.full((self.runs, onward.shape[1]), jnp.inf, onward.dtype)
        alight = jnp.zeros(aboard.shape if legs else (), jnp.int32)

        def over(count: Array | int, found: Array) -> Array:
            return jax.lax.fori_loop(
                0, count, partial(step, count), (aboard, alight, found)
            )[2]

        # An accelerator would wait for the host at each step of a loop whose length it cannot know.
        return jax.lax.platform_dependent(
            found,
            cpu=partial(over, self.longest_run),
            default=partial(over, self.slots),
        )

    def best_times(self, onward: Array) -> Array:
        def lowered(best: jax.Array, slot: Array, time: Array, _: Array) -> Array:
            return best.at[self.station[:, slot]].min(time)

        return self.scan(onward, lowered, jnp.full_like(onward, jnp.inf), legs=False)

    def first_legs(self, onward: Array, best: Array) -> tuple[Array, Array]:
        """The slots to board and to alight at. Ties go in the kernel's order: by run, then from the run's end."""
        slots = self.slots
        no_leg = self.runs * slots**2

        def first_listed(
            leg: jax.Array, slot: Array, time: Array, alight: Array
        ) -> Array:
            station = self.station[:, slot]
            from_the_end = self.numbers[:, slots - 1 - slot, None]
            key = from_the_end * slots + alight % slots
            tight = time <= best[station] * (1 + TIE)
            return leg.at[station].min(jnp.where(tight, key, no_leg))

        leg = self.scan(
            onward, first_listed, jnp.full(best.shape, no_leg, jnp.int32), legs=True
        )
        run_start = leg // slots**2 * slots
        board = slots - 1 - leg // slots % slots
        return run_start + board, run_start + leg % slots


def _find(
    stops: Array, ride: Array, wait: Array, change: Array, legs: bool
) -> Journeys:
    """Round k finds the journeys with k boardings. Tables have a spare row for "no station"."""
    stations = len(change)
    scanner = _Scanner(stops, ride, wait, stations)
    change = jnp.append(change, 0)[:, None]

    def next_round(
        state: tuple[Array, Array, Journeys],
    ) -> tuple[Array, Array, Journeys]:
        count, onward, known = state
        best = scanner.best_times(onward)
        quicker = best * (1 + TIE) < known.times
        times = jnp.where(quicker, best, known.times)
        boardings = jnp.where(quicker, count, known.boardings)
        known = known._replace(times=times, boardings=boardings)
        if legs:
            board, alight = scanner.first_legs(onward, best)
            board = jnp.where(quicker, board, known.board)
            alight = jnp.where(quicker, alight, known.alight)
            known = known._replace(board=board, alight=alight)
        onward = jnp.where(quicker, best + change, jnp.inf)
        return count + 1, onward, known

    def unfinished(state: tuple[Array, Array, Journeys]) -> Array:
        count, onward, _ = state
        return (count < stations) & jnp.any(onward < jnp.inf)

    arrived = jnp.eye(stations + 1, stations, dtype=bool)
    times = jnp.where(arrived, 0, jnp.inf).astype(ride.dtype)
    zeros = jnp.zeros(times.shape, jnp.int32)
    known = Journeys(times, zeros, zeros - 1, zeros - 1)
    start: tuple[Array, Array, Journeys] = (jnp.int32(1), times, known)
    *_, known = jax.lax.while_loop(unfinished, next_round, start)
    return Journeys._make(table[:-1] for table in known)


def _for_each(array: Array, batch: int) -> Array:
    return jnp.broadcast_to(array, (batch, *array.shape[1:]))


def built_values(network: LinePlans) -> Array:
    """(2, batch)."""
    batch = batch_of(network)
    parts = len(network.always)
    links = parts - len(network.change)
    link = network.arc >> 1
    running = _for_each(network.wait, batch) < jnp.inf
    used = running[..., None] & (link < links)
    design = jnp.arange(batch)[:, None, None]
    built = jnp.broadcast_to(network.always, (batch, parts))
    stations = links + network.stops
    for part in (link, stations[..., :-1], stations[..., 1:]):
        built = built.at[design, jnp.where(used, part, parts)].set(True, mode="drop")
    values = jnp.where(built[..., None], network.value[None], 0)
    return values.sum(axis=1).T


# Loads and derivatives ask for the same journeys several times; jit traces them once.
@partial(jax.jit, static_argnames="legs")
def _journeys(network: LinePlans, legs: bool) -> Journeys:
    def axis_and_array(array: Array) -> tuple[int | None, Array]:
        return (0, array) if len(array) > 1 else (None, array[0])

    stops_axis, stops = axis_and_array(network.stops)
    ride_axis, ride = axis_and_array(network.ride)
    find = partial(_find, change=network.change, legs=legs)
    wait = _for_each(network.wait, batch_of(network))
    return jax.vmap(find, in_axes=(stops_axis, ride_axis, 0))(stops, ride, wait)


@jax.custom_jvp
def _times(network: LinePlans) -> tuple[Array, Array]:
    found = _journeys(network, legs=False)
    return found.times, found.boardings.astype(found.times.dtype)


@_times.defjvp
def _times_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    (network,) = primals
    (slope,) = tangents
    times, boardings = _times(network)
    batch, stations = times.shape[:2]
    values = LineFlows(
        load=_for_each(slope.ride, batch),
        line_boardings=_for_each(slope.wait, batch),
        boardings=jnp.zeros((batch, stations), times.dtype),
        transfers=_for_each(slope.change[None], batch),
    )
    times_tangent = _along_journeys(network)(values)
    return (times, boardings), (times_tangent, jnp.zeros_like(boardings))


def journey_times(network: LinePlans) -> tuple[Array, Array]:
    """Times and boardings, each (stations, stations, batch)."""
    times, boardings = _times(network)
    return jnp.moveaxis(times, 0, -1), jnp.moveaxis(boardings, 0, -1)


def flows(network: LinePlans, trips: Array) -> LineFlows:
    fixed = jax.lax.stop_gradient(network)
    stations, _, batch = trips.shape
    at_stations = jnp.zeros((batch, stations), trips.dtype)
    like = LineFlows(
        _for_each(fixed.ride, batch),
        _for_each(fixed.wait, batch),
        at_stations,
        at_stations,
    )
    load = jax.linear_transpose(_along_journeys(fixed), like)
    return load(jnp.moveaxis(trips, -1, 0))[0]


def _along_journeys(network: LinePlans) -> Callable[[LineFlows], Array]:
    """The linear map from a value on each segment, line and station to its sum along each journey."""
    network = jax.lax.stop_gradient(network)
    found = _journeys(network, legs=True)
    batch = batch_of(network)
    stations = len(network.change)
    slots = jax.vmap(partial(_slots, stations=stations))(
        _for_each(network.stops, batch)
    )
    design = jnp.arange(batch)[:, None, None]
    origin = jnp.arange(stations)[None, :, None]
    destination = jnp.arange(stations)[None, None]

    rides = found.board >= 0
    board = found.board.clip(0)
    alight = found.alight.clip(0)
    line = board // (2 * slots.station.shape[2])
    stop = slots.station.reshape(batch, -1)[design, alight]
    stop = stop.clip(0, stations - 1)
    changes = rides & (stop != destination)
    rest_of_journey = jnp.where(changes, stop * stations + destination, stations**2)
    rest_of_journey = rest_of_journey.reshape(batch, -1)

    def along(values: LineFlows) -> Array:
        by_segment = values.load.reshape(batch, -1)
        hop = look_up_or(by_segment, (design, slots.segment), 0)
        so_far = (jnp.cumsum(hop, axis=2) - hop).reshape(batch, -1)
        aboard = so_far[design, alight] - so_far[design, board]
        boarding = (
            values.line_boardings[design, line] + values.boardings[design, origin]
        )
        leg = jnp.where(rides, aboard + boarding, 0)
        leg += jnp.where(changes, values.transfers[design, stop], 0)
        totals = sum_along(leg.reshape(batch, -1), [rest_of_journey], stations)
        return totals.reshape(leg.shape)

    return along
