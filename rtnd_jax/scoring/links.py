"""Scores a batch of link sets."""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Links
from rtnd_jax.paths.jobs import FlowKind, LinkSets
from rtnd_jax.scoring.accounts import with_accounts
from rtnd_jax.scoring.networks import link_network
from rtnd_jax.scoring.riders import assign, rider_scores, with_access
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting
from rtnd_jax.scoring.upkeep import OWN, built_values, has_one_mode


def _values(setting: Setting, built: Array) -> Array:
    """What exists is paid for anyway, by the modes that run there today."""
    built &= ~setting.city.existing[None]
    touched = jnp.zeros((len(built), setting.city.stations), bool)
    for end in setting.city.links.T:
        touched = touched.at[:, end].max(built)
    return built_values(setting, {OWN: jnp.concatenate([built, touched], axis=1).astype(jnp.float32)})


def score_links(setting: Setting, design: Links, failure: Failure | None) -> Scores:
    network = link_network(setting, design, failure)
    routed = assign(setting, network, FlowKind.RIDERS if setting.loads else FlowKind.NONE)
    from_the_kernel = routed.values if has_one_mode(setting, []) else None
    build_cost, upkeep = from_the_kernel or _values(setting, design.built)
    link_flow = routed.flows
    if setting.loads and not isinstance(network, LinkSets):
        link_flow = routed.flows.load[:, :, 0]
    scores = changed(rider_scores(setting, routed, build_cost), link_flow=link_flow)
    scores = with_access(setting, network, scores)
    prices = setting.options.economics
    return scores if prices is None else with_accounts(scores, prices, upkeep)
