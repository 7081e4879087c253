"""The options that commands share, so that each has one name and one meaning."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.model.errors import InputError, check_option

_TRUTH = {"true": "1", "false": "0"}


def option(text: str, panel: str | None = None, *names: str, **settings: Any) -> Any:
    return typer.Option(
        *names, help=text, rich_help_panel=panel, show_default=False, **settings
    )


DesignsFile = Annotated[
    Path,
    typer.Argument(
        metavar="DESIGNS",
        help="Route sets, a link list, a result, a .npy or .npz batch, or today.",
    ),
]
Json = Annotated[bool, option("Print one JSON object.", None, "--json")]
Csv = Annotated[bool, option("Print CSV.", None, "--csv")]
Out = Annotated[
    Path | None, option("Write the results into this folder.", metavar="DIR")
]
Seed = Annotated[int, option("Seeds the random numbers. Default 0.")]
CostPerLine = Annotated[
    bool,
    option("Each line pays for its own links and stations.", None, "--cost-per-line"),
]
TransferPenalty = Annotated[
    float | None,
    option("Minutes for each change. Default: the instance's, or 0.", "Riders"),
]
AppraisalFile = Annotated[
    Path | None,
    option(
        "A TOML file of terms, which may be empty: adds npv and bcr.",
        "Economics",
        metavar="FILE",
    ),
]
Backend = Annotated[str, option("auto (the default), xla, cpu or cuda.")]


def _checked_tiles(address: str | None) -> str | None:
    from rtnd_jax.report.tiles import tiles_at

    tiles_at(address)
    return address


Tiles = Annotated[
    str | None,
    option(
        "The server of map.html's basemap, with {z}, {x} and {y}.",
        metavar="URL",
        callback=_checked_tiles,
    ),
]


def check_one_printer(json: bool, csv: bool) -> None:
    if json and csv:
        raise InputError(
            "--json and --csv both print the results. Choose one, or use --out for both."
        )


def numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{name} is {text!r}; give numbers with commas between them, such as 4,6,12."
        ) from None


def assignments(name: str, items: list[str]) -> dict[str, float]:
    values = {}
    for item in items:
        key, _, value = item.partition("=")
        try:
            values[key.strip().replace("-", "_")] = float(
                _TRUTH.get(value.strip().lower(), value)
            )
        except ValueError:
            raise InputError(
                f"{name} has {item!r}; give a name, '=' and a number, such as fare=4."
            ) from None
    return values


@dataclass
class Prices:
    economics: Annotated[
        Path | None, option("A TOML file of fares, costs and trains.", "Economics")
    ] = None
    fare: Annotated[
        float | None,
        option("For a trip, with subsidy. Default 5, or the mode's.", "Economics"),
    ] = None
    discount_rate: Annotated[
        float | None, option("A year, such as 0.03. Default 0.", "Economics")
    ] = None
    max_carriages: Annotated[
        int | None, option("Caps trains, and turns crowding on.", "Economics")
    ] = None
    max_load_factor: Annotated[
        float | None, option("Riders a place, at most. Default 1.", "Economics")
    ] = None
    seats: Annotated[
        float | None, option("A carriage; crowding starts at 1.4 × seats.", "Economics")
    ] = None
    layover: Annotated[
        float | None,
        option(
            "Time at the ends, as a share of the running time: 0.1. Default 0.",
            "Economics",
        ),
    ] = None
    fractional_fleet: Annotated[
        bool, option("Do not round fleets up.", "Economics", "--fractional-fleet")
    ] = False
    settings: Annotated[
        list[str] | None,
        option(
            "Any other key of the economics file.",
            "Economics",
            "--set",
            metavar="KEY=VALUE",
        ),
    ] = None

    def given(self, city: Any) -> Any:
        """The economics that the options ask for, or None if they say nothing."""
        from rtnd_jax.model.economics import FLAGS
        from rtnd_jax.model.instance import usual_economics

        values = {
            k: v
            for k, v in vars(self).items()
            if k not in ("economics", "settings") and v is not None and v is not False
        }
        values |= assignments("--set", self.settings or [])
        if not values and self.economics is None:
            return None
        base = vars(
            rt.load_economics(self.economics)
            if self.economics
            else usual_economics(city)
        )
        for key in values:
            check_option("economics key", key, base)
        values |= {key: bool(values[key]) for key in FLAGS if values.get(key) in (0, 1)}
        return rt.Economics(**base | values)


def appraisal_in(path: Path | None) -> Any:
    from rtnd_jax.io.formats.models import read_appraisal

    return None if path is None else read_appraisal(path)


def prices_for(city: Any, design: Any, given: Any) -> Any:
    """The economics that were given, or else the default ones if the design has what they need."""
    from rtnd_jax.model.instance import usual_economics

    untimed = isinstance(design, rt.Lines) and design.frequency is None
    return given or (None if untimed else usual_economics(city))


def objective_from(text: str) -> Any:
    if "=" not in text:
        return text
    weights: dict[str, Any] = assignments("--objective", text.split(","))
    return rt.Objective.weighted(**weights)
