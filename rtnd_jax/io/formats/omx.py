"""Open Matrix files: demand or skims, matched by zone id."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.model.errors import InputError, import_extra
from rtnd_jax.model.topology import find_station
from rtnd_jax.model.zones import check_zone_count


def read_omx(
    path: Path, matrix: str | None, name: str, positions: Mapping[str, int]
) -> tuple[dict[str, Any], list[str]]:
    h5py = import_extra("h5py", "formats")
    notes = []
    try:
        with h5py.File(path, "r") as file:
            names = list(file["data"])
            if matrix not in names and (matrix is not None or len(names) != 1):
                raise InputError(
                    f"{path} holds the matrices {', '.join(names)}. Pick one, as {path}:{names[0]}"
                )
            stored = file["data"][matrix or names[0]]
            if (
                stored.ndim != 2
                or stored.shape[0] != stored.shape[1]
                or stored.dtype.kind not in "iuf"
            ):
                raise InputError(
                    f"{path}: the matrix has shape {stored.shape}. Give a square matrix of numbers."
                )
            check_zone_count(len(stored), str(path))
            lookups = {
                key: ids[()]
                for key, ids in file.get("lookup", {}).items()
                if ids.shape == stored.shape[:1]
            }
            values = np.array(stored, float)
            unknown = _marked_unknown(stored, values)
    except (OSError, KeyError, IndexError, AttributeError) as error:
        raise InputError(
            f"{path} is not a readable OMX file ({error}). Check the path, or export it again."
        ) from None

    places = {
        key: [find_station(_text(zone), positions) for zone in ids]
        for key, ids in lookups.items()
    }
    if not places:
        if len(values) != len(positions):
            raise InputError(
                f"{path} has no zone index, and {len(values)} zones for {len(positions)} stations. Add an index."
            )
        notes.append(
            f"{path} has no zone index, so its rows are taken in the stations' order."
        )
        places = {"": list(range(len(values)))}
    matching = {
        tuple(place)
        for place in places.values()
        if min(place) >= 0 and len(set(place)) == len(place)
    }
    if len(matching) > 1:
        raise InputError(
            f"{path} has several indices that match the stations differently: {', '.join(places)}. Keep one."
        )
    if not matching:
        key = max(places, key=lambda key: len(set(places[key]) - {-1}))
        zone = _text(lookups[key][np.argmin(places[key])])
        raise InputError(
            f"{path}: zone {zone} of the index '{key}' is unknown, or a zone repeats. Use the instance's ids."
        )
    order = list(matching.pop())
    ids = list(positions)
    # A skim marks a pair without a path as infinite or NaN.
    missing = unknown | (~np.isfinite(values) & (name == "alt_time"))
    if name == "demand" and unknown.any():
        notes.append(
            f"{path}: {unknown.sum():,} pairs hold the matrix's NA value, and get no demand."
        )
    if (bad := np.argwhere(~missing & ~((values >= 0) & (values < np.inf)))).size:
        o, d = bad[0]
        raise InputError(
            f"{path}: {name} from {ids[order[o]]} to {ids[order[d]]} is {values[o, d]:g}. Give 0 or more."
        )
    full = np.ma.masked_all((len(positions),) * 2)
    full[np.ix_(order, order)] = np.ma.array(values, mask=missing)
    return {name: full}, notes


def zones_in(path: Path) -> set[str]:
    """The ids of all of a file's indices; none if it cannot be read."""
    try:
        with import_extra("h5py", "formats").File(path, "r") as file:
            return {
                _text(zone)
                for ids in file.get("lookup", {}).values()
                for zone in ids[()]
            }
    except (OSError, TypeError, AttributeError):
        return set()


def _marked_unknown(stored: Any, values: np.ndarray) -> np.ndarray:
    """The cells that hold the value of the matrix's NA attribute, compared in the matrix's own precision."""
    marks = np.ravel(stored.attrs.get("NA", []))
    try:
        mark = np.array(float(_text(marks[0])))
    except (IndexError, ValueError):
        return np.zeros(values.shape, bool)
    if np.isnan(mark):
        return np.isnan(values)
    with np.errstate(over="ignore"):
        return values == (
            mark.astype(stored.dtype) if stored.dtype.kind == "f" else mark
        )


def _text(zone: Any) -> str:
    return (
        zone.decode(errors="replace").strip() if isinstance(zone, bytes) else str(zone)
    )
