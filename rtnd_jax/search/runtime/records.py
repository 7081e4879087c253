"""A run's settings as plain data, for results and checkpoints."""

import dataclasses
from importlib.metadata import version
from typing import Any

import numpy as np

from rtnd_jax.model.designs import Lines, arrays_of
from rtnd_jax.model.instance import Instance
from rtnd_jax.scoring.objectives import Objective
from rtnd_jax.search.problems import Problem
from rtnd_jax.search.runtime.checkpoints import digest, instance_digest
from rtnd_jax.search.stopping import Stop


def _plain(value: Any) -> Any:
    if isinstance(value, Instance):
        return value.name
    if isinstance(value, Objective):
        return f"{'minimise' if value.minimise else 'maximise'} {value.name}"
    if isinstance(value, Lines):
        return f"{len(value.stops)} lines, {digest(value.stops)}"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {
            field.name: _plain(getattr(value, field.name))
            for field in dataclasses.fields(value)
        }
        return {"type": type(value).__name__, **fields}
    if hasattr(value, "_asdict"):
        return {"type": type(value).__name__} | {
            name: _plain(item) for name, item in value._asdict().items()
        }
    if isinstance(value, dict):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    if value is None or isinstance(value, str):
        return value
    if np.asarray(value).dtype.kind == "O":
        # A user's own method, constraint or choice: its name, and whichever attributes are plain.
        attributes = getattr(value, "__dict__", {})
        simple = {
            name: item
            for name, item in attributes.items()
            if isinstance(item, str | int | float)
        }
        return {"type": type(value).__name__, **simple}
    return (
        np.asarray(value).tolist() if np.ndim(value) < 2 else f"array {digest(value)}"
    )


def _problem_record(problem: Problem) -> dict[str, Any]:
    record = _plain(problem) | {"instance": instance_digest(problem.city)}
    if problem.keep is not None:
        record["keep"] = (
            f"{len(problem.keep.stops)} lines, {digest(*arrays_of(problem.keep).values())}"
        )
    return record


def settings_of(
    problem: Problem, method: Any, stop: Stop, seed: int, against: str | None
) -> dict[str, Any]:
    return {
        "problem": _problem_record(problem),
        "method": _plain(method),
        "stop": {name: value for name, value in _plain(stop).items() if name != "type"},
        "seed": int(seed),
        "pareto": against,
        "rtnd_jax": version("rtnd-jax"),
    }
