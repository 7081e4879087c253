"""Whether a card or the host's own kernel would finish a job first.

A job is some pieces of equal work. The host takes a time in proportion to all the work. A card takes its overhead,
and then the longer of two times: that of one piece, and that of all the work when the card is full. The three rates
are timed on a sample, the first time that a kind of job is met.
"""

import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax

from rtnd_jax.paths import backends
from rtnd_jax.paths.samples import Size, sample_of
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans
from rtnd_jax.paths.trial import apart, program_of

# Launching a call's few dozen kernels, and fetching its scores.
CARD_OVERHEAD = 2e-4
_STATIONS = 128
_FULL_CARD = 4096
_FULL_HOST = 64
_DESTINATIONS_A_PIECE = 32


class Rates(NamedTuple):
    """Seconds for each step of work."""

    host: float
    one_piece: float
    full_card: float


class Race(NamedTuple):
    host_wins: bool
    words: str


NO_RACE = Race(False, "")


def _pieces_and_steps(kind: type, size: Size) -> tuple[int, float]:
    """How many pieces a card can work on at once, and the steps of each."""
    if kind in (OverKept, Edits):
        return size.designs, size.zones**2 * (16 + size.calls) + size.calls**3
    steps_a_destination = 2 * size.calls + 2 * size.stations + size.zones
    if kind is TransitPlans:
        tiles = -(-size.zones // _DESTINATIONS_A_PIECE)
        return size.designs * tiles, _DESTINATIONS_A_PIECE * steps_a_destination
    return size.designs, size.zones * steps_a_destination


def _seconds(program: Callable[[], object]) -> float:
    """The least of three warm calls."""
    jax.block_until_ready(program())
    times = []
    for _ in range(3):
        began = time.perf_counter()
        jax.block_until_ready(program())
        times.append(time.perf_counter() - began)
    return min(times)


def _timed(kind: type, backend: str, platform: str) -> Rates:
    def rate(
        designs: int, backend: str, platform: str, side_by_side: bool = False
    ) -> float:
        sample = sample_of(kind, designs, _STATIONS)
        pieces, steps = _pieces_and_steps(kind, sample.size)
        return _seconds(program_of(sample, backend, platform)) / (
            steps if side_by_side else pieces * steps
        )

    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        host = rate(_FULL_HOST, "cpu", "cpu")
    full = _FULL_CARD if backend == "cuda" else _FULL_HOST
    return Rates(
        host,
        rate(1, backend, platform, side_by_side=True),
        rate(full, backend, platform),
    )


@cache
def rates_of(kind: type, backend: str, platform: str) -> Rates:
    return apart(partial(_timed, kind, backend, platform))


def race_for(kind: type, size: Size, backend: str) -> Race:
    """`backend` is what the card would run."""
    rates = rates_of(kind, backend, backends.platform())
    pieces, steps = _pieces_and_steps(kind, size)
    on_host = pieces * steps * rates.host
    on_card = CARD_OVERHEAD + steps * max(rates.one_piece, pieces * rates.full_card)
    place = "processor" if on_host < on_card else "card"
    expected = f"{1000 * on_host:.3g} ms on the processor, and {1000 * on_card:.3g} ms on the card"
    words = f"The {place} is chosen, since auto expects {expected}."
    return Race(on_host < on_card, words)
