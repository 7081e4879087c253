"""The `rtnd` command: its subcommands, and how errors become exit statuses."""

import atexit
import gc
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from rtnd_jax.cli import (
    background,
    calibrate,
    compare,
    convert,
    design,
    doctor,
    evaluate,
    fetch,
    generate,
    info,
    measures,
    report,
    reproduce,
    sensitivity,
)
from rtnd_jax.cli.cache import CACHE_WARNING, mend_cache
from rtnd_jax.cli.groups import with_groups
from rtnd_jax.cli.help import Command, Group
from rtnd_jax.cli.output import SAID, say, say_once
from rtnd_jax.model.errors import InfeasibleError, InputError, LostProcessError, Note

_PLAIN: dict[str, Any] = {
    "no_args_is_help": True,
    "add_completion": False,
    "pretty_exceptions_enable": False,
}
app = typer.Typer(cls=Group, **_PLAIN)
design_app = typer.Typer(
    cls=Group,
    **_PLAIN,
    help="Search for the best links, lines, service or whole network.",
)

for command in (
    info.info,
    evaluate.evaluate,
    compare.compare,
    sensitivity.sensitivity,
    calibrate.calibrate,
    measures.measures,
    report.report,
    generate.generate,
    convert.convert,
    fetch.fetch,
    reproduce.reproduce,
    doctor.doctor,
):
    app.command(cls=Command)(with_groups(command))
for kind in (design.links, design.lines, design.service, design.network):
    design_app.command(cls=Command)(with_groups(kind))
app.add_typer(design_app, name="design")


def _show_version(wanted: bool) -> None:
    if wanted:
        import rtnd_jax

        print(f"rtnd-jax {rtnd_jax.__version__}")
        raise typer.Exit


@app.callback()
def _rtnd(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, help="Show the version."),
    ] = False,
) -> None:
    """Rapid transit network design. Try: rtnd design links marin9 --budget 48 --choice threshold"""


def _show_warning(message: Warning | str, category: type, *_: Any, **__: Any) -> None:
    label = "Note" if issubclass(category, Note) else "Warning"
    say_once(mend_cache(str(message)) or f"{label}: {message}")


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # Importing and tracing make many objects that last. Collecting them at the exit is wasted too.
        gc.set_threshold(200_000, 50, 50)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal may lack a letter of a station's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.filterwarnings("always", CACHE_WARNING)
        warnings.showwarning = _show_warning
        SAID.clear()
        try:
            app(arguments, prog_name="rtnd")
        except InfeasibleError as error:
            say(f"Infeasible: {error}")
            sys.exit(3)
        except InputError as error:
            for note in getattr(error, "__notes__", ()):
                say(f"Note: {note}")
            say(f"Error: {error}")
            sys.exit(2)
        except SystemExit as ended:
            if arguments is None and background.is_busy():
                # An orderly exit would wait for work that nobody wants any more.
                sys.stdout.flush()
                os._exit(ended.code if isinstance(ended.code, int) else 1)
            raise
        except MemoryError:
            say("Error: out of memory. Use a smaller instance, batch or population.")
            sys.exit(1)
        except LostProcessError as error:
            say(f"Error: {error}")
            # An orderly exit would wait for the process that is gone.
            os._exit(1)
