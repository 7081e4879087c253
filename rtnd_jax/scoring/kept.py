"""Scores new lines over tables of the kept network, which is then routed only once.

That is exact for quickest journeys. Under strategies it gives journeys that a rider could make, and so times
that are too long, if anything; and it gives no loads. A search may screen designs by it all the same.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.choice import is_built_in
from rtnd_jax.model.designs import Lines
from rtnd_jax.paths import backends
from rtnd_jax.paths.blocks import block_size, map_blocks
from rtnd_jax.paths.derivatives import jvp_where_varying
from rtnd_jax.paths.jobs import Request, Routed, Rule, Sums, Travellers
from rtnd_jax.paths.routing import route
from rtnd_jax.paths.transit import BLOCK, BLOCK_SUMS, KeptJourneys, Lists, OverKept
from rtnd_jax.paths.xla_kept import better
from rtnd_jax.paths.xla_policy import owners_of
from rtnd_jax.paths.xla_tally import by_boardings, terms
from rtnd_jax.scoring.accessibility import seekers, with_accessibility
from rtnd_jax.scoring.accounts import with_accounts
from rtnd_jax.scoring.fleets import carriages_of, fleet_of, line_prices
from rtnd_jax.scoring.lines import plan_scores, score_lines
from rtnd_jax.scoring.networks import ride_times, timetables, transit_plans, waits, weighted
from rtnd_jax.scoring.plans import lay_out, uses_by_mode
from rtnd_jax.scoring.riders import request_for, travellers_for, with_choice, with_own_zones
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting, with_kept_lines
from rtnd_jax.scoring.upkeep import Uses, built_values, together

# With more new stops than this, routing the joined plan is as quick.
MOST_NEW_STOPS = 512


class Tally(NamedTuple):
    """Travellers with their destinations in order, and their sums on the kept network."""

    travellers: Travellers
    block_sums: Array


class KeptTables(NamedTuple):
    journeys: KeptJourneys
    riders: Tally | None
    seekers: Tally | None
    uses: Uses
    route_time: Array
    valid: Array
    vehicles: Scores | None  # of the kept network alone, where screening needs prices


def tables_serve(setting: Setting, design: Lines) -> bool:
    if setting.sites is None or design.stops.shape[-2] * design.stops.shape[-1] > MOST_NEW_STOPS:
        return False
    if is_built_in(setting.choice) and any(jnp.ndim(value) for value in jax.tree.leaves(setting.choice)):
        return False
    prices = setting.options.economics
    if setting.loads or (prices is not None and prices.max_carriages is not None):
        return False
    return setting.screening or not (setting.strategies or (prices is not None and not setting.fleet_only))


def _with_changes(setting: Setting, lists: Lists, zones: int) -> Lists:
    """A site's entries take the time to change too."""
    assert setting.sites is not None
    site = owners_of(lists) - zones
    stays = lists.station == setting.sites.stations.at[site].get(mode="clip")
    change = jnp.asarray(setting.options.transfer_penalty) + jnp.where(
        stays, setting.city.platform_time[lists.station], 0
    )
    return lists._replace(time=weighted(setting, lists).time + jnp.where(site >= 0, change, 0))


def _without_a_ride(setting: Setting, lists: Lists) -> Array:
    """From each owner to each site, as times and boardings."""
    assert setting.sites is not None
    sites = len(setting.sites.stations)
    site = setting.sites.site_of[lists.station]
    times = jnp.full((len(lists.start) - 1, sites), jnp.inf, lists.time.dtype)
    times = times.at[owners_of(lists), jnp.where(site < 0, sites, site)].min(lists.time, mode="drop")
    return jnp.stack([times, jnp.zeros_like(times)])


def _journeys(setting: Setting, keep: Lines) -> KeptJourneys:
    assert setting.sites is not None
    zones = len(setting.city.demand)
    width = len(setting.sites.order)
    access = _with_changes(setting, setting.sites.access, zones)
    egress = _with_changes(setting, setting.sites.egress, width)
    plans = lay_out(setting, keep)
    network = transit_plans(
        setting, plans.stops, plans.ride, waits(setting, plans, 1), plans.calls, plans.dwell
    )
    zero = jnp.zeros((), plans.ride.dtype)
    nobody = jnp.zeros((0, 0), zero.dtype)
    request = Request(Rule.THRESHOLD, times=True, rides=True, strategies=setting.strategies)
    network = network._replace(access=access, egress=egress)
    routed = route(request, Travellers(nobody, nobody, zero, zero), network, setting.options.backend)
    ridden = jnp.concatenate([routed.times, routed.rides])
    to_sites = better(ridden[:, :, width:], _without_a_ride(setting, access))
    onward = better(ridden[:, zones:, :width], _without_a_ride(setting, egress)[:, :width].swapaxes(1, 2))
    return KeptJourneys(ridden[:, :zones, :width], to_sites[:, :zones], to_sites[:, zones:], onward)


