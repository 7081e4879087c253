"""Fits to published counts: known parameters come back, and slopes match finite differences."""

import json
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import pytest
from region import EAST, PERIODS, write_region

import rtnd_jax as rt
from rtnd_jax.analysis.forecast import validation
from rtnd_jax.analysis.forecast.counts import KINDS, PAIRS
from rtnd_jax.analysis.forecast.expected import Expected, Formulas
from rtnd_jax.analysis.forecast.fitting import Fit
from rtnd_jax.analysis.forecast.journeys import exact_counts, sample_journeys
from rtnd_jax.analysis.forecast.unknowns import unknowns_for
from rtnd_jax.io.formats.counts import read_counts
from rtnd_jax.model.travel import hourly_of
from rtnd_jax.scoring.options import ScoringOptions, checked_options

DRIVING = {"drive_access": 3}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_region(tmp_path_factory.mktemp("region"))


def entries_of(city, **options):
    entries = rt.evaluate(city, city.plan, loads=True, **options).entries
    served = np.unique(city.plan.stops)[1:]
    return {city.station_ids[station]: float(entries[station]) for station in served}


def test_known_parameters_come_back(folder):
    true = rt.load(folder, assume={"trip_distance": 3.5})
    counts = entries_of(true, choice=rt.Logit(0.6, 0.08))
    city = rt.load(folder)
    model = rt.fit_model(
        city, city.plan, station_counts=counts, fit=["alpha", "beta", "trip_distance"]
    )
    found = [model.values[name] for name in ("alpha", "beta", "trip_distance")]
    assert found == pytest.approx([0.6, 0.08, 3.5], 0.02)
    assert entries_of(rt.load(folder, model=model)) == pytest.approx(counts, 0.01)


@pytest.mark.slow
def test_parameters_of_routes_and_driving_come_back(folder):
    assumed = DRIVING | {"drive_start": 8, "car_share": 0.5}
    true = rt.load(folder, periods=PERIODS, assume=assumed)
    counts = entries_of(true, wait_weight=1.6)
    city = rt.load(folder, periods=PERIODS, assume=DRIVING)
    model = rt.fit_model(
        city, city.plan, station_counts=counts, fit="drive_start,car_share,wait_weight"
    )
    found = [model.values[name] for name in ("drive_start", "car_share", "wait_weight")]
    assert found == pytest.approx([8, 0.5, 1.6], 0.05)


class Steep(NamedTuple):
    power: float
    bias: np.ndarray

    def share(self, time, alt_time):
        return 1 / (1 + self.bias * (time / alt_time.clip(0.1)) ** self.power)


def test_a_field_of_ones_own_choice_is_fitted_to_routes(folder):
    city = rt.load(folder)
    bias = np.random.default_rng(0).uniform(0.5, 2, city.demand.shape)
    boardings = rt.evaluate(
        city, city.plan, choice=Steep(3.0, bias), loads=True
    ).line_boardings
    counts = {
        name: float(boardings[np.array(city.plan.names) == name].sum())
        for name in ("East", "North")
    }
    with pytest.warns(UserWarning, match="too few counts"):
        model = rt.fit_model(
            city, city.plan, route_counts=counts, fit=["power"], choice=Steep(2.0, bias)
        )
    assert float(model.choice.power) == pytest.approx(3, 0.01)


@pytest.mark.slow
def test_slopes_match_finite_differences_of_the_whole_model(folder, float64):
    city = rt.load(folder, periods=PERIODS, assume=DRIVING | {"spread": 2})
    given = [
        entries_of(city),
        {(tail, head): 1 for tail in EAST for head in ("N0", "N3")},
        {"East": 1, "North": 1},
    ]
    counts = [
        count
        for kind, own in zip(KINDS, given)
        for count in read_counts(city, city.plan, kind, own)
    ]
    options = checked_options(ScoringOptions(), city)
    unknowns = unknowns_for(*hourly_of(city), options, True, "all")
    fit = Fit(*hourly_of(city), city.plan, options, unknowns, counts, print)
    point = np.zeros(len(unknowns.priors))
    at_point, own_options = fit.model_at(point)
    values = unknowns.values_at(point)
    journeys = sample_journeys(
        at_point, city.plan, own_options, fit.tallies, values, list(unknowns.priors)
    )
    slopes = Expected(
        Formulas(at_point, unknowns), at_point, own_options.choice, journeys, point
    ).slopes(point)

    def whole(moved):
        moved_city, moved_options = fit.model_at(moved)
        return exact_counts(moved_city, city.plan, moved_options, fit.tallies)

    loaded = np.array([count.kind != PAIRS for count in counts])
    assert len(point) > 18
    for name, step, slope in zip(unknowns.priors, 1e-6 * np.eye(len(point)), slopes.T):
        difference = (whole(point + step) - whole(point - step))[loaded] / 2e-6
        np.testing.assert_allclose(
            slope[loaded], difference, 0, 0.02 * np.abs(difference).max(), err_msg=name
        )


