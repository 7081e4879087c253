"""Values from the literature."""

import csv
import warnings

import numpy as np
import pytest

import rtnd_jax as rt

MARIN_LINKS = {
    (28, 0.75): 381,
    (28, 1): 522,
    (28, 1.5): 522,
    (48, 0.75): 714,
    (48, 1): 1004,
    (48, 1.5): 1040,
}


def test_marin9_links_by_enumeration(marin9):
    assert marin9.demand.sum() == 1044
    every = rt.Links(np.arange(2**15)[:, None] >> np.arange(15) & 1)
    for (budget, mu), optimum in MARIN_LINKS.items():
        scores = rt.evaluate(marin9, every, choice=rt.Threshold(mu))
        assert (
            np.max(
                scores.ridership,
                where=np.asarray(scores.build_cost) <= budget + 1e-4,
                initial=0,
            )
            == optimum
        )


def test_garcia_archilla_example(backend):
    """García-Archilla et al. (2013), examples 2.1 and 2.2. A link takes half the competing time."""
    demand = [
        [0, 35, 6, 7, 41, 18, 22, 11, 8],
        [38, 0, 40, 40, 26, 46, 7, 45, 37],
        [31, 23, 0, 45, 42, 23, 14, 23, 16],
        [23, 12, 47, 0, 48, 36, 11, 35, 49],
        [44, 33, 31, 30, 0, 22, 32, 45, 9],
        [37, 36, 32, 21, 37, 0, 17, 45, 18],
        [32, 26, 27, 6, 21, 15, 0, 9, 40],
        [37, 13, 5, 13, 37, 38, 47, 0, 32],
        [13, 28, 46, 40, 29, 21, 40, 10, 0],
    ]
    alt_time = np.zeros((9, 9))
    alt_time[np.triu_indices(9, 1)] = [
        1.506, 2.544, 3.226, 2.722, 3.902, 5.278, 5.002, 6.482, 1.04, 3.364, 1.602, 2.748, 5.484, 4.23, 5.386,
        3.866, 1.42, 2.264, 5.902, 4.006, 4.806, 2.652, 3.06, 2.128, 2.764, 4.7, 1.186, 4.572, 2.666, 3.812,
        4.586, 1.838, 2.638, 3.396, 5.212, 1.956,
    ]  # fmt: skip
    links = np.array([[1, 2], [2, 3], [2, 5], [4, 5], [5, 6], [6, 8]]) - 1
    city = rt.Instance.from_arrays(
        links, alt_time[*links.T] / 2, demand, alt_time=alt_time + alt_time.T
    )
    scores = rt.evaluate(
        city, rt.Links([True] * 6), choice=rt.Threshold(strict=True), backend=backend
    )
    assert scores.ridership == 1249


@pytest.mark.parametrize("name", ["mumford0", "mumford1", "mumford2", "mumford3"])
def test_husselmann_route_sets(data, unpinned, backend, name):
    city = rt.load(data / name)
    titles, plans = rt.load_designs(city, unpinned(f"route_sets/{name}_husselmann.txt"))
    scores = rt.evaluate(city, plans, transfer_penalty=5.0, backend=backend)
    with (data / "route_sets" / "husselmann_scores.csv").open() as file:
        published = [row for row in csv.DictReader(file) if row["instance"] == name]
    assert len(published) == len(titles) == 2
    for row in published:
        own = scores[titles.index(row["title"])]
        found = [own.mean_time, own.route_time, *(100 * own.transfer_shares)]
        expected = [
            float(row[key])
            for key in ("mean_time", "route_time", "d0", "d1", "d2", "dun")
        ]
        np.testing.assert_allclose(found, expected, rtol=0, atol=7e-5)


def test_mandl_route_sets(data, backend):
    city = rt.load(data / "mandl1")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        titles, plans = rt.load_designs(
            city, data / "route_sets" / "mandl1_literature.txt"
        )
    assert len(titles) == 122
    assert all("twice" in str(warning.message) for warning in caught)
    repeats = [
        any(len(set(line)) < len(line) for line in plans[i].to_ids(city))
        for i in range(122)
    ]
    assert sum(repeats) == 3 <= len(caught)
    scores = rt.evaluate(city, plans, transfer_penalty=5.0, backend=backend)
    assert np.isfinite(np.asarray(scores.mean_time)[repeats]).all()
    mandl = scores[titles.index("Mandl (1980) 4 routes")]
    assert (round(float(mandl.mean_time), 4), mandl.route_time) == (12.9017, 82)
