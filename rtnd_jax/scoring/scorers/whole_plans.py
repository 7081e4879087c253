"""Scores a batch of line plans, or of frequency vectors over one plan, by routing all of each."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed, pytree
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.economics import Economics
from rtnd_jax.paths.jobs import FlowKind, LineFlows, LinePlans, Routed
from rtnd_jax.paths.transit import TransitFlows, TransitPlans
from rtnd_jax.scoring.costs.accounts import with_accounts
from rtnd_jax.scoring.costs.fleets import (
    carriages_of,
    fleet_of,
    line_prices,
    load_factors,
)
from rtnd_jax.scoring.costs.upkeep import built_values, has_one_mode, priced_modes
from rtnd_jax.scoring.networks import follows_a_timetable, line_network
from rtnd_jax.scoring.plans import Plans, lay_out, uses_by_mode
from rtnd_jax.scoring.riders import crowding
from rtnd_jax.scoring.riders.assignment import (
    assign,
    assign_some,
    plan_scores,
    with_access,
)
from rtnd_jax.scoring.riders.rationing import carried_shares
from rtnd_jax.scoring.scorers.way import Way, Workload
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting, with_kept_lines


@pytree
class WholePlans(Way):
    name = "whole_plans"
    does = "routes the whole network for each design"

    @classmethod
    def applies(cls, setting: Setting, workload: Workload) -> bool:
        return workload.lines

    @classmethod
    def job(cls, setting: Setting, design: Lines) -> type:
        plans = (
            [design] if setting.options.keep is None else [setting.options.keep, design]
        )
        return (
            TransitPlans
            if any(follows_a_timetable(setting, plan) for plan in plans)
            else LinePlans
        )

    def calls_beside(self, setting: Setting) -> int:
        keep = setting.options.keep
        return 0 if keep is None else keep.stops.size

    def score(
        self, setting: Setting, design: Lines, failure: Failure | None, batch: int
    ) -> Scores:
        return score_plans(*with_kept_lines(setting, design), failure, batch)


class _Carried(NamedTuple):
    """Riders on the trains that they get."""

    network: LinePlans | TransitPlans
    routed: Routed
    scores: dict[str, Array]


def _for_all(values: Array, batch: int) -> Array:
    return jnp.broadcast_to(values, (batch, *values.shape[1:]))


def score_plans(
    setting: Setting,
    design: Lines,
    failure: Failure | None,
    batch: int,
    start: tuple[Array, Array] | None = None,
) -> Scores:
    """For a setting that keeps no lines. A `start` is the `kept_labels` and `is_kept` of `TransitPlans`."""
    plans = lay_out(setting, design)
    network = line_network(setting, plans, batch, failure)
    if start is not None:
        assert isinstance(network, TransitPlans)
        network = network._replace(kept_labels=start[0], is_kept=start[1])
    routed = assign(
        setting, network, FlowKind.RIDERS if setting.needs_loads else FlowKind.NONE
    )
    prices = None
    service: dict[str, Array] = {}
    if setting.options.economics is not None:
        prices = line_prices(setting, design)
        network, routed, service = _on_trains(
            setting, prices, design, plans, _Carried(network, routed, {})
        )

    values = routed.values
    is_plain = design.times is None and has_one_mode(
        setting, priced_modes(setting, design)
    )
    if values is None or setting.options.cost_per_line or not is_plain:
        values = built_values(setting, uses_by_mode(setting, design, plans))
    build_cost, upkeep = values

    scores = plan_scores(setting, routed, build_cost, plans.route_time, plans.valid)
    scores = with_access(setting, network, scores)
    scores = changed(
        scores, **{name: _for_all(value, batch) for name, value in service.items()}
    )
    if setting.loads:
        scores = _with_loads(setting, plans, routed.flows, scores)
    if prices is None:
        return scores
    return with_accounts(scores, prices, _for_all(upkeep, batch))


def _on_trains(
    setting: Setting, prices: Economics, design: Lines, plans: Plans, free: _Carried
) -> _Carried:
    """Sizes the trains for the `free` riders, who then react if they are capped."""
    network, routed, _ = free
    fleet = fleet_of(prices, plans, design)
    peak_load = jnp.zeros_like(fleet)
    if setting.needs_loads:
        peak_load = routed.flows.load.max(axis=(2, 3))
    carriages = carriages_of(setting, prices, plans, design, peak_load)
    scores = {"fleet": fleet, "carriages": carriages}
    if not setting.needs_loads:
        return _Carried(network, routed, scores)

    carriages_an_hour = carriages * plans.frequency
    if prices.turn_away:
        places = prices.max_load_factor * prices.carriage_capacity * carriages_an_hour
        carried = partial(carried_shares, setting, network, places=places)
        routed, shares = assign_some(setting, network, carried)
        if setting.pairs:
            scores["shares"] = shares
    elif prices.max_carriages is not None:
        service = crowding.Service(
            changed(setting, pairs=False), network, prices, carriages_an_hour
        )
        free_load = jax.lax.stop_gradient(routed.flows.load)
        factor, scores["converged"] = crowding.equilibrium(service, free_load)
        network = network._replace(ride=network.ride * factor)
        routed = assign(setting, network, FlowKind.RIDERS)
    peak_load = jnp.maximum(routed.flows.load.max(axis=(2, 3)), 0)
    scores |= load_factors(
        prices, peak_load, prices.carriage_capacity * carriages_an_hour
    )
    return _Carried(network, routed, scores)


def _with_loads(
    setting: Setting, plans: Plans, flows: LineFlows | TransitFlows, scores: Scores
) -> Scores:
    load = _not_below_zero(flows.load)
    batch = len(load)
    arcs = _for_all(plans.arcs_both_ways, batch)
    design = jnp.arange(batch)[:, None, None, None]
    on_arcs = jnp.zeros((batch, setting.city.link_time.size), load.dtype)
    on_arcs = on_arcs.at[design, arcs].add(load, mode="drop")
    return changed(
        scores,
        link_flow=on_arcs.reshape(batch, -1, 2),
        line_load=load,
        line_boardings=flows.line_boardings,
        boardings=flows.boardings,
        transfers=flows.transfers,
        entries=_not_below_zero(_entries(flows)),
        exits=_not_below_zero(_exits(plans, flows)),
    )


def _not_below_zero(riders: Array) -> Array:
    """Rounding leaves a trace where nobody passes."""
    return jnp.where(riders < 0, 0, riders)


def _entries(flows: LineFlows | TransitFlows) -> Array:
    if isinstance(flows, TransitFlows):
        return flows.entries
    # Without walks, riders board again where they alight.
    return flows.boardings - flows.transfers


def _exits(plans: Plans, flows: LineFlows | TransitFlows) -> Array:
    """Those who board or arrive at a station, less those who leave it aboard or change there."""
    batch, stations = flows.boardings.shape
    forwards = flows.load[..., 0] - flows.load[..., 1]
    padding = [(0, 0), (0, 0)]
    arriving = jnp.pad(forwards, [*padding, (1, 0)]) - jnp.pad(
        forwards, [*padding, (0, 1)]
    )
    stops = _for_all(jnp.where(plans.stops < 0, stations, plans.stops), batch)
    design = jnp.arange(batch)[:, None, None]
    staying_off = flows.boardings - flows.transfers
    return jnp.asarray(staying_off).at[design, stops].add(arriving, mode="drop")
