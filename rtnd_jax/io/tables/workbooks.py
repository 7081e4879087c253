"""Sheets of an .xlsx workbook, as cells for the table reader."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

from rtnd_jax.io.tables.cells import Cells
from rtnd_jax.model.errors import InputError, import_extra
from rtnd_jax.storage.files import check_archive

_MOST_CELLS = 50_000_000


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value % 1 == 0:
        value = int(value)
    # An id shown as 007 is stored as 7, with a format of zeros.
    if (
        type(value) is int
        and len(cell.number_format) > 1
        and set(cell.number_format) == {"0"}
    ):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else str(value)


def read_workbook(path: Path) -> dict[str, Cells]:
    """The sheets that hold anything, by name."""
    openpyxl = import_extra("openpyxl", "formats")
    check_archive(path)
    sheets = {}
    size = 0
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            # It warns of styles and extensions, which do not touch the values.
            warnings.simplefilter("ignore")
            for sheet in openpyxl.load_workbook(
                file, read_only=True, data_only=True
            ).worksheets:
                cells = Cells(f"{path}, sheet '{sheet.title}'", [], [], "")
                sheet.reset_dimensions()
                for number, row in enumerate(sheet.iter_rows(), 1):
                    if (size := size + len(row) + 1) > _MOST_CELLS:
                        raise InputError(
                            f"{path} has over {_MOST_CELLS:,} cells. Cut it down, or save it as CSV."
                        )
                    if "".join(texts := list(map(_text, row))).strip():
                        cells.rows.append(texts)
                        cells.numbers.append(number)
                if cells.rows:
                    sheets[sheet.title] = cells
    except InputError:
        raise
    except (KeyError, ValueError, SyntaxError, OSError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path} is not a readable workbook ({error}). Save it again as .xlsx."
        ) from None
    if not sheets:
        raise InputError(f"{path} is empty. Give a sheet with a header row.")
    return sheets
