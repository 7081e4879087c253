"""rtnd report"""

from pathlib import Path
from typing import Annotated, Any

import rtnd_jax as rt
from rtnd_jax.cli.groups import hold
from rtnd_jax.cli.options import (
    CostPerLine,
    DesignsFile,
    Prices,
    Tiles,
    option,
    prices_for,
)
from rtnd_jax.cli.output import say
from rtnd_jax.cli.riders import Keeping, Reach, Riders, with_frequency
from rtnd_jax.cli.startup import Source
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.folders import folder_for_view

STUDY_PICTURES = ("elasticities.png", "sweep.png", "intervals.png")


def report(
    source: Source,
    designs: DesignsFile,
    out: Annotated[
        Path,
        option(
            "Write report.html, map.html and the figures into this folder.",
            metavar="DIR",
        ),
    ],
    riders: Riders,
    prices: Prices,
    keeping: Keeping,
    reach: Reach,
    cost_per_line: CostPerLine = False,
    name: Annotated[
        str | None, option("Which design, where the file has several.")
    ] = None,
    tiles: Tiles = None,
) -> None:
    """Draw a design as a page and a map. A result is scored with its own settings, unless options are given."""
    from rtnd_jax.io.formats.design_json import design_from_dict
    from rtnd_jax.io.outputs.results import read_result, saved_options
    from rtnd_jax.report.page import REPORT_FILE, write_report

    city = source.open(designs, keeping.keep, needs_demand=False)
    keep: Any = keeping.kept(city)
    content = read_result(designs) if name is None else {}
    design = (
        design_from_dict(city, content["design"])
        if content
        else _named(city, designs, name, keep is None)
    )
    design = with_frequency(design, keeping.frequency)
    if keep is None and "kept" in content:
        keep = design_from_dict(city, content["kept"])
    economics = prices.given(city)
    options = riders.arguments(city, keep or design) | {
        "cost_per_line": cost_per_line,
        "economics": economics
        if isinstance(design, rt.Links)
        else prices_for(city, design, economics),
        "accessibility": reach.asked(city),
        "keep": keep,
    }
    if content:
        given = {
            name
            for name, value in options.items()
            if value is not None and value is not False
        }
        unasked = {
            "choice": not riders.chosen,
            "economics": economics is None,
            "accessibility": not reach.given,
        }
        given -= {name for name, is_default in unasked.items() if is_default}
        saved = saved_options(designs, content)
        options |= {
            name: value
            for name, value in saved.items()
            if name not in given and value is not None
        }
        if given - {"keep", "backend"} or keeping.keep is not None:
            # It was made with other options.
            content.pop("comparison", None)
    beside = designs if designs.is_dir() else designs.parent
    pictures = [
        beside / file
        for file in STUDY_PICTURES
        if (beside / file).exists() and designs.exists()
    ]
    folder = hold(
        folder_for_view(
            out, ["report"], designs, [*source.files, *keeping.files, *pictures]
        )
    )
    with waiting("drawing"):
        write_report(city, design, folder, options, content, pictures, tiles=tiles)
    say(f"Wrote {out / REPORT_FILE}.")


def _named(city: Any, path: Path, name: str | None, with_kept: bool) -> Any:
    from rtnd_jax.io.designs import read_batches

    batches = read_batches(city, path, with_kept)
    named = {
        title: batch[index]
        for names, batch in batches
        for index, title in enumerate(names)
    }
    if name not in named if name else len(named) > 1:
        raise InputError(
            f"{path} holds {len(named)} designs. Pick one with --name, such as '{next(iter(named))}'."
        )
    return named[name or next(iter(named))]
