"""A seeded random town, with zones, people, jobs and a bus network."""

import math
from itertools import pairwise

import numpy as np

from rtnd_jax.io import assemble, planning
from rtnd_jax.io.formats.zones import ZoneTable
from rtnd_jax.io.load import completed
from rtnd_jax.model import geometry
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.id_lists import padded, padded_values
from rtnd_jax.model.instance import Instance, annotated
from rtnd_jax.model.zones import MAX_ZONES, Zones

MOST_STOPS = 48_000
BLOCK_KM = 0.5
PEOPLE_A_KM2 = 6000
_LONGEST_ROUTE = 40


def _grid(count: int, km: float) -> tuple[np.ndarray, np.ndarray]:
    """Each point's row and column, and where it is in a square of that side."""
    side = math.ceil(math.sqrt(count))
    cells = np.column_stack(np.divmod(np.arange(count), side))
    return cells, ((cells[:, ::-1] + 0.5) / side - 0.5) * km


def _zones(count: int, km: float, random: np.random.Generator) -> Zones:
    """People thin out from the centre, and jobs do so faster, but for a second centre. The poor live further out."""
    points = _grid(count, km)[1] + random.normal(0, 0.05, (count, 2))

    def around(centre: np.ndarray, reach: float) -> np.ndarray:
        weight = np.exp(
            -np.linalg.norm(points - centre, axis=1) / (reach * km)
        ) * random.lognormal(0, 0.4, count)
        return weight / weight.sum()

    people = PEOPLE_A_KM2 * km**2
    population = np.round(people * around(np.zeros(2), 0.35))
    jobs = np.round(
        0.45
        * people
        * (
            0.75 * around(np.zeros(2), 0.12)
            + 0.25 * around(random.uniform(-0.4, 0.4, 2) * km, 0.06)
        )
    )
    low_income = np.round(
        population * (0.1 + 0.7 * np.linalg.norm(points, axis=1) / km)
    )
    return Zones(
        tuple(range(1, count + 1)),
        points,
        {"population": population, "jobs": jobs, "low_income": low_income},
    )


def _routes(cells: np.ndarray) -> list[list[int]]:
    """Along every street, and the two diagonals. Long ones are cut into pieces that overlap."""
    row, column = cells.T
    streets = [
        np.flatnonzero(axis == number)
        for axis in (row, column)
        for number in range(axis.max() + 1)
    ]
    streets += [
        np.flatnonzero(row == column),
        np.flatnonzero(row + column == column.max()),
    ]
    pieces = [
        street[first : first + _LONGEST_ROUTE].tolist()
        for street in streets
        for first in range(0, max(1, len(street) - 10), _LONGEST_ROUTE - 10)
    ]
    return [piece for piece in pieces if len(piece) > 1]


def town(stops: int, random: np.random.Generator) -> Instance:
    km = BLOCK_KM * math.ceil(math.sqrt(stops))
    cells, points = _grid(stops, km)
    points = points + random.uniform(-0.08, 0.08, points.shape)
    routes = _routes(cells)
    links = np.unique(
        [sorted(hop) for route in routes for hop in pairwise(route)], axis=0
    )
    lengths = geometry.link_lengths(points, False, links)
    rows = [way for route in routes for way in (route, route[::-1])]
    speeds = random.uniform(14, 20, len(rows))
    minutes = [
        np.linalg.norm(np.diff(points[row], axis=0), axis=1) * 60 / speed
        for row, speed in zip(rows, speeds)
    ]
    plan = Lines(
        padded(rows),
        random.choice([2.0, 3, 4, 6, 8], len(routes)).repeat(2),
        one_way=np.ones(len(rows), bool),
        times=padded_values("times", minutes, rows, 0, hops=True).round(3),
        names=tuple(f"B{line // 2 + 1}" for line in range(len(rows))),
        modes=("bus",) * len(rows),
    )
    arguments = {
        "station_ids": list(range(1, stops + 1)),
        "station_names": [
            f"Street {row + 1} & Avenue {column + 1}" for row, column in cells
        ],
        "coordinates": points,
        "geographic": False,
        "station_cost": np.zeros(stops),
        "links": links,
        "link_time": np.column_stack([lengths * 60 / 17] * 2),
        "link_length": lengths,
        "existing": np.ones(len(links), bool),
        "defaults": {"assignment": "strategies"},
    }
    parts = assemble.Parts(
        arguments, {str(stop + 1): stop for stop in range(stops)}, [], plan
    )
    count = min(MAX_ZONES, max(stops // 4, min(stops, 400)))
    zones = ZoneTable(_zones(count, km, random), False, "The town", [])
    return annotated(
        assemble.build(
            "The town", completed(parts, zones, planning.USUAL_MODE), "town"
        ),
        plan=plan,
    )
