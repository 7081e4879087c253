"""rtnd generate"""

from pathlib import Path
from typing import Annotated

import typer

import rtnd_jax as rt
from rtnd_jax.cli.options import Seed, option
from rtnd_jax.cli.output import say
from rtnd_jax.cli.startup import refuse_to_overwrite
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import InputError, check_option


def generate(
    kind: Annotated[
        str,
        typer.Argument(
            help="grid, delaunay, town, or a layout: 6x2, 7x3, 8x3, 15x5 or 20x6."
        ),
    ],
    out: Annotated[Path, option("The new instance's folder.", metavar="DIR")],
    stations: Annotated[
        int | None,
        option("3 to 1,000, or up to 20,000 for a town. Default 30, or 400."),
    ] = None,
    columns: Annotated[
        int | None, option("Of a grid. Default: about as many as its rows.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Write a random city as a native folder."""
    from rtnd_jax.io.cities.generate import LAYOUTS
    from rtnd_jax.io.formats.native_writer import write_folder

    check_option("kind", kind, ["grid", "delaunay", "town", *LAYOUTS])
    refuse_to_overwrite(out)
    if kind in LAYOUTS:
        if stations is not None or columns is not None:
            raise InputError(
                f"The {kind} layout fixes its stations. Drop --stations and --columns."
            )
        city, plan = rt.generate_layout(kind, seed)
    else:
        city = rt.generate(
            kind,
            (400 if kind == "town" else 30) if stations is None else stations,
            seed,
            columns=columns,
        )
        plan = city.plan
    with waiting(f"writing {out}"):
        write_folder(city, out, plan)
    say(f"Wrote {len(city.station_ids)} stations and {len(city.links)} links to {out}.")
