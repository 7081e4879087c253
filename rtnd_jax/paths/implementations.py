"""The one table of jobs and back ends. The handlers, the routing and the first-use trial all follow from it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from rtnd_jax.paths.jobs import (
    LinePlans,
    LinkSets,
    Network,
    Request,
    Routed,
    Travellers,
)
from rtnd_jax.paths.native import plain as native_plain, timetables as native_timetables
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans
from rtnd_jax.paths.xla import (
    kept as xla_kept,
    plain as xla_plain,
    transit as xla_transit,
)

# Its last argument is the kernel's name, or for xla the platform.
Router = Callable[[Request, Travellers, Any, str], Routed]


class Job(NamedTuple):
    handler: str  # as the kernels export it
    on_xla: Router
    on_kernel: Router  # for cpu and cuda, which export the same handlers


JOBS: dict[type, Job] = {
    LinkSets: Job("links", xla_plain.route, native_plain.route),
    LinePlans: Job("lines", xla_plain.route, native_plain.route),
    TransitPlans: Job("transit", xla_transit.route, native_timetables.route),
    OverKept: Job("kept", xla_kept.route_over_kept, native_timetables.route_over_kept),
    Edits: Job("edits", xla_kept.route_edits, native_timetables.route_edits),
}


def run(
    request: Request,
    travellers: Travellers,
    network: Network,
    backend: str,
    platform: str,
) -> Routed:
    job = JOBS[type(network)]
    if backend == "xla":
        return job.on_xla(request, travellers, network, platform)
    return job.on_kernel(request, travellers, network, backend)
