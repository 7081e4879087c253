"""The look that all figures share, and saving them."""

import math
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rtnd_jax.model.files import replacing

# Ten hues that stay apart on white (Tableau 10).
COLOURS = (
    "#4e79a7",
    "#e15759",
    "#59a14f",
    "#f28e2b",
    "#b07aa1",
    "#76b7b2",
    "#edc948",
    "#ff9da7",
    "#9c755f",
    "#79706e",
)


INK = "#1f2933"


def new_figure(panels: int = 1, width: float = 5.2, height: float = 4.0) -> tuple[Any, Any]:
    """A figure that needs no display and leaves pyplot's state alone."""
    figure = Figure((width * panels, height), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def short(value: Any) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    for size, suffix in [(1e12, " tn"), (1e9, " bn"), (1e6, " m")]:
        if abs(value) >= size:
            return f"{value / size:,.2f}{suffix}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2):g}"


def literal(text: object) -> str:
    """Matplotlib would read text between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150)
