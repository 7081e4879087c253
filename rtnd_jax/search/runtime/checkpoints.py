"""A search's state on disk: a .npz file of arrays, with a JSON header."""

import hashlib
import json
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from tokenize import TokenError
from typing import Any, NamedTuple

import jax
import numpy as np

from rtnd_jax.model.completion import FIELDS, OVERRIDES
from rtnd_jax.model.designs import Design, Lines, Links, arrays_of
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, day_of, topology_of
from rtnd_jax.storage.files import check_version, replacing
from rtnd_jax.storage.folders import require_ours

VERSION = 1
# Raise this when a method's state changes its meaning. Older checkpoints then resume from their best design.
STATE_LAYOUT = 1
# What zipfile, zlib and NumPy raise, by which bytes are damaged.
_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,
    SyntaxError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


class Checkpoint(NamedTuple):
    header: dict[
        str, Any
    ]  # settings, iteration, seconds, evaluations, progress and objective
    design: Design  # the best so far
    leaves: list[np.ndarray]

    def state_like(self, template: Any) -> Any:
        """The saved state, or None if it was laid out for other devices or by another release."""
        leaves, structure = jax.tree.flatten(template)
        same = [(a.shape, a.dtype) for a in leaves] == [
            (a.shape, a.dtype) for a in self.leaves
        ]
        return (
            jax.tree.unflatten(structure, self.leaves)
            if same and self.header["layout"] == STATE_LAYOUT
            else None
        )


def digest(*arrays: Any) -> str:
    content = hashlib.sha256()
    for array in arrays:
        content.update(
            b"none"
            if array is None
            else np.ascontiguousarray(array, np.float64).tobytes()
        )
    return content.hexdigest()[:16]


def instance_digest(city: Instance) -> str:
    fields = (
        getattr(city, name)
        for name in FIELDS
        if name not in OVERRIDES or getattr(city, name) is not None
    )
    return digest(
        city.links,
        city.existing,
        city.terminal,
        *fields,
        *topology_of(city).extra_arrays,
        *jax.tree.leaves(day_of(city)),
    )


def save(
    path: Path,
    header: dict[str, Any],
    design: Design,
    state: Any,
    stale: Iterable[Path] = (),
) -> None:
    arrays: dict[str, Any] = {
        f"state_{index}": leaf for index, leaf in enumerate(jax.tree.leaves(state))
    }
    arrays |= {f"design_{name}": value for name, value in arrays_of(design).items()}
    text = json.dumps({"version": VERSION, "layout": STATE_LAYOUT, **header})
    require_ours(path, ["search"])
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, header=text, **arrays)
    for earlier in stale:
        if earlier != path:
            earlier.unlink(missing_ok=True)


def load(path: Path, settings: dict[str, Any]) -> Checkpoint:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(str(arrays["header"]))
        check_version(path, header["version"], VERSION)
        fields = {
            name.removeprefix("design_"): v
            for name, v in arrays.items()
            if name.startswith("design_")
        }
        design: Any = (Links if "built" in fields else Lines)(**fields)
        leaves = [
            arrays[f"state_{index}"] for index in range(len(arrays) - len(fields) - 1)
        ]
        saved = dict(header["settings"])
        if (
            missing := {"layout", "iteration", "seconds", "evaluations", "progress"}
            - header.keys()
        ):
            raise KeyError(*missing)
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(
            f"{path} does not exist, so there is nothing to resume. Start without resuming."
        ) from None
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a whole checkpoint ({error}). Delete it, and start without resuming."
        ) from None
    now = json.loads(json.dumps(settings))
    for part in ("problem", "method", "seed", "pareto", "floor"):
        if change := _first_change(part, saved.get(part), now.get(part)):
            raise InputError(
                f"{path} belongs to another problem: {change}. Use its settings, or another folder."
            )
    return Checkpoint(header, design, leaves)


def _first_change(name: str, saved: Any, now: Any) -> str | None:
    """Settings that a later release added are not in `saved`, and are passed over."""
    if isinstance(saved, dict) and isinstance(now, dict):
        changes = (
            _first_change(key, value, now.get(key))
            for key, value in saved.items()
            if key not in ("backend", "city")
        )
        return next(filter(None, changes), None)
    return None if saved == now else f"its {name} is {saved!r}, not {now!r}"
