"""From counts to a `Model`, with its report."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtnd_jax.analysis.forecast.counts import PAIRS, ROUTES, STATIONS, Count
from rtnd_jax.analysis.forecast.fitting import Fit, Fitted, Progress
from rtnd_jax.analysis.forecast.likelihood import Optimum
from rtnd_jax.analysis.forecast.unknowns import ALL, fields_in, names_in, unknowns_for
from rtnd_jax.analysis.forecast.validation import (
    LEVEL,
    agreement,
    baselines,
    error_range,
)
from rtnd_jax.model.assumptions import Assumptions
from rtnd_jax.model.choice import Logit
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, counted, give_notes
from rtnd_jax.model.fitted import Model, places_digest
from rtnd_jax.model.instance import Instance, annotated, has_zones, topology_of
from rtnd_jax.model.modes import ON_RAILS
from rtnd_jax.model.outside import MOSTLY_OUTSIDE, beyond_the_zones
from rtnd_jax.model.parameters import with_parameters
from rtnd_jax.model.periods import period_text
from rtnd_jax.model.segments import is_placed
from rtnd_jax.model.travel import Travel, hourly_of, with_day, with_longer_walks
from rtnd_jax.scoring.options import ScoringOptions, checked_options

_USUAL = vars(Assumptions())
_FEEDER_MINUTES = 45.0
_FEEDER_KM = 60.0
_SPREAD = 10.0


def _from_outside(
    hourly: Instance, plan: Lines, counts: Sequence[Count]
) -> tuple[dict[int, float], list[Count]]:
    """The entries that counts beyond the zones stand for, and the other counts."""
    beyond = beyond_the_zones(hourly)
    entering: dict[int, float] = {}
    others = []
    has_own = {count.ends[0] for count in counts if count.kind == STATIONS}
    has_stations = any(count.kind != ROUTES for count in counts)
    for count in counts:
        if count.kind == ROUTES:
            stops = np.setdiff1d(np.asarray(plan.stops)[list(count.ends[0])], [-1])
            if has_stations or beyond[stops].mean() < MOSTLY_OUTSIDE:
                others.append(count)
                continue
            # Each stop has an equal share of the boardings, and those in the zones follow from the model.
            for stop in stops[beyond[stops]].tolist():
                entering[stop] = entering.get(stop, 0) + count.observed / len(stops)
            continue
        is_beyond = [bool(beyond[list(end)].all()) for end in count.ends]
        if not any(is_beyond):
            others.append(count)
        elif is_beyond[0] and (count.kind == STATIONS or count.ends[0] not in has_own):
            station = count.ends[0][0]
            entering[station] = entering.get(station, 0) + count.observed
    return {station: trips for station, trips in entering.items() if trips}, others


def _with_feeders(hourly: Instance, travel: Travel, plan: Lines) -> Instance:
    """Where only trains are listed, longer walks and drives stand for the buses and cars that bring their riders."""
    is_rail_alone = plan.modes is not None and set(plan.modes) <= set(ON_RAILS)
    if not is_rail_alone or not has_zones(hourly) or not is_placed(hourly):
        return hourly
    given = hourly.defaults
    if "max_access" not in given:
        hourly = with_longer_walks(hourly, _FEEDER_MINUTES)
    added = {} if travel.segments else {"drive_access": _FEEDER_KM}
    if len(travel.periods) > 1:
        added["spread"] = _SPREAD
    hourly = annotated(hourly, defaults=added | hourly.defaults)
    if news := [
        f"{name}={value:g}"
        for name, value in hourly.defaults.items()
        if name not in given
    ]:
        give_notes(
            [
                f"Only trains are listed, so the fit assumes {', '.join(news)} for the ways to them. "
                "--assume changes that."
            ]
        )
    return hourly


def calibrated(
    city: Instance,
    plan: Lines,
    counts: Sequence[Count],
    fit: str | Sequence[str],
    pivots: bool,
    options: ScoringOptions,
    progress: Progress,
) -> Model:
    hourly, travel = hourly_of(city)
    travel = travel._replace(pivot=None)
    if ALL in names_in(fit):
        hourly = _with_feeders(hourly, travel, plan)
    entering, inside = _from_outside(hourly, plan, counts)
    if len(inside) < len(counts):
        give_notes(
            [
                f"{counted(len(counts) - len(inside), 'count')} lie beyond the zones. They stand in for the trips "
                f"from there, at {counted(len(entering), 'station')}, and are not fitted."
            ]
        )
        travel = travel._replace(outside=entering | dict(travel.outside or {}))
    if not any(count.observed for count in inside):
        raise InputError("No count within the zones is above 0. Give at least one.")
    options = checked_options(options, with_day(hourly, travel))
    unknowns = unknowns_for(hourly, travel, options, plan.frequency is not None, fit)
    work = Fit(hourly, travel, plan, options, unknowns, inside, progress)
    found = work.run(pivots)
    report = _report(work, found)
    _warn(report)
    return _model(work, found, report)


def _model(work: Fit, found: Fitted, report: dict[str, Any]) -> Model:
    hourly, travel = work.hourly, work.travel
    values = work.unknowns.values_at(found.optimum.point)
    kept = {
        name: float(value)
        for name, value in values.items()
        if not name.startswith("choice.") and value != _USUAL.get(name)
    }
    choice: Any = with_parameters(work.options.choice, fields_in(values))
    by_segment = choice if isinstance(choice, dict) else {"": choice}
    is_plain = all(
        type(own) is Logit and not np.ndim(own.alpha + own.beta)
        for own in by_segment.values()
    )
    segments = tuple(map(dict, travel.segments))
    if is_plain and not isinstance(choice, dict):
        kept |= {name: float(value) for name, value in vars(choice).items()}
        choice = None
    elif is_plain and segments:
        for segment in segments:
            segment |= {
                name: float(value)
                for name, value in vars(choice[segment["name"]]).items()
            }
        choice = None
    zones = topology_of(hourly).zones
    return Model(
        values=kept,
        periods=tuple(map(period_text, travel.periods)),
        segments=segments,
        zone_ids=tuple(map(str, hourly.zone_ids)),
        zone_places=places_digest(
            hourly.zone_ids, None if zones is None else zones.coordinates
        ),
        pivot=found.pivot,
        outside={
            str(hourly.station_ids[station]): trips
            for station, trips in (travel.outside or {}).items()
        },
        range=report["range"]["factors"],
        choice=choice,
        report=report,
    )


def _parameters(work: Fit, optimum: Optimum) -> list[dict[str, Any]]:
    errors = np.sqrt(np.diag(optimum.covariance))
    return [
        {
            "name": name.removeprefix("choice."),
            "value": float(prior.at(deviation)),
            "low": float(prior.at(deviation - 1.96 * error)),
            "high": float(prior.at(deviation + 1.96 * error)),
            "prior": prior.centre,
        }
        for (name, prior), deviation, error in zip(
            work.unknowns.priors.items(), optimum.point, errors
        )
    ]


def _report(work: Fit, found: Fitted) -> dict[str, Any]:
    units = work.units
    by_count = {
        "observed": work.observed,
        "left_out": found.left_out,
        "unpivoted": found.unpivoted,
        "fitted": found.fitted,
    }
    by_unit = {name: units.entering @ values for name, values in by_count.items()}
    by_unit |= baselines(found.city, work.plan, units, work.observed)
    is_pair = np.array([count.kind == PAIRS for count in work.tallies.counts])
    groups = {
        "stations": (by_unit, units.is_counted & ~units.is_route),
        "routes": (by_unit, units.is_route),
        "station_pairs": (by_count, is_pair),
    }
    report: dict[str, Any] = {
        "parameters": _parameters(work, found.optimum),
        "dispersion": found.optimum.dispersion,
        "pivoted": found.pivot is not None,
        "agreement": {
            group: {
                name: agreement(columns["observed"][rows], values[rows])
                for name, values in columns.items()
                if name != "observed"
            }
            for group, (columns, rows) in groups.items()
            if rows.any()
        },
    }
    rows = groups["stations"][1] if groups["stations"][1].any() else units.is_route
    report["range"] = {"level": LEVEL} | error_range(
        by_unit["observed"][rows], by_unit["left_out"][rows], units.fold[rows]
    )
    names = work.hourly.station_names
    ids = work.hourly.station_ids
    for group in ("stations", "routes"):
        report[group] = [
            {"id": units.names[unit]}
            | (
                {}
                if group == "routes"
                else {
                    "name": names[units.members[unit][0]],
                    "stations": [ids[own] for own in units.members[unit]],
                }
            )
            | {name: float(values[unit]) for name, values in by_unit.items()}
            for unit in np.flatnonzero(groups[group][1])
        ]
    report["station_pairs"] = [
        dict(zip(("from", "to"), work.tallies.counts[row].names))
        | {name: float(values[row]) for name, values in by_count.items()}
        for row in np.flatnonzero(is_pair).tolist()
    ]
    return report


def _warn(report: dict[str, Any]) -> None:
    rows = report["stations"] + report["routes"]
    if missed := [
        row
        for row in rows
        if row["observed"] > 0 and row["fitted"] < 0.01 * row["observed"]
    ]:
        warnings.warn(
            f"The model gives almost nobody to {len(missed):,} of the counts, such as {missed[0]['id']}. If their "
            "riders come from further away, raise max_access or drive_access (--assume), or give --outside.",
            stacklevel=4,
        )
    if report["range"]["factors"] is None:
        warnings.warn(
            "There are too few counts to tell how far forecasts err, so they have no range.",
            stacklevel=4,
        )
