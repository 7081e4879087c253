"""Gets JAX and the instance ready for a command."""

import hashlib
import platform
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.cli.options import option
from rtnd_jax.cli.output import say
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.files import cache_root


def cache_folder() -> Path:
    """One for each kind of processor: compiled code is not portable, and clusters share home folders."""
    features = platform.processor()
    if (listing := Path("/proc/cpuinfo")).exists():
        features = next(
            (row for row in listing.read_text().split("\n") if row.startswith(("flags", "Features"))), ""
        )
    return (
        cache_root() / f"programs-{hashlib.sha256((platform.machine() + features).encode()).hexdigest()[:10]}"
    )


def keep_compiled_programs() -> None:
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        say(f"Note: compiled programs are not kept, since {folder} cannot be made ({error.strerror}).")
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@dataclass
class Source:
    instance: Annotated[
        str, typer.Argument(metavar="INSTANCE", help="A folder, a file, or a name such as marin9.")
    ]
    demand: Annotated[
        str | None, option("Another demand: a table, a matrix, or FILE.omx:MATRIX.", "Instance")
    ] = None
    alt_time: Annotated[str | None, option("Other competing times, in the same forms.", "Instance")] = None
    day: Annotated[str | None, option("For GTFS: YYYY-MM-DD. Default: an early busy day.", "Instance")] = None
    period: Annotated[str | None, option("For GTFS. Default 07:00-09:00.", "Instance")] = None

    def open(self, needs_demand: bool = True) -> Any:
        keep_compiled_programs()
        city = rt.load(
            self.instance, demand=self.demand, alt_time=self.alt_time, day=self.day, period=self.period
        )
        if needs_demand and not city.demand.any():
            raise InputError(
                f"{self.instance} holds no demand. Name a file with --demand; rtnd convert lists the stations."
            )
        for note in city.notes:
            say(f"Note: {note}")
        return city


def refuse_to_overwrite(out: Path) -> None:
    if out.is_dir() and any(
        path.stem.lower().endswith(("nodes", "links", "demand")) for path in out.iterdir()
    ):
        raise InputError(f"{out} already holds tables, which would be lost. Choose another folder.")
