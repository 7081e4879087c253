"""Shows that a long piece of work is still going on."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from rtnd_jax.cli.output import say

# Seconds between lines where there is no terminal.
_QUIET = 10


@contextmanager
def waiting(work: str) -> Iterator[None]:
    if sys.stderr.isatty():
        columns = (
            SpinnerColumn(),
            TextColumn("{task.description}", markup=False),
            TimeElapsedColumn(),
        )
        with Progress(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
        ) as shown:
            shown.add_task(work, total=None)
            yield
        return
    began = time.monotonic()
    done = threading.Event()

    def report() -> None:
        while not done.wait(_QUIET):
            say(f"{time.monotonic() - began:.0f} s: {work}")

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        done.set()
