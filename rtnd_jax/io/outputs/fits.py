"""A fitted model's report, as rows and files."""

from collections.abc import Mapping
from typing import Any

from rtnd_jax.io.formats.models import write_model
from rtnd_jax.io.outputs.scores import records_to_csv
from rtnd_jax.model.fitted import Model
from rtnd_jax.storage.files import plain
from rtnd_jax.storage.folders import OutputFolder

_FORECASTS = {
    "left_out": "the model, on counts left out",
    "regression": "baseline: a regression on people, jobs and service",
    "catchment": "baseline: people and jobs in walking distance",
    "unpivoted": "the model, on its own counts",
    "fitted": "the same, pivoted",
}


def agreement_rows(report: Mapping[str, Any]) -> list[list[Any]]:
    """What was counted, the forecast, R² and %RMSE."""
    return [
        [
            group.replace("_", " "),
            label,
            own[name]["r_squared"],
            own[name]["percent_rmse"],
        ]
        for group, own in report["agreement"].items()
        for name, label in _FORECASTS.items()
        if name in own
        and own[name]["percent_rmse"] is not None
        and (name != "fitted" or report["pivoted"])
    ]


def range_words(report: Mapping[str, Any]) -> str:
    span = report["range"]
    if span["factors"] is None:
        return "There are too few counts for a range."
    low, high = span["factors"]
    return (
        f"The {span['level']:.0%} range is {low:.2f} to {high:.2f} times a forecast. Of the counts left out, "
        f"{span['coverage']:.0%} fell in the range that the others gave."
    )


def write_fit(model: Model, folder: OutputFolder) -> None:
    write_model(model, folder)
    rows = [
        {"kind": group}
        | {name: value for name, value in row.items() if name != "stations"}
        for group in ("stations", "routes", "station_pairs")
        for row in model.report[group]
    ]
    folder.write_text("calibration.csv", records_to_csv(plain(rows)))
