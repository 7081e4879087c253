"""The public way to score designs."""

from typing import Any

from rtnd_jax.model.designs import Design
from rtnd_jax.model.instance import Instance
from rtnd_jax.scoring.options import takes_options
from rtnd_jax.scoring.recent_scorers import recent_scorer
from rtnd_jax.scoring.scores import Scores


@takes_options()
def evaluate(
    city: Instance,
    design: Design,
    *,
    loads: bool = False,
    pairs: bool = False,
    invalid: str = "raise",
    **options: Any,
) -> Scores:
    """Scores one design or a batch. It works under `jit`, `vmap` and `grad`.

    Args:
        city: the instance.
        design: `Links` or `Lines`, with or without a batch axis.
        loads: adds the riders on each link and line, and at each station.
        pairs: adds each pair's journey time and share.
        invalid: `raise` explains the first design that breaks the instance's rules. With `flag`, and always under
            a JAX transformation, such a design has `valid` false and the worst scores.
        **options

    Returns:
        `Scores`, each with the designs' batch axis first.

    Raises:
        InputError: for a design or an option that does not fit the instance.

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> float(rt.evaluate(city, plan).build_cost) > 0
        True
        >>> rt.evaluate(city, rt.Lines([[[0, 1]], [[0, 7]]]), invalid="flag").valid.tolist()
        [True, False]
    """
    return recent_scorer(city, loads, pairs, invalid, options)(design)
