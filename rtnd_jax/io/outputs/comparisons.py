"""A comparison as plain records, for JSON, CSV and GeoJSON."""

from typing import Any

import numpy as np

from rtnd_jax.analysis.comparison import Comparison
from rtnd_jax.analysis.route_changes import large_cuts
from rtnd_jax.io.outputs.scores import records_to_csv, score_record
from rtnd_jax.io.outputs.stations import with_range
from rtnd_jax.model.designs import Design
from rtnd_jax.model.instance import Instance, about, topology_of
from rtnd_jax.model.shapes import conforming
from rtnd_jax.storage.files import plain, to_json
from rtnd_jax.storage.folders import OutputFolder

VERSION = 1
GAINS = (
    "new_riders",
    "riders_on_new_lines",
    "drawn_from_other_lines",
    "hours_saved",
    "cost_per_new_rider",
)


def place_names(city: Instance) -> list[str]:
    """A zone without a name is told by its nearest stop."""
    zones, access = topology_of(city).zones, topology_of(city).access
    if zones is None or access is None:
        return city.station_names
    names = list(zones.names or map(str, zones.ids))
    if zones.names is None and (stations := about(city).station_names) is not None:
        farthest_first = np.argsort(-access.time)
        if city.plan is not None:
            # A proposed station's name is borrowed, and tells nobody where it is.
            farthest_first = farthest_first[
                np.isin(access.head[farthest_first], city.plan.stops)
            ]
        nearest = dict(
            zip(
                access.tail[farthest_first].tolist(),
                access.head[farthest_first].tolist(),
            )
        )
        for zone, station in nearest.items():
            names[zone] = f"{zones.ids[zone]}, near {stations[station]}"
    return names


def comparison_record(
    city: Instance, found: Comparison, before: Design, after: Design
) -> dict[str, Any]:
    columns = plain(found.zones)
    record = {
        "before": score_record(found.before, before),
        "after": score_record(found.after, after),
        "change": found.change,
        "trips": found.trips,
        **{name: getattr(found, name) for name in GAINS},
        "hours_measure": found.hours_measure,
        "changed_routes": found.changed_routes,
        "routes": found.routes,
        "large_cuts": large_cuts(found.routes),
        "groups": found.groups,
        "zones": [dict(zip(columns, row)) for row in zip(*columns.values())],
    }
    if (
        found.before.transfer_shares is not None
        and found.after.transfer_shares is not None
    ):
        record["change"] = found.change | {
            "transfer_shares": found.after.transfer_shares
            - found.before.transfer_shares
        }
    if found.appraisal is not None:
        record["appraisal"] = found.appraisal
    if found.riders_on_new_lines and (
        span := with_range(city, found.riders_on_new_lines)
    ):
        record["riders_on_new_lines_range"] = span
    return plain(record)


def score_rows(record: dict[str, Any]) -> list[dict[str, Any]]:
    """A row for each score that is a single number, and for the whole fleet."""

    def total(value: Any) -> Any:
        return sum(value) if isinstance(value, list) else value

    names = [name for name in record["change"] if name != "transfer_shares"]
    return [
        {
            "score": name,
            **{
                when: total(record[when][name])
                for when in ("before", "after", "change")
            },
        }
        for name in names
    ]


def comparison_csv(record: dict[str, Any]) -> str:
    gains = _figures(record)
    return records_to_csv(
        score_rows(record)
        + [{"score": name, "change": value} for name, value in gains.items()]
    )


def _figures(record: dict[str, Any]) -> dict[str, Any]:
    """Beside the scores."""
    figures = {f"trips_{name}": share for name, share in record["trips"].items()}
    figures |= {name: record[name] for name in GAINS}
    if "appraisal" in record:
        figures |= {
            name: record["appraisal"][name]
            for name in ("benefits", "costs", "npv", "bcr")
        }
    return figures


def scores_side_by_side(records: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """A row for each figure, with a column for what there was before and for each design."""
    rows: dict[str, dict[str, Any]] = {}
    for design, record in records.items():
        for own in score_rows(record):
            rows.setdefault(
                own["score"], {"score": own["score"], "before": own["before"]}
            )[design] = own["after"]
        for name, value in _figures(record).items():
            rows.setdefault(name, {"score": name, "before": None})[design] = value
    return list(rows.values())


def routes_side_by_side(records: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    """Each route's boardings, with those that change most first."""
    rows: dict[str, dict[str, Any]] = {}
    for design, record in records.items():
        for route in record["routes"]:
            row = {
                "route": route["name"],
                "before": route["boardings_before"],
                **dict.fromkeys(records, 0.0),
            }
            rows.setdefault(route["name"], row)[design] = route["boardings_after"]
    return sorted(
        rows.values(),
        key=lambda row: -max(abs(row[design] - row["before"]) for design in records),
    )


def side_by_side(records: dict[str, dict[str, Any]]) -> dict[str, Any]:
    listed = [{"name": name, **record} for name, record in records.items()]
    return {"comparisons": listed, "routes": routes_side_by_side(records)}


def write_side_by_side(
    records: dict[str, dict[str, Any]], folder: OutputFolder
) -> None:
    folder.write_text("comparison.csv", records_to_csv(scores_side_by_side(records)))
    folder.write_text(
        "comparison.routes.csv", records_to_csv(routes_side_by_side(records))
    )


def zones_geojson(city: Instance, record: dict[str, Any]) -> str | None:
    """Each zone or station with its changes; None without latitude and longitude."""
    zones = topology_of(city).zones
    points = city.coordinates if zones is None else zones.coordinates
    if points is None or not city.geographic:
        return None
    shapes = (zones and zones.shapes) or [
        {"type": "Point", "coordinates": point} for point in points.tolist()
    ]
    columns = city.zone_columns
    features = [
        {
            "type": "Feature",
            "geometry": conforming(shape),
            "properties": {name: column[row] for name, column in columns.items()} | own,
        }
        for row, (shape, own) in enumerate(zip(shapes, record["zones"]))
    ]
    return to_json({"type": "FeatureCollection", "features": features})


def write_comparison(
    city: Instance, record: dict[str, Any], folder: OutputFolder
) -> None:
    folder.write_text("comparison.json", to_json({"version": VERSION, **record}))
    folder.write_text("comparison.csv", comparison_csv(record))
    if "appraisal" in record:
        folder.write_text("appraisal.csv", records_to_csv(record["appraisal"]["years"]))
    if record.get("routes"):
        folder.write_text("comparison.routes.csv", records_to_csv(record["routes"]))
    folder.write_text("changes.csv", records_to_csv(record["zones"]))
    if (text := zones_geojson(city, record)) is not None:
        folder.write_text("changes.geojson", text)
