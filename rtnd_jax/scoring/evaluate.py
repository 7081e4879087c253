"""The public way to score designs."""

from typing import Any

import numpy as np

from rtnd_jax.model.arrays import changed, is_traced
from rtnd_jax.model.designs import Design, Lines, as_batch, batch_size
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.instance import Instance
from rtnd_jax.scoring.checks import check_shape, require_valid, warn_if_unsettled
from rtnd_jax.scoring.dispatch import dispatch
from rtnd_jax.scoring.options import ScoringOptions, takes_options
from rtnd_jax.scoring.remembered import remembered
from rtnd_jax.scoring.scores import Scores
from rtnd_jax.scoring.setting import Setting, make_setting, normalised_lines
from rtnd_jax.scoring.sites import MOST_SITES, Sites, sites_of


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
    check_option("way to treat an invalid design", invalid, ("raise", "flag"))

    def make() -> Setting:
        return prepare(city, design, ScoringOptions(**options), loads=loads, pairs=pairs)

    traced = is_traced(design)
    if traced:
        setting = make()
    else:
        kind = (type(design), getattr(design, "frequency", None) is None, bool(loads), bool(pairs))
        setting = remembered(city, options, kind, make)
        check_shape(city, design, setting.options.economics)
    if setting.options.keep is not None and isinstance(design, Lines):
        setting = changed(setting, sites=_sites_for(city, design))
    scores = dispatch(setting, normalised(design))
    if invalid == "raise" and not traced:
        require_valid(city, design, scores.valid)
    warn_if_unsettled(scores)
    return scores


def _sites_for(city: Instance, design: Lines) -> Sites | None:
    """The designs' stations; or, where those are not known yet, all that a new line is likely to call at."""
    topology = city._topology
    if is_traced(design.stops):
        complete = len(topology.station_ids) <= MOST_SITES and topology.candidate is None
        candidate = ~city.existing if topology.candidate is None else topology.candidate
        stations = np.arange(len(topology.station_ids)) if complete else np.unique(city.links[candidate])
    else:
        complete = True
        stations = np.unique(np.asarray(design.stops))
        stations = stations[(stations >= 0) & (stations < len(topology.station_ids))]
    return sites_of(city, stations, complete) if 0 < len(stations) <= MOST_SITES else None


def prepare(
    city: Instance, design: Design, options: ScoringOptions, *, loads: bool = False, pairs: bool = False
) -> Setting:
    """Checks that the arguments of `evaluate` fit together."""
    check_shape(city, design, options.economics)
    has_lines = isinstance(design, Lines)
    timed = isinstance(design, Lines) and design.frequency is not None
    return make_setting(
        city, has_lines, options, timed=timed, loads=loads, pairs=pairs, traced=is_traced(design)
    )


def filled_batch(design: Design) -> Design:
    batch = as_batch(normalised(design))
    if not batch_size(batch):
        raise InputError("The batch holds no designs; give at least one.")
    return batch


def normalised(design: Design) -> Design:
    return normalised_lines(design) if isinstance(design, Lines) else design
