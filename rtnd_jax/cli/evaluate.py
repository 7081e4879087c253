"""rtnd evaluate"""

from dataclasses import is_dataclass
from pathlib import Path
from typing import Annotated, Any

import rtnd_jax as rt
from rtnd_jax.cli.groups import hold
from rtnd_jax.cli.options import (
    CostPerLine,
    Csv,
    DesignsFile,
    Json,
    Out,
    Prices,
    Tiles,
    check_one_printer,
    objective_from,
    option,
    prices_for,
)
from rtnd_jax.cli.output import print_table, say, say_once
from rtnd_jax.cli.printing import print_design, print_riders
from rtnd_jax.cli.riders import Keeping, Reach, Riders, with_frequency
from rtnd_jax.cli.robust import Robustness, print_assessment
from rtnd_jax.cli.startup import Source
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import folder_for_view

MOST_ROWS = 200
MOST_WARNED = 3
_COLUMNS = (
    "name",
    "ridership",
    "build_cost",
    "mean_time",
    "route_time",
    "direct_trips",
    "unserved",
    "accessibility",
)


def evaluate(
    source: Source,
    designs: DesignsFile,
    riders: Riders,
    prices: Prices,
    keeping: Keeping,
    reach: Reach,
    robustness: Robustness,
    objective: Annotated[
        str | None,
        option("The score that --robust applies to. Default ridership.", "Robustness"),
    ] = None,
    cost_per_line: CostPerLine = False,
    out: Out = None,
    tiles: Tiles = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Score the designs in a file."""
    import jax

    from rtnd_jax.io.designs import read_batches
    from rtnd_jax.io.outputs.robust import assessment_record
    from rtnd_jax.io.outputs.scores import records_to_csv, score_records
    from rtnd_jax.io.outputs.stations import rider_tables
    from rtnd_jax.model.line_sets import joined
    from rtnd_jax.paths.compiling import running_once

    check_one_printer(json, csv)
    city = source.open(designs, keeping.keep, needs_demand=not reach.given)
    economics = prices.given(city)
    keep = keeping.kept(city)
    batches = [
        (names, with_frequency(batch, keeping.frequency))
        for names, batch in read_batches(city, designs, keep is None)
    ]
    keeping.note_if_alone(city, [designs])
    arguments = riders.arguments(city, keep or batches[0][1][0])
    arguments |= {
        "cost_per_line": cost_per_line,
        "keep": keep,
        "accessibility": reach.asked(city),
    }
    records: list[dict[str, Any]] = []
    models = robustness.models(city)
    if objective is not None and models[0][1] is None:
        raise InputError(
            "--objective says what --robust applies to. Add --robust, or drop it."
        )
    folder = (
        None
        if out is None
        else hold(
            folder_for_view(
                out, ["scores", "report"], designs, source.files + keeping.files
            )
        )
    )
    is_single = len(batches) == len(batches[0][0]) == 1
    for names, batch in batches:
        by_station = is_single and isinstance(batch, rt.Lines)
        priced = prices_for(city, batch, economics)
        try:
            with jax.enable_x64(), running_once(), waiting("scoring"):
                scores = jax.device_get(
                    rt.evaluate(
                        city, batch, economics=priced, loads=by_station, **arguments
                    )
                )
        except InputError as error:
            raise InputError(f"{designs}: {error}") from None
        plain = [
            {"name": name, **own}
            for name, own in zip(names, score_records(scores, batch))
        ]
        if by_station:
            whole = batch[0] if keep is None else joined(keep, batch[0])
            plain[0] |= rider_tables(city, whole, scores[0])
        for label, model in models:
            if model is None:
                records += plain
                continue
            with jax.enable_x64(), waiting("scoring what may go wrong"):
                aim = objective_from(objective or "ridership")
                found = rt.assess(
                    city, batch, model, objective=aim, economics=priced, **arguments
                )
            robust = (
                assessment_record(city, found, index) for index in range(len(names))
            )
            records += [
                own | label | {"robust_value": r["value"], "robust": r}
                for own, r in zip(plain, robust)
            ]
    _warn(city, records, batch[0] if is_single else None, arguments.get("keep"))
    _note_other_settings(city, designs, arguments, economics)

    if json or csv:
        print(
            to_json({"designs": records}) if json else records_to_csv(records), end=""
        )
    elif len(records) == 1:
        print_design(
            city,
            batch[0],
            scores[0],
            records[0]["name"],
            arguments | {"economics": priced},
            money=economics is not None,
        )
        print_riders(city, records[0])
        if "robust" in records[0]:
            print_assessment(records[0]["robust"])
    else:
        money = (
            ("operating_profit", "profit") if economics or "fleet" in records[0] else ()
        )
        header = [
            name
            for name in (*_COLUMNS, *money, "gamma", "failure_rate", "robust_value")
            if name in records[0]
        ]
        print_table(
            header,
            ([record.get(name) for name in header] for record in records[:MOST_ROWS]),
        )
        if len(records) > MOST_ROWS:
            say(
                f"Showing {MOST_ROWS} of {len(records):,} designs. Use --csv or --json for all."
            )
    if folder is not None:
        folder.write_text("scores.csv", records_to_csv(records))
        folder.write_text("scores.json", to_json({"version": 1, "designs": records}))
        for table in records[0].keys() & {"stations", "routes"}:
            folder.write_text(f"scores.{table}.csv", records_to_csv(records[0][table]))
        if len(records) == 1:
            from rtnd_jax.report.page import write_report

            shown = economics if isinstance(batch, rt.Links) else priced
            write_report(
                city,
                batch[0],
                folder,
                arguments | {"economics": shown},
                records[0],
                tiles=tiles,
            )


def _fields(value: Any) -> Any:
    return (type(value), vars(value)) if is_dataclass(value) else value


def _note_other_settings(
    city: Any, designs: Path, arguments: dict[str, Any], economics: Any
) -> None:
    from rtnd_jax.io.outputs.results import read_result, saved_options
    from rtnd_jax.model.instance import usual_economics
    from rtnd_jax.scoring.options import ScoringOptions, checked_options

    try:
        saved = saved_options(designs, read_result(designs))
    except InputError:
        # Not a result, or one with a parameter for each pair, which it keeps only as a digest.
        return
    now = vars(
        checked_options(
            ScoringOptions(economics=economics or usual_economics(city), **arguments),
            city,
        )
    )
    if others := [
        k for k, v in saved.items() if v is not None and _fields(v) != _fields(now[k])
    ]:
        found = ", ".join(
            f"{k} {saved[k]}" if k != "economics" else "other economics" for k in others
        )
        say(
            f"Note: {designs} was found with {found}. Give the same options for the same scores."
        )


def _warn(city: Any, records: list[dict[str, Any]], design: Any, keep: Any) -> None:
    from rtnd_jax.io.outputs.result_warnings import warnings_about

    shown = city if len(records) <= MOST_ROWS else None
    doubtful = [
        (record["name"], texts)
        for record in records
        if (texts := warnings_about(record | {"scores": record}, shown, design, keep))
    ]
    for name, texts in doubtful[:MOST_WARNED]:
        say_once(f"Warning: {name}: {' '.join(texts)}")
    if len(doubtful) > MOST_WARNED:
        say_once(
            f"Warning: {len(doubtful) - MOST_WARNED:,} more designs have such warnings; see --json."
        )
