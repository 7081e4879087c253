"""All the network measures of one design."""

from typing import Any

import jax
import numpy as np

from rtnd_jax.analysis.infrastructure import infrastructure
from rtnd_jax.analysis.passengers import passengers
from rtnd_jax.analysis.stations import between_stations, built_links
from rtnd_jax.analysis.transferability import transferability
from rtnd_jax.model.designs import Design, Lines, Links
from rtnd_jax.model.errors import check_amount, check_option, give_notes
from rtnd_jax.model.instance import Instance, check_instance, day_of
from rtnd_jax.model.line_sets import lines_in, lines_of
from rtnd_jax.model.travel import hourly_of
from rtnd_jax.scoring.checks import check_whole
from rtnd_jax.scoring.day.parts import part_for_access


def running_lines(plan: Lines) -> list[tuple[int, ...]]:
    return lines_of(
        plan
        if plan.frequency is None
        else Lines(np.asarray(plan.stops)[np.asarray(plan.frequency) > 0])
    )


def _in_one_hour(city: Instance, design: Design) -> tuple[Instance, Design]:
    day = day_of(city)
    if day is None:
        return city, design
    period = day.periods[part_for_access(day).period].name
    lines = f", and the lines of {period}" if period else ""
    give_notes([f"The measures take one hour's trips from home, all on foot{lines}."])
    return hourly_of(city)[0], lines_in(design, period) if isinstance(
        design, Lines
    ) else design


def measures(
    city: Instance,
    design: Design | None = None,
    *,
    by: str = "hops",
    repair_time: float = 30.0,
    transfer_penalty: float | None = None,
    backend: str = "auto",
) -> dict[str, Any]:
    """Measures a network's efficiency, weak points and ease of transfer (De-Los-Santos, chapter 1).

    Args:
        city: the instance.
        design: one design; by default all candidate links.
        by: distances in `hops` or in `time`.
        repair_time: the minutes that riders wait at a failed link without a bus.
        transfer_penalty: minutes added at each change; by default the instance's own, or else 0.
        backend: `auto`, `xla`, `cpu` or `cuda`.

    Returns:
        Dicts of measures under `infrastructure`, `passengers` and, for lines, `transferability`.

    Example:
        >>> rt.measures(rt.load("marin9"))["infrastructure"]["diameter"]
        3.0
    """
    check_instance(city)
    check_option("way to measure distance", by, ["hops", "time"])
    check_amount("repair_time", repair_time)
    design = Links(np.ones(len(city.links), bool)) if design is None else design
    check_whole(city, design)
    city, design = _in_one_hour(city, design)
    city, design = between_stations(city, design)
    plan = design if isinstance(design, Lines) else None
    built = built_links(city, design)
    with jax.enable_x64():
        found = {
            "infrastructure": infrastructure(city, built, by == "time", backend),
            "passengers": passengers(
                city, built, plan, repair_time, transfer_penalty, backend
            ),
        }
    if plan is not None:
        found["transferability"] = transferability(
            running_lines(plan), np.asarray(city.demand)
        )
    return found
