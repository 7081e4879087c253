"""The one table of jobs and back ends. The handlers, the routing and the first-use trial all follow from it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from rtnd_jax.paths.jobs import LinePlans, LinkSets, Network, Request, Routed, Travellers
from rtnd_jax.paths.native import plain as native_plain, timetables as native_timetables
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans
from rtnd_jax.paths.xla import kept as xla_kept, plain as xla_plain, transit as xla_transit

# Its last argument is the kernel's name, or for xla the platform.
Router = Callable[[Request, Travellers, Any, str], Routed]


class Job(NamedTuple):
    handler: str  # as the kernels export it
    words: str
    on_xla: Router
    on_kernel: Router
    # The back ends that have a kernel for it, and whether that gives loads and slopes too.
    kernels: Mapping[str, bool]


_EVERYWHERE = {"cpu": True, "cuda": False}
_PROCESSOR_ONLY = {"cpu": True}
JOBS: dict[type, Job] = {
    LinkSets: Job("links", "link sets", xla_plain.route, native_plain.route, _EVERYWHERE),
    LinePlans: Job("lines", "plain line plans", xla_plain.route, native_plain.route, _EVERYWHERE),
    TransitPlans: Job(
        "transit",
        "zones, walks, timetables or strategies",
        xla_transit.route,
        native_timetables.route,
        _PROCESSOR_ONLY,
    ),
    OverKept: Job(
        "kept", "new lines", xla_kept.route_over_kept, native_timetables.route_over_kept, _PROCESSOR_ONLY
    ),
    Edits: Job("edits", "edited lines", xla_kept.route_edits, native_timetables.route_edits, _PROCESSOR_ONLY),
}


def jobs_of(backend: str) -> dict[type, Job]:
    """Those that the back end has a kernel for."""
    return {kind: job for kind, job in JOBS.items() if backend in job.kernels}


def why_not(backend: str, kind: type, loads_or_slopes: bool) -> str | None:
    """Why a native back end leaves a job to xla, if it does."""
    job = JOBS[kind]
    if backend not in job.kernels:
        return f"{backend} has no kernel for {job.words}"
    if loads_or_slopes and not job.kernels[backend]:
        return f"the {backend} kernel gives no loads"
    return None


def run(request: Request, travellers: Travellers, network: Network, backend: str, platform: str) -> Routed:
    kind = type(network)
    loads_or_slopes = bool(request.flows or request.slopes)
    if backend == "xla" or why_not(backend, kind, loads_or_slopes):
        return JOBS[kind].on_xla(request, travellers, network, platform)
    return JOBS[kind].on_kernel(request, travellers, network, backend)
