"""A planner's brief for new lines: the places that they must serve, and the areas that they must not cross."""

from itertools import combinations
from typing import Any

import numpy as np

from rtnd_jax.model import geometry, polylines
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.growth import link_shape
from rtnd_jax.model.instance import Instance, assumptions_in, topology_of
from rtnd_jax.model.on_streets import walks_within
from rtnd_jax.model.places import place_of
from rtnd_jax.search.problems import LineProblem


def open_links(problem: LineProblem) -> np.ndarray:
    """The candidates, but for those that cross an area to avoid."""
    city = problem.city
    candidate = topology_of(city).candidate
    usable = np.ones(len(city.links), bool) if candidate is None else candidate.copy()
    if problem.avoid:
        links = np.flatnonzero(usable)
        usable[links] = ~polylines.cross(
            problem.avoid,
            [link_shape(city, *city.links[link].tolist()) for link in links],
        )
        if not usable.any():
            raise InputError(
                "Every candidate link crosses an area to avoid. Make those smaller."
            )
    return usable


def _km_beyond(city: Instance, stations: np.ndarray, given: Any) -> np.ndarray:
    """For each station, how far it is from one of `stations` that serves the place."""
    try:
        place = place_of(city, given)
    except InputError as error:
        raise InputError(f"through: {error}") from None
    if place.points is None or city.coordinates is None:
        if not np.isin(place.stations, stations).any():
            raise InputError(
                f"No new line can call at {given}. Add a candidate link there, or drop it from through."
            )
        return 1.0 - np.isin(np.arange(len(city.station_ids)), place.stations)
    assumed = assumptions_in(city.defaults)
    near = walks_within(
        city, assumed.max_access, place.points, city.coordinates[stations]
    )
    if not len(near.time):
        km = geometry.nearest(
            place.points, city.coordinates[stations], city.geographic
        )[0].min()
        raise InputError(
            f"No new line can serve {given}: the nearest station open to one is {km:,.1f} km away. "
            "Check the place, which is LON,LAT, and the areas to avoid."
        )
    serving = stations[near.head[near.time <= max(assumed.max_walk, near.time.min())]]
    return geometry.nearest(
        city.coordinates, city.coordinates[serving], city.geographic
    )[0]


def km_from_places(problem: LineProblem) -> np.ndarray:
    """(places, stations): 0 at the stations that serve each place."""
    city = problem.city
    stations = np.unique(city.links[open_links(problem)])
    places = problem.through or ()
    km = np.stack([_km_beyond(city, stations, given) for given in places])
    if (
        problem.max_length is None
        or (problem.max_lines or problem.line_count) != 1
        or city.coordinates is None
    ):
        return km
    for first, second in combinations(range(len(km)), 2):
        if (apart := km[first][km[second] == 0].min()) > problem.max_length:
            raise InputError(
                f"{places[first]} and {places[second]} are {apart:.1f} km apart, and the one line "
                f"has at most {problem.max_length:g}. Raise max_length, or allow more lines."
            )
    return km
