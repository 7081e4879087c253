"""The network map: lines side by side on shared track, as wide as their load."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.runs import runs_of
from rtnd_jax.report.city_map import draw_city, is_dense
from rtnd_jax.report.figures import COLOURS, INK
from rtnd_jax.report.layout import Sheet, label_stations, legend, station_points
from rtnd_jax.report.scene import Scene
from rtnd_jax.scoring.checks import check_whole
from rtnd_jax.scoring.scores import Scores


class Stroke(NamedTuple):
    colour: Any
    load: float
    hover: str


def _strokes(scene: Scene) -> dict[int, list[Stroke]]:
    city = scene.city
    design = scene.design
    scores = scene.scores
    strokes = defaultdict(list)
    names = city.station_names

    def add(link: Any, colour: Any, loads: Any, label: str) -> None:
        tail, head = city.links[link]
        load = 0.0 if loads is None else float(np.max(loads))
        riders = (
            ""
            if loads is None
            else f": {load:,.0f} riders an hour in the busier direction"
        )
        strokes[link].append(
            Stroke(colour, load, f"{label}{names[tail]} – {names[head]}{riders}")
        )

    if not isinstance(design, Lines):
        flow = None if scores is None else scores.link_flow
        for link in np.flatnonzero(np.asarray(design.built) | city.existing):
            add(
                link,
                COLOURS[-1 if city.existing[link] else 0],
                None if flow is None else flow[link],
                "Existing, " * bool(city.existing[link]),
            )
        return strokes
    load = None if scores is None else scores.line_load
    for run in runs_of(city, design):
        for hop in [] if run.back else np.flatnonzero(run.arcs >= 0):
            label = f"Line {scene.lines[run.line]['line']}, "
            add(
                run.arcs[hop] // 2,
                scene.colours[run.line],
                None if load is None else load[run.line, hop],
                label,
            )
    return strokes


def draw_map(scene: Scene) -> tuple[Figure, dict[str, str]]:
    """The figure, and the hover text for each element's id."""
    if is_dense(scene):
        return draw_city(scene), {}
    return _draw_side_by_side(scene)


def _draw_side_by_side(scene: Scene) -> tuple[Figure, dict[str, str]]:
    city = scene.city
    scores = scene.scores
    points = station_points(city)
    strokes = _strokes(scene)
    hover = dict[str, str]()
    sheet = Sheet(points)
    points = sheet.place(points)
    axes = sheet.axes

    def draw(text: str, xy: np.ndarray, **style: Any) -> None:
        hover[key := f"part-{len(hover)}"] = text
        axes.plot(*xy.T, gid=key, **style)

    spacing = np.median(np.linalg.norm(np.subtract(*points[city.links.T]), axis=1))
    most = (
        max(
            (stroke.load for bundle in strokes.values() for stroke in bundle), default=0
        )
        or 1
    )
    shares = {
        link: np.array([0.22 + 0.78 * stroke.load / most for stroke in bundle])
        for link, bundle in strokes.items()
    }
    thickest = max((share.sum() for share in shares.values()), default=1)
    full = float(np.clip(0.42 * spacing / thickest, 1.6, 9))
    names = city.station_names
    radius = np.zeros(len(points))
    for link, ends in enumerate(city.links):
        if link not in strokes:
            text = f"{names[ends[0]]} – {names[ends[1]]}: not used"
            draw(text, points[ends], color="#dde1e6", linewidth=0.8, zorder=1)
            continue
        along = np.subtract(*points[np.sort(ends)])
        across = along[::-1] * [1, -1] / (np.linalg.norm(along) or 1)
        widths = full * shares[link]
        for stroke, width, middle in zip(
            strokes[link], widths, widths.cumsum() - widths / 2 - widths.sum() / 2
        ):
            draw(
                stroke.hover,
                points[ends] + middle * across,
                color=stroke.colour,
                linewidth=width,
                solid_capstyle="round",
                zorder=2,
            )
        radius[ends] = np.maximum(
            radius[ends], max(widths.sum() / 2 + 0.6, min(3, spacing / 8))
        )
    boardings = None if scores is None else scores.boardings
    for station, (name, own) in enumerate(zip(names, radius)):
        text = (
            name
            if boardings is None or not own
            else f"{name}: {boardings[station]:,.0f} boardings an hour"
        )
        style = {
            "markerfacecolor": "white",
            "markeredgecolor": INK,
            "markeredgewidth": min(1.3, own / 3),
        }
        draw(
            text,
            points[[station]],
            marker="o",
            markersize=2 * own or 3.5,
            color="#b9c0c8",
            zorder=3,
            **style if own else {},
        )
    label_stations(axes, points, radius, names, city.links[list(strokes)], sheet.size)
    if not isinstance(scene.design, Lines) and city.existing.any():
        legend(axes, {"New": COLOURS[0], "Existing": COLOURS[-1]})
    if most > 1:
        axes.plot(
            [14, 44], [14, 14], color="#8b949e", linewidth=full, solid_capstyle="round"
        )
        axes.text(
            54,
            14,
            f"{most:,.0f} riders an hour",
            va="center",
            fontsize=8,
            color="#57606a",
        )
    return sheet.figure, hover


def plot_map(city: Instance, design: Design, scores: Scores | None = None) -> Figure:
    """Draws one design.

    Args:
        city: the instance.
        design: links or lines.
        scores: from `evaluate(..., loads=True)`; widths then show the load.

    Returns:
        A matplotlib figure.

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> rt.plot_map(city, plan).savefig("map.png")
    """
    check_whole(city, design)
    return draw_map(Scene(city, design, scores))[0]
