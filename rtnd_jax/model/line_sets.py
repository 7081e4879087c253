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
    used_rows,
    widened,
)

# It follows the name of a route's shorter form.
CUT_BACK = " (cut back)"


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
    """For each line, the first with its name and period. Those that are one-way share vehicles, as a route."""
    first: dict[tuple[str, str], int] = {}
    unlabelled = ("",) * plan.stops.shape[-2]
    labels = zip(plan.names or unlabelled, plan.periods or unlabelled)
    return np.array(
        [
            first.setdefault((name, period), row) if name else row
            for row, (name, period) in enumerate(labels)
        ],
        np.int32,
    )


def route_names(plan: Lines) -> list[str]:
    """A line's own name, or else its number among the lines without one."""
    names = list(plan.names or [""] * len(plan.stops))
    unnamed = [row for row in np.flatnonzero(used_rows(plan)) if not names[row]]
    for number, row in enumerate(unnamed, 1):
        names[row] = f"New {number}" if plan.names and any(plan.names) else str(number)
    return names


def runs_in(plan: Lines, period: str) -> np.ndarray:
    """For each line."""
    periods = plan.periods or ("",) * plan.stops.shape[-2]
    return np.array([own in ("", period) for own in periods], bool)


def lines_in(plan: Lines, period: str) -> Lines:
    """A plan or a batch in one period. Where nothing runs then, it keeps one row of padding."""
    if plan.periods is None:
        return plan
    running = np.flatnonzero(runs_in(plan, period))
    rows = running if len(running) else np.zeros(1, int)
    arrays = {
        name: array.take(rows, axis=array.ndim - SINGLE_RANK[name])
        for name, array in arrays_of(plan).items()
    }
    if not len(running):
        arrays["stops"] = np.full(arrays["stops"].shape, -1, np.int32)
    labels = {
        name: tuple(getattr(plan, name)[row] for row in rows)
        for name in LABELS
        if getattr(plan, name)
    }
    return changed(plan, **arrays, **labels | {"periods": None})


def lines_of(plan: Lines) -> list[tuple[int, ...]]:
    rows = (
        tuple(stop for stop in row if stop >= 0)
        for row in np.asarray(plan.stops).tolist()
    )
    return [row for row in rows if len(row) > 1]