def test_trips_between_stations_add_up_to_entries_and_exits(folder):
    city = rt.load(folder, assume=DRIVING)
    scores = jax.device_get(rt.evaluate(city, city.plan, loads=True))
    stations = list(entries_of(city))
    counts = {
        (tail, head): 1 + (len(tail + head) + place) % 3
        for place, tail in enumerate(stations)
        for head in stations
    }
    with pytest.warns(UserWarning, match="12 counts from a station to itself"):
        model = rt.fit_model(
            city, city.plan, station_pair_counts=counts, fit=["trip_rate"]
        )
    factor = model.values["trip_rate"] / 0.15
    for end, name in (("from", "entries"), ("to", "exits")):
        totals = [
            sum(
                row["fitted"]
                for row in model.report["station_pairs"]
                if row[end] == own
            )
            for own in stations
        ]
        expected = getattr(scores, name)[
            [city.station_ids.index(own) for own in stations]
        ]
        # A few ride out and back, to the station that they entered.
        np.testing.assert_allclose(totals, factor * expected, 0.12)


def test_the_range_holds_four_fifths_of_new_errors():
    random = np.random.default_rng(0)
    forecast = random.uniform(100, 1000, 2000)
    observed = forecast * random.lognormal(0, 0.3, 2000)
    found = validation.error_range(observed, forecast, np.arange(2000) % 10)
    assert found["factors"] == pytest.approx(
        np.exp([-0.3 * 1.2816, 0.3 * 1.2816]), 0.03
    )
    assert found["coverage"] == pytest.approx(0.8, abs=0.01)


@pytest.mark.slow
def test_the_command_writes_a_model_that_others_take(rtnd):
    folder = write_region(Path("region"), beyond=["X1", "X2", "X3", "X4"])
    rtnd("evaluate region today")
    assert "East (33%)" in rtnd.notes
    counts = entries_of(rt.load(folder, periods=PERIODS))
    noise = np.random.default_rng(0).lognormal(0, 0.2, len(counts))
    counts = {
        name: 300 if "X" in name else round(count * own)
        for (name, count), own in zip(counts.items(), noise)
    }
    counts["E6+E7"] = counts.pop("E6") + counts.pop("E7")
    Path("counts.csv").write_text(
        "\n".join(
            ["station,observed", *(f"{name},{count}" for name, count in counts.items())]
        )
    )
    report = rtnd(
        f"calibrate region today --periods {PERIODS} --station-counts counts.csv --fit all --out fit --json"
    )
    assert (
        "4 counts lie beyond the zones" in rtnd.notes and "fold 10 of 10" in rtnd.notes
    )
    agreement = report["agreement"]["stations"]
    assert agreement["fitted"]["r_squared"] > max(
        0.9, agreement["left_out"]["r_squared"]
    )
    assert json.loads(Path("fit/model.json").read_text())["version"] == 1
    assert Path("fit/calibration.html").read_text().count("<svg") == 2

    (found,) = rtnd("evaluate region today --model fit --json --out scores")["designs"]
    assert "outside the zones" not in rtnd.notes
    stations = {own["id"]: own for own in found["stations"]}
    for row in report["stations"]:
        assert sum(
            stations[own]["entries"] for own in row["stations"]
        ) == pytest.approx(row["fitted"], 1e-3)
    assert stations["X2"]["entries"] == pytest.approx(300, 0.01)
    assert all(own["low"] <= own["entries"] <= own["high"] for own in stations.values())
    assert [own["period"] for own in found["periods"]] == PERIODS.split(",")

    zones = Path("region/zones.csv")
    zones.write_text(zones.read_text().replace("z0-0", "elsewhere"))
    assert "fitted on other zones" in rtnd("evaluate region today --model fit", 2)


@pytest.mark.parametrize(
    ("option", "text", "words"),
    [
        (
            "station-counts",
            "station,observed\nE1,5\nStation E22,4",
            "row 3: unknown station 'Station E22'. The nearest are 'Station E2'",
        ),
        ("station-counts", "station,observed\nE1+E9,5", "unknown station 'E9'"),
        ("station-counts", "station,observed\nE1,-5", "row 2"),
        ("station-counts", "station,observed\nE1,5\nE1,6", "row 3: E1 was counted in"),
        ("station-counts", "station,observed\nE1,5\nE1+E2,6", "overlap"),
        (
            "route-counts",
            "route,observed\nNorht,5",
            "unknown route 'Norht'. The nearest are 'North'",
        ),
        ("fit alfa --station-counts", "station,observed\nE1,5", "Did you mean 'alpha'"),
        (
            "fit all --link-counts",
            "from,to,observed\nE1,E2,5",
            "--fit and --pivot are for",
        ),
    ],
)
def test_bad_counts_are_refused(rtnd, folder, option, text, words):
    Path("counts.csv").write_text(text)
    assert words in rtnd(
        f"calibrate {folder} today --period 07:00-09:00 --{option} counts.csv", 2
    )


def test_an_interchange_just_beyond_the_limit_is_named(rtnd, folder):
    city = rt.load(folder)
    plan = {
        "lines": [["E0", "E1"], ["E2", "E3"]],
        "times": [[3], [3]],
        "frequency": [6, 6],
        "modes": ["metro"] * 2,
    }
    Path("plan.json").write_text(json.dumps(plan))
    rtnd(f"evaluate {folder} plan.json --assume max_walk=20")
    assert "E1" in city.station_ids and "are 27.7 minutes apart on foot" in rtnd.notes
    rtnd(f"evaluate {folder} plan.json --assume max_walk=28")
    assert "apart on foot" not in rtnd.notes
