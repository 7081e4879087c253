"""What the studies share: their setting, and the paths under a design."""

from typing import Any

import jax

from rtnd_jax.model.choice import Logit, PiecewiseLogit
from rtnd_jax.model.designs import Design, Links, batch_size
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance
from rtnd_jax.paths.jobs import Network
from rtnd_jax.scoring.batch import compiled_score
from rtnd_jax.scoring.checks import require_valid
from rtnd_jax.scoring.evaluate import filled_batch, prepare
from rtnd_jax.scoring.links import link_sets
from rtnd_jax.scoring.plans import lay_out, line_plans
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting


def prepare_study(city: Instance, designs: Design, **options: Any) -> tuple[Setting, Design, Scores]:
    """The setting, the designs as a checked batch, and their scores."""
    setting = prepare(city, designs, **options)
    choice = setting.choice
    if not isinstance(choice, Logit | PiecewiseLogit):
        raise InputError("A threshold has no alpha or beta, and its derivatives are 0. Use the logit choice.")
    if choice.alpha.ndim or choice.beta.ndim:
        raise InputError(
            "A study takes one alpha and one beta. For one for each pair, use jax.grad on evaluate."
        )
    batch = filled_batch(designs)
    scores = jax.device_get(compiled_score(setting, batch))
    require_valid(city, batch, scores.valid)
    return setting, batch, scores


def network_of(setting: Setting, batch: Design) -> Network:
    if isinstance(batch, Links):
        return link_sets(setting, batch)
    return line_plans(setting, lay_out(setting, batch), batch_size(batch) or 1)
