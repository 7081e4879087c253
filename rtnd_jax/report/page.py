"""One self-contained HTML page. It has no script, and every name in it is escaped."""

import base64
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import jax
from markupsafe import Markup, escape

from rtnd_jax.analysis.comparison import Comparison
from rtnd_jax.io.formats.design_json import design_digest
from rtnd_jax.io.outputs.result_warnings import warnings_about
from rtnd_jax.io.outputs.scores import score_record
from rtnd_jax.model.arrays import Array, changed
from rtnd_jax.model.designs import Design, Lines
from rtnd_jax.model.instance import Instance, has_zones
from rtnd_jax.model.line_sets import joined
from rtnd_jax.paths.compiling import running_once
from rtnd_jax.report import journey_times, sections
from rtnd_jax.report.city_map import draw_changes
from rtnd_jax.report.explorer import MAP_FILE, explorer_page
from rtnd_jax.report.figures import save_figure
from rtnd_jax.report.maps import draw_map
from rtnd_jax.report.rendering import rendered
from rtnd_jax.report.runs import run_figures
from rtnd_jax.report.scene import Scene
from rtnd_jax.report.tiles import tiles_at
from rtnd_jax.scoring.checks import check_whole
from rtnd_jax.scoring.evaluate import evaluate
from rtnd_jax.scoring.options import ScoringOptions, checked_options
from rtnd_jax.storage.files import plain
from rtnd_jax.storage.folders import OutputFolder

REPORT_FILE = "report.html"


def inline(svg: str, hover: Mapping[str, str]) -> Markup:
    svg = svg[svg.index("<svg") :]

    def with_title(group: re.Match[str]) -> str:
        return f"{group[0]}<title>{escape(hover[group[1]])}</title>"

    return Markup(re.sub(r'<g id="(part-\d+)">', with_title, svg))


def write_report(
    city: Instance,
    design: Design,
    folder: OutputFolder,
    options: dict[str, Any],
    content: dict[str, Any] | None = None,
    pictures: Iterable[Path] = (),
    before: Design | None = None,
    compared: Comparison | None = None,
    tiles: str | None = None,
) -> None:
    """`options` are those of `evaluate`, `content` a result as JSON holds it, and `pictures` PNG files to add.

    A comparison spares a second scoring, which takes seconds to compile for a real city.
    """
    basemap = tiles_at(tiles)
    asked = checked_options(ScoringOptions(**options), city)
    times: tuple[Array, ...]
    if compared is None:
        has_times = has_zones(city) and len(city.zone_ids) <= journey_times.MOST_ZONES
        with jax.enable_x64(), running_once():
            scores = jax.device_get(
                evaluate(city, design, loads=True, pairs=has_times, **options)
            )
        times = (scores.times,) if has_times else ()
    else:
        scores, times = compared.after, compared.times
    if asked.accessibility is None:
        # A comparison adds these unasked, and shows them in its own section.
        scores = changed(
            scores,
            **{name: None for name in scores.to_dict() if "accessibility" in name},
        )
    if asked.keep is not None and isinstance(design, Lines):
        design = joined(asked.keep, design)
    scene = Scene(city, design, scores, before or asked.keep, times)
    content = plain(content or {}) | {"scores": score_record(scores, design)}
    comparison = content.get("comparison")
    network, hover = draw_map(scene)
    winners = comparison and draw_changes(scene, comparison)
    figures = run_figures(
        content, None if asked.economics is None else float(asked.economics.years)
    )
    every_figure = {"map": network, "changes": winners, **figures}
    drawn = {
        name: save_figure(figure, folder, name)
        for name, figure in every_figure.items()
        if figure
    }
    page = rendered(
        "report.html",
        title=city.name or "Network",
        summary=sections.summary(scene, content),
        map_file=MAP_FILE,
        warnings=warnings_about(content, city, design),
        headline=sections.headline(scene, content["scores"], asked),
        network=inline(drawn["map"], hover),
        changes=sections.changes(scene, comparison, asked) if comparison else [],
        winners=winners and inline(drawn["changes"], {}),
        stages=sections.stages(content),
        figures=[inline(drawn[name], {}) for name in figures],
        pictures=[
            (path.stem, base64.b64encode(path.read_bytes()).decode())
            for path in pictures
        ],
        measures=sections.measures(scene, asked.backend),
        riders=sections.riders(scene),
        lines=sections.lines(scene),
        assumptions=sections.assumptions(scene, asked),
    )
    folder.write_text(REPORT_FILE, page)
    folder.write_text(MAP_FILE, explorer_page(scene, content, basemap))


def save_report(
    city: Instance,
    design: Design,
    folder: str | Path,
    *,
    tiles: str | None = None,
    **options: Any,
) -> None:
    """Writes report.html, map.html, and the figures as SVG and PNG.

    Args:
        city: the instance.
        design: one design.
        folder: it is made if need be.
        tiles: the address of the map's basemap, with {z}, {x} and {y}; by default OpenStreetMap's.
        **options: those of `evaluate`.

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> _ = rt.save_report(city, plan, "report")
    """
    check_whole(city, design)
    with OutputFolder(
        Path(folder), ["report"], subject=design_digest(city, design)
    ) as out:
        write_report(city, design, out, options, tiles=tiles)
