"""Fitted models, and files of segments and of the terms of an appraisal."""

import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.model import appraisal, assumptions
from rtnd_jax.model.appraisal import Appraisal
from rtnd_jax.model.arrays import checked_number, checked_scalar
from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.model.fitted import Model
from rtnd_jax.model.periods import parse_periods
from rtnd_jax.storage.files import check_version, read_json, read_text, to_json
from rtnd_jax.storage.folders import OutputFolder

VERSION = 1
MODEL_FILE = "model.json"
VALUES = (
    *assumptions.NAMES,
    "alpha",
    "beta",
    "walk_weight",
    "wait_weight",
    "transfer_penalty",
)


def model_text(model: Model) -> str:
    return to_json(
        {
            "version": VERSION,
            "values": dict(model.values),
            "periods": model.periods,
            "segments": model.segments,
            "range": model.range,
            "outside": dict(model.outside),
            "zone_places": model.zone_places,
            "zone_ids": model.zone_ids,
            "pivot": model.pivot,
        }
    )


def save_model(model: Model, folder: str | Path) -> None:
    """Writes a fitted model, for `load(..., model=folder)` and `--model`.

    Args:
        model: from `fit_model`. A choice of your own is not saved.
        folder: it is made if need be. No file that we did not write is replaced.

    Example:
        >>> town = rt.generate("town", 40)
        >>> entries = rt.evaluate(town, town.plan, loads=True).entries
        >>> counts = dict(zip(town.station_ids, entries.tolist()))
        >>> rt.save_model(rt.fit_model(town, town.plan, station_counts=counts, fit=["alpha"]), "fit")
    """
    with OutputFolder(Path(folder), ["calibration"]) as output:
        write_model(model, output)


def write_model(model: Model, folder: OutputFolder) -> None:
    folder.write_text(MODEL_FILE, model_text(model))
    folder.write_text("calibration.json", to_json({"version": VERSION, **model.report}))


def read_model(source: Model | str | Path) -> Model:
    if isinstance(source, Model):
        return source
    path = Path(source).expanduser()
    path = path / MODEL_FILE if path.is_dir() else path
    remedy = "Give the folder that rtnd calibrate wrote with --fit and --out."
    if not path.is_file():
        raise InputError(f"{path} does not exist. {remedy}")
    content = read_json(path)
    if not isinstance(content, dict) or not {"values", "zone_ids"} <= content.keys():
        raise InputError(f"{path} is not a fitted model. {remedy}")
    check_version(path, content.get("version"), VERSION)
    try:
        return _model_from(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{path} is damaged. Calibrate again.") from None


def _model_from(content: dict[str, Any]) -> Model:
    values = {}
    for name, value in content["values"].items():
        check_option("value", name, VALUES)
        values[name] = float(
            checked_scalar(name, value, -np.inf if name == "alpha" else 0)
        )
    zone_ids = tuple(map(str, content["zone_ids"]))
    periods = tuple(content.get("periods") or ())
    if periods:
        parse_periods(periods)
    pivot = content.get("pivot")
    if pivot is not None:
        pivot = np.reshape(checked_number("pivot", pivot), len(zone_ids))
    span = None
    if content.get("range") is not None:
        low, high = (float(checked_scalar("range", end)) for end in content["range"])
        span = low, high
    outside = {
        station: float(checked_scalar(f"outside {station}", trips))
        for station, trips in content.get("outside", {}).items()
    }
    segments = tuple(map(dict, content.get("segments") or ()))
    return Model(
        values,
        periods,
        segments,
        zone_ids,
        content.get("zone_places", ""),
        pivot,
        outside,
        span,
    )


def read_toml(path: Path, newest: int = 1) -> dict[str, Any]:
    try:
        content = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. Write each setting as key = value."
        ) from None
    check_version(path, content.pop("version", 1), newest)
    return content


def read_appraisal(path: Path) -> Appraisal:
    try:
        content = read_toml(path)
        for key in content:
            check_option("key", key, appraisal.KEYS)
        return Appraisal(**content)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def read_segments(
    source: str | Path | Sequence[Mapping[str, Any]],
) -> list[Mapping[str, Any]]:
    listed: Any = source
    if isinstance(source, str | Path):
        content = read_toml(Path(source))
        listed = content.get("segment") if content.keys() == {"segment"} else None
    if (
        not isinstance(listed, list | tuple)
        or not listed
        or not all(isinstance(own, Mapping) for own in listed)
    ):
        raise InputError(
            f'{source} is no list of segments. Start each with [[segment]], and give its name = "..." below.'
        )
    return list(listed)
