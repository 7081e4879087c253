"""Fares, trains and their costs (De-Los-Santos, chapters 2 to 4)."""

import dataclasses

import jax
import jax.numpy as jnp

from rtnd_jax.model.arrays import (
    Array,
    Parameter,
    checked_scalar,
    is_traced,
    pytree,
    static,
)
from rtnd_jax.model.errors import InputError

MOST_CARRIAGES = 1_000_000
FLAGS = ("fractional_fleet", "crowd_within_limit", "turn_away")
_POSITIVE = ("carriage_capacity", "max_load_factor", "seats", "min_carriages")


@pytree
class Economics:
    """Prices and rolling stock. The defaults are De-Los-Santos's, for Spanish regional trains.

    Args:
        fare: for a trip, subsidy included.
        hours: of service a year, each with the instance's demand.
        years: the horizon.
        discount_rate: a year; each year's money falls due at its start.
        speed: km/h, for the distance that a train runs.
        locomotive_cost: a km.
        carriage_cost: a km.
        crew_wage: for a crew and year.
        crews: for each train.
        locomotive_price: to buy one.
        carriage_price: to buy one.
        station_upkeep: a year, where the instance has none for the station.
        track_upkeep: for a km and year, where the instance has none for the link.
        carriage_capacity: riders, seated and standing.
        max_load_factor: the most riders for each place.
        min_carriages: of a train.
        max_carriages: a cap, which turns crowding on.
        seats: of a carriage; crowding then starts at 1.4 × the seats.
        layover: the time that a vehicle stands at the ends, as a share of its running time; none by default.
        fractional_fleet: fleets are not rounded up, which is the smooth form.
        crowd_within_limit: crowding acts only on lines within the maximum load factor (the thesis's algorithm 8).
        turn_away: in place of crowding, full trains carry fewer riders than the choice gives (its 2.34 and 2.35).

    Example:
        >>> city = rt.load("marin9")
        >>> plan = rt.Lines.from_ids(city, [[1, 3, 5, 6], [2, 4, 8]], frequency=[12, 6])
        >>> rt.evaluate(city, plan, economics=rt.Economics(fare=3)).fleet.tolist()
        [1.0, 1.0]
    """

    _: dataclasses.KW_ONLY
    fare: Parameter = 5.0
    hours: Parameter = 6935.0
    years: Parameter = 20.0
    discount_rate: Parameter = 0.0
    speed: Parameter = 30.0
    locomotive_cost: Parameter = 34.0
    carriage_cost: Parameter = 2.0
    crew_wage: Parameter = 75e3
    crews: Parameter = 1.0
    locomotive_price: Parameter = 2.5e6
    carriage_price: Parameter = 0.9e6
    station_upkeep: Parameter = 6e4
    track_upkeep: Parameter = 6e4
    carriage_capacity: Parameter = 200.0
    max_load_factor: Parameter = 1.0
    min_carriages: Parameter = 1.0
    max_carriages: Parameter | None = None
    seats: Array | None = None
    layover: Parameter | None = None
    fractional_fleet: bool = static(False)
    crowd_within_limit: bool = static(False)
    turn_away: bool = static(False)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if field.name in FLAGS and not isinstance(value, bool):
                raise InputError(f"{field.name} is {value!r}; give true or false.")
            if field.name not in FLAGS and (
                value is not None or field.default is not None
            ):
                number = checked_scalar(
                    field.name, value, above=field.name in _POSITIVE
                )
                object.__setattr__(self, field.name, number)
        if (self.turn_away or self.crowd_within_limit) and self.max_carriages is None:
            raise InputError(
                "turn_away and crowd_within_limit are about full trains. Give max_carriages too."
            )
        if is_traced(self):
            return
        for name in ("min_carriages", "max_carriages"):
            if (count := getattr(self, name)) is not None and (
                count % 1 or count < self.min_carriages
            ):
                raise InputError(
                    f"{name} is {count:g}; give a whole number, and at least min_carriages."
                )
            if count is not None and count > MOST_CARRIAGES:
                raise InputError(
                    f"{name} is {count:g}, and the limit is {MOST_CARRIAGES:,}. Give fewer."
                )


def paid_years(prices: Economics) -> Array:
    """The present value of 1 a year."""
    rate, years = prices.discount_rate, prices.years
    tiny = rate < 1e-6
    growth = jnp.log1p(jnp.where(tiny, 1.0, rate))
    annuity = jnp.expm1(-years * growth) / jnp.expm1(-growth)
    nearly_undiscounted = years * (1 - rate * (years - 1) / 2)
    return jnp.where(tiny, nearly_undiscounted, annuity)


def time_in_service(prices: Economics, running: Parameter) -> Parameter:
    return running if prices.layover is None else running * (1 + prices.layover)


def vehicles_needed(prices: Economics, frequency: Array, round_trip: Array) -> Array:
    trains = frequency * time_in_service(prices, round_trip) / 60
    return trains if prices.fractional_fleet else round_up(trains)


def carriages_needed(prices: Economics, peak_load: Array, frequency: Array) -> Array:
    """The fewest carriages that carry the load, within the cap."""
    trains = jnp.where(frequency > 0, frequency, 1)
    places = prices.max_load_factor * prices.carriage_capacity * trains
    needed = jnp.maximum(prices.min_carriages, round_up(peak_load / places))
    if prices.max_carriages is None:
        return needed
    return jnp.minimum(needed, prices.max_carriages)


def rounding(value: Array) -> float:
    """The relative error that sums of this precision may carry."""
    return 2e-6 if value.dtype == jnp.float32 else 1e-11


def round_up(value: Array) -> Array:
    """The ceiling, except that an integer but for rounding stays as it is."""
    return jnp.ceil(jax.lax.stop_gradient(value) * (1 - rounding(value)))


def crowding_factor(load_factor: Array) -> Array:
    """The multiplier on a crowded link's time (De-Los-Santos, formula 3.20)."""
    # A factor of 2e9 by then; beyond it exp overflows.
    capped = jnp.minimum(load_factor, 10.0)
    return (
        1 + 0.8 * jax.nn.sigmoid(2 * (capped - 1)) + 0.01 * jnp.exp(3 * (capped - 1.3))
    )
