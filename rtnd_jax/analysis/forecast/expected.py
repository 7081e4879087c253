"""The counts that a sample of journeys leads one to expect, as a JAX function of the model's parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csr_array, diags_array

from rtnd_jax.analysis.forecast.journeys import Journeys, Rows
from rtnd_jax.analysis.forecast.unknowns import Unknowns, fields_in
from rtnd_jax.model.arrays import Array
from rtnd_jax.model.assumptions import NAMES, Assumptions, centrality
from rtnd_jax.model.choice import transit_shares
from rtnd_jax.model.day import Segment
from rtnd_jax.model.instance import Instance, about, day_of
from rtnd_jax.model.parameters import moved_by
from rtnd_jax.model.segments import density_of, is_placed
from rtnd_jax.model.travel import distances_of, hourly_of, made_of

# The people and jobs around each zone are gathered at so many distances, for the total of their pull.
_RINGS = 128
# Samples are padded to a multiple of this, so that one compiled program serves.
_PADDED_TO = 1 << 15


class Places(NamedTuple):
    """By zone."""

    population: Array
    jobs: Array
    people_density: Array
    job_density: Array
    is_inside: Array
    ring_km: Array  # (rings,)
    people_around: Array  # (zones, rings)
    jobs_around: Array
    central_jobs_around: Array


class _Pairs(NamedTuple):
    """By journey."""

    km: Array
    alt_time: Array
    choice: Any


def _km_of(city: Instance) -> np.ndarray:
    return (
        distances_of(city, "A fit") if is_placed(city) else np.zeros(city.demand.shape)
    )


def places_of(city: Instance) -> Places:
    count = len(city.zone_ids)
    population, jobs = (
        city.zone_columns.get(name, np.zeros(count)) for name in ("population", "jobs")
    )
    root = np.sqrt(_km_of(city))
    furthest = root.max() or 1
    inner, outer_share = np.divmod(root * ((_RINGS - 1.001) / furthest), 1)
    cell = (inner.astype(int) + _RINGS * np.arange(count)[:, None]).ravel()

    def around(column: np.ndarray) -> np.ndarray:
        others = column * (1 - np.eye(count))
        inside = np.bincount(cell, (others * (1 - outer_share)).ravel(), count * _RINGS)
        outside = np.bincount(cell + 1, (others * outer_share).ravel(), count * _RINGS)
        return (inside + outside).reshape(count, _RINGS)

    return Places(
        population,
        jobs,
        density_of(city, "population"),
        density_of(city, "jobs"),
        is_inside=np.arange(count) < count - len(about(city).outside),
        ring_km=(np.arange(_RINGS) * furthest / (_RINGS - 1.001)) ** 2,
        people_around=around(population),
        jobs_around=around(jobs),
        central_jobs_around=around(jobs * centrality(density_of(city, "jobs"))),
    )


class Formulas:
    """Which of them hold for an instance. It owns the compiled programs of one fit."""

    def __init__(self, city: Instance, unknowns: Unknowns) -> None:
        hourly, travel = hourly_of(city)
        day = day_of(city)
        assert day is not None
        self.unknowns = unknowns
        self.places = places_of(city)
        self.segments: tuple[Segment, ...] = day.segments
        self.by_gravity = "demand" in made_of(hourly) and travel.period_demand is None
        self.by_distance = "alt_time" in made_of(hourly)
        self.by_density = not travel.segments and len(day.segments) > 1
        self.riders = jax.jit(self._riders)
        self.slopes = jax.jit(jax.jacfwd(self._riders))

    def _assumed(self, values: Mapping[str, Any]) -> Assumptions:
        return Assumptions(**{name: values[name] for name in NAMES})

    def _demand(
        self, assumed: Assumptions, places: Places, rows: Rows, km: Array
    ) -> Array:
        """Each journey's trips, but for a factor that no parameter changes."""
        home = jnp.where(rows.is_back, rows.destination, rows.origin)
        away = jnp.where(rows.is_back, rows.origin, rows.destination)
        trips: Any = jnp.full_like(km, assumed.trip_factor)
        if self.by_gravity:
            jobs = assumed.activity(
                places.jobs, places.jobs * centrality(places.job_density)
            )
            jobs_around = assumed.activity(
                places.jobs_around, places.central_jobs_around
            )
            around = assumed.attraction(places.people_around, jobs_around)
            total_pull = around @ assumed.deterrence(places.ring_km, jnp)
            leaving = assumed.production(places.population, jobs) / jnp.maximum(
                total_pull, 1e-30
            )
            pull = assumed.attraction(places.population, jobs)
            trips *= leaving[home] * pull[away] * assumed.deterrence(km, jnp)
        trips = jnp.where(places.is_inside[home], trips, 1)
        if not self.by_density:
            return trips
        owners = assumed.car_owners(places.people_density)[home]
        return trips * jnp.where(self._has_car(rows), owners, 1 - owners)

    def _has_car(self, rows: Rows) -> Array:
        return jnp.array([segment.has_car for segment in self.segments])[rows.segment]

    def _competing_time(
        self, assumed: Assumptions, places: Places, rows: Rows, pairs: _Pairs
    ) -> Array:
        on_foot = assumed.walking_time(pairs.km)
        alt_time = pairs.alt_time
        if self.by_distance:
            is_inside = (
                places.is_inside[rows.origin] & places.is_inside[rows.destination]
            )
            alt_time = jnp.where(
                is_inside, jnp.minimum(on_foot, assumed.car_time(pairs.km)), alt_time
            )
        parking = assumed.parking_time(places.job_density)
        parking = parking[rows.origin] + parking[rows.destination]
        alt_time = assumed.delayed(
            alt_time, pairs.km, parking, self._has_car(rows), jnp
        )
        drives = jnp.array([segment.drives for segment in self.segments])[rows.segment]
        return alt_time - assumed.against_transit(pairs.km, drives, jnp)

    def _riders(
        self, point: Array, anchor: Array, places: Places, rows: Rows, pairs: _Pairs
    ) -> Array:
        """On each journey. The sample was drawn at the `anchor`."""
        values, before = (self.unknowns.values_at(own, jnp) for own in (point, anchor))
        assumed = self._assumed(values)
        was = self._demand(self._assumed(before), places, rows, pairs.km)
        growth = self._demand(assumed, places, rows, pairs.km) / jnp.where(
            was > 0, was, 1
        )

        time = rows.time
        for name, slope in rows.slopes.items():
            time += slope * (values[name] - before[name])
        alt_time = self._competing_time(assumed, places, rows, pairs)
        shifts = {
            name: value - fields_in(before)[name]
            for name, value in fields_in(values).items()
        }
        choice = moved_by(pairs.choice, shifts)
        share = jnp.zeros_like(time)
        for number, segment in enumerate(self.segments):
            own = choice[segment.name] if isinstance(choice, dict) else choice
            shares = transit_shares(own, time[:, None], alt_time[:, None])[:, 0]
            share = jnp.where(rows.segment == number, shares, share)
        return rows.trips * growth * share


