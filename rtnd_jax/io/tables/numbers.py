"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_OTHER = {",": ".", ".": ","}


class DecimalMark(NamedTuple):
    mark: str | None  # None if the table cannot be read without a guess
    doubtful: str | None = (
        None  # a cell such as 1.200, where nothing in the table says what it means
    )


def decimal_mark(cells: Iterable[str], delimiter: str) -> DecimalMark:
    """The decimal mark that a table's numbers use. Its delimiter settles what they leave open, where it can."""
    doubtful: dict[str, str] = {}
    proved = None
    for cell in cells:
        last = max(cell.rfind(","), cell.rfind("."))
        if last < 0:
            continue
        mark = cell[last]
        if not _GROUPED[mark].fullmatch(cell.strip()):
            if mark == "," or "," in cell:
                return DecimalMark(mark)
            proved = "."
        elif cell.count(mark) > 1:
            proved = proved or _OTHER[mark]
        else:
            doubtful.setdefault(mark, cell.strip())
    if proved or not doubtful:
        return DecimalMark(proved or ".")
    if "," in doubtful:
        # Semicolons are what spreadsheets use where the comma marks decimals.
        return DecimalMark("," if delimiter == ";" else None, doubtful[","])
    if delimiter == ";":
        return DecimalMark(None, doubtful["."])
    return DecimalMark(".", doubtful["."] if delimiter in ("\t", "|") else None)


def parse_number(cell: str, mark: str = ".") -> float | None:
    """The number in a cell, or None if it holds something else."""
    text = re.sub(
        r"(?<=\d)[ \u00a0\u202f'](?=\d{3}(\D|$))", "", cell.strip().replace("−", "-")
    )
    whole, point, fraction = text.partition(mark)
    if _GROUPED[_OTHER[mark]].fullmatch(whole):
        whole = whole.replace(_OTHER[mark], "")
    text = whole + "." * bool(point) + fraction
    return float(text) if _NUMBER.fullmatch(text) else None
