"""rtnd calibrate"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

import rtnd_jax as rt
from rtnd_jax.cli.fitting import Published
from rtnd_jax.cli.groups import hold
from rtnd_jax.cli.options import Json, Out, option
from rtnd_jax.cli.output import print_facts, print_table, say
from rtnd_jax.cli.riders import Frequency, Journeys, with_frequency
from rtnd_jax.cli.startup import Source
from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import OutputFolder

CHOICE_FILE = "choice.toml"
_SEEN = "Observations"


def _for_a_day(source: Source) -> Source:
    from rtnd_jax.io.load import is_timetable

    if (
        source.period
        or source.periods
        or source.model
        or not is_timetable(Path(source.instance))
    ):
        return source
    say(
        "Note: The counts are taken as a whole day's. --periods or --period says otherwise."
    )
    return replace(source, periods="day")


def calibrate(
    source: Source,
    design: Annotated[
        Path,
        typer.Argument(metavar="DESIGN", help="The links or lines that were observed."),
    ],
    journeys: Journeys,
    published: Published,
    frequency: Frequency = None,
    pair_counts: Annotated[
        Path | None, option("Transit trips, as from, to, observed.", _SEEN)
    ] = None,
    link_counts: Annotated[
        Path | None, option("Riders in one direction, as from, to, observed.", _SEEN)
    ] = None,
    line_counts: Annotated[
        Path | None, option("Boardings, as line, observed.", _SEEN)
    ] = None,
    same_riders: Annotated[
        bool, option("The counts are of one period's riders.", _SEEN, "--same-riders")
    ] = False,
    alpha: Annotated[float | None, option("Hold alpha at this value.")] = None,
    beta: Annotated[float | None, option("Hold beta at this value.")] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Fit the model to counted riders. --out writes what --model reads, or for observations --choice-file."""
    from rtnd_jax.analysis.calibration import calibrate_from
    from rtnd_jax.io.designs import load_design
    from rtnd_jax.io.formats.observations import read_observations
    from rtnd_jax.io.outputs.studies import calibration_record, choice_text
    from rtnd_jax.scoring.options import ScoringOptions

    files = {
        kind: path
        for kind, path in [
            ("pair_counts", pair_counts),
            ("link_counts", link_counts),
            ("line_counts", line_counts),
        ]
        if path
    }
    if published.files:
        if files or same_riders:
            raise InputError(
                "Published counts cannot be combined with --pair-counts, --link-counts, --line-counts or "
                "--same-riders. Drop one kind."
            )
        city = _for_a_day(source).open(design)
        held = {
            name: value
            for name, value in (("alpha", alpha), ("beta", beta))
            if value is not None
        }
        observed = with_frequency(load_design(city, design), frequency)
        published.run(city, observed, held, journeys.journeys(), out, json)
        return
    if len(files) != 1:
        raise InputError(
            "Give one of --pair-counts, --link-counts and --line-counts; or any of --station-counts, "
            "--station-pair-counts and --route-counts."
        )
    if published.fit is not None or published.pivot is not None:
        raise InputError(
            "--fit and --pivot are for counts of stations and routes. Drop them, or give such counts."
        )
    ((kind, path),) = files.items()
    city = source.open(design)
    observed = with_frequency(load_design(city, design), frequency)
    folder = (
        None
        if out is None
        else hold(OutputFolder(out, ["calibration"], inputs=[design, path]))
    )
    values, place = read_observations(
        city, path, kind, len(observed.stops) if isinstance(observed, rt.Lines) else 0
    )
    fit = calibrate_from(
        city,
        observed,
        kind,
        values,
        place,
        (alpha, beta),
        same_riders,
        ScoringOptions(**journeys.journeys()),
    )

    record = calibration_record(fit)
    if json:
        print(to_json(record), end="")
    else:
        rows = (
            [k, record[k], record["standard_errors"][k], *record["intervals"][k]]
            for k in ("alpha", "beta")
        )
        print_table(["", "estimate", "standard error", "95% low", "95% high"], rows)
        print_facts(
            {
                k: record[k]
                for k in (
                    "observations",
                    "log_likelihood",
                    "deviance",
                    "dispersion",
                    "r_squared",
                    "converged",
                )
            }
        )
    if folder is not None:
        folder.write_text("calibration.json", to_json(record))
        if fit.unidentified or not fit.converged or fit.beta < 0:
            say(
                f"Note: {folder.path / CHOICE_FILE} is not written, because this fit should not be used."
            )
        else:
            folder.write_text(CHOICE_FILE, choice_text(fit))
            say(f"Use the fit with --choice-file {folder.path / CHOICE_FILE}")
