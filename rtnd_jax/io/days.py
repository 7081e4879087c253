"""What `load` is told of a day of travel, from its arguments and from a fitted model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.io.formats.counts import read_outside_trips
from rtnd_jax.io.formats.models import read_model, read_segments
from rtnd_jax.io.formats.pairs import read_source
from rtnd_jax.io.tables.frames import as_table
from rtnd_jax.io.tables.table import ZonePositions
from rtnd_jax.model.errors import InputError, counted
from rtnd_jax.model.fitted import Model, pivot_for
from rtnd_jax.model.instance import Instance, annotated, has_zones, topology_of
from rtnd_jax.model.periods import Period, parse_periods
from rtnd_jax.model.travel import Travel, notes_on, with_day


class DayWishes(NamedTuple):
    periods: tuple[Period, ...]
    segments: Sequence[Mapping[str, Any]]
    demands: Sequence[Any]  # one for each period, or none
    outside: Any
    model: Model | None

    @classmethod
    def of(
        cls,
        period: str | None,
        periods: Any,
        segments: Any,
        demand: Any,
        outside: Any,
        model: Any,
    ) -> "DayWishes":
        fitted = None if model is None else read_model(model)
        if periods is None and fitted is not None:
            periods = fitted.periods or None
        if periods is not None and period is not None:
            raise InputError(
                "period (--period) is one hour's timetable, and cannot be combined with periods (--periods) or "
                "with a model that has them. Drop it."
            )
        parsed = () if periods is None else parse_periods(periods)
        demands = demand if isinstance(demand, list | tuple) else ()
        if (
            isinstance(demand, list | tuple) and len(demands) != max(1, len(parsed))
        ) or (demands and not parsed):
            raise InputError(
                f"There are {counted(len(demands), 'demand table')} and {counted(len(parsed), 'period')}. "
                "Give one table for each of --periods."
            )
        if segments is not None:
            segments = read_segments(segments)
        elif fitted is not None:
            segments = fitted.segments
        return cls(parsed, segments or (), demands, outside, fitted)


def _period_demand(
    city: Instance, sources: Sequence[Any]
) -> tuple[np.ndarray, list[str]]:
    topology = topology_of(city)
    positions = (
        ZonePositions(topology.zone_positions)
        if has_zones(city)
        else topology.positions
    )
    tables, notes = [], []
    for source in sources:
        arguments, more = read_source(
            as_table(source, "demand", str), "demand", positions
        )
        tables.append(city.replace(demand=np.ma.filled(arguments["demand"], 0)).demand)
        notes += more
    return np.stack(tables), notes


def _models_outside_trips(
    city: Instance, model: Model
) -> tuple[dict[int, float], list[str]]:
    positions = topology_of(city).positions
    found = {
        positions[station]: trips
        for station, trips in model.outside.items()
        if station in positions
    }
    missing = sorted(model.outside.keys() - positions.keys())
    if not missing:
        return found, []
    return found, [
        f"The model has outside trips at {counted(len(missing), 'station')} that the instance lacks, such as "
        f"{missing[0]}. They are left out."
    ]


def with_wishes(city: Instance, wishes: DayWishes) -> Instance:
    travel = Travel(wishes.periods, wishes.segments)
    notes: list[str] = []
    if wishes.demands:
        tables, notes = _period_demand(city, wishes.demands)
        travel = travel._replace(period_demand=tables)
    if (model := wishes.model) is not None:
        zones = topology_of(city).zones
        pivot = pivot_for(
            model, city.zone_ids, None if zones is None else zones.coordinates
        )
        outside, more = _models_outside_trips(city, model)
        travel = travel._replace(pivot=pivot, outside=outside)
        notes += more
        city = annotated(city, model=model)
    if wishes.outside is not None:
        travel = travel._replace(outside=read_outside_trips(city, wishes.outside))
    city = with_day(city, travel)
    return annotated(city, [*notes, *notes_on(city)])
