"""Tries a kernel on a small batch of every job before it is trusted."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import jax
import numpy as np

from rtnd_jax.paths import implementations
from rtnd_jax.paths.implementations import JOBS
from rtnd_jax.paths.jobs import FlowKind, LinePlans, LinkSets, Request, Routed, Rule
from rtnd_jax.paths.samples import Sample, sample_of
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans

T = TypeVar("T")
_DESIGNS = 6
# The second keeps its tables in the global workspace, where the first has them in shared memory.
_STATIONS = {LinkSets: (32, 64), LinePlans: (32, 640)}


def program_of(sample: Sample, backend: str, platform: str) -> Callable[[], Routed]:
    """The sample's job, with loads if it has any, on arrays that are on the device already."""
    flows = (
        FlowKind.NONE
        if isinstance(sample.network, OverKept | Edits)
        else FlowKind.RIDERS
    )
    request = Request(
        Rule.LOGIT, flows, strategies=isinstance(sample.network, TransitPlans)
    )
    function = jax.jit(
        partial(implementations.run, request, backend=backend, platform=platform)
    )
    return partial(function, *jax.device_put((sample.travellers, sample.network)))


def _results(routed: Routed) -> list[np.ndarray]:
    """Not those that a back end may leave out. Ties would send single riders either way, so loads are summed."""
    flows = [] if routed.flows is None else jax.tree.leaves(routed.flows)[:1]
    sums = (routed.sums.ridership, routed.sums.travel, routed.sums.served)
    return [
        *map(np.asarray, sums),
        *(np.asarray(flow).reshape(_DESIGNS, -1).sum(axis=1) for flow in flows),
    ]


def _compare(kernel: str, platform: str, host_has_a_kernel: bool) -> str | None:
    for kind in JOBS:
        for stations in _STATIONS.get(kind, (64,)):
            sample = sample_of(kind, _DESIGNS, stations)
            try:
                found = _results(program_of(sample, kernel, platform)())
            except jax.errors.JaxRuntimeError as error:
                return f"its kernel failed a trial ({str(error).splitlines()[0]})"
            with jax.default_device(jax.local_devices(backend="cpu")[0]):
                expected = _results(
                    program_of(sample, "cpu" if host_has_a_kernel else "xla", "cpu")()
                )
            if not np.allclose(found, expected, rtol=1e-3):
                return "its kernel and the processor gave different scores in a trial"
    return None


def apart(work: Callable[[], T]) -> T:
    """On a thread of its own, which keeps it out of the caller's `jit`."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(work).result()


def disagreement(kernel: str, platform: str, host_has_a_kernel: bool) -> str | None:
    """What went wrong, if anything."""
    return apart(partial(_compare, kernel, platform, host_has_a_kernel))
