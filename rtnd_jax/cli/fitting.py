"""The part of rtnd calibrate that fits a whole model to published counts."""

import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import rtnd_jax as rt
from rtnd_jax.cli.groups import hold
from rtnd_jax.cli.options import option
from rtnd_jax.cli.output import print_table, say, say_once
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import Note
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import OutputFolder

_PANEL = "Published counts"


@dataclass
class Published:
    station_counts: Annotated[
        Path | None, option("Entries, as station, observed.", _PANEL)
    ] = None
    station_pair_counts: Annotated[
        Path | None, option("Trips between stations, as from, to, observed.", _PANEL)
    ] = None
    route_counts: Annotated[
        Path | None, option("Boardings, as route, observed.", _PANEL)
    ] = None
    fit: Annotated[
        str | None,
        option("all (the default), or names such as alpha,beta,parking.", _PANEL),
    ] = None
    pivot: Annotated[
        bool | None,
        option(
            "Then scale each zone's trips to meet the counts. The default with all.",
            _PANEL,
        ),
    ] = None

    @property
    def files(self) -> dict[str, Path]:
        return {
            name: path
            for name, path in vars(self).items()
            if name.endswith("counts") and path
        }

    def run(
        self,
        city: Any,
        design: Any,
        held: dict[str, float],
        options: dict[str, Any],
        out: Path | None,
        json: bool,
    ) -> None:
        """`held` are the values of alpha and beta that are not to be fitted."""
        from rtnd_jax.io.outputs import fits
        from rtnd_jax.model.parameters import with_parameters
        from rtnd_jax.scoring.options import ScoringOptions, checked_options

        folder = (
            None
            if out is None
            else hold(OutputFolder(out, ["calibration"], inputs=self.files.values()))
        )
        choice = checked_options(ScoringOptions(), city).choice
        given = [
            name
            for name in ("walk_weight", "wait_weight", "transfer_penalty")
            if options[name] is not None
        ]
        fit = [
            *(self.fit or "all").split(","),
            *(f"-{name}" for name in (*held, *given)),
        ]
        began = time.monotonic()
        with warnings.catch_warnings(record=True) as caught, waiting("fitting"):

            def show(step: str) -> None:
                for warning in caught:
                    say_once(
                        f"{'Note' if warning.category is Note else 'Warning'}: {warning.message}"
                    )
                say(f"{time.monotonic() - began:.0f} s: {step}")

            model = rt.fit_model(
                city,
                design,
                **self.files,
                fit=fit,
                pivot=self.pivot,
                progress=show,
                choice=with_parameters(choice, held) if held else None,
                **options,
            )
        show("done")
        report = model.report
        if json:
            print(to_json(report), end="")
        else:
            rows = (
                [
                    float(f"{value:.3g}") if isinstance(value, float) else value
                    for value in own.values()
                ]
                for own in report["parameters"]
            )
            print_table(["", "estimate", "95% low", "95% high", "prior"], rows)
            print_table(["", "forecast", "R²", "%RMSE"], fits.agreement_rows(report))
            print(fits.range_words(report))
        if folder is not None:
            from rtnd_jax.report.calibration import PAGE, write_calibration

            fits.write_fit(model, folder)
            write_calibration(
                city, report, [str(warning.message) for warning in caught], folder
            )
            say(
                f"Use the fit with --model {folder.path}. Its report is {folder.path / PAGE}."
            )
