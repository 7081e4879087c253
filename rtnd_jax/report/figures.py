"""The look that all figures share, and saving them."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, font_manager, rc_context
from matplotlib.figure import Figure

from rtnd_jax.storage.folders import OutputFolder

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


def new_figure(
    panels: int = 1, width: float = 5.2, height: float = 4.0
) -> tuple[Any, Any]:
    """A figure that needs no display and leaves pyplot's state alone."""
    figure = Figure((width * panels, height), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def short(value: Any) -> str:
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return "–"
    for size, suffix in [(1e12, " tn"), (1e9, " bn"), (1e6, " m")]:
        if abs(value) >= size:
            return f"{value / size:,.2f}{suffix}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{round(value, 2):g}"


def literal(text: object) -> str:
    """Matplotlib would read text between dollar signs as a formula."""
    return str(text).replace("$", r"\$")


@contextmanager
def drawing() -> Iterator[None]:
    """Text stays text in SVG, where the viewer's fonts cover every script. A PNG has only ours."""
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield


@cache
def _letters_of(path: str) -> frozenset[str]:
    return frozenset(map(chr, font_manager.get_font(path).get_charmap()))


def font_for(text: str) -> list[str]:
    """The usual font, then an installed one that has the letters that it lacks."""
    usual = font_manager.FontProperties()
    missing = set(text) - _letters_of(font_manager.findfont(usual))
    for font in font_manager.fontManager.ttflist if missing else ():
        # Matplotlib's last resort has a box for every letter.
        if (
            "Last Resort" not in font.name
            and Path(font.fname).exists()
            and missing <= _letters_of(font.fname)
        ):
            return [*usual.get_family(), font.name]
    return list(usual.get_family())


def save_figure(figure: Figure, folder: OutputFolder, name: str) -> str:
    """As PNG and as SVG, whose text it also gives."""
    svg = io.StringIO()
    with folder.writing(f"{name}.png") as draft, drawing():
        figure.savefig(draft, dpi=150)
        # The layout is settled, and finding it again would draw everything once more.
        figure.set_layout_engine("none")
        figure.savefig(
            svg,
            format="svg",
            dpi=150,
            metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]),
        )
    folder.write_text(f"{name}.svg", svg.getvalue())
    return svg.getvalue()


def line_colours(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    # Steps of the golden ratio keep neighbouring lines' hues apart, and three shades tell the rest.
    hues = colormaps["hsv"](np.arange(count) * 0.618034 % 1)[:, :3]
    shades = np.resize([[0.72, 0.08], [0.5, 0.05], [0.55, 0.38]], (count, 2))
    return [tuple(colour) for colour in hues * shades[:, :1] + shades[:, 1:]]
