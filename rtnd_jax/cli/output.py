"""Results go to stdout; notes and progress go to stderr."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

SAID: set[str] = set()


def say_once(text: str) -> None:
    """For notes and warnings, which several steps of a command may give."""
    if text not in SAID:
        SAID.add(text)
        say(text)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def readable(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return " / ".join(map(readable, value))
    if isinstance(value, bool) or value is None:
        return {True: "yes", False: "no", None: ""}[value]
    if not isinstance(value, float | int):
        return str(value)
    if not math.isfinite(value):
        return f"{value:g}"
    if abs(value) < 1e-9:
        return "0"
    if abs(value) < 1e-3:
        return f"{value:.{2 - math.floor(math.log10(abs(value)))}f}".rstrip("0")
    digits = (
        0
        if abs(value) >= 1e5
        else 1
        if abs(value) >= 1e3
        else 2
        if abs(value) >= 100
        else 4
    )
    return f"{value:,.{digits}f}".rstrip("0").rstrip(".") if digits else f"{value:,.0f}"


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[Any]], title: str | None = None
) -> None:
    cells = [[readable(cell) for cell in row] for row in rows]
    table = Table(
        box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False
    )
    for column, name in enumerate(header):
        is_number = all(
            row[column].lstrip("-")[:1].isdigit() or row[column] in ("", "inf")
            for row in cells
        )
        table.add_column(
            Text(name),
            justify="right"
            if column and is_number and name not in ("stops", "name", "unit")
            else "left",
            overflow="fold",
        )
    for row in cells:
        table.add_row(*map(Text, row))
    # A file or a pipe has no edge to fold at.
    console = Console(width=None if sys.stdout.isatty() else 1000)
    if title:
        console.print(Text(title, "bold"))
    console.print(table)
    console.print()


def print_facts(facts: Mapping[str, Any], title: str | None = None) -> None:
    print_table(["", ""], facts.items(), title)
