"""rtnd report"""

from pathlib import Path
from typing import Annotated, Any

import rtnd_jax as rt
from rtnd_jax.cli.options import CostPerLine, DesignsFile, Prices, Riders, option
from rtnd_jax.cli.output import say
from rtnd_jax.cli.startup import Source
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.files import read_json

STUDY_PICTURES = ("elasticities.png", "sweep.png", "intervals.png")


def report(
    source: Source,
    designs: DesignsFile,
    out: Annotated[Path, option("Write report.html and its figures into this folder.", metavar="DIR")],
    riders: Riders,
    prices: Prices,
    cost_per_line: CostPerLine = False,
    name: Annotated[str | None, option("Which design, where the file has several.")] = None,
) -> None:
    """Draw a design as one HTML page. A result is scored with its own settings, unless options are given."""
    from rtnd_jax.io.designs import read_batches
    from rtnd_jax.io.records import RESULT_FILE, design_from_dict
    from rtnd_jax.report.page import REPORT_FILE, write_report

    city, path = source.open(), designs / RESULT_FILE if designs.is_dir() else designs
    named = {title: batch[i] for names, batch in read_batches(city, path) for i, title in enumerate(names)}
    content = read_json(path) if path.suffix == ".json" else {}
    content = content if content.get("format") == "rtnd-result" and name is None else {}
    if not content and (name not in named if name else len(named) > 1):
        raise InputError(
            f"{designs} holds {len(named)} designs. Pick one with --name, such as '{next(iter(named))}'."
        )
    design: Any = design_from_dict(city, content["design"]) if content else named[name or next(iter(named))]
    options = riders.arguments() | {"cost_per_line": cost_per_line}
    options["economics"] = prices.given() if isinstance(design, rt.Links) else prices.for_design(design)
    if content:
        options = _saved_options(path, content, options, riders, prices.given() is not None)
    pictures = [picture for picture in (path.with_name(file) for file in STUDY_PICTURES) if picture.exists()]
    write_report(city, design, out, options, content, pictures)
    say(f"Wrote {out / REPORT_FILE}.")


def _saved_options(
    path: Path, content: dict[str, Any], options: dict[str, Any], riders: Riders, priced: bool
) -> dict[str, Any]:
    try:
        problem, saved = content["settings"]["problem"], dict(options)
        chosen = (
            any(vars(riders)[key] is not None for key in ("choice", "alpha", "beta", "mu", "choice_file"))
            or riders.strict
        )
        if not chosen and (choice := problem["choice"]):
            kinds = {kind.__name__: kind for kind in (rt.Logit, rt.PiecewiseLogit, rt.Threshold)}
            saved["choice"] = kinds[choice["type"]](**{k: v for k, v in choice.items() if k != "type"})
        if not priced and (prices := problem["economics"]):
            saved["economics"] = rt.Economics(**{k: v for k, v in prices.items() if k != "type"})
        if riders.transfer_penalty is None:
            saved["transfer_penalty"] = problem["transfer_penalty"]
        return saved | {"cost_per_line": options["cost_per_line"] or problem.get("cost_per_line", False)}
    except (KeyError, TypeError, InputError) as error:
        raise InputError(
            f"{path}: its settings cannot be used ({error}). Give its lines.txt or links.csv instead."
        ) from None
