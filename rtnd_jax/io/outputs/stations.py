"""One plan's riders by station, by route and by period, as plain records."""

from collections import defaultdict
from typing import Any

import numpy as np

from rtnd_jax.model.designs import Lines
from rtnd_jax.model.fitted import model_of
from rtnd_jax.model.instance import Instance, periods_of
from rtnd_jax.model.line_sets import route_names
from rtnd_jax.scoring.scores import Scores


def with_range(city: Instance, riders: float) -> dict[str, float]:
    """Nothing without a fitted model."""
    model = model_of(city)
    if model is None or model.range is None:
        return {}
    return {"low": model.range[0] * riders, "high": model.range[1] * riders}


def station_records(
    city: Instance, plan: Lines, scores: Scores
) -> list[dict[str, Any]]:
    """For the stations that the plan calls at. It has any kept lines too."""
    ids, names = city.station_ids, city.station_names
    columns = {
        name: np.asarray(getattr(scores, name)).tolist()
        for name in ("entries", "exits", "boardings")
    }
    return [
        {"id": ids[station], "name": names[station]}
        | {name: values[station] for name, values in columns.items()}
        | with_range(city, columns["entries"][station])
        for station in np.setdiff1d(plan.stops, [-1]).tolist()
    ]


def route_records(city: Instance, plan: Lines, scores: Scores) -> list[dict[str, Any]]:
    boardings: defaultdict[str, float] = defaultdict(float)
    for name, riders in zip(
        route_names(plan), np.asarray(scores.line_boardings).tolist()
    ):
        boardings[name] += riders
    return [
        {"name": name, "boardings": riders} | with_range(city, riders)
        for name, riders in boardings.items()
        if name
    ]


def period_records(city: Instance, scores: Scores) -> list[dict[str, Any]]:
    columns = {"ridership": scores.period_ridership, "fleet": scores.period_fleet}
    if scores.period_load is not None:
        columns["peak_load"] = np.max(scores.period_load, axis=(1, 2, 3))
    return [
        {"period": period.name}
        | {
            name: float(values[number])
            for name, values in columns.items()
            if values is not None
        }
        for number, period in enumerate(periods_of(city))
    ]


def rider_tables(
    city: Instance, plan: Lines, scores: Scores
) -> dict[str, list[dict[str, Any]]]:
    """For scores with loads."""
    tables = {
        "stations": station_records(city, plan, scores),
        "routes": route_records(city, plan, scores),
    }
    return tables | ({"periods": period_records(city, scores)} if city.periods else {})
