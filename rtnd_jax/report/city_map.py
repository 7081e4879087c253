"""Maps of a whole city: a dense network as one web, as wide as its load, under the lines that matter; and its zones."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from rtnd_jax.analysis.stations import built_links
from rtnd_jax.io.formats.line_paths import path_of
from rtnd_jax.io.outputs.scores import span_of
from rtnd_jax.model import geometry
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.instance import Instance, about, has_zones, topology_of
from rtnd_jax.model.runs import runs_of
from rtnd_jax.report.figures import INK
from rtnd_jax.report.layout import Sheet, label_stations, legend, station_points
from rtnd_jax.report.scene import BOLD, OLD_BUS, Scene

# Beyond these, lines side by side would be hairlines.
MOST_LINES = 24
MOST_LINKS = 1000


def is_dense(scene: Scene) -> bool:
    city = scene.city
    return (
        len(scene.lines) > MOST_LINES or len(city.links) > MOST_LINKS or has_zones(city)
    )


def city_points(scene: Scene) -> tuple[np.ndarray, np.ndarray | None]:
    """The stations and the zones on one plane, in km if they have coordinates."""
    city = scene.city
    zones = topology_of(city).zones
    if zones is None or zones.coordinates is None or city.coordinates is None:
        points = station_points(city)
        return points, points if zones is None else None
    both = geometry.flattened(
        np.vstack([city.coordinates, zones.coordinates]), city.geographic
    )
    return both[: len(city.coordinates)], both[len(city.coordinates) :]


def _highlighted(scene: Scene) -> list[int]:
    """The new lines and those on rails, if they are few."""
    if not isinstance(scene.design, Lines):
        return []
    new = [row for row in scene.lines if scene.is_new[row]]
    rails = [
        row
        for row in scene.lines
        if scene.design.modes and not scene.is_bus(row) and row not in new
    ]
    return next((rows for rows in (rails + new, new) if len(rows) <= MOST_LINES), [])


def _sheet(scene: Scene) -> tuple[Sheet, np.ndarray, np.ndarray | None]:
    stations, zones = city_points(scene)
    is_zoned = zones is not None and has_zones(scene.city)
    sheet = Sheet(
        zones if is_zoned and zones is not None else stations,
        margin=30,
        height_inches=9.5,
    )
    if scene.city.coordinates is not None and about(scene.city).in_minutes:
        km = max(
            (km for km in (0.5, 1, 2, 5, 10, 20, 50) if km * sheet.scale < 120),
            default=0,
        )
        if km:
            right = sheet.size[0] - 16
            sheet.axes.plot(
                [right - km * sheet.scale, right], [14, 14], color=INK, linewidth=1.5
            )
            sheet.axes.text(right, 20, f"{km:g} km", ha="right", fontsize=8, color=INK)
    return sheet, sheet.place(stations), None if zones is None else sheet.place(zones)


def _on_the_sheet(city: Instance, points: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """A line's path, by the straight map that takes the stations to their `points`."""
    if city.coordinates is None or not (about(city).shapes or about(city).timetable):
        return points[stops]
    origin = city.coordinates[0]

    def terms(places: np.ndarray) -> np.ndarray:
        places = geometry.unwrapped(places, origin[0]) if city.geographic else places
        return np.column_stack([places - origin, np.ones(len(places))])

    return (
        terms(path_of(city, stops))
        @ np.linalg.lstsq(terms(city.coordinates), points)[0]
    )


