"""What the studies share: their setting, and the paths under a design."""

from typing import Any

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import Array
from rtnd_jax.model.choice import Logit, PiecewiseLogit
from rtnd_jax.model.designs import Design, Lines, Links, as_batch, batch_size
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, check_instance
from rtnd_jax.paths.jobs import Network
from rtnd_jax.scoring.batch import score
from rtnd_jax.scoring.checks import check_shape, require_valid
from rtnd_jax.scoring.evaluate import normalised
from rtnd_jax.scoring.links import link_sets
from rtnd_jax.scoring.plans import lay_out, line_plans
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting, make_setting

_score = jax.jit(score)


def prepare(city: Instance, designs: Design, **options: Any) -> tuple[Setting, Design, Scores]:
    """The setting, the designs as a checked batch, and their scores."""
    check_instance(city)
    check_shape(city, designs, options.get("economics"))
    setting = make_setting(city, isinstance(designs, Lines), **options)
    choice = setting.choice
    if not isinstance(choice, Logit | PiecewiseLogit):
        raise InputError("A threshold has no alpha or beta, and its derivatives are 0. Use the logit choice.")
    if choice.alpha.ndim or choice.beta.ndim:
        raise InputError(
            "A study takes one alpha and one beta. For one for each pair, use jax.grad on evaluate."
        )
    batch = as_batch(normalised(designs))
    if not batch_size(batch):
        raise InputError("There are no designs to study; give at least one.")
    scores = jax.device_get(_score(setting, batch))
    require_valid(city, batch, scores.valid)
    return setting, batch, scores


def network_of(setting: Setting, batch: Design) -> Network:
    if isinstance(batch, Links):
        return link_sets(setting, batch)
    network = line_plans(setting, lay_out(setting, batch))
    wait: Array = jnp.broadcast_to(network.wait, (batch_size(batch), network.wait.shape[1]))
    return network._replace(wait=wait)
