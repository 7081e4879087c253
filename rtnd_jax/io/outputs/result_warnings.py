"""What a reader must know before trusting a result. The terminal and the report both show it."""

from itertools import compress
from typing import Any

import numpy as np

from rtnd_jax.io.outputs.data_warnings import on_missed_interchanges, on_outside_stops
from rtnd_jax.model.designs import Design, Lines, used_rows
from rtnd_jax.model.fitted import model_of
from rtnd_jax.model.instance import Instance
from rtnd_jax.model.line_sets import joined, route_names
from rtnd_jax.scoring.checks import UNSETTLED
from rtnd_jax.search.stopping import too_late


def warnings_about(
    content: dict[str, Any],
    city: Instance | None = None,
    design: Design | None = None,
    keep: Lines | None = None,
) -> list[str]:
    """For one design's `scores`, with its `robust` assessment or `protection` if it has one."""
    scores = content["scores"]
    found = _on_the_time(content)
    found += [] if city is None else _on_the_share(city, content)
    if city is not None and isinstance(design, Lines):
        whole = design if keep is None else joined(keep, design)
        found += on_outside_stops(city, whole) + on_missed_interchanges(city, whole)
    if scores.get("overload"):
        factors = scores["load_factor"]
        line = _line_name(factors.index(max(factors)), len(factors), design, keep)
        found.append(
            f"The design is overloaded: line {line} has a load factor of {max(factors):.3f}."
        )
    if scores.get("converged") is False:
        found.append(UNSETTLED)
    robust = content.get("protection", content).get("robust", {})
    helpful = [
        row["link"]
        for row in robust.get("links", [])
        if _is_gain(row["loss"], robust["nominal"])
    ]
    if helpful:
        tail, head = helpful[-1]
        found.append(
            f"The failure of {len(helpful)} links, such as {tail}-{head}, improves the objective. "
            "A bridging bus takes the competing time, which can beat the link's own."
        )
    return found


def _on_the_time(content: dict[str, Any]) -> list[str]:
    seconds = content.get("settings", {}).get("stop", {}).get("seconds")
    if (
        not seconds
        or not content.get("progress")
        or content["status"] == "optimal"
        or "protection" in content
    ):
        return []
    first = content["progress"][0]
    # A search may also be late with its first feasible design, after many steps.
    text = too_late(first["seconds"], seconds) if first["iterations"] <= 1 else None
    return [text] if text else []


def _line_name(
    position: int, count: int, design: Design | None, keep: Lines | None
) -> str:
    """As the tables name it. Kept lines come first, and unused rows have no scores."""
    if isinstance(design, Lines):
        plan = design if keep is None else joined(keep, design)
        names = list(compress(route_names(plan), used_rows(plan)))
        if plan.names and len(names) == count:
            return names[position]
    return f"{position + 1} of {count}"


def _is_coverage(content: dict[str, Any]) -> bool:
    """A search under the threshold choice aims to cover every trip."""
    choice = content.get("settings", {}).get("problem", {}).get("choice")
    return isinstance(choice, dict) and choice.get("type") == "Threshold"


def _on_the_share(city: Instance, content: dict[str, Any]) -> list[str]:
    scores = content["scores"]
    trips = float(city.demand.sum())
    if model_of(city) is not None:
        # Its share was fitted.
        return []
    if not trips or 0.01 <= (share := scores["ridership"] / trips) <= 0.99:
        return []
    if scores["unserved"] > 0.9:
        return [
            f"Transit has {share:.2%} of trips, since {scores['unserved']:.1%} have no journey. Check the design."
        ]
    if share > 0.99 and _is_coverage(content):
        return []
    alt_time = np.sum(city.demand * np.nan_to_num(city.alt_time, posinf=0)) / trips
    return [
        f"Transit has {share:.2%} of trips. Its journeys take {scores['served_time']:,.1f} on average, and the "
        f"competing mode's {alt_time:,.1f}, so the likely cause is the competing times (--alt-time) or too steep a "
        "choice (--beta). --share fits the choice to the share that you know."
    ]


def _is_gain(loss: float | None, nominal: float | None) -> bool:
    return loss is not None and loss < -1e-9 * abs(nominal or 0)
