"""The public way to fit a model to published counts."""

from collections.abc import Callable, Sequence
from typing import Any

from rtnd_jax.analysis.forecast.calibrating import calibrated
from rtnd_jax.analysis.forecast.counts import KINDS
from rtnd_jax.analysis.forecast.unknowns import ALL, names_in
from rtnd_jax.io.formats.counts import read_counts
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.fitted import Model
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.segments import is_placed
from rtnd_jax.scoring.checks import check_periods, check_whole
from rtnd_jax.scoring.options import ScoringOptions, takes_options


@takes_options("economics", "cost_per_line", "accessibility", "keep")
def fit_model(
    city: Instance,
    design: Lines,
    *,
    station_counts: Any = None,
    station_pair_counts: Any = None,
    route_counts: Any = None,
    fit: str | Sequence[str] = ALL,
    pivot: bool | None = None,
    progress: Callable[[str], None] | None = None,
    **options: Any,
) -> Model:
    """Fits the model of travel to counts of the lines that run today, and tests it on counts left out.

    Counts are totals over the instance's periods, or else for an hour. Each kind is a file, a DataFrame or a dict,
    and several kinds may be given. A name may join the stations of one complex with `+`.

    Args:
        city: the instance.
        design: the one plan that was counted.
        station_counts: entries, with the columns station and observed.
        station_pair_counts: trips, with the columns from, to and observed.
        route_counts: boardings, with the columns route and observed.
        fit: "all", or the names of assumptions, weights and fields of the choice. "-beta" holds that one.
        pivot: whether demand is then scaled, zone by zone, to meet the counts. By default it is with "all".
        progress: is given a few words as each step begins.
        **options

    Returns:
        A `Model`, for `load(..., model=...)` and `save_model`.

    Example:
        >>> town = rt.generate("town", 40)
        >>> entries = rt.evaluate(town, town.plan, choice=rt.Logit(0.5, 0.05), loads=True).entries
        >>> counts = dict(zip(town.station_ids, entries.tolist()))
        >>> model = rt.fit_model(town, town.plan, station_counts=counts, fit=["alpha", "beta"])
        >>> round(model.report["agreement"]["stations"]["left_out"]["r_squared"], 2)
        1.0
    """
    check_whole(city, design)
    if not isinstance(design, Lines):
        raise InputError(
            "Counts of stations and routes need lines, and the design is a set of links. Give lines."
        )
    check_periods(city, design)
    sources = dict(zip(KINDS, (station_counts, station_pair_counts, route_counts)))
    counts = [
        count
        for kind, source in sources.items()
        if source is not None
        for count in read_counts(city, design, kind, source)
    ]
    if not counts:
        raise InputError(f"Give at least one of {', '.join(KINDS)}.")
    if pivot is None:
        pivot = ALL in names_in(fit) and is_placed(city)
    return calibrated(
        city,
        design,
        counts,
        fit,
        pivot,
        ScoringOptions(**options),
        progress or (lambda _: None),
    )
