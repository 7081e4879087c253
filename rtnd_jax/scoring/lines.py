"""Scores a batch of line plans, or of frequency vectors over one plan."""

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.economics import Economics, rounding
from rtnd_jax.paths.jobs import FlowKind, Routed
from rtnd_jax.scoring import crowding
from rtnd_jax.scoring.accounts import with_accounts
from rtnd_jax.scoring.fleets import carriages_of, fleet_of, line_prices
from rtnd_jax.scoring.networks import line_network
from rtnd_jax.scoring.plans import lay_out, uses_by_mode
from rtnd_jax.scoring.rationing import carried_shares
from rtnd_jax.scoring.riders import assign, assign_some, rider_scores, with_access
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting, ratio
from rtnd_jax.scoring.upkeep import built_values, has_one_mode, priced_modes


def plan_scores(
    setting: Setting, routed: Routed, build_cost: Array, route_time: Array, valid: Array
) -> Scores:
    """The scores that need no loads."""
    sums = routed.sums
    batch = sums.ridership.shape
    scores = rider_scores(setting, routed, jnp.broadcast_to(build_cost, batch))
    by_changes = [
        sums.one_boarding,
        sums.two_boardings,
        sums.three_boardings,
        sums.more_boardings + sums.unserved,
    ]
    return changed(
        scores,
        valid=scores.valid & valid,
        route_time=jnp.broadcast_to(route_time, batch),
        transfer_shares=ratio(jnp.stack(by_changes, axis=1), setting.city.demand.sum()),
        direct_trips=sums.direct,
    )


def score_lines(setting: Setting, design: Lines, failure: Failure | None, batch: int) -> Scores:
    plans = lay_out(setting, design)
    network = line_network(setting, plans, batch, failure)
    prices = None if setting.options.economics is None else line_prices(setting, design)
    if prices is not None and setting.fleet_only:
        scores = score_lines(setting.with_options(economics=None), design, failure, batch)
        return changed(scores, fleet=jnp.broadcast_to(fleet_of(prices, plans, design), network.wait.shape))
    loaded = setting.loads or prices is not None
    routed = assign(setting, network, FlowKind.RIDERS if loaded else FlowKind.NONE)
    service: dict[str, Array] = {}
    if prices is not None:
        peak_load = routed.flows.load.max(axis=(2, 3))
        carriages = carriages_of(setting, prices, plans, design, peak_load)
        if prices.turn_away:
            places = prices.max_load_factor * prices.carriage_capacity * carriages * plans.frequency
            routed, shares = assign_some(
                setting, network, lambda riders: carried_shares(setting, network, riders, places)
            )
            service |= {"shares": shares} if setting.pairs else {}
        elif prices.max_carriages is not None:
            crowded = crowding.Service(
                changed(setting, pairs=False), network, prices, carriages * plans.frequency
            )
            factor, service["converged"] = crowding.equilibrium(
                crowded, jax.lax.stop_gradient(routed.flows.load)
            )
            network = network._replace(ride=network.ride * factor)
            routed = assign(setting, network, FlowKind.RIDERS)
        service |= _load_factors(prices, routed, carriages * plans.frequency)
        service |= {"fleet": fleet_of(prices, plans, design), "carriages": carriages}

    def for_all(values: Array) -> Array:
        return jnp.broadcast_to(values, (batch, *values.shape[1:]))

    values = routed.values
    is_plain = design.times is None and has_one_mode(setting, priced_modes(setting, design))
    if values is None or setting.options.cost_per_line or not is_plain:
        values = built_values(setting, uses_by_mode(setting, design, plans))
    build_cost, upkeep = values
    scores = plan_scores(setting, routed, build_cost, plans.route_time, plans.valid)
    scores = changed(with_access(setting, network, scores), **{k: for_all(v) for k, v in service.items()})
    if setting.loads:
        flows = routed.flows
        load = jnp.where(flows.load < 0, 0, flows.load)
        arcs = for_all(jnp.stack([plans.arc, plans.arc ^ 1], axis=-1))
        on_arcs = jnp.zeros((batch, setting.city.link_time.size), load.dtype)
        on_arcs = on_arcs.at[jnp.arange(batch)[:, None, None, None], arcs].add(load, mode="drop")
        scores = changed(
            scores,
            link_flow=on_arcs.reshape(batch, -1, 2),
            line_load=load,
            line_boardings=flows.line_boardings,
            boardings=flows.boardings,
            transfers=flows.transfers,
        )
    return scores if prices is None else with_accounts(scores, prices, for_all(upkeep))


def _load_factors(prices: Economics, routed: Routed, carriages_an_hour: Array) -> dict[str, Array]:
    peak = jnp.maximum(routed.flows.load.max(axis=(2, 3)), 0)
    load_factor = ratio(peak, prices.carriage_capacity * carriages_an_hour)
    too_full = load_factor > prices.max_load_factor * (1 + 2 * rounding(peak))
    excess = jnp.where(too_full, load_factor - prices.max_load_factor, 0)
    return {"peak_load": peak, "load_factor": load_factor, "overload": excess.sum(axis=1)}
