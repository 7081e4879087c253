"""Scores a batch of link sets."""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed, pytree
from rtnd_jax.model.designs import Links
from rtnd_jax.paths.jobs import FlowKind, LinkSets
from rtnd_jax.paths.transit import TransitPlans
from rtnd_jax.scoring.costs.accounts import with_accounts
from rtnd_jax.scoring.costs.upkeep import OWN, built_values, has_one_mode
from rtnd_jax.scoring.networks import link_network
from rtnd_jax.scoring.riders.assignment import assign, rider_scores, with_access
from rtnd_jax.scoring.scorers.way import Way, Workload
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting


@pytree
class WholeLinkSets(Way):
    name = "link_sets"
    does = "routes each set of links"

    @classmethod
    def applies(cls, setting: Setting, workload: Workload) -> bool:
        return not workload.lines

    @classmethod
    def job(cls, setting: Setting, design: Links) -> type:
        return TransitPlans if setting.city.has_walking else LinkSets

    def score(
        self, setting: Setting, design: Links, failure: Failure | None, batch: int
    ) -> Scores:
        built = jnp.broadcast_to(design.built, (batch, design.built.shape[-1]))
        network = link_network(setting, changed(design, built=built), failure)
        routed = assign(
            setting, network, FlowKind.RIDERS if setting.loads else FlowKind.NONE
        )
        values = routed.values
        if values is None or not has_one_mode(setting, []):
            values = _values(setting, built)
        build_cost, upkeep = values
        link_flow = routed.flows
        if setting.loads and isinstance(network, TransitPlans):
            link_flow = routed.flows.load[:, :, 0]
        scores = rider_scores(setting, routed, build_cost)
        scores = with_access(setting, network, changed(scores, link_flow=link_flow))
        prices = setting.options.economics
        return scores if prices is None else with_accounts(scores, prices, upkeep)


def _values(setting: Setting, built: Array) -> Array:
    """What exists is paid for anyway, by the modes that run there today."""
    city = setting.city
    new = built & ~city.existing[None]
    touched = jnp.zeros((len(new), city.stations), bool)
    for end in city.links.T:
        touched = touched.at[:, end].max(new)
    uses = jnp.concatenate([new, touched], axis=1)
    return built_values(setting, {OWN: uses.astype(jnp.float32)})
