"""Keeps each instance's last few scorers, since preparing one takes longer than scoring a small batch."""

from collections.abc import Hashable
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np

from rtnd_jax.model.accessibility import Accessibility
from rtnd_jax.model.arrays import changed, is_traced
from rtnd_jax.model.choice import Logit, PiecewiseLogit, Threshold
from rtnd_jax.model.designs import Lines, arrays_of
from rtnd_jax.model.economics import Economics
from rtnd_jax.model.instance import Instance
from rtnd_jax.scoring.scorer import Scorer, scorer_on_demand

MOST_SCORERS = 8
# Those that keep lines hold large tables.
MOST_WITH_KEPT_LINES = 2
_PLAIN = frozenset([type(None), bool, int, float, str])
_RECORDS = frozenset([Logit, PiecewiseLogit, Threshold, Economics])
_recent: WeakKeyDictionary[Instance, dict[Hashable, Scorer]] = WeakKeyDictionary()


def _contents(plan: Lines) -> tuple:
    arrays = {name: np.asarray(array) for name, array in arrays_of(plan).items()}
    parts = (
        (name, array.shape, array.dtype, array.tobytes())
        for name, array in arrays.items()
    )
    return (plan.names, plan.modes, *parts)


def _key(options: dict[str, Any]) -> tuple | None:
    """None if any option holds an array that may have changed since, but for kept lines, which are told by value."""
    parts = []
    for name, value in options.items():
        kind = type(value)
        if kind is Lines and not is_traced(value):
            parts.append((name, kind, _contents(value)))
            continue
        fields = tuple(vars(value).values()) if kind in _RECORDS else (value,)
        if kind is not Accessibility and not _PLAIN.issuperset(map(type, fields)):
            return None
        parts.append((name, kind, fields))
    return tuple(parts)


def recent_scorer(
    city: Instance, loads: bool, pairs: bool, invalid: str, options: dict[str, Any]
) -> Scorer:
    own = _key(options) if type(city) is Instance and isinstance(invalid, str) else None
    if own is None:
        return scorer_on_demand(city, loads, pairs, invalid, options)
    key = (own, bool(loads), bool(pairs), invalid)
    known = _recent.setdefault(city, {})
    if key in known:
        return known[key]
    if is_traced(city):
        return scorer_on_demand(city, loads, pairs, invalid, options)
    most = MOST_SCORERS
    if isinstance(keep := options.get("keep"), Lines):
        most = MOST_WITH_KEPT_LINES
        # The user may change these arrays later, and then change them back.
        options = options | {"keep": jax.tree.map(np.array, keep)}
    if len(known) >= most:
        del known[next(iter(known))]
    # A copy, so that the scorer does not keep its own key alive.
    known[key] = scorer_on_demand(changed(city), loads, pairs, invalid, options)
    return known[key]
