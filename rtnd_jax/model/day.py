"""A day of travel: how an instance's trips divide into periods, segments and directions."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from rtnd_jax.model.arrays import Array, pytree, static
from rtnd_jax.model.assumptions import Assumptions
from rtnd_jax.model.periods import Period

ONE_PART_ONLY = (
    "{} cannot be combined with periods, segments, outside trips or a fitted model, nor with assumptions "
    "of a day, such as drive_access, parking and ticket. Drop those."
)


class Segment(NamedTuple):
    """Some of the people of each zone."""

    name: str
    drives: bool = False  # between home and a rail station
    has_car: bool = True
    logit: tuple[tuple[str, float], ...] = ()  # its own alpha or beta


class Part(NamedTuple):
    """The trips that are routed together. Those who drive go out and come back by different ways."""

    period: int
    segment: int
    drives_out: bool = False
    drives_back: bool = False


@pytree
class Day:
    segment_share: Array  # (segments, zones), by the zone of the home
    # (zones, zones): of the demand, the trips from home; None for all.
    home_share: Array | None
    period_share: Array | None  # (periods, zones, zones), from the user's own matrices
    assumed: dict[str, Any]
    km: Array | None  # (zones, zones); None if no assumption changes the competing time
    parking: Array  # (zones,): minutes
    spread: Array | None
    # Numbers that follow from the ids, so that each zone sees a station alike in any network.
    zone_keys: Array
    station_keys: Array
    periods: tuple[Period, ...] = static()
    segments: tuple[Segment, ...] = static()

    @property
    def has_periods(self) -> bool:
        return bool(self.periods[0].name)

    @property
    def hours(self) -> float:
        return sum(period.hours for period in self.periods)

    @property
    def parts(self) -> list[Part]:
        parts = []
        for number, period in enumerate(self.periods):
            for segment, own in enumerate(self.segments):
                if not own.drives:
                    parts.append(Part(number, segment))
                if own.drives and period.from_home:
                    parts.append(Part(number, segment, drives_out=True))
                if own.drives and period.back:
                    parts.append(Part(number, segment, drives_back=True))
        return parts

    def _in_period(self, number: int) -> tuple[Any, Any]:
        period = self.periods[number]
        if self.period_share is not None:
            outward = period.from_home / (period.from_home + period.back)
            own = self.period_share[number]
            return outward * own, (1 - outward) * own
        outward_share = 1.0 if self.home_share is None else self.home_share
        all_outward = sum(own.from_home for own in self.periods) or 1
        all_back = sum(own.back for own in self.periods) or 1
        return (
            outward_share * (period.from_home / all_outward),
            (1 - outward_share) * (period.back / all_back),
        )

    def legs(self, part: Part) -> tuple[Array, Array]:
        """The shares of each pair's trips that are the part's: those from home, and those back."""
        outward, back = self._in_period(part.period)
        people = self.segment_share[part.segment]
        return (
            outward * people[:, None] * (not part.drives_back),
            back * people[None] * (not part.drives_out),
        )

    def against_transit(self, segment: int) -> Array:
        return Assumptions(**self.assumed).against_transit(
            self.km, self.segments[segment].drives, jnp
        )

    def competing_time(self, alt_time: Array, segment: int) -> Array:
        """What counts against transit is taken off here, so that it does in any choice."""
        if self.km is None:
            return alt_time
        assumed = Assumptions(**self.assumed)
        parking = self.parking[:, None] + self.parking[None]
        alt_time = assumed.delayed(
            alt_time, self.km, parking, self.segments[segment].has_car, jnp
        )
        return alt_time - self.against_transit(segment)
