"""What changes between two designs, and for whom."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from rtnd_jax.analysis.benefits import LOGSUM, minutes_saved
from rtnd_jax.analysis.business_case import business_case
from rtnd_jax.analysis.route_changes import changed_routes, new_lines, route_table
from rtnd_jax.model.accessibility import Accessibility
from rtnd_jax.model.appraisal import Appraisal, Change
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Design, Lines, check_single
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.frames import data_frame
from rtnd_jax.model.instance import Instance, topology_of, usual_economics
from rtnd_jax.model.line_sets import joined
from rtnd_jax.paths.compiling import running_once
from rtnd_jax.scoring.costs.appraising import completed, money_in
from rtnd_jax.scoring.evaluate import evaluate
from rtnd_jax.scoring.options import ScoringOptions, checked_options, takes_options
from rtnd_jax.scoring.riders.accessibility import worst_served_mean
from rtnd_jax.scoring.scores import Scores

# A trip is quicker or slower if its time changes by more minutes than this.
NOTICEABLE = 1.0


@dataclass(frozen=True, eq=False)
class Comparison:
    """Two designs side by side. Riders and hours are for one hour of demand, or for all of its periods.

    Attributes:
        before: the first design's `Scores`, with loads.
        after: the second's.
        change: after less before, for each single number that both have. The fleet is their total.
        trips: the shares of all demand that get `quicker` and `slower` by over a minute, and of those the shares
            that are `newly_served` and `no_longer_served`.
        new_riders: the rise in ridership.
        riders_on_new_lines: boardings of the routes that only the second design has; None for links.
        drawn_from_other_lines: those of them who are not new riders.
        hours_saved: what the change is worth to travellers, whichever mode they take.
        cost_per_new_rider: the rise in build cost for each new rider an hour; None if there are none.
        zones: columns, each (zones,), for the trips that start in each zone or station: `id`, `name`, `trips`,
            `riders_before`, `riders_after`, `hours_saved`, and `time_before`, `time_after` and `minutes_saved`
            for trips with a journey in both. With accessibility, also `accessibility_before` and `_after`.
        groups: the same gains for each column of people, by its name.
        hours_measure: of `hours_saved`: `logsum` for a logit; `area`, under the share as journeys lengthen, for a
            choice of your own; and otherwise `system_time`, the fall in that.
        changed_routes: for each route that both designs have, with other stops or frequencies: its `name`,
            `boardings_before` and `boardings_after`.
        routes: the same for every route of either design, with its `vehicles` and `departures` before and after.
        appraisal: if asked for: the present `benefits` and `costs`, their difference `npv` and ratio `bcr`, the
            `fares`, the same for other `cases` of riders and building costs, and the table of `years`.
        times: the minutes of each pair before and after, each (zones, zones).

    Example:
        >>> town = rt.generate("town", 40)
        >>> busier = rt.Lines(town.plan.stops, 2 * town.plan.frequency, None, town.plan.one_way, town.plan.times)
        >>> rt.compare(town, town.plan, busier).trips["slower"]
        0.0
    """

    before: Scores = field(repr=False)
    after: Scores = field(repr=False)
    change: dict[str, float]
    trips: dict[str, float]
    new_riders: float
    riders_on_new_lines: float | None
    drawn_from_other_lines: float | None
    hours_saved: float
    cost_per_new_rider: float | None
    zones: dict[str, Any] = field(repr=False)
    groups: dict[str, dict[str, float]]
    hours_measure: str = LOGSUM
    changed_routes: list[dict[str, Any]] = field(default_factory=list)
    routes: list[dict[str, Any]] = field(default_factory=list, repr=False)
    appraisal: dict[str, Any] | None = field(default=None, repr=False)
    times: tuple[Array, ...] = field(default=(), repr=False)

    def to_frame(self) -> Any:
        """`zones` as a pandas DataFrame, indexed by id."""
        return data_frame(self.zones).set_index("id")


def usual_accessibility(city: Instance) -> Accessibility | None:
    columns = city.zone_columns
    return (
        Accessibility()
        if all(columns.get(name, np.zeros(1)).any() for name in ("population", "jobs"))
        else None
    )


def _totals(scores: Scores) -> dict[str, float]:
    totals = {
        name: float(value)
        for name, value in scores.to_dict().items()
        if not value.ndim and value.dtype != bool
    }
    return (
        totals
        if scores.fleet is None
        else totals | {"fleet": float(scores.fleet.sum())}
    )


def _mean(values: Array, weights: np.ndarray) -> np.ndarray:
    """Along the last axis; NaN where there is no weight."""
    total = weights.sum(axis=-1)
    return (weights * np.where(weights > 0, values, 0)).sum(axis=-1) / np.where(
        total > 0, total, np.nan
    )


def _zones(
    city: Instance, minutes_saved: np.ndarray, before: Scores, after: Scores
) -> dict[str, Any]:
    demand = np.asarray(city.demand)
    in_both = demand * (before.times < np.inf) * (after.times < np.inf)
    zones = topology_of(city).zones
    columns = {
        "id": city.zone_ids,
        "name": city.station_names
        if zones is None
        else list(zones.names or map(str, zones.ids)),
        "trips": demand.sum(axis=1),
        "riders_before": (demand * before.shares).sum(axis=1),
        "riders_after": (demand * after.shares).sum(axis=1),
        "time_before": _mean(before.times, in_both),
        "time_after": _mean(after.times, in_both),
        "minutes_saved": _mean(before.times, in_both) - _mean(after.times, in_both),
        "hours_saved": minutes_saved / 60,
    }
    if before.zone_accessibility is not None:
        columns |= {
            "accessibility_before": before.zone_accessibility,
            "accessibility_after": after.zone_accessibility,
        }
    return columns


def _groups(
    city: Instance, asked: Accessibility | None, zones: dict[str, Any]
) -> dict[str, dict[str, float]]:
    """A group has its share of each zone's people, and so of that zone's trips."""
    if asked is None:
        return {}
    everyone = city.zone_columns[asked.people]
    groups = {}
    for name in dict.fromkeys([asked.people, *asked.groups]):
        people = city.zone_columns[name]
        share = np.divide(
            people,
            everyone,
            out=np.full(len(people), float(name == asked.people)),
            where=everyone > 0,
        )
        gains = {
            "people": people.sum(),
            "new_riders": share @ (zones["riders_after"] - zones["riders_before"]),
            "hours_saved": share @ zones["hours_saved"],
            "minutes_saved": _mean(
                zones["minutes_saved"],
                share * zones["trips"] * ~np.isnan(zones["minutes_saved"]),
            ),
        }
        for when in ("before", "after"):
            gains[f"accessibility_{when}"] = _mean(
                zones[f"accessibility_{when}"], people
            )
        for when in ("before", "after"):
            gains[f"worst_served_{when}"] = worst_served_mean(
                zones[f"accessibility_{when}"][None], people
            )[0]
        groups[name] = {key: float(value) for key, value in gains.items()}
    return groups


def _trips(city: Instance, before: np.ndarray, after: np.ndarray) -> dict[str, float]:
    kinds = {
        "quicker": after + NOTICEABLE * (1 + 1e-9) < before,
        "slower": before + NOTICEABLE * (1 + 1e-9) < after,
        "newly_served": np.isinf(before) & np.isfinite(after),
        "no_longer_served": np.isfinite(before) & np.isinf(after),
    }
    return {
        name: float(np.sum(city.demand, where=pairs) / (city.demand.sum() or 1))
        for name, pairs in kinds.items()
    }


def _asked(city: Instance, options: dict[str, Any]) -> ScoringOptions:
    asked = checked_options(ScoringOptions(**options), city)
    return changed(
        asked, accessibility=asked.accessibility or usual_accessibility(city)
    )


def _scored(city: Instance, design: Design, options: ScoringOptions) -> Scores:
    with jax.enable_x64(), running_once():
        return jax.device_get(
            evaluate(city, design, loads=True, pairs=True, **vars(options))
        )


def scores_before(city: Instance, before: Design, options: dict[str, Any]) -> Scores:
    """The half of a comparison that can be done before the other design is known."""
    check_single(city, before)
    return _scored(city, before, changed(_asked(city, options), keep=None))


@takes_options()
def compare(
    city: Instance,
    before: Design,
    after: Design,
    *,
    appraisal: Appraisal | None = None,
    **options: Any,
) -> Comparison:
    """Scores two designs in float64, and says what changes and for whom.

    `keep` runs beside `after` alone. Accessibility is added wherever the zones have population and jobs.

    Args:
        city: the instance.
        before: one design, such as `city.plan`.
        after: another.
        appraisal: adds a business case. It brings the usual prices, unless `economics` gives others.
        **options

    Returns:
        A `Comparison`.

    Example:
        >>> city = rt.load("marin9")
        >>> one, two = rt.Lines.from_ids(city, [[1, 3, 5]]), rt.Lines.from_ids(city, [[2, 3, 4]])
        >>> rt.compare(city, one, two, keep=one).new_riders > 0
        True
    """
    check_single(city, after)
    if appraisal is not None and options.get("economics") is None:
        options["economics"] = usual_economics(city)
    found = compared_with(
        city, before, scores_before(city, before, options), after, options
    )
    return (
        found
        if appraisal is None
        else appraised(city, appraisal, options["economics"], [found])
    )


def appraised(
    city: Instance, terms: Appraisal, prices: Economics, stages: Sequence[Comparison]
) -> Comparison:
    """The last of some comparisons with one design, each of which is a stage."""
    terms = completed(terms, city)
    with jax.enable_x64():
        designs = [money_in(terms, prices, stages[0].before, 0.0)]
        designs += [
            money_in(terms, prices, own.after, own.hours_saved) for own in stages
        ]
        designs = [Change(*map(float, own)) for own in designs]
    return changed(stages[-1], appraisal=business_case(city, terms, designs))


def compared_with(
    city: Instance,
    before: Design,
    first: Scores,
    after: Design,
    options: dict[str, Any],
) -> Comparison:
    asked = _asked(city, options)
    second = _scored(city, after, asked)
    with jax.enable_x64():
        minutes, measure = minutes_saved(city, asked, (before, after), first, second)
        zones = _zones(city, np.asarray(minutes), first, second)
        groups = _groups(city, asked.accessibility, zones)
    totals = _totals(first)
    change = {
        name: value - totals[name]
        for name, value in _totals(second).items()
        if name in totals
    }
    riders = change["ridership"]
    on_new_lines = None
    routes = []
    all_routes = []
    if isinstance(after, Lines) and isinstance(before, Lines):
        whole = after if asked.keep is None else joined(asked.keep, after)
        on_new_lines = float(
            second.line_boardings[: len(whole.stops)][new_lines(before, whole)].sum()
        )
        routes = changed_routes(
            before,
            whole,
            np.asarray(first.line_boardings),
            np.asarray(second.line_boardings),
        )
        all_routes = route_table(city, (before, first), (whole, second))
    return Comparison(
        before=changed(first, times=None, shares=None),
        after=changed(second, times=None, shares=None),
        change=change,
        trips=_trips(city, np.asarray(first.times), np.asarray(second.times)),
        new_riders=riders,
        riders_on_new_lines=on_new_lines,
        drawn_from_other_lines=None
        if on_new_lines is None
        else max(0.0, on_new_lines - max(0.0, riders)),
        hours_saved=float(zones["hours_saved"].sum()),
        cost_per_new_rider=change["build_cost"] / riders if riders > 0 else None,
        zones=zones,
        groups=groups,
        hours_measure=measure,
        changed_routes=routes,
        routes=all_routes,
        times=(first.times, second.times),
    )
