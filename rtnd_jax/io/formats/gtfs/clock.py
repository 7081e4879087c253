"""Times of day, periods, and the time zones of several feeds."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, time
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from rtnd_jax.io.formats.gtfs.feed import Feed

_CLOCK = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?", re.ASCII)
_UNIVERSAL = ("UTC", "Etc/UTC", "GMT", "Etc/GMT")


def minute_of(clock: str) -> float:
    """NaN if it is not a time."""
    match = _CLOCK.fullmatch(clock)
    return (
        math.nan
        if match is None
        else 60 * int(match[1]) + int(match[2]) + int(match[3] or 0) / 60
    )


def is_time_zone(name: object) -> bool:
    try:
        ZoneInfo(str(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


def time_zone_of(feed: Feed) -> str | None:
    """All of a feed's times are in its agencies' one zone, whatever its stops say."""
    cells = (
        row["agency_timezone"] for row in feed.rows("agency", [], ["agency_timezone"])
    )
    names = list(dict.fromkeys(filter(None, cells)))
    if len(names) > 1:
        feed.notes.append(
            f"{feed.path}: its agencies differ in time zone, and {names[0]} is used for all."
        )
    if names and not is_time_zone(names[0]):
        feed.notes.append(
            f"{feed.path}: agency_timezone {names[0]!r} is unknown, so its times count as local."
        )
        return None
    return names[0] if names else None


def local_zone(zones: Sequence[str | None], stops: Sequence[int]) -> str | None:
    """That of the feed with most stops. Feeds in universal time say nothing of the place."""
    named = [(zone, count) for zone, count in zip(zones, stops) if zone is not None]
    if not named:
        return None
    return max(named, key=lambda feed: (feed[0] not in _UNIVERSAL, feed[1]))[0]


def minutes_ahead(zone: str | None, local: str | None, day: int) -> float:
    """How far a zone's clock is ahead of the local one. GTFS counts a day's times from its noon."""
    if zone is None or local is None or zone == local:
        return 0
    noon = datetime.combine(date.fromordinal(day), time(12))
    own, other = (
        noon.replace(tzinfo=ZoneInfo(name)).timestamp() for name in (zone, local)
    )
    return (other - own) / 60
