"""rtnd sensitivity"""

from dataclasses import dataclass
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
    Seed,
    Tiles,
    check_one_printer,
    numbers,
    objective_from,
    option,
    prices_for,
)
from rtnd_jax.cli.output import print_table
from rtnd_jax.cli.riders import Keeping, Riders, with_frequency
from rtnd_jax.cli.startup import Source
from rtnd_jax.model.errors import InputError, check_amount, check_count
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import OutputFolder, folder_for_view

MOST_DETAILED = 3
_MOST_VALUES = 1000


@dataclass
class Questions:
    objective: Annotated[
        str,
        option(
            "For the grid and intervals: ridership (the default), profit, ...", "Study"
        ),
    ] = "ridership"
    alphas: Annotated[
        str | None, option("The grid's alphas: LOW:HIGH:COUNT, or a list.", "Study")
    ] = None
    betas: Annotated[
        str | None, option("The grid's betas: LOW:HIGH:COUNT, or a list.", "Study")
    ] = None
    alpha_error: Annotated[
        float | None, option("Alpha's standard error, for intervals.", "Study")
    ] = None
    beta_error: Annotated[
        float | None, option("Beta's standard error, for intervals.", "Study")
    ] = None
    level: Annotated[float, option("Of the intervals. Default 0.95.", "Study")] = 0.95
    samples: Annotated[
        int, option("Draws for the sampled intervals. Default 1,000.", "Study")
    ] = 1000
    top: Annotated[
        int, option("How many links and lines to rank. Default 10.", "Study")
    ] = 10
    seed: Seed = 0

    def covariance(self, choice_file: Path | None) -> Any:
        from rtnd_jax.io.formats.settings import read_settings

        if self.alpha_error is not None or self.beta_error is not None:
            check_amount("--alpha-error", self.alpha_error)
            check_amount("--beta-error", self.beta_error)
            return [[(self.alpha_error or 0) ** 2, 0], [0, (self.beta_error or 0) ** 2]]
        return choice_file and read_settings(
            choice_file, ["alpha", "beta", "covariance"]
        ).get("covariance")


def _axis(name: str, text: str | None, own: float) -> list[float]:
    if text is None or ":" not in text:
        return [own] if text is None else sorted(set(numbers(name, text)))
    parts = numbers(name, text.replace(":", ","))
    if len(parts) != 3 or parts[2] % 1 or not 2 <= parts[2] <= _MOST_VALUES:
        raise InputError(
            f"{name} is {text!r}; give LOW:HIGH:COUNT with a count from 2 to 1,000, such as 0.1:1:50."
        )
    return [
        parts[0] + (parts[1] - parts[0]) * step / (parts[2] - 1)
        for step in range(int(parts[2]))
    ]


