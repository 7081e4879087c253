"""Scores a batch of link sets."""

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Links
from rtnd_jax.paths.jobs import LinkSets
from rtnd_jax.paths.routing import route
from rtnd_jax.scoring.accounts import unit_values, with_accounts
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Failure, Setting


def built_links(setting: Setting, design: Links) -> Array:
    """With the existing links. Copying a large batch takes a twentieth of the time of scoring it."""
    return design.built | setting.city.existing[None] if setting.any_existing else design.built


def link_sets(setting: Setting, design: Links, failure: Failure | None = None) -> LinkSets:
    city = setting.city
    assert city.graph is not None
    failed, bridge_time = failure or (None, jnp.zeros_like(city.link_time))
    built = built_links(setting, design)
    return LinkSets(built, failed, city.link_time, bridge_time, *unit_values(setting), city.graph)


def score_links(setting: Setting, design: Links, failure: Failure | None) -> Scores:
    routed = route(*setting.job(setting.loads), link_sets(setting, design, failure), setting.backend)
    scores = changed(setting.rider_scores(routed, routed.values[0]), link_flow=routed.flows)
    return scores if setting.economics is None else with_accounts(scores, setting.economics, routed.values[1])
