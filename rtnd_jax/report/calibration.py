"""The page of a fitted model: forecasts against counts, and a map of the errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from rtnd_jax.io.outputs.fits import agreement_rows, range_words
from rtnd_jax.model import geometry
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.report.figures import (
    COLOURS,
    INK,
    font_for,
    literal,
    new_figure,
    save_figure,
    short,
)
from rtnd_jax.report.page import inline
from rtnd_jax.report.rendering import rendered
from rtnd_jax.report.runs import words
from rtnd_jax.report.sections import Section
from rtnd_jax.storage.folders import OutputFolder

PAGE = "calibration.html"
_GROUPS = ("stations", "station_pairs", "routes")
_NAMED = 6
Rows = Sequence[Mapping[str, Any]]


def _forecasts(rows: Rows) -> tuple[np.ndarray, np.ndarray, str]:
    """With too few counts, none was left out."""
    observed, left_out, fitted = (
        np.array([row[name] for row in rows], float)
        for name in ("observed", "left_out", "fitted")
    )
    if np.isnan(left_out).any():
        return observed, fitted, "Fitted"
    return observed, left_out, "Forecast while left out"


def _against_counts(report: Mapping[str, Any]) -> Figure:
    groups = [group for group in _GROUPS if report[group]]
    figure, panels = new_figure(len(groups))
    for group, axes in zip(groups, panels):
        observed, forecast, label = _forecasts(report[group])
        most = 1.3 * max(observed.max(), forecast.max(), 1)
        least = max(observed[observed > 0].min(initial=most) / 3, most / 1e4)
        axes.scatter(
            observed.clip(least),
            forecast.clip(least),
            s=14,
            alpha=0.6,
            color=COLOURS[0],
            linewidth=0,
        )
        axes.plot([least, most], [least, most], color=INK, linewidth=0.8)
        axes.set(
            xscale="log",
            yscale="log",
            xlabel="Counted",
            ylabel=label,
            title=words(group),
        )
    return figure


def _map_of_errors(city: Instance, rows: Rows) -> Figure | None:
    if city.coordinates is None or not rows:
        return None
    positions = topology_of(city).positions
    points = geometry.flattened(city.coordinates, city.geographic)
    points = points[[positions[str(row["stations"][0])] for row in rows]]
    observed, forecast, label = _forecasts(rows)
    error = np.log2((forecast + 1) / (observed + 1))
    figure, (axes,) = new_figure(width=8, height=8)
    size = 12 + 260 * np.sqrt(observed / observed.max())
    dots = axes.scatter(
        *points.T,
        c=error,
        s=size,
        cmap="RdBu_r",
        norm=CenteredNorm(0, 1.5),
        edgecolor=INK,
        linewidth=0.3,
    )
    for row in np.argsort(-np.abs(forecast - observed))[:_NAMED]:
        name = rows[row]["name"]
        axes.annotate(
            literal(name),
            points[row],
            (7, 4),
            textcoords="offset points",
            fontsize=7,
            family=font_for(name),
        )
    bar = figure.colorbar(
        dots, shrink=0.5, ticks=[-1, 0, 1], label=f"{label}, against the count"
    )
    bar.set_ticklabels(["half", "equal", "twice"])
    axes.set(aspect="equal", xlabel="km", ylabel="km")
    return figure


def write_calibration(
    city: Instance,
    report: Mapping[str, Any],
    warnings: Sequence[str],
    folder: OutputFolder,
) -> None:
    figures = {
        "counts": _against_counts(report),
        "errors": _map_of_errors(city, report["stations"]),
    }
    drawn = [
        inline(save_figure(figure, folder, name), {})
        for name, figure in figures.items()
        if figure
    ]
    agreement = [
        [group, forecast, *map(short, numbers)]
        for group, forecast, *numbers in agreement_rows(report)
    ]
    parameters = [
        [
            own["name"],
            *(f"{own[name]:.3g}" for name in ("value", "low", "high", "prior")),
        ]
        for own in report["parameters"]
    ]
    page = rendered(
        PAGE,
        title=f"{city.name or 'Network'}: the fit to counts",
        summary=range_words(report),
        warnings=warnings,
        agreement=Section(
            "Against the counts", header=["", "Forecast", "R²", "%RMSE"], rows=agreement
        ),
        figures=drawn,
        parameters=Section(
            "Parameters",
            header=["", "Value", "95% low", "95% high", "Prior"],
            rows=parameters,
        ),
    )
    folder.write_text(PAGE, page)
