"""Seeded random cities."""

import math
from functools import partial
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy.spatial.distance import cdist

from rtnd_jax.io.cities.town import MOST_STOPS, town
from rtnd_jax.model.completion import KM_A_MINUTE
from rtnd_jax.model.designs import Lines
from rtnd_jax.model.errors import InputError, check_count, check_option
from rtnd_jax.model.geometry import delaunay_links
from rtnd_jax.model.instance import Instance, annotated

MAX_GENERATED = 1000
CAR_KM_A_MINUTE = 20 / 60
# Lines, and the range of the factor on demand (De-Los-Santos, figures 3.6 to 3.10 and section 3.5.1).
LAYOUTS = {
    "6x2": ([[1, 3, 5, 6], [2, 3, 4]], (65, 77)),
    "7x3": ([[2, 4, 5], [1, 4, 7], [3, 4, 6]], (68, 80)),
    "8x3": ([[1, 3, 4, 6, 8], [2, 4, 5, 7], [4, 6, 8]], (51, 59)),
    "15x5": (
        [
            [1, 3, 5, 7],
            [1, 4, 11, 15],
            [13, 10, 4, 6, 8],
            [2, 9, 10, 11, 12],
            [5, 6, 11, 14],
        ],
        (23, 25),
    ),
    "20x6": (
        [
            [2, 4, 6, 5, 9, 13],
            [1, 3, 6, 7, 10, 15],
            [12, 13, 14, 15, 16],
            [13, 17, 19, 20],
            [8, 13, 18, 16, 11],
            [8, 9, 14, 15, 16],
        ],
        (16, 16),
    ),
}


def generate(
    kind: str, stations: int, seed: int = 0, *, columns: int | None = None
) -> Instance:
    """Makes a random city.

    Args:
        kind: `grid` (García-Archilla et al. 2013); `delaunay` (De-Los-Santos, section 4.4.1); or `town`, with
            zones, people, jobs, a bus network and candidates for a metro.
        stations: up to 1,000; or for a town, up to 20,000 bus stops.
        seed: the same seed gives the same city.
        columns: of a grid; by default about as many as its rows.

    Returns:
        The `Instance`.

    Example:
        >>> rt.generate("town", 40).zone_columns["jobs"].shape
        (40,)
    """
    check_option("kind", kind, ["grid", "delaunay", "town"])
    check_count("stations", stations, 3)
    check_count("seed", seed, 0, math.inf)
    most = MOST_STOPS if kind == "town" else MAX_GENERATED
    if stations > most:
        raise InputError(
            f"stations is {stations}; that generator makes at most {most:,}."
        )
    check_count("columns", columns, 1, stations)
    if columns is not None and kind != "grid":
        raise InputError(f"columns shapes a grid, and this is a {kind}. Drop it.")
    makers = {
        "grid": partial(_grid, columns=columns),
        "delaunay": _delaunay,
        "town": town,
    }
    city = makers[kind](stations, np.random.default_rng(seed))  # type: ignore[operator]
    return annotated(city, name=f"{kind}-{stations}-{seed}")


def _grid(stations: int, random: np.random.Generator, columns: int | None) -> Instance:
    """A station in each 2 km cell, linked to each of its eight neighbours with probability 0.8."""
    rows = max(r for r in range(1, math.isqrt(stations) + 1) if stations % r == 0)
    columns = columns or (
        stations // rows if stations <= 3 * rows**2 else math.ceil(math.sqrt(stations))
    )
    cells = np.stack(np.divmod(np.arange(stations), columns)[::-1], axis=1)
    points = 2 * (cells + random.random((stations, 2)))
    near = np.argwhere(np.triu(cdist(cells, cells, "chebyshev") == 1))
    while True:
        links = near[random.random(len(near)) < 0.8]
        graph: nx.Graph = nx.Graph(links.tolist())
        if len(graph) == stations and nx.is_connected(graph):
            break
    apart = cdist(points, points).round(3)
    length = apart[tuple(links.T)]
    return Instance.from_arrays(
        links,
        length / 2,
        _demand(stations, 5, 50, random),
        station_ids=range(1, stations + 1),
        coordinates=points,
        alt_time=apart,
        link_length=length,
        link_cost=length,
        station_cost=random.uniform(2, 4, stations).round(3),
        defaults={"budget": "50%"},
    )


def _delaunay(stations: int, random: np.random.Generator) -> Instance:
    """Stations in 4 of every 9 cells of a square grid, as in the thesis's 7 of 16 and 100 of 225."""
    side = math.ceil(1.5 * math.sqrt(stations))
    cells = np.stack(
        np.divmod(np.sort(random.choice(side**2, stations, replace=False)), side),
        axis=1,
    )
    points = cells + random.uniform(0.2, 0.8, (stations, 2))
    # The thesis draws 150 to 450 trips for 7 stations and 1 to 85 for 100; the mean follows that power law.
    mean = 300 * (stations / 7) ** math.log(43 / 300, 100 / 7)
    half = min(150, max(1, round(mean) - 1))
    return _rail_city(
        points,
        delaunay_links(points),
        _demand(stations, round(mean) - half, round(mean) + half, random),
    )


def generate_layout(name: str, seed: int = 0) -> tuple[Instance, Lines]:
    """Makes a random city for one of De-Los-Santos's five line layouts.

    The thesis's coordinates are lost. Stations are spread so that links are about 2.5 km long, then moved by up to
    0.75 km along each axis.

    Args:
        name: `6x2`, `7x3`, `8x3`, `15x5` or `20x6`: stations by lines.
        seed: the same seed gives the same city.

    Returns:
        The `Instance`, and its `Lines`.

    Example:
        >>> city, plan = rt.generate_layout("6x2")
        >>> plan.to_ids(city)
        [[1, 3, 5, 6], [2, 3, 4]]
    """
    check_option("layout", name, LAYOUTS)
    check_count("seed", seed, 0, math.inf)
    lines, (least, most) = LAYOUTS[name]
    random = np.random.default_rng(seed)
    links = (
        np.unique([sorted(hop) for line in lines for hop in pairwise(line)], axis=0) - 1
    )
    stations = links.max() + 1
    drawing: dict[int, np.ndarray] = nx.kamada_kawai_layout(nx.Graph(links.tolist()))
    points = np.array([drawing[station] for station in range(stations)])
    points *= (
        2.5 / np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1).mean()
    )
    points = points.round(1) + random.uniform(-0.75, 0.75, points.shape)
    demand = _demand(stations, 5, 15, random) * random.integers(least, most + 1)
    city = annotated(_rail_city(points, links, demand), name=f"{name}-{seed}")
    return city, Lines.from_ids(city, lines)


def _demand(
    stations: int, least: int, most: int, random: np.random.Generator
) -> np.ndarray:
    return random.integers(least, most + 1, (stations, stations)) * ~np.eye(
        stations, dtype=bool
    )


def _rail_city(points: np.ndarray, links: np.ndarray, demand: np.ndarray) -> Instance:
    apart = cdist(points, points).round(3)
    length = apart[tuple(links.T)]
    return Instance.from_arrays(
        links,
        length / KM_A_MINUTE,
        demand,
        station_ids=range(1, len(points) + 1),
        coordinates=points,
        alt_time=apart / CAR_KM_A_MINUTE,
        link_length=length,
    )
