"""Where stations and their names go on a map."""

from typing import Any

import networkx as nx
import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rtnd_jax.model.geometry import flattened
from rtnd_jax.model.instance import Instance
from rtnd_jax.report.figures import INK, font_for, literal

WIDTH_INCHES = 10.0
MOST_LABELS = 45
_LABEL_POINTS = 8.5
_LABEL_LETTERS = 32
_LABEL_BOX = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.6}


def station_points(city: Instance) -> np.ndarray:
    """Without coordinates, a layout in which distances follow link times."""
    if city.coordinates is not None and np.ptp(city.coordinates, axis=0).any():
        return flattened(city.coordinates, city.geographic)
    graph: Any = nx.empty_graph(len(city.station_ids))
    times = np.mean(city.link_time, axis=1)
    graph.add_weighted_edges_from(
        zip(*city.links.T.tolist(), times + 0.2 * (times.mean() or 1))
    )
    if nx.is_connected(graph) and len(graph) <= 500:
        drawing = nx.kamada_kawai_layout(graph)
    else:
        drawing = nx.spring_layout(graph, weight=None, seed=0)
    points = np.array([drawing[station] for station in graph])
    # Its long axis goes across the page.
    return (points - points.mean(axis=0)) @ np.linalg.svd(
        points - points.mean(axis=0), full_matrices=False
    )[2].T


class Sheet:
    """A figure whose units are typographic points, in which widths and offsets are known."""

    def __init__(
        self, shown: np.ndarray, margin: float = 55, height_inches: float = 8.5
    ) -> None:
        span = np.maximum(np.ptp(shown, axis=0), 1e-3 * np.ptp(shown))
        self.scale = min(
            (72 * np.array([WIDTH_INCHES, height_inches]) - 2 * margin) / span
        )
        self.size = np.array(
            [72 * WIDTH_INCHES, max(200, span[1] * self.scale + 2 * margin)]
        )
        self.centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
        self.figure = Figure(tuple(self.size / 72))
        self.axes = self.figure.add_axes(
            (0, 0, 1, 1), xlim=(0, self.size[0]), ylim=(0, self.size[1])
        )
        self.axes.set_axis_off()

    def place(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) * self.scale + self.size / 2


def legend(axes: Any, colours: dict[str, Any]) -> None:
    handles = [
        Line2D([], [], color=colour, linewidth=3.5) for colour in colours.values()
    ]
    axes.legend(
        handles,
        list(map(literal, colours)),
        loc="upper left",
        fontsize=9,
        frameon=False,
    )


def label_stations(
    axes: Any,
    points: np.ndarray,
    radius: np.ndarray,
    names: list[str],
    links: np.ndarray,
    size: np.ndarray,
) -> None:
    """The largest stations first, each on the side where it covers least; one without room goes without."""
    part = (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 24)))[:, None, None]
    track = (points[links[:, 0]] * part + points[links[:, 1]] * (1 - part)).reshape(
        -1, 2
    )
    sides = np.array(
        [
            [1, 0],
            [-1, 0],
            [0, 1],
            [0, -1],
            [0.8, 0.8],
            [-0.8, 0.8],
            [0.8, -0.8],
            [-0.8, -0.8],
        ]
    )
    taken = [np.append(point, [own, own]) for point, own in zip(points, radius) if own]
    shown = 0
    for station in np.argsort(-radius, kind="stable")[: np.count_nonzero(radius)]:
        name = names[station]
        text = name if len(name) <= _LABEL_LETTERS else f"{name[: _LABEL_LETTERS - 1]}…"
        half = np.array([0.29 * len(text), 0.55]) * _LABEL_POINTS
        centres = (
            points[station] + sides * (radius[station] + 2.5) + np.sign(sides) * half
        )
        boxes = np.array(taken)
        clash = (
            (np.abs(centres[:, None] - boxes[:, :2]) < half + boxes[:, 2:])
            .all(axis=2)
            .any(axis=1)
        )
        clash |= ((centres < half) | (centres > size - half)).any(axis=1)
        covered = (np.abs(centres[:, None] - track) < half + 2).all(axis=2).sum(
            axis=1
        ) + 1e6 * clash
        if covered.min() <= (6 if len(text) < 5 else 2) and shown < MOST_LABELS * (
            3 if len(text) < 5 else 1
        ):
            centre = centres[covered.argmin()]
            shown = shown + 1
            taken.append(np.append(centre, half))
            axes.text(
                *centre,
                literal(text),
                ha="center",
                va="center",
                fontsize=_LABEL_POINTS,
                color=INK,
                fontfamily=font_for(text),
                bbox=_LABEL_BOX,
                zorder=4,
            )
