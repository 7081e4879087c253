"""Scores new lines over tables of the kept network, which is then routed only once.

That is exact for quickest journeys. Under strategies it gives journeys that a rider could make, and so times
that are too long, if anything, and no counts of changes.
It gives no loads, so kept lines keep today's trains and new ones get the shortest.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed, pytree
from rtnd_jax.model.designs import Lines
from rtnd_jax.paths.jobs import Detail, Request, Routed
from rtnd_jax.paths.routing import route
from rtnd_jax.paths.tangents import jvp_where_varying
from rtnd_jax.paths.transit import OverKept
from rtnd_jax.scoring.costs.accounts import with_accounts
from rtnd_jax.scoring.costs.fleets import carriages_of, fleet_of, line_prices
from rtnd_jax.scoring.costs.upkeep import built_values, together
from rtnd_jax.scoring.networks import timetables
from rtnd_jax.scoring.plans import lay_out, uses_by_mode
from rtnd_jax.scoring.riders.accessibility import with_accessibility
from rtnd_jax.scoring.riders.assignment import (
    plan_scores,
    riders_request,
    travellers_for,
    with_choice,
    with_own_zones,
)
from rtnd_jax.scoring.scorers.kept_tables import KeptTables, Tally, tables_of, tally_of
from rtnd_jax.scoring.scorers.sites import MOST_SITES, Sites
from rtnd_jax.scoring.scorers.way import (
    CHOICE_BY_PAIR,
    OWN_CHOICE,
    PAIRS,
    PARTS_OF_A_DAY,
    PRICED_LOADS,
    QUICKEST_USED,
    STRATEGIES_USED,
    Way,
    Workload,
)
from rtnd_jax.scoring.scorers.whole_plans import WholePlans
from rtnd_jax.scoring.scores import OF_CHANGES, OF_LOADS, SCORE_NAMES, Scores
from rtnd_jax.scoring.setting import Failure, Setting

# With more new stops than this, routing the joined plan is as quick.
MOST_NEW_STOPS = 512


@pytree
class NewLines(Way):
    sites: Sites
    tables: KeptTables

    name = "new_lines"
    does = "adds each design's lines to tables of the kept network"
    supports = frozenset(
        [
            "keep",
            "economics",
            "accessibility",
            "zones",
            "walks",
            PARTS_OF_A_DAY,
            QUICKEST_USED,
            OWN_CHOICE,
            CHOICE_BY_PAIR,
            PAIRS,
        ]
    )
    estimates = frozenset([STRATEGIES_USED, PRICED_LOADS])

    @classmethod
    def applies(cls, setting: Setting, workload: Workload) -> bool:
        return workload.lines and setting.options.keep is not None

    @classmethod
    def limit_passed(cls, setting: Setting, workload: Workload) -> str | None:
        if workload.calls > MOST_NEW_STOPS:
            return f"a design has room for {workload.calls:,} stops, and its limit is {MOST_NEW_STOPS}"
        if not workload.sites:
            return f"it needs to know up to {MOST_SITES:,} stations that new lines may call at"
        return None

    @classmethod
    def job(cls, setting: Setting, design: Lines) -> type:
        return OverKept

    def with_demand(self, setting: Setting) -> "NewLines":
        riders = tally_of(self.sites, self.tables.journeys, *travellers_for(setting))
        return changed(self, tables=self.tables._replace(riders=riders))

    def score(
        self, setting: Setting, design: Lines, failure: Failure | None, batch: int
    ) -> Scores:
        if setting.strategies and setting.only is None:
            setting = changed(
                setting, only=frozenset(SCORE_NAMES).difference(OF_CHANGES)
            )
        scores = self._over_tables_or_joined(setting, design, failure, batch)
        return (
            changed(scores, **dict.fromkeys(OF_CHANGES))
            if setting.strategies
            else scores
        )

    def _over_tables_or_joined(
        self, setting: Setting, design: Lines, failure: Failure | None, batch: int
    ) -> Scores:
        inputs = (self, setting, design, failure)
        if self.sites.complete:
            return _over_tables(batch, *inputs)
        is_site = jnp.asarray(self.sites.site_of)[design.stops] >= 0
        all_are_sites = _for_every_member(jnp.all(is_site | (design.stops < 0)))
        return jax.lax.cond(
            all_are_sites,
            partial(_over_tables, batch),
            partial(_as_joined, batch),
            *inputs,
        )


def new_lines_over(setting: Setting, sites: Sites) -> NewLines:
    return NewLines(sites, setting.program(tables_of)(setting, sites))


@jax.custom_batching.custom_vmap
def _for_every_member(holds: Array) -> Array:
    """Under vmap, a cond runs both of its branches unless all members decide alike."""
    return holds


@_for_every_member.def_vmap
def _for_all_members(size: int, is_mapped: Any, holds: Array) -> tuple[Array, bool]:
    return _for_every_member(holds.all()), False


def _by_tables(
    batch: int, way: NewLines, setting: Setting, design: Lines, failure: Failure | None
) -> Scores:
    sites, tables = way.sites, way.tables
    plans = lay_out(setting, design)
    lines = timetables(setting, plans, batch, failure)
    lines = lines._replace(
        stops=sites.site_of[plans.stops.clip(-1, setting.city.stations)]
    )
    in_zone_order = jnp.argsort(sites.order)[: len(setting.city.demand)]

    def run(tally: Tally | None, request: Request) -> Routed:
        assert tally is not None
        stored = (
            tally.block_riders
            if request.detail == Detail.RIDERSHIP_ALONE
            else tally.block_sums
        )
        network = OverKept(*lines, tables.journeys, stored)
        routed = route(request, tally.travellers, network, setting.options.backend)
        times, direct = jax.tree.map(
            lambda table: table[..., in_zone_order], (routed.times, routed.direct)
        )
        return with_own_zones(routed._replace(times=times, direct=direct))

    routed = with_choice(setting, run(tables.riders, riders_request(setting)))
    uses = together(tables.uses, uses_by_mode(setting, design, plans))
    build_cost, upkeep = built_values(setting, uses)
    route_time = tables.route_time + plans.route_time
    scores = plan_scores(
        setting, routed, build_cost, route_time, tables.valid & plans.valid
    )
    scores = with_accessibility(setting, scores, partial(run, tables.seekers))
    if tables.vehicles is None:
        return scores

    prices = line_prices(setting, design)
    fleet = jnp.broadcast_to(fleet_of(prices, plans, design), lines.wait.shape)
    carriages = carriages_of(setting, prices, plans, design, jnp.zeros_like(fleet))
    scores = changed(scores, fleet=fleet, carriages=carriages)
    return with_accounts(
        scores, prices, jnp.broadcast_to(upkeep, batch), beside=tables.vehicles
    )


def _as_joined(
    batch: int, way: NewLines, setting: Setting, design: Lines, failure: Failure | None
) -> Scores:
    """The same scores, from routing the whole."""
    scores = WholePlans().score(setting, design, failure, batch)
    return changed(scores, **dict.fromkeys(OF_LOADS))


_over_tables = jax.custom_jvp(_by_tables, nondiff_argnums=(0,))


@partial(_over_tables.defjvp, symbolic_zeros=True)
def _jvp(batch: int, inputs: tuple, tangents: tuple) -> tuple[Scores, Scores]:
    return jvp_where_varying(partial(_as_joined, batch), inputs, tangents)
