"""A brief for new lines, and a service that an operator could run."""

import dataclasses
from collections import Counter

import numpy as np
import pytest
from region import write_features, write_region

import rtnd_jax as rt
from rtnd_jax.model import geometry
from rtnd_jax.model.instance import annotated
from rtnd_jax.model.line_sets import route_names

CORNER = (-2.87, 40.03)
BLOCK = {
    "type": "Polygon",
    "coordinates": [[[-2.95, 39.9], [-2.93, 39.9], [-2.93, 40.1], [-2.95, 40.1]]],
}


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    return rt.load(write_region(tmp_path_factory.mktemp("region")))


@pytest.mark.slow
def test_new_lines_serve_the_places_and_avoid_the_areas(city):
    problem = rt.LineProblem(
        city,
        keep=city.plan,
        max_lines=1,
        max_length=9,
        max_turn=90,
        through=[CORNER, "E5"],
        avoid=[BLOCK],
    )
    stops = rt.solve(problem, stop=rt.Stop(iterations=150)).design.stops[0]
    points = city.coordinates[stops[stops >= 0]]
    nearest = geometry.nearest(np.array([CORNER]), city.coordinates, True)[1][0]
    assert {nearest, city.station_ids.index("E5")} <= set(stops.tolist())
    assert points[:, 0].min() > -2.93


@pytest.mark.parametrize(
    ("brief", "words"),
    [
        ({"through": [(40.03, -2.87)]}, "No new line can serve .* km away"),
        ({"through": ["E0", "E7"], "max_length": 5}, "E0 and E7 are 11.9 km apart"),
        ({"through": ["Station E33"]}, "The nearest are 'Station E3'"),
        ({"through": ["E3"], "extend": True}, "through and extend"),
        ({"avoid": [{"type": "Point", "coordinates": CORNER}]}, "polygons"),
        (
            {
                "avoid": [
                    {
                        "type": "Polygon",
                        "coordinates": [[[-4, 39], [-2, 39], [-2, 41], [-4, 41]]],
                    }
                ]
            },
            "Every candidate",
        ),
    ],
)
def test_a_brief_that_no_line_can_meet_is_refused(city, brief, words):
    with pytest.raises(rt.InputError, match=words):
        rt.solve(rt.LineProblem(city, keep=city.plan, max_lines=1, **brief))


def test_a_layover_takes_more_vehicles_for_the_same_km(city):
    plain, resting = (
        rt.evaluate(
            city, city.plan, economics=rt.Economics(fractional_fleet=True, layover=own)
        )
        for own in (None, 0.2)
    )
    np.testing.assert_allclose(resting.fleet, 1.2 * plain.fleet, 1e-6)
    assert float(resting.running_cost) == pytest.approx(float(plain.running_cost))


def by_route(plan, values):
    totals = Counter()
    for name, value in zip(route_names(plan), np.asarray(values)):
        totals[name] += value
    return totals


@pytest.mark.slow
@pytest.mark.parametrize("method", [rt.Gradient(), rt.Annealing()])
def test_each_mode_keeps_its_fleet_and_each_route_its_least(method):
    town = rt.generate("town", 40)
    modes = tuple("rail" if name == "B1" else "bus" for name in town.plan.names)
    frequency = np.where(np.array(modes) == "rail", 20, town.plan.frequency)
    today = dataclasses.replace(town.plan, modes=modes, frequency=frequency)
    town = annotated(town, plan=today)
    problem = rt.ServiceProblem(
        town, lines=today, max_fleet="today", min_frequency="75%", objective="ridership"
    )
    found = rt.solve(problem, method, stop=rt.Stop(iterations=25))
    before = rt.evaluate(town, today, economics=problem.economics)
    assert found.objective > before.ridership
    for mode in ("rail", "bus"):
        own = np.array(modes) == mode
        assert found.scores.fleet[own].sum() <= before.fleet[own].sum() + 1e-4
    assert (found.design.frequency / frequency).min() >= 0.75 - 1e-6
    assert (found.design.frequency < frequency).any()


@pytest.mark.slow
def test_a_route_from_outside_the_zones_is_left_as_it_is(tmp_path):
    city = rt.load(
        write_region(tmp_path / "region", beyond=[f"X{number}" for number in range(9)])
    )
    found = rt.solve(rt.ServiceProblem(city, lines=city.plan, frequencies=[1, 2]))
    assert by_route(found.design, found.design.frequency) == {"East": 20, "North": 2}


@pytest.mark.slow
def test_buses_along_a_new_line_give_their_vehicles_to_others(tmp_path):
    town = rt.generate("town", 100)
    street = town.plan.stops[town.plan.names.index("B5")]
    ends = town.coordinates[street[street >= 0][[0, -1]]]
    path = write_features(tmp_path / "metro.geojson", ("LineString", ends.tolist()))
    town, plan = rt.scenario(town, [{"action": "add", "file": path}])
    problem = rt.ServiceProblem(
        town,
        lines=plan,
        max_fleet="today",
        min_frequency="100%",
        cut_back=True,
        objective="ridership",
    )
    found = rt.solve(problem, stop=rt.Stop(iterations=40))
    before, after = (
        by_route(plan, plan.frequency),
        by_route(found.design, found.design.frequency),
    )
    assert after["B5"] < before["B5"]
    assert all(
        after[name] + after[f"{name} (cut back)"] >= before[name]
        for name in ("B1", "B10", "B15")
    )
    assert found.objective > rt.evaluate(town, plan).ridership