def _for_rows(choice: Any, rows: Rows, zones: int) -> Any:
    """A field for each pair or zone becomes a column with a value for each journey."""

    def gathered(leaf: Any) -> Any:
        if np.shape(leaf) not in [(zones, zones), (zones, 1), (1, zones), (zones,)]:
            return leaf
        return np.broadcast_to(leaf, (zones, zones))[rows.origin, rows.destination][
            :, None
        ]

    return jax.tree.map(gathered, choice)


class Expected:
    """Counts near one point. There, all but pairs of stations are exactly those of the whole model."""

    def __init__(
        self,
        formulas: Formulas,
        city: Instance,
        choice: Any,
        journeys: Journeys,
        anchor: np.ndarray,
    ) -> None:
        self.formulas = formulas
        self.anchor = anchor
        self.rows = journeys.rows
        self._count = len(self.rows.trips)
        spare = -self._count % (_PADDED_TO if self._count > _PADDED_TO else 1)
        rows = jax.tree.map(
            lambda column: np.pad(column, (0, spare), "edge"), self.rows
        )
        ends = rows.origin, rows.destination
        alt_time = np.nan_to_num(np.asarray(city.alt_time)[ends], posinf=0)
        pairs = _Pairs(
            _km_of(city)[ends], alt_time, _for_rows(choice, rows, len(city.zone_ids))
        )
        self._inputs = jax.device_put((anchor, formulas.places, rows, pairs))
        self.counted: csr_array = journeys.counted
        self.scale_to(journeys.exact, self.riders(anchor))

    def scale_to(self, exact: np.ndarray, riders: np.ndarray) -> None:
        sampled = self.counted @ riders
        scale = np.divide(
            exact, sampled, out=np.ones(len(exact)), where=(sampled > 0) & (exact > 0)
        )
        self.counted = csr_array(diags_array(scale) @ self.counted)

    def riders(self, point: np.ndarray) -> np.ndarray:
        return np.asarray(self.formulas.riders(point, *self._inputs), float)[
            : self._count
        ]

    def counts(self, point: np.ndarray) -> np.ndarray:
        return self.counted @ self.riders(point)

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """(counts, parameters)."""
        return (
            self.counted
            @ np.asarray(self.formulas.slopes(point, *self._inputs))[: self._count]
        )
