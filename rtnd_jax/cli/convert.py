"""rtnd convert"""

from pathlib import Path
from typing import Annotated

import typer

import rtnd_jax as rt
from rtnd_jax.cli.options import option
from rtnd_jax.cli.output import say
from rtnd_jax.cli.startup import Source, refuse_to_overwrite
from rtnd_jax.cli.waiting import waiting


def convert(
    source: Source,
    out: Annotated[
        Path,
        option(
            "A folder for the instance; for a design, a .json, .csv, .txt, .lin, .geojson or .zip file."
        ),
    ],
    design: Annotated[
        Path | None,
        typer.Argument(metavar="[DESIGN]", help="Convert this design instead."),
    ] = None,
) -> None:
    """Write an instance as a native folder, or a design in another format."""
    from rtnd_jax.io.designs import load_design
    from rtnd_jax.io.save import write_design

    city = source.open(design, needs_demand=False)
    if design is not None:
        write_design(city, load_design(city, design), out, [design, *source.files])
    else:
        refuse_to_overwrite(out)
        with waiting(f"writing {out}"):
            rt.save(city, out)
    say(f"Wrote {out}.")