def _draw_highlights(
    scene: Scene, sheet: Sheet, points: np.ndarray, labelled: bool
) -> dict[str, str]:
    """Gives their names and colours."""
    city = scene.city
    ways: list[tuple[np.ndarray, str, bool]] = []
    named = {}
    if isinstance(scene.design, Lines):
        rows = _highlighted(scene)
        for run in (
            run
            for run in runs_of(city, scene.design)
            if run.line in rows and not run.back
        ):
            is_new = bool(scene.is_new[run.line])
            ways.append(
                (run.stops, scene.colours[run.line], is_new or not scene.is_new.any())
            )
            named[
                scene.lines[run.line]["line"]
                if is_new or not scene.is_new.any()
                else "Rail today"
            ] = ways[-1][1]
    elif city.existing.any():
        ways = [
            (ends, BOLD[0], True)
            for ends in city.links[np.asarray(scene.design.built) & ~city.existing]
        ]
        named["New track"] = BOLD[0]
    radius = np.zeros(len(points))
    for stops, colour, bold in ways:
        sheet.axes.plot(
            *_on_the_sheet(city, points, stops).T,
            color=colour,
            linewidth=4.5 if bold else 2.2,
            solid_capstyle="round",
            zorder=3 + bold,
        )
        radius[stops] = np.maximum(radius[stops], 3.4 * bold)
    shown = np.flatnonzero(radius)
    sheet.axes.scatter(
        points[shown, 0],
        points[shown, 1],
        s=34,
        facecolor="white",
        edgecolor=INK,
        linewidth=1.1,
        zorder=5,
    )
    if labelled and len(shown):
        hops = np.vstack(
            [np.column_stack([stops[:-1], stops[1:]]) for stops, _, _ in ways]
        )
        label_stations(sheet.axes, points, radius, city.station_names, hops, sheet.size)
    return named


def draw_city(scene: Scene) -> Figure:
    city = scene.city
    sheet, points, zones = _sheet(scene)
    if (
        zones is not None
        and (people := city.zone_columns.get("population")) is not None
    ):
        _draw_zones(
            sheet,
            zones,
            people,
            cmap="YlOrBr",
            vmin=0,
            vmax=2.6 * np.quantile(people, 0.97),
        )
    built = built_links(city, scene.design)
    if isinstance(scene.design, Lines) and (rows := _highlighted(scene)):
        others = [
            arc // 2
            for run in runs_of(city, scene.design)
            if run.line not in rows
            for arc in run.arcs
        ]
        built = np.isin(np.arange(len(built)), others)
    flow = np.zeros(len(built))
    if scene.scores is not None and scene.scores.link_flow is not None:
        flow = np.asarray(scene.scores.link_flow).max(axis=1)
    most = flow[built].max(initial=0)
    is_backdrop = bool(_highlighted(scene)) or city.plan is not None
    thinnest, widest = (0.6, 4) if is_backdrop else (1.4, 9)
    widths = thinnest + (widest - thinnest) * flow[built] / (most or 1)
    colour = OLD_BUS if is_backdrop or city.existing.any() else BOLD[1]
    sheet.axes.add_collection(
        LineCollection(
            points[city.links[built]],
            linewidths=widths,
            colors=colour,
            capstyle="round",
            zorder=2,
        )
    )
    named = _draw_highlights(scene, sheet, points, labelled=True)
    web = "Other lines" if named else "Lines"
    legend(
        sheet.axes,
        named
        | {
            f"{web}, up to {most:,.0f} riders {span_of(city)} each way"
            if most
            else web: colour
        },
    )
    return sheet.figure


def _draw_zones(
    sheet: Sheet, zones: np.ndarray, values: np.ndarray, **colouring: Any
) -> Any:
    size = np.clip(1.12 * geometry.usual_spacing(zones), 3, 40) ** 2
    return sheet.axes.scatter(
        zones[:, 0],
        zones[:, 1],
        c=values,
        s=size,
        linewidth=0,
        zorder=1,
        rasterized=True,
        **colouring,
    )


def draw_changes(scene: Scene, comparison: dict[str, Any]) -> Figure | None:
    """Winners and losers, by the minutes that the trips from each zone save."""
    sheet, points, zones = _sheet(scene)
    saved = np.array([zone["minutes_saved"] for zone in comparison["zones"]], float)
    if zones is None or np.isnan(saved).all():
        return None
    known = ~np.isnan(saved)
    reach = max(1.0, float(np.quantile(np.abs(saved[known]), 0.99)))
    sheet.axes.scatter(
        zones[~known, 0], zones[~known, 1], color="#eceff1", s=6, linewidth=0
    )
    dots = _draw_zones(
        sheet, zones[known], saved[known], cmap="BrBG", norm=CenteredNorm(0, reach)
    )
    _draw_highlights(scene, sheet, points, labelled=False)
    bar = sheet.figure.colorbar(
        dots,
        cax=sheet.axes.inset_axes((0.03, 0.95, 0.3, 0.014)),
        orientation="horizontal",
    )
    bar.set_label("Minutes saved on a trip from here", fontsize=9)
    bar.ax.tick_params(labelsize=8)
    return sheet.figure
