"""A small job of each kind, to try and to time a kernel on: a ring of stations with chords, and lines along it."""

from typing import NamedTuple

import jax
import numpy as np

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.topology import Topology
from rtnd_jax.paths.elimination import elimination_of
from rtnd_jax.paths.jobs import LinePlans, LinkSets, Network, Rule, Travellers
from rtnd_jax.paths.transit import Edits, KeptJourneys, Lists, OverKept, TransitPlans
from rtnd_jax.paths.xla.kept import sums_by_block

LINES = 8
LONGEST = 12


class Size(NamedTuple):
    designs: int
    stations: int
    zones: int
    calls: int  # the stops of one design's lines; for link sets, twice the links


class Sample(NamedTuple):
    travellers: Travellers
    network: Network
    size: Size


def sample_of(kind: type, designs: int, stations: int) -> Sample:
    """`stations` is a multiple of 32, as the tables of journeys need."""
    random = np.random.default_rng(0)

    def numbers(most: float, *shape: int) -> np.ndarray:
        return random.uniform(0.1, most, shape).astype(np.float32)

    between_others = 1 - np.eye(stations, dtype=np.float32)
    travellers = Travellers(
        demand=numbers(9, stations, stations) * between_others,
        alt_time=numbers(60, stations, stations),
        alpha=numbers(1),
        beta=numbers(0.5),
    )
    ring = np.arange(stations, dtype=np.int32)
    links = np.concatenate(
        [np.stack([ring, np.roll(ring, -step)], axis=1) for step in (1, 3)]
    )
    if kind is LinkSets:
        link_sets = LinkSets(
            built=random.random((designs, len(links))) < 0.7,
            failed=np.arange(designs, dtype=np.int32),
            link_time=numbers(5, len(links), 2),
            bridge_time=numbers(5, len(links), 2),
            link_value=numbers(5, len(links), 2),
            station_value=numbers(5, stations, 2),
            graph=elimination_of(
                Topology(tuple(range(stations)), links, np.zeros(0), np.zeros(0))
            ),
        )
        return Sample(
            travellers, link_sets, Size(designs, stations, stations, 2 * len(links))
        )

    lines = 2 if kind in (OverKept, Edits) else LINES
    first_stops = random.integers(stations, size=(designs, lines, 1))
    stops = ((first_stops + np.arange(LONGEST)) % stations).astype(np.int32)
    timed = (
        stops,
        numbers(5, designs, lines, LONGEST - 1, 2),
        numbers(5, designs, lines),
    )
    timetables = (
        *timed,
        np.zeros((1, lines, LONGEST), np.uint8),
        numbers(1, 1, lines, LONGEST),
    )
    change = numbers(3, stations)
    network: Network
    if kind is LinePlans:
        parts = len(links) + stations
        network = LinePlans(
            *timed,
            change,
            2 * stops[..., :-1],
            np.zeros(parts, bool),
            numbers(5, parts, 2),
        )
    elif kind is TransitPlans:
        starts = np.arange(stations + 1, dtype=np.int32)
        access = Lists(starts, ring, numbers(5, stations))
        walks = Lists(starts, np.roll(ring, 5), numbers(5, stations))
        network = TransitPlans(*timetables, numbers(3), change, access, access, walks)
    elif kind is Edits:
        # No journey is as long as two others, so that these are the quickest ones.
        times = 40 + numbers(40, stations, stations)
        np.fill_diagonal(times, -change)
        network = Edits(
            *timetables,
            times[None],
            times.T[None],
            change,
            np.full(stations, stations, np.int32),
        )
    else:
        once = np.ones((stations, stations), np.float32)
        journeys = KeptJourneys._make(
            np.stack([numbers(90, *once.shape), once]) for _ in KeptJourneys._fields
        )
        network = OverKept(
            *timetables, journeys, np.asarray(_stored_sums(travellers, journeys.kept))
        )
    return Sample(
        travellers, network, Size(designs, stations, stations, lines * LONGEST)
    )


@jax.jit
def _stored_sums(travellers: Travellers, kept: Array) -> Array:
    return sums_by_block(Rule.LOGIT, travellers, kept, "cpu")
