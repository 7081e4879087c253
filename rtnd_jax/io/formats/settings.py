"""Settings in TOML: an instance's defaults, economics, and fitted mode choice."""

import dataclasses
import json
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rtnd_jax.model.choice import Logit
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.errors import InputError, suggestion
from rtnd_jax.storage.files import check_version, plain, read_text

VERSION = 3


def read_settings(path: Path, known: Iterable[str]) -> dict[str, Any]:
    text = read_text(path)
    known = list(known)
    try:
        settings = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. Write each setting as key = value."
        ) from None
    check_version(path, settings.pop("version", 1), VERSION)
    for key in settings:
        if key not in known:
            row = next(
                (
                    n
                    for n, line in enumerate(text.split("\n"), 1)
                    if line.strip(" [\"'").startswith(key)
                ),
                1,
            )
            raise InputError(
                f"{path}, row {row}: unknown key '{key}'. {suggestion(key, known)}"
            )
    return settings


def settings_text(settings: Mapping[str, Any], version: int = 1) -> str:
    rows = [f"version = {version}\n"]
    for key, value in settings.items():
        # JSON's numbers, strings and lists are valid TOML, but for one control character.
        text = json.dumps(plain(value), ensure_ascii=False).replace("\x7f", "\\u007f")
        rows.append(f"{key} = {text}\n")
    return "".join(rows)


def load_economics(path: str | Path) -> Economics:
    """Reads prices.

    Args:
        path: a TOML file whose keys are those of `Economics`.

    Returns:
        The `Economics`.

    Example:
        >>> _ = Path("prices.toml").write_text("fare = 2")
        >>> rt.load_economics("prices.toml").fare
        2.0
    """
    settings = read_settings(
        Path(path), (field.name for field in dataclasses.fields(Economics))
    )
    try:
        return Economics(**settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_choice(path: str | Path) -> Logit:
    """Reads a logit.

    Args:
        path: a TOML file of alpha and beta, such as `rtnd calibrate` writes.

    Returns:
        The `Logit`.

    Example:
        >>> _ = Path("choice.toml").write_text("beta = 0.1")
        >>> rt.load_choice("choice.toml").beta
        0.1
    """
    settings = read_settings(Path(path), ["alpha", "beta", "covariance"])
    settings.pop("covariance", None)
    try:
        return Logit(**settings)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
