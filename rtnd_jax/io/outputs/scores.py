"""Scores as plain records, for JSON, CSV and tables."""

from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from rtnd_jax.io.tables.cells import to_csv
from rtnd_jax.model.accessibility import Accessibility
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import Design, Lines, used_rows
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.instance import Instance, about
from rtnd_jax.model.line_sets import route_names
from rtnd_jax.model.modes import KNOWN_MODES, Mode
from rtnd_jax.model.periods import WHOLE_DAY
from rtnd_jax.model.runs import runs_of
from rtnd_jax.scoring.objectives import MONEY
from rtnd_jax.scoring.scores import Scores

FOR_EACH_LINE = ("fleet", "carriages", "peak_load", "load_factor")
_LEFT_OUT = (
    "valid",
    "link_flow",
    "line_load",
    "line_boardings",
    "boardings",
    "transfers",
    "entries",
    "exits",
    "surplus",
    "period_load",
    "times",
    "shares",
    "zone_accessibility",
)
_NESTED = ("robust", "stations", "routes", "periods")
_SHARE_COLUMNS = tuple(f"transfer_shares_{changes}" for changes in (0, 1, 2, "more"))


def score_records(scores: Scores, designs: Design) -> list[dict[str, Any]]:
    """A record for each design of a batch; scores for each line skip the rows that pad a plan."""
    columns = {
        k: np.asarray(v).tolist()
        for k, v in scores.to_dict().items()
        if k not in _LEFT_OUT
    }
    if isinstance(designs, Lines) and scores.fleet is not None:
        used = np.broadcast_to(
            used_rows(designs), (len(scores.valid), designs.stops.shape[-2])
        )
        # Kept lines come first.
        rows = np.pad(
            used,
            [(0, 0), (scores.fleet.shape[1] - used.shape[1], 0)],
            constant_values=True,
        ).tolist()
        columns |= {
            name: [list(compress(*pair)) for pair in zip(columns[name], rows)]
            for name in FOR_EACH_LINE
        }
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def score_record(scores: Scores, design: Design) -> dict[str, Any]:
    return score_records(scores[None], design)[0]


def line_records(
    city: Instance, plan: Lines, scores: Scores
) -> dict[int, dict[str, Any]]:
    """Each line's figures, by its row. The scores may have kept lines before the plan's."""
    names = route_names(plan)
    stations = city.station_names
    runs = {
        run.line: run for run in reversed(runs_of(city, changed(plan, frequency=None)))
    }
    records = {}
    for row in sorted(runs):
        run = runs[row]
        record: dict[str, Any] = {"line": names[row]}
        if plan.periods is not None:
            record["period"] = plan.periods[row] or "all"
        if about(city).in_minutes and (run.arcs >= 0).all():
            record |= {
                "km": float(np.asarray(city.link_length)[run.arcs // 2].sum()),
                "minutes": run.run_time,
            }
        if plan.frequency is not None:
            frequency = float(plan.frequency[row])
            record |= {
                "frequency": frequency,
                "headway": 60 / frequency if frequency else None,
            }
        for name in ("line_boardings", *FOR_EACH_LINE):
            if (values := getattr(scores, name)) is not None and (
                name != "carriages" or mode_of_line(city, plan, row).coupled
            ):
                record[name.removeprefix("line_")] = float(
                    values[row - len(plan.stops)]
                )
        one_way = plan.one_way is not None and bool(plan.one_way[row])
        records[row] = record | {
            "one_way": one_way,
            "stops": [stations[stop] for stop in run.stops],
        }
    return records


def mode_of_line(city: Instance, plan: Lines, row: int) -> Mode:
    return KNOWN_MODES.get(
        (plan.modes and plan.modes[row]) or about(city).defaults.get("mode", ""),
        KNOWN_MODES["rail"],
    )


def vehicles_word(city: Instance, plan: Lines) -> str:
    words = {
        mode_of_line(city, plan, int(row)).vehicles
        for row in np.flatnonzero(used_rows(plan))
    }
    return words.pop() if len(words) == 1 else "vehicles"


def stops_text(record: dict[str, Any], most: int = 1000) -> str:
    """A longer line than `most` shows only its ends."""
    stops = record["stops"]
    joint = (
        " → "
        if record["one_way"]
        else "-"
        if all(len(stop) < 5 for stop in stops)
        else " – "
    )
    return joint.join(
        stops
        if len(stops) <= most
        else [stops[0], f"({len(stops) - 2} stops)", stops[-1]]
    )


def line_columns(records: Iterable[dict[str, Any]]) -> list[str]:
    known = [
        "line",
        "period",
        "km",
        "minutes",
        "frequency",
        "headway",
        "boardings",
        *FOR_EACH_LINE,
    ]
    present = {name for record in records for name in record}
    return [name for name in known if name in present]


def span_of(city: Instance) -> str:
    """The time over which riders are counted."""
    if not city.periods:
        return "an hour"
    return "a day" if tuple(city.periods) == WHOLE_DAY else "in the periods"


def unit_of(
    name: str,
    city: Instance,
    economics: Economics | None,
    accessibility: Accessibility | None,
) -> str:
    """The unit or period of a score."""
    if name in MONEY and economics is not None:
        return (
            "once"
            if name == "purchase_cost"
            else f"over {float(economics.years):g} years"
        )
    if "accessibility" in name and accessibility is not None:
        return f"{accessibility.opportunities} within {accessibility.within:g} min"
    minutes = "min" if about(city).in_minutes else ""
    units = {
        "ridership": span_of(city),
        "direct_trips": span_of(city),
        "unserved": "of trips",
        "transfer_shares": "0, 1, 2, more",
    }
    units |= {"system_time": minutes and f"min {span_of(city)}"} | dict.fromkeys(
        ["mean_time", "served_time", "route_time"], minutes
    )
    return units.get(name, "")


def records_to_csv(records: list[dict[str, Any]]) -> str:
    """A column for each transfer share; a list for each line goes into one cell, with spaces."""

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        cells = {
            k: " ".join(f"{x:.12g}" for x in v) if isinstance(v, list) else v
            for k, v in record.items()
            if k not in _NESTED
        }
        if cells.pop("transfer_shares", None) is not None:
            cells |= zip(_SHARE_COLUMNS, record["transfer_shares"])
        return cells

    rows = list(map(flat, records))
    header = list(dict.fromkeys(name for row in rows for name in row))
    return to_csv(header, ([row.get(name, "") for name in header] for row in rows))
