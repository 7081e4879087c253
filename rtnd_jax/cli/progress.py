"""Shows how a search is going: as a bar on a terminal, and elsewhere as a line now and then."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from rtnd_jax.cli.output import readable, say

# Seconds between lines of progress, and between lines that only say what is keeping the search.
_QUIET = 5
_SILENT = 10
_PREPARING = "preparing and compiling"


def _text(name: str, state: Any) -> str:
    best = (
        "no feasible design yet"
        if state.objective is None
        else f"best {name} {readable(state.objective)}"
    )
    return f"{best}, {state.evaluations:,} designs"


def progress_bar(name: str) -> AbstractContextManager[Callable[[Any], None]]:
    """It gives the function that takes each `Progress` of a search for this objective."""
    return _bar(name) if sys.stderr.isatty() else _lines(name)


@contextmanager
def _bar(name: str) -> Iterator[Callable[[Any], None]]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TimeElapsedColumn(),
    )
    with Progress(
        *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task(_PREPARING, total=1)
        yield lambda state: bar.update(
            task, completed=state.done, description=_text(name, state)
        )


@contextmanager
def _lines(name: str) -> Iterator[Callable[[Any], None]]:
    began = heard_at = time.monotonic()
    last_line = -_QUIET
    work = _PREPARING
    done = threading.Event()

    def show(state: Any) -> None:
        nonlocal last_line, heard_at, work
        work = "scoring"
        if state.iterations and state.seconds - last_line >= _QUIET:
            say(f"{state.seconds:.0f} s: {_text(name, state)}")
            last_line = state.seconds
            heard_at = time.monotonic()

    def break_silence() -> None:
        nonlocal heard_at
        while not done.wait(1):
            if time.monotonic() - heard_at >= _SILENT:
                heard_at = time.monotonic()
                say(f"{heard_at - began:.0f} s: {work}")

    threading.Thread(target=break_silence, daemon=True).start()
    try:
        yield show
    finally:
        done.set()
