"""Periods, segments and driving to the station, against an independent reference for each part."""

import dataclasses

import jax
import numpy as np
import pytest
import transit_reference as reference
from cases import assert_scores
from region import PERIODS, write_region

import rtnd_jax as rt
from rtnd_jax.model import geometry
from rtnd_jax.model.instance import topology_of

ASSUMED = {
    "drive_access": 3,
    "car_share": 0.6,
    "no_car": 7,
    "ticket": 0.4,
    "ticket_km": 0.1,
}
SHARES = "07:00-09:00=0.3/0.03,17:00-18:00=0.06/0.15"
LOGIT = rt.Logit(0.3, 0.07)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_region(tmp_path_factory.mktemp("region"))


@pytest.fixture(scope="module")
def city(folder):
    return rt.load(folder, periods=SHARES, assume=ASSUMED | {"parking": 6, "spread": 3})


def new_lines(city, count=3):
    links = city.links[~city.existing]
    return rt.Lines(links[:: len(links) // count][:count, None], frequency=[10])


def by_hand(folder):
    """Each period is loaded by itself, and each segment and direction is routed by the reference."""
    totals = dict.fromkeys(["ridership", "entries", "exits", "system_time"], 0)
    for period, from_home, back in (
        ("07:00-09:00", 0.3, 0.03),
        ("17:00-18:00", 0.06, 0.15),
    ):
        hour = rt.load(folder, period=period)
        centres = topology_of(hour).zones.coordinates
        km = geometry.distances(centres, True)
        walking = np.column_stack(topology_of(hour).access)
        served = np.unique(hour.plan.stops)[1:]
        to_stations = geometry.distances(np.vstack([centres, hour.coordinates]), True)[
            : len(km), len(km) :
        ]
        eighth = np.sort(to_stations[:, served], axis=1)[:, 7]
        driving = [
            (zone, station, 5 + 60 * 1.3 * to_stations[zone, station] / 30)
            for zone in range(len(km))
            for station in served
            if to_stations[zone, station] <= min(3, eighth[zone] + 1e-6)
        ]
        driving = np.vstack([walking, driving])
        ticket = 60 * (0.4 + 0.1 * km) / 12
        without_car = np.minimum(hour.alt_time + 7, 60 * 1.3 * km / 4.8)
        there, home = from_home / 0.15 * hour.demand, back / 0.15 * hour.demand.T
        for demand, alt_time, access, egress in (
            (0.4 * (there + home), without_car, walking, walking),
            (0.6 * there, hour.alt_time, driving, walking),
            (0.6 * home, hour.alt_time, walking, driving),
        ):
            town = {
                "links": hour.links,
                "link_time": hour.link_time,
                "platform_time": hour.platform_time,
                "walks": np.column_stack(topology_of(hour).walks or [[]] * 3),
                "demand": demand,
                "alt_time": alt_time - ticket,
                "access": access,
                "egress": egress,
            }
            found = reference.assign(
                town,
                hour.plan,
                lambda time, other: 1 / (1 + np.exp(0.3 - 0.07 * (other - time))),
                True,
                5,
            )
            found["system_time"] += np.sum(demand * ticket)
            totals = {name: total + found[name] for name, total in totals.items()}
    return totals


def test_a_day_is_the_sum_of_its_parts(folder, backend):
    city = rt.load(folder, periods=SHARES, assume=ASSUMED)
    scores = rt.evaluate(city, city.plan, choice=LOGIT, loads=True, backend=backend)
    assert_scores(scores, by_hand(folder), rtol=1e-4)
    assert float(scores.period_ridership.sum()) == pytest.approx(
        float(scores.ridership)
    )


def test_each_period_has_its_own_fleet_loads_and_hours(folder):
    prices = rt.Economics()
    city = rt.load(folder, periods="07:00-09:00=0.3/0,17:00-18:00=0.15/0")
    day = rt.evaluate(city, city.plan, economics=prices, loads=True)
    hours = [rt.load(folder, period=period) for period in PERIODS.split(",")]
    morning, evening = (
        rt.evaluate(own, own.plan, economics=prices, loads=True) for own in hours
    )
    assert day.period_fleet.tolist() == [morning.fleet.sum(), evening.fleet.sum()]
    assert day.fleet.sum() == morning.fleet.sum() > evening.fleet.sum()
    np.testing.assert_allclose(day.period_load[0, :4], morning.line_load, 1e-4, 1e-2)
    np.testing.assert_allclose(day.period_load[1, 4:], evening.line_load, 1e-4, 1e-2)
    assert not day.period_load[0, 4:].any()
    for name in ("revenue", "crew_cost", "running_cost", "upkeep_cost", "route_time"):
        mean = (2 * getattr(morning, name) + getattr(evening, name)) / 3
        assert float(getattr(day, name)) == pytest.approx(float(mean), 1e-4), name
    assert float(day.purchase_cost) == pytest.approx(float(morning.purchase_cost))


def test_new_lines_stay_on_the_quick_way(city):
    designs = new_lines(city)
    options = {
        "keep": city.plan,
        "assignment": "quickest",
        "only": ["ridership", "build_cost", "served_time"],
    }
    score = rt.Scorer(city, **options)
    assert "The way is new_lines" in score.explain(designs)
    whole = rt.Scorer(city, loads=True, **options)
    assert "The way is whole_plans" in whole.explain(designs)
    assert_scores(score(designs), whole(designs).to_dict())
    assert len(set(score(designs).ridership.tolist())) == 3


@pytest.mark.slow
def test_derivatives_cover_the_day(city, float64):
    def riders(point):
        plan = dataclasses.replace(city.plan, frequency=city.plan.frequency * point[2])
        choice = {"car": rt.Logit(point[0], 0.05), "no_car": rt.Logit(0, point[1])}
        moved = city.replace(demand=point[3] * city.demand)
        return rt.Scorer(moved, choice=choice, only=["ridership"])(plan).ridership

    point = np.array([0.3, 0.06, 1.1, 0.9])
    steps = 1e-6 * np.eye(4)
    differences = [
        (riders(point + step) - riders(point - step)) / 2e-6 for step in steps
    ]
    np.testing.assert_allclose(jax.grad(riders)(point), differences, 1e-5)


def test_own_matrices_are_each_periods_trips_an_hour(folder, tmp_path):
    files = [tmp_path / "morning.csv", tmp_path / "evening.csv"]
    files[0].write_text("from,to,demand\nz0-3,z6-3,100")
    files[1].write_text("from,to,demand\nz6-3,z0-3,40")
    city = rt.load(folder, periods=PERIODS, demand=files)
    everyone = rt.evaluate(city, city.plan, choice=rt.Threshold(100))
    assert everyone.period_ridership.tolist() == pytest.approx([200, 40])


def test_segments_have_their_own_people_and_choice(folder):
    segments = [
        {"name": "students", "people": "students", "alpha": -2},
        {"name": "others"},
    ]
    city = rt.load(folder, segments=segments)
    hour = rt.load(folder)
    share = (hour.zone_columns["students"] / hour.zone_columns["population"])[:, None]
    students = rt.evaluate(
        hour.replace(demand=share * hour.demand), hour.plan, choice=rt.Logit(-2, 0.05)
    )
    others = rt.evaluate(hour.replace(demand=(1 - share) * hour.demand), hour.plan)
    assert float(rt.evaluate(city, city.plan).ridership) == pytest.approx(
        float(students.ridership + others.ridership), 1e-5
    )


def test_outside_trips_enter_where_they_are_said_to(tmp_path):
    folder = write_region(tmp_path / "region", beyond=["X1", "X2"])
    city = rt.load(folder, periods=PERIODS, outside={"X1": 500, "X2": 500})
    entries = dict(
        zip(city.station_ids, rt.evaluate(city, city.plan, loads=True).entries.tolist())
    )
    assert [entries["X1"], entries["X2"]] == pytest.approx([500, 500], 1e-3)


@pytest.mark.slow
def test_hours_saved_are_alike_by_the_logsum_and_by_the_area(city):
    @dataclasses.dataclass
    class Own:
        slope: float

        def share(self, time, alt_time):
            return jax.nn.sigmoid(self.slope * (alt_time - time))

    line = new_lines(city)[0]
    logit, own = (
        rt.compare(city, city.plan, line, keep=city.plan, choice=choice)
        for choice in (rt.Logit(0, 0.05), Own(0.05))
    )
    assert (logit.hours_measure, own.hours_measure) == ("logsum", "area")
    assert logit.hours_saved > 1
    np.testing.assert_allclose(
        own.zones["hours_saved"], logit.zones["hours_saved"], 1e-3, 1e-4
    )


@pytest.mark.slow
def test_studies_take_the_parameters_of_segments_and_tables(city, float64):
    by_pair = np.random.default_rng(0).uniform(0, 1, city.demand.shape)
    choice = {"car": rt.Logit(by_pair, 0.05), "no_car": rt.Logit(-1, 0.04)}

    def riders(shift, beta):
        moved = {"car": rt.Logit(by_pair + shift, 0.05), "no_car": rt.Logit(-1, beta)}
        return float(rt.evaluate(city, city.plan, choice=moved).ridership)

    names = ("car.alpha", "no_car.beta")
    grid = rt.sweep(
        city,
        city.plan,
        [by_pair.mean() + 0.5],
        [0.04, 0.08],
        parameters=names,
        choice=choice,
    )
    assert grid.values.ravel().tolist() == pytest.approx(
        [riders(0.5, 0.04), riders(0.5, 0.08)]
    )
    slope = (riders(1e-5, 0.04) - riders(-1e-5, 0.04)) / 2e-5
    found = rt.sensitivity(city, city.plan, choice=choice)
    assert found.derivatives["ridership"]["car.alpha"][0] == pytest.approx(slope, 1e-5)
    assert found.line_gain.min() > 0
    spans = rt.intervals(
        city, city.plan, [[0.01]], parameters=["car.alpha"], samples=20, choice=choice
    )
    assert spans.standard_error[0] == pytest.approx(-0.1 * slope, 1e-5)


@pytest.mark.slow
def test_a_search_covers_the_day(city):
    problem = rt.LineProblem(city, keep=city.plan, max_lines=1, max_length=4)
    found = rt.solve(problem, stop=rt.Stop(iterations=10))
    again = rt.evaluate(city, found.design, keep=city.plan)
    assert found.objective == pytest.approx(float(again.ridership), 1e-4)
    assert found.objective > rt.evaluate(city, city.plan).ridership


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"periods": "07:00-09:00,08:30-10:00"}, "07:00-09:00 and 08:30-10:00 overlap"),
        ({"periods": "07:00-09:00,12:00-13:00"}, "no trip starts .* 12:00-13:00"),
        ({"periods": "07:00-09:00=lots"}, "faulty shares"),
        ({"periods": "day", "period": "07:00-09:00"}, "cannot be combined"),
        ({"periods": PERIODS, "demand": ["one.csv"]}, "1 demand table and 2 periods"),
        (
            {"segments": [{"name": "a", "share": 0.7}, {"name": "b", "share": 0.7}]},
            "140.0%",
        ),
        ({"segments": [{"name": "a", "drives": True}]}, "drive_access=KM"),
        ({"segments": [{"name": "a", "peeple": "students"}]}, "Did you mean 'people'"),
        ({"outside": {"E33": 5}}, "unknown station 'E33'. The nearest are 'E3'"),
    ],
)
def test_bad_days_are_refused(folder, arguments, words):
    with pytest.raises(rt.InputError, match=words):
        rt.load(folder, **arguments)


def test_what_cannot_cover_a_day_says_so(city, folder, tmp_path):
    with pytest.raises(
        rt.InputError, match=r"max_carriages.* cannot be combined with periods"
    ):
        rt.evaluate(city, city.plan, economics=rt.Economics(max_carriages=3))
    with pytest.raises(
        rt.InputError, match=r"native folder.* cannot be combined with periods"
    ):
        rt.save(city, tmp_path / "saved")
    with pytest.raises(rt.InputError, match=f"Give --periods {PERIODS}"):
        rt.evaluate(rt.load(folder), city.plan)


@pytest.mark.parametrize("name", ["plan.json", "plan.geojson", "plan.zip"])
def test_a_days_plan_keeps_its_periods(city, tmp_path, name):
    rt.save_design(city, city.plan, tmp_path / name)
    again = rt.load_designs(city, tmp_path / name)[1][0]
    assert set(zip(again.periods, again.frequency.round(6))) == set(
        zip(city.plan.periods, city.plan.frequency)
    )
