"""Derivatives of a kernel's sums, from the kernel itself.

A sum's derivative in a ride, wait or change time is the flow that passes there when each pair sends the
sum's slope in its journey time. Those flows, and the slopes in alpha and beta, are a few numbers for each
design, so reverse mode stores nothing else. Loads and tables take the longer way of pair_derivatives.py. Whatever
the kernel cannot give comes from xla.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_derivatives import zero_from_primal

from rtnd_jax.model.arrays import Array
from rtnd_jax.paths import pair_derivatives
from rtnd_jax.paths.jobs import (
    SLOPE_FLOWS,
    Detail,
    FlowKind,
    LinePlans,
    LinkSets,
    Network,
    Request,
    Routed,
)
from rtnd_jax.paths.tangents import Inputs, Router, jvp_where_varying, varies
from rtnd_jax.paths.transit import Edits, OverKept, TransitPlans

# Under strategies, waits also move riders between journeys with more and fewer boardings.
_BY_BOARDINGS = (
    "direct",
    "one_boarding",
    "two_boardings",
    "three_boardings",
    "more_boardings",
)


def jvp_on_xla(
    on_xla: Router, request: Request, inputs: Inputs, tangents: Inputs
) -> tuple[Routed, Routed]:
    return jvp_where_varying(partial(on_xla, request), inputs, tangents)


def _flow_past(network: Network) -> dict[str, str | None]:
    """For each of a network's times, the flow that passes it. Link sets have only one."""
    if isinstance(network, LinkSets):
        return {"link_time": None}
    if isinstance(network, LinePlans):
        return {"ride": "load", "wait": "line_boardings", "change": "transfers"}
    return {
        "ride": "load",
        "wait": "waiting",
        "penalty": "transfers",
        "platform": "staying",
    }


def _varying_parameters(tangents: Inputs) -> list[str]:
    return [name for name in ("alpha", "beta") if varies(getattr(tangents[0], name))]


def _varying_times(tangents: Inputs) -> list[str]:
    return [
        name for name in _flow_past(tangents[1]) if varies(getattr(tangents[1], name))
    ]


def _slopes_suffice(request: Request, inputs: Inputs, tangents: Inputs) -> bool:
    """Only first derivatives, in one alpha and beta and in times."""
    travellers, network = inputs
    travellers_tangent, network_tangent = tangents
    if (
        request.slopes
        or request.flows > FlowKind.RIDERS
        or isinstance(network, OverKept | Edits)
    ):
        return False
    if isinstance(network, TransitPlans) and (
        network.weights is not None or not travellers.demand.size
    ):
        return False
    if _varying_parameters(tangents) and travellers.alpha.ndim:
        return False
    if (
        _varying_times(tangents)
        and isinstance(network, LinkSets)
        and network.failed is not None
    ):
        return False
    rest = [
        value
        for name, value in network_tangent._asdict().items()
        if name not in _flow_past(network)
    ]
    others = [
        travellers_tangent.demand,
        travellers_tangent.alt_time,
        *jax.tree.leaves(rest),
    ]
    return not any(map(varies, others))


def jvp_on_kernel(
    on_kernel: Router,
    on_xla: Router,
    request: Request,
    inputs: Inputs,
    tangents: Inputs,
) -> tuple[Routed, Routed]:
    """Derivatives that nobody uses are pruned from the compiled program, with the calls that they need."""
    if _slopes_suffice(request, inputs, tangents):
        return _by_slopes(on_kernel, on_xla, request, inputs, tangents)
    if pair_derivatives.serves(request, inputs, tangents):
        routed = on_kernel(request, *inputs)
        return routed, _by_pairs(on_kernel, on_xla, request, inputs, tangents, routed)
    return jvp_on_xla(on_xla, request, inputs, tangents)


