"""A planner's commands on a town with zones and buses."""

import json
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def test_from_a_town_to_a_comparison(rtnd):
    rtnd("generate town --stations 36 --out town")
    options = "--share 25% --within 15 --groups low_income"
    run = rtnd(
        f"design lines town --keep today --max-lines 1 --iterations 20 {options} --out run --json"
    )
    assert len(run["design"]["lines"]) == 1
    found = rtnd(f"compare town today run {options} --json")
    assert found["before"]["ridership"] == pytest.approx(
        0.25 * rtnd("info town --json")["demand"]
    )
    assert found["after"]["ridership"] == pytest.approx(run["objective"])
    assert found["change"]["ridership"] == pytest.approx(
        run["comparison"]["new_riders"]
    )
    assert found["trips"]["quicker"] > found["trips"]["slower"] == 0
    assert len(found["zones"]) == 36
    assert set(found["groups"]) == {"population", "low_income"}
    assert (
        json.loads(Path("run/comparison.json").read_text())["trips"] == found["trips"]
    )
    assert "Street" in rtnd("compare town today run")


def test_every_study_takes_zones(rtnd):
    rtnd("generate town --stations 16 --out town")
    nominal = rtnd("evaluate town today --json")["designs"][0]["ridership"]
    lowered = rtnd("evaluate town today --robust demand --deviation 20% --json")[
        "designs"
    ][0]
    assert lowered["robust_value"] == pytest.approx(0.8 * nominal)
    assert (
        0.9 * nominal
        < rtnd("evaluate town today --robust failures --no-bridging --json")["designs"][
            0
        ]["robust_value"]
        < nominal
    )
    assert "Elasticities" in rtnd("sensitivity town today")
    assert rtnd("measures town today --json")["infrastructure"]["stations"] == 16
    assert (
        rtnd("design links town --budget 30% --iterations 10 --json")["objective"]
        > nominal
    )


def test_a_share_that_nobody_would_believe_is_explained(rtnd):
    rtnd("generate town --stations 16 --out town")
    rtnd("evaluate town today --beta 2")
    assert "--share" in rtnd.notes
