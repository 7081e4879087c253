"""What the studies share: their setting, and the paths under a design."""

from collections.abc import Sequence

import jax

from rtnd_jax.model.choice import Threshold
from rtnd_jax.model.designs import Design, Lines, Links, batch_size
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.parameters import parameters_of
from rtnd_jax.paths.jobs import Network
from rtnd_jax.scoring.checks import require_valid, warn_if_unsettled
from rtnd_jax.scoring.networks import line_network, link_network
from rtnd_jax.scoring.options import ScoringOptions
from rtnd_jax.scoring.plans import lay_out
from rtnd_jax.scoring.scorers.prepared import Prepared, compiled_score
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting, filled_batch, prepare, with_kept_lines

LOGIT_PARAMETERS = ("alpha", "beta")


def prepare_study(
    city: Instance,
    designs: Design,
    options: ScoringOptions,
    *,
    pairs: bool = False,
    needs: Sequence[str] = (),
) -> tuple[Setting, Design, Scores]:
    """The setting, the designs as a checked batch, and their scores. The choice must have the fields in `needs`."""
    setting = prepare(city, designs, options, pairs=pairs)
    choice = setting.options.choice
    assert choice is not None
    if any(
        type(own) is Threshold
        for own in (choice.values() if isinstance(choice, dict) else [choice])
    ):
        raise InputError(
            "A threshold has no alpha or beta, and its derivatives are 0. Use the logit choice."
        )
    for name in needs:
        check_option("parameter of the choice:", name, parameters_of(choice))
    batch = filled_batch(designs)
    if isinstance(batch, Lines):
        setting, batch = with_kept_lines(setting, batch)
    scores = jax.device_get(compiled_score(Prepared.plainly(setting, batch), batch))
    require_valid(city, batch, scores.valid)
    warn_if_unsettled(scores)
    return setting, batch, scores


def network_of(setting: Setting, batch: Design) -> Network:
    if isinstance(batch, Links):
        return link_network(setting, batch)
    return line_network(setting, lay_out(setting, batch), batch_size(batch) or 1)
