"""A model of travel that was fitted to counts."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import Instance, about


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit_model` returns, and `load(..., model=...)` follows.

    Attributes:
        values: the assumptions, and `alpha`, `beta` and the journeys' weights, by name.
        periods: as `load` takes them; empty for one hour.
        segments: as `load` takes them; empty for the usual ones.
        zone_ids: of the zones that it was fitted on.
        zone_places: a digest of where they lie, which tells them from another city's with the same ids.
        pivot: each zone's factor on the trips from and to it; or None.
        outside: trips that enter at stations beyond the zones, by station id.
        range: the two factors on a forecast between which 80% of counts left out fell; or None.
        choice: a choice of your own, with its fitted fields; or None. It is not saved.
        report: the fitted parameters, each count beside its forecasts, and how well they agree.

    Example:
        >>> town = rt.generate("town", 40)
        >>> entries = rt.evaluate(town, town.plan, choice=rt.Logit(0.5, 0.05), loads=True).entries
        >>> counts = dict(zip(town.station_ids, entries.tolist()))
        >>> round(rt.fit_model(town, town.plan, station_counts=counts, fit=["alpha"]).values["alpha"], 1)
        0.5
    """

    values: Mapping[str, float]
    periods: tuple[str, ...]
    segments: tuple[Mapping[str, Any], ...]
    zone_ids: tuple[str, ...] = field(repr=False)
    zone_places: str = field(repr=False, default="")
    pivot: np.ndarray | None = field(repr=False, default=None)
    outside: Mapping[str, float] = field(default_factory=dict)
    range: tuple[float, float] | None = None
    choice: Any = None
    report: Mapping[str, Any] = field(repr=False, default_factory=dict)


def model_of(city: Instance) -> Model | None:
    return about(city).model


def places_digest(ids: Sequence[Any], points: np.ndarray | None) -> str:
    """The same in any order of the zones. Many cities number theirs from 1."""
    if points is None:
        return ""
    order = np.argsort(list(map(str, ids)))
    return hashlib.sha256((points[order].round(4) + 0.0).tobytes()).hexdigest()[:16]


def pivot_for(
    model: Model, ids: Sequence[Any], points: np.ndarray | None
) -> np.ndarray | None:
    """In the order of these zones, once they are known to be the model's."""
    positions = {zone: position for position, zone in enumerate(model.zone_ids)}
    names = list(map(str, ids))
    if differing := sorted(positions.keys() ^ set(names)):
        problem = f"it has {len(positions):,} and the instance {len(names):,}, and only one has zone {differing[0]}"
    elif model.zone_places != places_digest(ids, points):
        problem = "they have the same ids as the instance's, and lie elsewhere"
    else:
        return (
            None
            if model.pivot is None
            else model.pivot[[positions[name] for name in names]]
        )
    raise InputError(
        f"The model was fitted on other zones: {problem}. Give the same zones, or calibrate again."
    )
