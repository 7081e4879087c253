"""Kinds of transit. Every figure is illustrative: a round number of the usual size, with money in euros."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rtnd_jax.model.economics import Economics


@dataclass(frozen=True)
class Mode:
    vehicle: str
    vehicles: str
    # The fields of Economics that differ.
    prices: Mapping[str, float] = field(default_factory=dict)
    route_type: int = 2  # in GTFS
    coupled: bool = True  # whether a vehicle can take more carriages
    speed: float = 60.0  # km/h between stations
    dwell: float = 1.0  # minutes at each
    spacing: float = 3.0  # km between them
    frequency: float = 4.0
    max_turn: float = 45.0  # degrees at a station
    cost_a_km: float = 20e6
    cost_a_station: float = 1e6

    def link_time(self, km: np.ndarray) -> np.ndarray:
        return 60 * km / self.speed + self.dwell

    @property
    def economics(self) -> Economics:
        return Economics(**self.prices)  # type: ignore[arg-type]


# What differs between the vehicles of one city.
VEHICLE_PRICES = (
    *(
        "speed",
        "locomotive_cost",
        "carriage_cost",
        "locomotive_price",
        "carriage_price",
    ),
    *("carriage_capacity", "min_carriages", "crew_wage", "crews"),
)


def _prices(
    speed: float,
    a_km: float,
    price: float,
    places: float,
    upkeep: float,
    least: int = 1,
) -> dict[str, float]:
    """`a_km`, `price` and `places` are for one carriage. Nothing here has a locomotive."""
    return {
        "fare": 1.5,
        "speed": speed,
        "locomotive_cost": 0,
        "carriage_cost": a_km,
        "locomotive_price": 0,
        "carriage_price": price,
        "carriage_capacity": places,
        "min_carriages": least,
        "crew_wage": 45e3,
        "crews": 3,
        "station_upkeep": upkeep,
        "track_upkeep": upkeep,
    }


MODES = {
    "metro": Mode(
        "train",
        "trains",
        _prices(speed=35, a_km=2, price=2e6, places=200, upkeep=4e5, least=3),
        route_type=1,
        speed=50,
        dwell=0.5,
        spacing=1.0,
        frequency=15,
        max_turn=45,
        cost_a_km=80e6,
        cost_a_station=50e6,
    ),
    "light-rail": Mode(
        "tram",
        "trams",
        _prices(speed=24, a_km=3.5, price=3e6, places=200, upkeep=8e4),
        route_type=0,
        speed=35,
        dwell=0.4,
        spacing=0.7,
        frequency=10,
        max_turn=60,
        cost_a_km=25e6,
        cost_a_station=2e6,
    ),
    "brt": Mode(
        "bus",
        "buses",
        _prices(speed=22, a_km=1.6, price=0.6e6, places=140, upkeep=3e4),
        route_type=3,
        coupled=False,
        speed=32,
        dwell=0.4,
        spacing=0.6,
        frequency=15,
        max_turn=70,
        cost_a_km=8e6,
        cost_a_station=0.5e6,
    ),
    "bus": Mode(
        "bus",
        "buses",
        _prices(speed=17, a_km=1.1, price=0.3e6, places=80, upkeep=0),
        route_type=3,
        coupled=False,
        speed=22,
        dwell=0.3,
        spacing=0.5,
        frequency=6,
        max_turn=135,
        cost_a_km=0,
        cost_a_station=0,
    ),
}
# A timetable's lines may also be of these, which have the thesis's prices.
KNOWN_MODES = MODES | {
    "rail": Mode("train", "trains"),
    "ferry": Mode(
        "boat", "boats", {"station_upkeep": 0, "track_upkeep": 0}, route_type=4
    ),
    "lift": Mode("cabin", "cabins", route_type=6),
    "funicular": Mode("car", "cars", route_type=7),
}
ON_RAILS = ("metro", "light-rail", "rail")