def _tally(setting: Setting, journeys: KeptJourneys, rule: Rule, travellers: Travellers) -> Tally:
    assert setting.sites is not None
    order = setting.sites.order
    demand, alt_time = (table.at[:, order].get(mode="fill", fill_value=0) for table in travellers[:2])

    def block_sums(rows: tuple[Array, ...]) -> Array:
        own_demand, own_alt_time, times, rides = rows
        own = travellers._replace(demand=own_demand, alt_time=own_alt_time)
        by_pair = terms(rule, own, times, by_boardings(rides))
        sums = jnp.stack([term.reshape(len(term), -1, BLOCK).sum(axis=2) for term in by_pair], axis=-1)
        return jnp.pad(sums, [(0, 0), (0, 0), (0, BLOCK_SUMS - len(Sums._fields))])

    origins = block_size(64 * len(order) * demand.dtype.itemsize, backends.platform())
    sums = map_blocks(block_sums, (demand, alt_time, *journeys.kept), origins)
    return Tally(travellers._replace(demand=demand, alt_time=alt_time), sums)


def with_tables(setting: Setting) -> Setting:
    """The setting with whatever tables it lacks. They carry no derivatives."""
    fixed = jax.lax.stop_gradient(jax.tree.map(jnp.asarray, setting))
    keep = fixed.options.keep
    assert keep is not None
    tables = setting.tables
    if tables is None:
        journeys = _journeys(fixed, keep)
        plans = lay_out(fixed, keep)
        vehicles = None
        if setting.options.economics is not None:
            vehicles = score_lines(changed(fixed, pairs=False, opportunities=None), keep, None, 1)
        access = (
            None if setting.opportunities is None else _tally(fixed, journeys, Rule.THRESHOLD, seekers(fixed))
        )
        tables = KeptTables(
            journeys, None, access, uses_by_mode(fixed, keep, plans), plans.route_time, plans.valid, vehicles
        )
    if tables.riders is None:
        tables = tables._replace(riders=_tally(fixed, tables.journeys, *travellers_for(fixed)))
    return changed(setting, tables=tables)


def _score_by_tables(batch: int, setting: Setting, design: Lines, failure: Failure | None) -> Scores:
    sites, tables = setting.sites, setting.tables
    assert sites is not None and tables is not None
    plans = lay_out(setting, design)
    stops = sites.site_of[plans.stops.clip(-1, setting.city.stations)]
    lines = timetables(
        stops, ride_times(plans, failure), waits(setting, plans, batch), plans.calls, plans.dwell
    )
    in_zone_order = jnp.argsort(sites.order)[: len(setting.city.demand)]

    def run(tally: Tally | None, request: Request) -> Routed:
        assert tally is not None
        network = OverKept(*lines, tables.journeys, tally.block_sums)
        routed = route(request, tally.travellers, network, setting.options.backend)
        times, direct = jax.tree.map(lambda table: table[..., in_zone_order], (routed.times, routed.direct))
        return with_own_zones(routed._replace(times=times, direct=direct))

    if setting.access_only:
        nothing = jnp.zeros(batch, plans.ride.dtype)
        routed = Routed(Sums._make([nothing] * len(Sums._fields)), None)
    else:
        routed = with_choice(setting, run(tables.riders, request_for(setting)))
    build_cost, upkeep = built_values(setting, together(tables.uses, uses_by_mode(setting, design, plans)))
    scores = plan_scores(
        setting, routed, build_cost, tables.route_time + plans.route_time, tables.valid & plans.valid
    )
    scores = with_accessibility(setting, scores, partial(run, tables.seekers))
    if tables.vehicles is None:
        return scores
    # The kept lines have the trains that they need today, and the new ones the shortest.
    prices = line_prices(setting, design)
    fleet = jnp.broadcast_to(fleet_of(prices, plans, design), (batch, stops.shape[1]))
    if setting.fleet_only:
        return changed(
            scores, fleet=jnp.concatenate([tables.vehicles.fleet.repeat(batch, axis=0), fleet], axis=1)
        )
    scores = changed(scores, fleet=fleet, carriages=carriages_of(setting, prices, plans, design, 0 * fleet))
    return with_accounts(scores, prices, jnp.broadcast_to(upkeep, batch), beside=tables.vehicles)


def score_joined(batch: int, setting: Setting, design: Lines, failure: Failure | None) -> Scores:
    return score_lines(*with_kept_lines(setting, design), failure, batch)


_over_tables = jax.custom_jvp(_score_by_tables, nondiff_argnums=(0,))


@partial(_over_tables.defjvp, symbolic_zeros=True)
def _jvp(batch: int, inputs: tuple, tangents: tuple) -> tuple[Scores, Scores]:
    return jvp_where_varying(partial(score_joined, batch), inputs, tangents)


def score_over_kept(batch: int, setting: Setting, design: Lines, failure: Failure | None) -> Scores:
    sites = setting.sites
    if sites is None or not tables_serve(setting, design) or (failure is not None and not sites.apart):
        return score_joined(batch, setting, design, failure)
    inputs = (with_tables(setting), design, failure)
    if sites.complete:
        return _over_tables(batch, *inputs)
    all_are_sites = jnp.all((design.stops < 0) | (jnp.asarray(sites.site_of)[design.stops] >= 0))
    return jax.lax.cond(all_are_sites, partial(_over_tables, batch), partial(score_joined, batch), *inputs)
