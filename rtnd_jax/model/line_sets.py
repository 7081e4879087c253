"""Joins line plans, and takes them apart."""

import jax.numpy as jnp
import numpy as np

from rtnd_jax.model.arrays import Array, changed, is_traced
from rtnd_jax.model.designs import (
    BY_LOAD,
    LABELS,
    SINGLE_RANK,
    Lines,
    arrays_of,
    widened,
)


def joined(first: Lines, second: Lines) -> Lines:
    """The lines of both, in that order. Carriages that only one of them has become `BY_LOAD` in the other."""
    plans = (first, second)
    longest = max(plan.stops.shape[-1] for plan in plans)
    present = [
        name for name in SINGLE_RANK if any(name in arrays_of(plan) for plan in plans)
    ]
    parts = [widened(plan, present, longest) for plan in plans]
    for plan, part in zip(plans, parts):
        if "carriages" in part and plan.carriages is None:
            part["carriages"] = np.full(len(part["carriages"]), BY_LOAD)
    arrays = {}
    for name in present:
        rank = SINGLE_RANK[name]
        halves = [part[name] for part in parts]
        batch = np.broadcast_shapes(*(half.shape[:-rank] for half in halves))
        library = jnp if is_traced(halves) else np
        halves = [
            library.broadcast_to(half, (*batch, *half.shape[-rank:])) for half in halves
        ]
        arrays[name] = library.concatenate(halves, axis=-rank)
    labels = {
        name: sum(
            (getattr(plan, name) or ("",) * plan.stops.shape[-2] for plan in plans), ()
        )
        for name in LABELS
        if any(getattr(plan, name) for plan in plans)
    }
    return changed(first, **arrays, **labels)


def some_lines(plan: Lines, rows: Array) -> Lines:
    """One plan's lines at the given positions, or where the flags are true."""
    rows = np.flatnonzero(rows) if rows.dtype == bool else rows
    arrays = {name: np.asarray(array)[rows] for name, array in arrays_of(plan).items()}
    labels = {
        name: tuple(getattr(plan, name)[row] for row in rows)
        for name in LABELS
        if getattr(plan, name)
    }
    return changed(plan, **arrays, **labels)


def trimmed(plan: Lines) -> Lines:
    """One plan, no wider than its longest line."""
    spare = plan.stops.shape[1] - max(
        2, (np.asarray(plan.stops) >= 0).sum(axis=1).max(initial=0)
    )
    arrays = {
        name: array for name, array in arrays_of(plan).items() if SINGLE_RANK[name] == 2
    }
    return changed(
        plan,
        **{name: array[:, : array.shape[1] - spare] for name, array in arrays.items()},
    )


def routes_of(plan: Lines) -> np.ndarray:
    """For each line, the first line with its name. Those that are one-way share vehicles, as a route."""
    first: dict[str, int] = {}
    names = plan.names or ("",) * plan.stops.shape[-2]
    return np.array(
        [
            first.setdefault(name, row) if name else row
            for row, name in enumerate(names)
        ],
        np.int32,
    )


def lines_of(plan: Lines) -> list[tuple[int, ...]]:
    rows = (
        tuple(stop for stop in row if stop >= 0)
        for row in np.asarray(plan.stops).tolist()
    )
    return [row for row in rows if len(row) > 1]
