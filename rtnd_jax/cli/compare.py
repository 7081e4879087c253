"""rtnd compare"""

from pathlib import Path
from typing import Annotated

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
from rtnd_jax.cli.printing import print_comparison
from rtnd_jax.cli.riders import Keeping, Reach, Riders, with_frequency
from rtnd_jax.cli.startup import Source
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import folder_for_view


def compare(
    source: Source,
    before: Annotated[
        Path, typer.Argument(metavar="BEFORE", help="One design, or today.")
    ],
    after: Annotated[
        Path,
        typer.Argument(
            metavar="AFTER",
            help="Another, such as a run's folder. --keep runs beside it.",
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
    """Show what changes between two designs, and for whom."""
    from rtnd_jax.io.designs import load_design
    from rtnd_jax.io.outputs import comparisons
    from rtnd_jax.io.outputs.result_warnings import warnings_about

    check_one_printer(json, csv)
    terms = appraisal_in(appraisal)
    city = source.open(needs_demand=not reach.given)
    keep = keeping.kept(city)
    first = with_frequency(load_design(city, before), keeping.frequency)
    second = with_frequency(
        load_design(city, after, with_kept=keep is None), keeping.frequency
    )
    given = prices.given(city)
    options = riders.arguments(city, first) | {
        "economics": prices_for(city, first, given) and prices_for(city, second, given),
        "cost_per_line": cost_per_line,
        "accessibility": reach.asked(city),
        "keep": keep,
    }
    if given is None and terms is None and isinstance(second, rt.Links):
        options["economics"] = None
    inputs = [*source.files, *keeping.files, before]
    folder = (
        None
        if out is None
        else hold(folder_for_view(out, ["comparison", "report"], after, inputs))
    )
    with waiting("comparing"):
        found = rt.compare(city, first, second, appraisal=terms, **options)
        record = comparisons.comparison_record(city, found, first, second)
    for text in warnings_about({"scores": record["after"]}, city, second, keep):
        say_once(f"Warning: {text}")
    if json or csv:
        print(to_json(record) if json else comparisons.comparison_csv(record), end="")
    else:
        print_comparison(city, record, f"From {before} to {after}", options)
    if folder is not None:
        from rtnd_jax.report.page import write_report

        comparisons.write_comparison(city, record, folder)
        write_report(
            city,
            second,
            folder,
            options,
            {"comparison": record},
            before=first,
            scores=found.after,
            tiles=tiles,
        )
        say(f"The comparison is in {folder.path}; open report.html or map.html.")
