"""The periods of a day, and the share of a day's trips that each has."""

import re
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rtnd_jax.model.errors import InputError

DAY = 24 * 60
WHOLE_DAY = ("06:00-09:00", "09:00-16:00", "16:00-19:00", "19:00-24:00")
# Illustrative: of a day's trips from home, and of those back, the per cent that start in each hour from midnight.
_FROM_HOME = (0, 0, 0, 0, 1, 3, 9, 16, 14, 9, 6, 5, 5, 5, 5, 4, 4, 4, 4, 3, 2, 1, 0, 0)
_BACK_HOME = (1, 0, 0, 0, 0, 0, 0, 1, 1, 2, 2, 3, 4, 5, 6, 9, 13, 16, 13, 8, 6, 5, 3, 2)
# An instance's demand is that of an hour of the morning peak, which has this share of the day's trips from home.
PEAK_HOUR = 0.15


class Period(NamedTuple):
    name: str
    hours: float
    # Its trips from home and back, as multiples of the demand of an hour.
    from_home: float
    back: float


# For an instance with segments and no periods.
ONE_HOUR = Period("", 1.0, 1.0, 0.0)


def window_of(period: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d?\d):([0-5]\d)-(\d?\d):([0-5]\d)", period)
    start, end = (
        60 * int(match[i]) + int(match[i + 1]) if match else 0 for i in (1, 3)
    )
    if not start < end <= start + DAY:
        raise InputError(
            f"period is {period!r}; give a start and a later end, such as 07:00-09:00 or 23:00-25:00."
        )
    return start, end


def _minutes_of(period: str) -> np.ndarray:
    return np.arange(*window_of(period)) % DAY


def _period(text: str) -> Period:
    window, has_shares, given = (part.strip() for part in text.partition("="))
    start, end = window_of(window)
    hour = _minutes_of(window) // 60
    shares = [
        np.array(profile)[hour].sum() / 6000 for profile in (_FROM_HOME, _BACK_HOME)
    ]
    if has_shares:
        number = r"(\d+\.?\d*|\.\d+)"
        match = re.fullmatch(f"{number}/{number}", given)
        shares = [float(share) for share in match.groups()] if match else []
        if not shares or not 0 < max(shares) <= 1:
            raise InputError(
                f"The period {text!r} has faulty shares. Give those of the day's trips from home and back, "
                "such as 07:00-09:00=0.3/0.02."
            )
    if not any(shares):
        raise InputError(
            f"We assume no trips in {window}. Give its shares of the day's trips, as {window}=0.01/0.01."
        )
    name = f"{start // 60:02}:{start % 60:02}-{end // 60:02}:{end % 60:02}"
    from_home, back = (float(share) / PEAK_HOUR for share in shares)
    return Period(name, (end - start) / 60, from_home, back)


def parse_periods(given: str | Sequence[str]) -> tuple[Period, ...]:
    texts = given.split(",") if isinstance(given, str) else list(map(str, given))
    periods = tuple(map(_period, WHOLE_DAY if texts == ["day"] else texts))
    if not periods:
        raise InputError(
            "periods is empty; give 'day', or such as 07:00-09:00,09:00-16:00."
        )
    for first, second in combinations(periods, 2):
        if np.isin(_minutes_of(first.name), _minutes_of(second.name)).any():
            raise InputError(
                f"The periods {first.name} and {second.name} overlap. End one where the other starts."
            )
    return periods


def period_text(period: Period) -> str:
    """With its shares, as `parse_periods` reads it."""
    shares = (
        f"{share * PEAK_HOUR:.12f}".rstrip("0") + "0"
        for share in (period.from_home, period.back)
    )
    return f"{period.name}={'/'.join(shares)}"