def _by_pairs(
    on_kernel: Router,
    on_xla: Router,
    request: Request,
    inputs: Inputs,
    tangents: Inputs,
    routed: Routed,
) -> Routed:
    """The tangent from the kernel's tables, with whatever those lack from xla."""
    if not pair_derivatives.serves(request, inputs, tangents):
        return jvp_on_xla(on_xla, request, inputs, tangents)[1]
    own = pair_derivatives.tangent_of(on_kernel, request, inputs, tangents)
    counts_boardings = request.direct or request.detail == Detail.EVERY_SUM
    # Only a second derivative reads this.
    moves_waiting = (
        request.flows == FlowKind.GIVEN
        and request.strategies
        and pair_derivatives.any_time_varies(tangents[1])
    )
    rest = zero_from_primal(routed, symbolic_zeros=True)
    if counts_boardings or moves_waiting:
        rest = jvp_on_xla(on_xla, request, inputs, tangents)[1]
    sums = own.sums._replace(
        **{name: getattr(rest.sums, name) for name in _BY_BOARDINGS}
    )
    flows = (
        own.flows._replace(waiting=rest.flows.waiting) if moves_waiting else own.flows
    )
    return own._replace(sums=sums, flows=flows, direct=rest.direct, rides=rest.rides)


def _by_slopes(
    on_kernel: Router,
    on_xla: Router,
    request: Request,
    inputs: Inputs,
    tangents: Inputs,
) -> tuple[Routed, Routed]:
    parameters = _varying_parameters(tangents)
    times = _varying_times(tangents)
    slope_runs = {}
    if times:
        names = [
            name
            for name in SLOPE_FLOWS
            if name != "direct" or not isinstance(inputs[1], LinkSets)
        ]
        plain = Request(
            request.rule,
            strategies=request.strategies,
            detail=request.detail,
            slots=request.slots,
        )
        slope_runs = {
            name: on_kernel(plain._replace(flows=SLOPE_FLOWS[name]), *inputs)
            for name in names
        }
    wants_tables = bool(request.flows or request.times or request.by_origin)
    if times and not parameters and not wants_tables:
        # The run for ridership's flows gives the sums too.
        routed = slope_runs["ridership"]._replace(flows=None)
    else:
        routed = on_kernel(request._replace(slopes=bool(parameters)), *inputs)

    terms: dict[str, list[Array]] = {name: [] for name in SLOPE_FLOWS}
    for parameter in parameters:
        for name in ("ridership", "system", "direct"):
            slope = getattr(routed.slopes, f"{name}_by_{parameter}")
            terms[name].append(slope * getattr(tangents[0], parameter))
    for name, run in slope_runs.items():
        for time in times:
            kind = _flow_past(inputs[1])[time]
            flow = run.flows if kind is None else getattr(run.flows, kind)
            terms[name].append(_flow_times(flow, getattr(tangents[1], time)))

    routed = routed._replace(slopes=None)
    tangent = zero_from_primal(routed, symbolic_zeros=True)
    totals = {name: sum(parts[1:], parts[0]) for name, parts in terms.items() if parts}
    tangent = tangent._replace(sums=tangent.sums._replace(**totals))
    shifts_boardings = (
        request.strategies and "wait" in times and request.detail == Detail.EVERY_SUM
    )
    if wants_tables or shifts_boardings:
        rest = _by_pairs(on_kernel, on_xla, request, inputs, tangents, routed)
        shifted = {
            name: getattr(rest.sums, name) for name in _BY_BOARDINGS if shifts_boardings
        }
        tangent = rest._replace(
            sums=tangent.sums._replace(**shifted), values=tangent.values
        )
    return routed, tangent


def _flow_times(flow: Array, tangent: Array) -> Array:
    """Σ flow × tangent, for each design."""
    designs = len(flow)
    if tangent.size * designs == flow.size:
        # As a product, whose transpose XLA runs far faster than a sum over the batch.
        return jnp.matmul(
            flow.reshape(designs, -1), tangent.ravel(), precision="highest"
        )
    return (
        (flow * jnp.broadcast_to(tangent, flow.shape)).reshape(designs, -1).sum(axis=1)
    )
