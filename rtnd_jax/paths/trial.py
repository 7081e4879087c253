"""Tries a kernel on a small batch before it is trusted."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np

from rtnd_jax.model.topology import Topology
from rtnd_jax.paths.elimination import elimination_of
from rtnd_jax.paths.implementations import Router, jobs_of
from rtnd_jax.paths.jobs import LinePlans, LinkSets, Network, Request, Rule, Travellers

_BATCH = 6
# One city fits a block's shared memory, and the other needs the global workspace.
_SIZES = (40, 400)


def _samples(stations: int) -> tuple[Travellers, dict[type, Network]]:
    """A ring with chords; the lines run along the ring."""
    random = np.random.default_rng(0)
    ring = np.arange(stations, dtype=np.int32)
    links = np.concatenate([np.stack([ring, np.roll(ring, -step)], axis=1) for step in (1, 3)])

    def numbers(most: float, *shape: int) -> np.ndarray:
        return random.uniform(0.1, most, shape).astype(np.float32)

    travellers = Travellers(
        demand=numbers(9, stations, stations),
        alt_time=numbers(60, stations, stations),
        alpha=numbers(1),
        beta=numbers(0.5),
    )
    topology = Topology(tuple(range(stations)), links, np.zeros(0), np.zeros(0))
    link_sets = LinkSets(
        built=random.random((_BATCH, len(links))) < 0.7,
        failed=np.arange(_BATCH, dtype=np.int32),
        link_time=numbers(5, len(links), 2),
        bridge_time=numbers(5, len(links), 2),
        link_value=numbers(5, len(links), 2),
        station_value=numbers(5, stations, 2),
        graph=elimination_of(topology),
    )
    first_stops = random.integers(stations, size=(_BATCH, 8, 1))
    stops = ((first_stops + np.arange(12)) % stations).astype(np.int32)
    parts = len(links) + stations
    plans = LinePlans(
        stops=stops,
        ride=numbers(5, _BATCH, 8, 11, 2),
        wait=numbers(5, _BATCH, 8),
        change=numbers(3, stations),
        arc=2 * stops[..., :-1],
        always=np.zeros(parts, bool),
        value=numbers(5, parts, 2),
    )
    return travellers, {LinkSets: link_sets, LinePlans: plans}


def _compare(kernel: str, platform: str) -> str | None:
    def scores(router: Router, place: str, travellers: Travellers, network: Network) -> list[np.ndarray]:
        run = jax.jit(lambda people, designs: router(Request(Rule.LOGIT), people, designs, place))
        return jax.tree.leaves(jax.device_get(run(travellers, network)))

    for stations in _SIZES:
        travellers, networks = _samples(stations)
        for kind, job in jobs_of(kernel).items():
            try:
                found = scores(job.on_kernel, kernel, travellers, networks[kind])
            except jax.errors.JaxRuntimeError as error:
                return f"its kernel failed a trial ({str(error).splitlines()[0]})"
            expected = scores(job.on_xla, platform, travellers, networks[kind])
            if not np.allclose(found, expected, rtol=1e-3):
                return "its kernel and xla gave different scores in a trial"
    return None


def disagreement(kernel: str, platform: str) -> str | None:
    """What went wrong, if anything. A thread of its own keeps the trial out of the caller's `jit`."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(_compare, kernel, platform).result()
