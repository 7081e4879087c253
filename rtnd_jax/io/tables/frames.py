"""A pandas DataFrame in place of a file."""

import os
from collections.abc import Callable
from typing import Any

from rtnd_jax.io.tables.cells import parse_cells
from rtnd_jax.model.errors import InputError


def as_table(value: Any, name: str, as_path: Callable[[Any], Any]) -> Any:
    """A DataFrame as cells, which are then read as a file's are. Its index counts, unless it only numbers the rows."""
    if value is None or isinstance(value, str | os.PathLike):
        return value and as_path(value)
    if not hasattr(value, "to_csv") or not hasattr(value, "index"):
        raise InputError(
            f"{name} is a {type(value).__name__}; give a path or a pandas DataFrame."
        )
    frame = value.to_frame(value.name or name) if value.ndim == 1 else value
    is_matrix = set(map(str, frame.columns)) == set(map(str, frame.index))
    text = frame.to_csv(index=is_matrix or any(frame.index.names), lineterminator="\n")
    return parse_cells(text, "utf-8", f"The {name} DataFrame")._replace(delimiter="")
