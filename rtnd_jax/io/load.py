"""Recognises an instance's format and reads it."""

from pathlib import Path

from rtnd_jax.io.builtin import BUILT_IN
from rtnd_jax.io.covering import read_covering
from rtnd_jax.io.folder import read_folder
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance


def load(source: str | Path) -> Instance:
    """Reads a native folder, a covering file, or a built-in instance such as `marin9`."""
    path = Path(source).expanduser()
    if isinstance(source, str) and source in BUILT_IN:
        return BUILT_IN[source]()
    try:
        if path.is_dir():
            return read_folder(path)
        if path.exists():
            return read_covering(path)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check the path.") from None
    raise InputError(f"{source} does not exist. Give a folder, a file, or one of: {', '.join(BUILT_IN)}.")
