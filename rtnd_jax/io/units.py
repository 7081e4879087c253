"""The unit of an instance's times. It is stated, or else its guess is noted."""

from typing import Any

import numpy as np

from rtnd_jax.model.errors import check_option

MINUTES_IN = {"minutes": 1.0, "seconds": 1 / 60, "hours": 60.0}
# For research instances whose times are in no real unit.
UNSTATED = "unstated"
_TIMES = ("link_time", "alt_time", "platform_time")
# The median link of a city lies between these, in minutes.
_QUICKEST = 0.3
_SLOWEST = 45
REMEDY = "If they are not, give --time-unit seconds or hours."


def in_minutes(arguments: dict[str, Any], unit: str) -> dict[str, Any]:
    """The times among an instance's arguments, converted."""
    check_option("time unit", unit, [*MINUTES_IN, UNSTATED])
    factor = MINUTES_IN.get(unit, 1.0)
    times = {
        name: arguments[name] * factor
        for name in _TIMES
        if arguments.get(name) is not None
    }
    on_foot = {
        name: arguments[name] for name in ("access", "walks") if name in arguments
    }
    return times | {
        name: rows._replace(time=rows.time * factor) for name, rows in on_foot.items()
    }


def doubts(arguments: dict[str, Any]) -> list[str]:
    """A note if link times of no stated unit are unlike minutes."""
    times = np.ma.compressed(
        [] if arguments.get("link_time") is None else arguments["link_time"]
    )
    if not np.any(times > 0):
        return []
    median = np.median(times[times > 0])
    if _QUICKEST <= median <= _SLOWEST:
        return []
    return [
        f"Times are taken as minutes, though the median link then takes {median:,.4g}. {REMEDY}"
    ]
