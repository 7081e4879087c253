"""rtnd compare"""

from pathlib import Path
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.cli.groups import hold
from rtnd_jax.cli.options import (
    AppraisalFile,
    CostPerLine,
    Csv,
    Json,
    Out,
    Prices,
    Tiles,
    appraisal_in,
    check_one_printer,
    prices_for,
)
from rtnd_jax.cli.output import say, say_once
from rtnd_jax.cli.printing import print_comparison, print_side_by_side
from rtnd_jax.cli.riders import Keeping, Reach, Riders, with_frequency
from rtnd_jax.cli.startup import Source
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import OutputFolder, folder_for_view


def _names(paths: list[Path]) -> list[str]:
    stems = [path.resolve().stem for path in paths]
    return [
        stem if stems.count(stem) == 1 else f"{stem}-{number}"
        for number, stem in enumerate(stems, 1)
    ]


def compare(
    source: Source,
    before: Annotated[
        Path, typer.Argument(metavar="BEFORE", help="One design, or today.")
    ],
    after: Annotated[
        list[Path],
        typer.Argument(
            metavar="AFTER...",
            help="One or more others: runs, scenarios or drawn lines. --keep runs beside each; "
            "without it, a drawn line is added to BEFORE.",
        ),
    ],
    riders: Riders,
    prices: Prices,
    keeping: Keeping,
    reach: Reach,
    appraisal: AppraisalFile = None,
    cost_per_line: CostPerLine = False,
    out: Out = None,
    tiles: Tiles = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Show what changes from one design to others, and for whom."""
    from rtnd_jax.analysis.comparison import appraised, compared_with, scores_before
    from rtnd_jax.io.designs import is_drawn, load_design
    from rtnd_jax.io.outputs import comparisons
    from rtnd_jax.io.outputs.result_warnings import warnings_about
    from rtnd_jax.model.instance import usual_economics

    check_one_printer(json, csv)
    terms = appraisal_in(appraisal)
    city = source.open(before, *after, keeping.keep, needs_demand=not reach.given)
    keep = keeping.kept(city)
    first = with_frequency(load_design(city, before), keeping.frequency)
    others = [
        with_frequency(load_design(city, path, keep is None), keeping.frequency)
        for path in after
    ]
    given = prices.given(city)
    economics = given or usual_economics(city)
    is_priced = all(prices_for(city, own, given) for own in (first, *others))
    has_links = any(isinstance(own, rt.Links) for own in others)
    if terms is None and given is None and (has_links or not is_priced):
        economics = None
    options = riders.arguments(city, first) | {
        "economics": economics,
        "cost_per_line": cost_per_line,
        "accessibility": reach.asked(city),
        "keep": keep,
    }
    adds_drawn = keep is None and isinstance(first, rt.Lines)
    own_options: list[dict[str, Any]] = [
        options | {"keep": first} if adds_drawn and is_drawn(path) else options
        for path in after
    ]
    names = _names(after)
    inputs = [*source.files, *keeping.files, before]
    folders = _folders(out, dict(zip(names, after)), inputs)
    with waiting("comparing"):
        scores = scores_before(city, first, options)
        found = [
            compared_with(city, first, scores, design, own)
            for design, own in zip(others, own_options)
        ]
    if terms is not None:
        found = [appraised(city, terms, economics, [own]) for own in found]
    records = {
        name: comparisons.comparison_record(city, own, first, design)
        for name, own, design in zip(names, found, others)
    }
    for record, design, asked in zip(records.values(), others, own_options):
        content = {"scores": record["after"]}
        for text in warnings_about(content, city, design, asked["keep"]):
            say_once(f"Warning: {text}")

    if len(records) > 1:
        _show_several(city, records, options, json, csv)
    elif json or csv:
        record = records[names[0]]
        print(to_json(record) if json else comparisons.comparison_csv(record), end="")
    else:
        print_comparison(
            city, records[names[0]], f"From {before} to {after[0]}", own_options[0]
        )
    if out is None:
        return
    from rtnd_jax.report.page import write_report

    for name, own, design, asked in zip(names, found, others, own_options):
        comparisons.write_comparison(city, records[name], folders[name])
        content = {"comparison": records[name]}
        with waiting("drawing"):
            write_report(
                city,
                design,
                folders[name],
                asked,
                content,
                before=first,
                compared=own,
                tiles=tiles,
            )
    if len(records) > 1:
        comparisons.write_side_by_side(records, folders[""])
    where = "open" if len(records) == 1 else "each design's folder there has"
    say(f"The comparison is in {out}; {where} report.html or map.html.")


def _folders(
    out: Path | None, designs: dict[str, Path], inputs: list[Path]
) -> dict[str, OutputFolder]:
    """One of several designs has a folder within, and the empty name is that of the whole."""
    if out is None:
        return {}
    kinds = ["comparison", "report"]
    if len(designs) == 1:
        return {
            name: hold(folder_for_view(out, kinds, path, inputs))
            for name, path in designs.items()
        }
    whole = hold(
        folder_for_view(out, ["comparison"], inputs[-1], [*inputs, *designs.values()])
    )
    return {"": whole} | {
        name: hold(folder_for_view(out / name, kinds, path, inputs))
        for name, path in designs.items()
    }


def _show_several(
    city: Any, records: dict[str, Any], options: dict[str, Any], json: bool, csv: bool
) -> None:
    from rtnd_jax.io.outputs import comparisons
    from rtnd_jax.io.outputs.scores import records_to_csv

    if json:
        print(to_json(comparisons.side_by_side(records)), end="")
    elif csv:
        print(records_to_csv(comparisons.scores_side_by_side(records)), end="")
    else:
        print_side_by_side(city, records, options)
