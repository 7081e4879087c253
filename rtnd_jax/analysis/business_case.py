"""The appraisal of a change, year by year, and how it moves with the riders and the costs."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from rtnd_jax.model.appraisal import (
    COSTS,
    Appraisal,
    Change,
    discount_factors,
    yearly_factors,
)
from rtnd_jax.model.fitted import model_of
from rtnd_jax.model.instance import Instance

# Illustrative factors: on the riders where no fit gives their range, and on the cost of building.
USUAL_RIDERS = (0.7, 1.3)
BUILDING = (0.8, 1.5)


def _table(terms: Appraisal, steps: Sequence[Change]) -> dict[str, np.ndarray]:
    columns: dict[str, Any] = {}
    for start, step in zip(terms.starts(len(steps)), steps):
        for name, factors in yearly_factors(terms, start).items():
            columns[name] = columns.get(name, 0) + np.array(step, float) @ np.array(
                factors
            )
    columns["costs"] = sum(columns[name] for name in COSTS)
    return columns


def _verdict(terms: Appraisal, steps: Sequence[Change]) -> dict[str, Any]:
    table = _table(terms, steps)
    benefits, costs = (
        float(table[name] @ discount_factors(terms)) for name in ("benefits", "costs")
    )
    return {
        "benefits": benefits,
        "costs": costs,
        "npv": benefits - costs,
        "bcr": benefits / costs if costs > 0 else None,
    }


def business_case(
    city: Instance, terms: Appraisal, designs: Sequence[Change]
) -> dict[str, Any]:
    """`designs` are what there is now, and then what there is after each stage."""
    steps = [Change(*np.subtract(after, before)) for before, after in pairwise(designs)]
    model = model_of(city)
    has_range = model is not None and model.range is not None
    riders = (
        model.range if model is not None and model.range is not None else USUAL_RIDERS
    )

    def case(on_riders: float, on_building: float) -> dict[str, Any]:
        moved = [
            own._replace(
                benefits=on_riders * own.benefits, building=on_building * own.building
            )
            for own in steps
        ]
        return {"riders": on_riders, "building": on_building} | _verdict(terms, moved)

    table = _table(terms, steps)
    discount = discount_factors(terms)
    table = {"year": np.arange(len(discount)), **table, "discount_factor": discount}
    table["present_value"] = discount * (table["benefits"] - table["costs"])
    return _verdict(terms, steps) | {
        "fares": float(table["fares"] @ discount),
        "cases": [
            case(first, second)
            for first in (riders[0], 1, riders[1])
            for second in (BUILDING[0], 1, BUILDING[1])
        ],
        "riders_range": "counts left out" if has_range else "illustrative",
        "terms": vars(terms),
        "years": [
            dict(zip(table, row))
            for row in zip(*((column + 0).tolist() for column in table.values()))
        ],
    }
