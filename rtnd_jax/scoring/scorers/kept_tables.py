"""Routes a kept network once, between all zones and sites, for new lines to be scored over."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed, look_up, look_up_or
from rtnd_jax.paths.jobs import Request, Rule, Travellers, nobody
from rtnd_jax.paths.journey_tables import better
from rtnd_jax.paths.routing import route, sums_on_kept
from rtnd_jax.paths.transit import KeptJourneys, Lists
from rtnd_jax.scoring.costs.upkeep import Uses
from rtnd_jax.scoring.networks import timetables, transit_plans, weighted
from rtnd_jax.scoring.plans import Plans, lay_out, uses_by_mode
from rtnd_jax.scoring.riders.accessibility import seekers
from rtnd_jax.scoring.riders.assignment import travellers_for
from rtnd_jax.scoring.scorers.sites import Sites
from rtnd_jax.scoring.scorers.whole_plans import score_plans
from rtnd_jax.scoring.scores import OF_VEHICLES, Scores, restricted
from rtnd_jax.scoring.setting import Setting


class Tally(NamedTuple):
    """Travellers with their destinations in order, and their sums on the kept network."""

    travellers: Travellers
    block_sums: Array
    block_riders: Array  # the first of those sums, packed, so that ridership alone reads less memory


class KeptTables(NamedTuple):
    journeys: KeptJourneys
    riders: Tally
    seekers: Tally | None
    uses: Uses
    route_time: Array
    valid: Array
    vehicles: Scores | None  # of the kept network alone, where there are prices


def _with_changes(setting: Setting, sites: Sites, lists: Lists, zones: int) -> Lists:
    """A site's entries take the time to change too."""
    site = lists.owners - zones
    stays = lists.station == look_up(sites.stations, site)
    platform = jnp.where(stays, setting.city.platform_time[lists.station], 0)
    change = jnp.where(site >= 0, setting.transfer_penalty + platform, 0)
    return lists._replace(time=weighted(setting, lists).time + change)


def _without_a_ride(sites: Sites, lists: Lists) -> Array:
    """From each owner to each site, as times and boardings."""
    count = len(sites.stations)
    site = sites.site_of[lists.station]
    site = jnp.where(site < 0, count, site)
    times = jnp.full((len(lists.start) - 1, count), jnp.inf, lists.time.dtype)
    times = times.at[lists.owners, site].min(lists.time, mode="drop")
    return jnp.stack([times, jnp.zeros_like(times)])


def _journeys(setting: Setting, sites: Sites, plans: Plans) -> KeptJourneys:
    zones = len(setting.city.demand)
    width = len(sites.order)
    access = _with_changes(setting, sites, sites.access, zones)
    egress = _with_changes(setting, sites, sites.egress, width)
    network = transit_plans(setting, timetables(setting, plans, 1))
    network = network._replace(access=access, egress=egress)

    request = Request(
        Rule.THRESHOLD, times=True, rides=True, strategies=setting.strategies
    )
    request = request._replace(slots=setting.slots_for(plans.stops))
    routed = route(request, nobody(plans.ride.dtype), network, setting.options.backend)
    ridden = jnp.concatenate([routed.times, routed.rides])

    to_sites = better(ridden[:, :, width:], _without_a_ride(sites, access))
    on_foot = _without_a_ride(sites, egress)[:, :width].swapaxes(1, 2)
    return KeptJourneys(
        kept=ridden[:, :zones, :width],
        reach=to_sites[:, :zones],
        between=to_sites[:, zones:],
        onward=better(ridden[:, zones:, :width], on_foot),
    )


def tally_of(
    sites: Sites, journeys: KeptJourneys, rule: Rule, travellers: Travellers
) -> Tally:
    def in_order(table: Array) -> Array:
        if not table.ndim:
            return table
        return look_up_or(table, np.s_[:, sites.order], 0)

    travellers = jax.tree.map(in_order, jax.lax.stop_gradient(travellers))
    sums = sums_on_kept(rule, travellers, journeys.kept)
    return Tally(travellers, sums, sums[..., :1])


@jax.jit
def tables_of(setting: Setting, sites: Sites) -> KeptTables:
    """They carry no derivatives."""
    setting = jax.lax.stop_gradient(setting)
    keep = setting.options.keep
    assert keep is not None
    plans = lay_out(setting, keep)
    journeys = _journeys(setting, sites, plans)
    access = None
    if setting.opportunities is not None:
        access = tally_of(sites, journeys, Rule.THRESHOLD, seekers(setting))
    vehicles = None
    if setting.options.economics is not None:
        alone = changed(setting, pairs=False, opportunities=None)
        vehicles = restricted(score_plans(alone, keep, None, 1), OF_VEHICLES)
    return KeptTables(
        journeys=journeys,
        riders=tally_of(sites, journeys, *travellers_for(setting)),
        seekers=access,
        uses=uses_by_mode(setting, keep, plans),
        route_time=plans.route_time,
        valid=plans.valid,
        vehicles=vehicles,
    )
