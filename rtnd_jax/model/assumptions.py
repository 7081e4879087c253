"""What we assume about a city with zones or a timetable, where its data is silent."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.arrays import checked_scalar
from rtnd_jax.model.errors import check_amount, check_option
from rtnd_jax.model.zones import OnFoot

CITY_BETA = 0.05
ZONE_TRANSFER_PENALTY = 5.0
SMOOTHING = 0.5  # km
ACCESS_SPEED = 30.0  # km/h
_ABOVE_ZERO = (
    *("detour", "walk_speed", "max_access", "trip_rate", "trip_distance", "car_speed"),
    *("trip_factor", "value_of_time"),
)
_SHARES = ("car_share", "inward")


def nearness(km: np.ndarray) -> np.ndarray:
    """Times the people or jobs so far away, their number on a km² here. The size of the zones then matters little."""
    weight = np.exp(-0.5 * (km / SMOOTHING) ** 2) / (2 * np.pi * SMOOTHING**2)
    return np.where(km <= 4 * SMOOTHING, weight, 0)


def centrality(job_density: Any) -> Any:
    """From 0 to 1."""
    return job_density / (job_density + 20_000)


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
    trip_power: float = 0.0  # a job's pull also falls with (1 + km) to this power
    home_pull: float = 0.0  # a resident's pull, as a share of a job's
    job_trips: float = (
        0.0  # the trips that start from a job, as a share of a resident's
    )
    centre_pull: float = 1.0  # what a job in a dense centre counts as
    trip_factor: float = 1.0  # on all demand, the user's own too
    parking: float = 0.0  # more minutes at each end of a drive, among 10,000 jobs a km²
    ticket: float = 0.0  # what a journey costs its rider
    ticket_km: float = 0.0  # and each km of its straight distance
    short_trip: float = (
        0.0  # minutes against transit for a trip of no length, fading over 1.5 km
    )
    short_drive: float = (
        0.0  # the same for those who drive to stations, fading over 20 km
    )
    value_of_time: float = 12.0  # an hour
    drive_access: float = 0.0  # km that people drive from home to a rail station
    drive_start: float = 5.0  # minutes to park there
    drive_weight: float = (
        1.0  # what a minute of that drive counts as, beside one on foot
    )
    car_share: float = 0.8  # of people, where few live
    car_density: float = 0.0  # how steeply it falls where more do
    no_car: float = 0.0  # more competing minutes for those without a car
    spread: float = (
        0.0  # the most minutes by which people misjudge their way to a station
    )
    inward: float = 0.5  # the share of outside trips that end in the zones

    @classmethod
    def of(cls, values: Mapping[str, object]) -> "Assumptions":
        for name in values:
            check_option("assumption", name, NAMES)
        numbers = {
            name: float(checked_scalar(name, value, above=name in _ABOVE_ZERO))
            for name, value in values.items()
        }
        for name in _SHARES:
            check_amount(name, numbers.get(name), 1)
        return cls(**numbers)

    def walking_time(self, km: Any) -> Any:
        return 60 * self.detour * km / self.walk_speed

    def car_time(self, km: Any) -> Any:
        return self.car_start + 60 * self.detour * km / self.car_speed

    def competing_time(self, km: np.ndarray) -> np.ndarray:
        return np.minimum(self.walking_time(km), self.car_time(km))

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
        if self.centre_pull != 1:
            jobs = self.activity(jobs, jobs * centrality(nearness(km) @ jobs))
        pull = self.attraction(population, jobs) * self.deterrence(km)
        np.fill_diagonal(pull, 0)
        total = pull.sum(axis=1)
        pull *= (self.production(population, jobs) / np.where(total > 0, total, 1))[
            :, None
        ]
        return pull

    # A fit traces the formulas from here on, so they use only operators.

    def activity(self, jobs: Any, central_jobs: Any) -> Any:
        """`central_jobs` are the jobs times their `centrality`."""
        return jobs + (self.centre_pull - 1) * central_jobs

    def production(self, population: Any, jobs: Any) -> Any:
        return self.trip_rate * (population + self.job_trips * jobs)

    def attraction(self, population: Any, jobs: Any) -> Any:
        return jobs + self.home_pull * population

    def deterrence(self, km: Any, library: Any = np) -> Any:
        return library.exp(
            -km / self.trip_distance - self.trip_power * library.log1p(km)
        )

    def parking_time(self, job_density: Any) -> Any:
        return self.parking * (job_density / 10_000) ** 0.25

    def against_transit(self, km: Any, drives: Any, library: Any = np) -> Any:
        """Minutes beside the journey's own: the ticket, and the bother of riding for a short way."""
        ticket = 60 * (self.ticket + self.ticket_km * km) / self.value_of_time
        bother = self.short_trip * library.exp(-km / 1.5)
        return ticket + bother + drives * self.short_drive * library.exp(-km / 20)

    def delayed(
        self, alt_time: Any, km: Any, parking: Any, has_car: Any, library: Any = np
    ) -> Any:
        """The competing time, with parking and for those without a car. They may still walk."""
        delay = parking + library.where(has_car, 0, self.no_car)
        return library.minimum(
            alt_time + delay, library.maximum(alt_time, self.walking_time(km))
        )

    def car_owners(self, density: Any) -> Any:
        """Their share of the people. Its odds fall with a power of the people on a km²."""
        owners = self.car_share * (1 + density / 5000) ** -self.car_density
        return owners / (owners + 1 - self.car_share)

    def driving_time(self, km: Any, job_density: Any) -> Any:
        """To a station among so many jobs a km², on local streets."""
        minutes = 60 * self.detour * km / ACCESS_SPEED
        return (
            self.drive_start
            + self.drive_weight * minutes
            + self.parking_time(job_density)
        )

    @property
    def walking_words(self) -> str:
        return f"{self.detour:g} × the straight distance at {self.walk_speed:g} km/h"

    @property
    def competing_words(self) -> str:
        driving = f"{self.car_start:g} minutes + {self.detour:g} × the straight distance at {self.car_speed:g} km/h"
        return f"the less of walking, and {driving}"


NAMES = tuple(field.name for field in dataclasses.fields(Assumptions))
