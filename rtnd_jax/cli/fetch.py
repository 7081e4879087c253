"""rtnd fetch"""

from pathlib import Path
from typing import Annotated

import typer

from rtnd_jax.cli.options import option
from rtnd_jax.cli.output import say
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import InputError, counted


def fetch(
    out: Annotated[Path, option("The folder to fill.", metavar="DIR")],
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME]...", help="Such as porto_alegre. By default, all."
        ),
    ] = None,
) -> None:
    """Download the public data that the tests, benchmarks and tutorial use."""
    from rtnd_jax.io.cities.samples import fetch_samples

    with waiting("downloading"):
        faults = [fault for _, fault in fetch_samples(out, names or [])]
    say(
        f"{out} has {counted(faults.count(None), 'file')}, checked by hash. The manual gives their sources and terms."
    )
    if missing := list(dict.fromkeys(filter(None, faults))):
        raise InputError("Not everything was fetched:\n" + "\n".join(missing))
