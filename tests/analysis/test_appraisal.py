"""A business case, against one worked by hand."""

import csv
from pathlib import Path

import numpy as np
import pytest

import rtnd_jax as rt

TERMS = {
    "value_of_time": 10,
    "discount_rate": 0.1,
    "growth": 0.05,
    "build_years": 2,
    "years": 3,
    "life": 10,
    "vehicle_life": 2,
    "expansion": 1000,
}


def test_a_case_worked_by_hand():
    # 600 trips an hour go from 20 + 5 minutes to 10 + 5, with 1 new train on 5 km of new line.
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [0, 2]],
        [10, 10, 10],
        demand=600 * np.eye(3, k=2),
        alt_time=25,
        existing=[True, True, False],
        link_length=5,
        link_cost=1e6,
        station_cost=0,
    )
    today, new = rt.Lines([[0, 1, 2]], frequency=[6]), rt.Lines([[0, 2]], frequency=[6])
    prices = rt.Economics(
        fare=2,
        hours=1000,
        speed=30,
        locomotive_cost=1,
        carriage_cost=0,
        crew_wage=2e4,
        locomotive_price=1e5,
        carriage_price=0,
        track_upkeep=1000,
        station_upkeep=0,
    )
    found = rt.compare(
        city,
        today,
        new,
        keep=today,
        choice=rt.Logit(0, 0.1),
        economics=prices,
        appraisal=rt.Appraisal(**TERMS),
    )
    hours = 600 * (np.log(1 + np.e) - np.log(2)) / 0.1 / 60
    benefits = sum(hours * 1000 * 10 * 1.05**year / 1.1**year for year in (2, 3, 4))
    each_year = 2 * 30 * 1000 + 2 * 2e4 + 5 * 1000
    flows = [
        5e5,
        5e5,
        2e5 + each_year,
        each_year,
        2e5 + each_year,
        -0.7 * 1e6 - 0.5 * 2e5,
    ]
    costs = sum(flow / 1.1**year for year, flow in enumerate(flows))
    case = found.appraisal
    assert [year["costs"] for year in case["years"]] == pytest.approx(flows)
    assert [
        case[name] for name in ("benefits", "costs", "npv", "bcr")
    ] == pytest.approx([benefits, costs, benefits - costs, benefits / costs])
    assert case["years"][2]["fares"] == pytest.approx(
        found.new_riders * 1000 * 2 * 1.05**2
    )
    worst = case["cases"][2]
    assert worst["npv"] == pytest.approx(
        0.7 * benefits - costs - 0.5 * (5e5 + 5e5 / 1.1 - 7e5 / 1.1**5)
    )


@pytest.mark.slow
@pytest.mark.parametrize("objective", ["npv", "bcr"])
def test_either_is_an_objective(rtnd, objective):
    rtnd("generate town --stations 30 --out town")
    Path("terms.toml").write_text("value_of_time = 90")
    found = rtnd(
        f"design lines town --keep today --line-count 1 --objective {objective} --appraisal terms.toml "
        "--iterations 10 --json --out run"
    )
    assert found["objective"] == pytest.approx(found["appraisal"][objective], 1e-6)
    with Path("run/appraisal.csv").open() as table:
        values = [float(row["present_value"]) for row in csv.DictReader(table)]
    assert sum(values) == pytest.approx(found["appraisal"]["npv"], 1e-6)
    assert "The business case" in Path("run/report.html").read_text()


@pytest.mark.slow
def test_stages_are_built_in_their_years(rtnd):
    rtnd("generate delaunay --stations 8 --out city")
    Path("terms.toml").write_text("build_years = 1\nstage_years = [0, 7]")
    found = rtnd(
        "design links city --stages 20%,50% --appraisal terms.toml --iterations 20 --json"
    )
    first, both = (stage["scores"]["build_cost"] for stage in found["stages"])
    building = [year["building"] for year in found["appraisal"]["years"]]
    assert building[:9] == pytest.approx([first, 0, 0, 0, 0, 0, 0, both - first, 0])


def test_bad_terms_are_refused(rtnd):
    Path("terms.toml").write_text("discount = 4")
    Path("plan.txt").write_text("1-3-5")
    assert "terms.toml: Unknown key 'discount'. Did you mean 'discount_rate'" in rtnd(
        "compare marin9 plan.txt plan.txt --appraisal terms.toml", 2
    )