def sensitivity(
    source: Source,
    designs: DesignsFile,
    riders: Riders,
    prices: Prices,
    keeping: Keeping,
    ask: Questions,
    cost_per_line: CostPerLine = False,
    out: Out = None,
    tiles: Tiles = None,
    json: Json = False,
    csv: Csv = False,
) -> None:
    """Show what hangs on alpha and beta: derivatives, a grid, intervals, and where a minute counts most."""
    import jax

    from rtnd_jax.io.outputs import studies
    from rtnd_jax.io.outputs.scores import records_to_csv
    from rtnd_jax.model.parameters import parameters_of
    from rtnd_jax.report.page import write_report

    check_one_printer(json, csv)
    check_count("--top", ask.top, 0)
    city = source.open(designs, keeping.keep)
    names, batch = rt.load_designs(city, designs)
    batch = with_frequency(batch, keeping.frequency)
    keep = keeping.kept(city)
    shared: dict[str, Any] = riders.arguments(city, keep or batch[0]) | {
        "keep": keep,
        "economics": prices_for(city, batch, prices.given(city)),
        "cost_per_line": cost_per_line,
    }
    objective = objective_from(ask.objective)
    covariance = ask.covariance(riders.choice_file)
    axes = [
        _axis(
            f"--{k}s",
            getattr(ask, f"{k}s"),
            float(parameters_of(shared["choice"]).get(k, 0)),
        )
        for k in ("alpha", "beta")
    ]
    folder = (
        None
        if out is None
        else hold(folder_for_view(out, ["study", "report"], designs, source.files))
    )

    found: dict[str, Any] = {"elasticities": rt.sensitivity(city, batch, **shared)}
    records = studies.design_records(city, names, found["elasticities"], ask.top)
    content: dict[str, Any] = {"version": studies.VERSION, "designs": records}
    if ask.alphas or ask.betas:
        with jax.enable_x64():
            grid = found["sweep"] = rt.sweep(
                city, batch, *axes, objective=objective, **shared
            )
        content["sweep"] = studies.sweep_record(grid, names)
        regret = grid.regret
        best = grid.best
        for design, record in enumerate(records):
            record["regret"] = studies.regret_record(design, regret, best)
    if covariance is not None:
        drawing: dict[str, Any] = {
            "level": ask.level,
            "samples": ask.samples,
            "seed": ask.seed,
        }
        found["intervals"] = rt.intervals(
            city, batch, covariance, objective=objective, **drawing, **shared
        )
        for design, record in enumerate(records):
            record["interval"] = studies.interval_record(found["intervals"], design)

    table = records_to_csv([studies.flat_record(record) for record in records])
    if json or csv:
        print(to_json(content) if json else table, end="")
    else:
        _print(content, ask, dict(zip(city.station_ids, city.station_names)))
    if folder is not None:
        folder.write_text("sensitivity.json", to_json(content))
        folder.write_text("sensitivity.csv", table)
        if "sweep" in found:
            folder.write_text(
                "sweep.csv", records_to_csv(studies.sweep_rows(found["sweep"], names))
            )
        busiest = batch[int(found["elasticities"].scores.ridership.argmax())]
        write_report(
            city,
            busiest,
            folder,
            shared,
            pictures=_save_plots(found, names, folder),
            tiles=tiles,
        )


def _save_plots(
    found: dict[str, Any], names: list[str], folder: OutputFolder
) -> list[Path]:
    from rtnd_jax.report.figures import save_figure

    for name, study in found.items():
        save_figure(rt.plot_study(study, names), folder, name)
    return [folder.path / f"{name}.png" for name in found]


def _print(content: dict[str, Any], ask: Questions, stations: dict[Any, str]) -> None:
    records = content["designs"]
    for score, by in records[0]["elasticities"].items():
        rows = (
            [r["name"], r[score], *r["elasticities"][score].values()] for r in records
        )
        print_table(
            ["name", score, *by],
            rows,
            f"Elasticities of {score}: its change in % for 1% more",
        )
        rows = ([r["name"], *r["derivatives"][score].values()] for r in records)
        print_table(["name", *by], rows, f"Derivatives of {score}")
    for record in sorted(records, key=lambda record: -record["ridership"])[
        :MOST_DETAILED
    ]:
        gains = [
            [f"link {stations[g['link'][0]]}-{stations[g['link'][1]]}", g["gain"]]
            for g in record["links"]
        ]
        gains += [[f"line {g['line']}", g["gain"]] for g in record.get("lines", [])]
        print_table(
            ["", "riders"],
            gains,
            f"{record['name']}: where a minute saved wins the most",
        )
    for key, title in [
        ("regret", f"{ask.objective} over the grid"),
        ("interval", f"{ask.level:.0%} intervals of {ask.objective}"),
    ]:
        if key in records[0]:
            print_table(
                ["name", *records[0][key]],
                ([r["name"], *r[key].values()] for r in records),
                title,
            )
    if switches := content.get("sweep", {}).get("switches"):
        print_table(
            list(switches[0]),
            (list(s.values()) for s in switches[:: -(-len(switches) // 20)]),
            "The best design changes at",
        )
    elif "sweep" in content:
        print("One design is the best on the whole grid.")
