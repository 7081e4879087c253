"""What we assume about a city with zones or a timetable, where its data is silent."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import checked_scalar
from rtnd_jax.model.errors import check_option
from rtnd_jax.model.zones import OnFoot

CITY_BETA = 0.05
ZONE_TRANSFER_PENALTY = 5.0
_MAY_BE_ZERO = ("max_walk", "car_start")


@dataclass(frozen=True)
class Assumptions:
    detour: float = 1.3  # the way by street, as a multiple of the straight distance
    walk_speed: float = 4.8  # km/h
    max_access: float = 15.0  # minutes on foot between a zone and a station
    max_walk: float = 5.0  # minutes on foot between two rides
    trip_rate: float = 0.15  # trips an hour for each resident
    trip_distance: float = 5.0  # km over which a job's pull falls by a factor of e
    car_speed: float = 25.0  # km/h
    car_start: float = 5.0  # minutes to start and to park

    @classmethod
    def of(cls, values: Mapping[str, object]) -> "Assumptions":
        for name in values:
            check_option("assumption", name, NAMES)
        return cls(
            **{
                k: float(checked_scalar(k, v, above=k not in _MAY_BE_ZERO))
                for k, v in values.items()
            }
        )

    def walking_time(self, km: np.ndarray) -> np.ndarray:
        return 60 * self.detour * km / self.walk_speed

    def competing_time(self, km: np.ndarray) -> np.ndarray:
        return np.minimum(
            self.walking_time(km),
            self.car_start + 60 * self.detour * km / self.car_speed,
        )

    def within(
        self, minutes: float, tails: np.ndarray, heads: np.ndarray, geographic: bool
    ) -> OnFoot:
        """Every pair of points that is at most so many minutes apart on foot."""
        tail, head, km = geometry.pairs_within(
            tails, heads, geographic, minutes / 60 * self.walk_speed / self.detour
        )
        return OnFoot(tail, head, self.walking_time(km))

    def gravity_demand(
        self, population: np.ndarray, jobs: np.ndarray, km: np.ndarray
    ) -> np.ndarray:
        pull = jobs * np.exp(-km / self.trip_distance)
        np.fill_diagonal(pull, 0)
        total = pull.sum(axis=1)
        pull *= (self.trip_rate * population / np.where(total > 0, total, 1))[:, None]
        return pull

    @property
    def walking_words(self) -> str:
        return f"{self.detour:g} × the straight distance at {self.walk_speed:g} km/h"

    @property
    def competing_words(self) -> str:
        driving = f"{self.car_start:g} minutes + {self.detour:g} × the straight distance at {self.car_speed:g} km/h"
        return f"the less of walking, and {driving}"


NAMES = tuple(field.name for field in dataclasses.fields(Assumptions))
