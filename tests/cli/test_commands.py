import csv
import json
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import rtnd_jax as rt
from rtnd_jax.paths import backends
from rtnd_jax.report import checkup


def test_help_does_not_import_jax():
    code = "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules)); import rtnd_jax.__main__"
    for words in (["--help"], ["design", "links", "--help"]):
        shown = subprocess.run(
            [sys.executable, "-c", code, *words], capture_output=True, text=True
        ).stdout
        assert "Usage" in shown
        assert shown.endswith("False\n")


def test_a_result_reads_back(rtnd, tmp_path):
    found = rtnd("design links marin9 --budget 48 --choice threshold --out run --json")
    assert (found["objective"], found["status"], found["bound"], found["version"]) == (
        1004,
        "optimal",
        1004,
        1,
    )
    assert found == json.loads((tmp_path / "run" / "result.json").read_text())
    for path in ("run", "run/result.json", "run/links.csv"):
        scores = rtnd(f"evaluate marin9 {path} --choice threshold --json")["designs"][0]
        assert found["scores"].items() <= scores.items()
        assert "was found with" not in rtnd.notes
    rtnd("evaluate marin9 run")
    assert "run was found with choice Threshold(mu=1.0" in rtnd.notes
    assert "Proved the best" in (tmp_path / "run" / "report.html").read_text()
    rtnd("report marin9 run --out again")
    assert (tmp_path / "again" / "report.html").read_text().count(">1,004 <") == 1
    rtnd("convert marin9 --out city")
    rtnd("convert city run --out links.json")
    assert (
        rtnd("evaluate city links.json --mu 1 --json")["designs"][0]["ridership"]
        == 1004
    )
    assert "ridership 522 (optimal)" in rtnd(
        "design links marin9 --budget 28 --mu 1 --out run"
    )
    assert json.loads((tmp_path / "run" / "result.previous.json").read_text()) == found


def test_a_result_with_a_beta_for_each_pair_is_scored(rtnd, marin9):
    problem = rt.LinkProblem(
        marin9, budget=48, choice=rt.Logit(0, np.full((9, 9), 0.5))
    )
    rt.save_result(marin9, result := rt.solve(problem), "run")
    assert rtnd("evaluate marin9 run --json")["designs"][0][
        "ridership"
    ] == pytest.approx(result.objective)


def test_scores_as_a_table_csv_and_json(rtnd, tmp_path):
    (tmp_path / "plans.txt").write_text(
        "=SUM(A1)\n1\n1-2-3\n\nwhole\n2\n9-1-2-4-8\n3-5-7-6-4\n"
    )
    first, second = rtnd("evaluate marin9 plans.txt --json")["designs"]
    assert (first["name"], first["mean_time"], first["route_time"]) == (
        "=SUM(A1)",
        None,
        1.35,
    )
    rows = list(csv.DictReader(rtnd("evaluate marin9 plans.txt --csv").splitlines()))
    assert (rows[0]["name"], float(rows[1]["mean_time"])) == (
        "'=SUM(A1)",
        second["mean_time"],
    )
    assert rtnd("measures marin9 --json")["infrastructure"]["diameter"] == 3
    assert rtnd("measures marin9 plans.txt").count("Transferability") == 2
    assert f"{second['mean_time']:.4f}" in rtnd("evaluate marin9 plans.txt")


@pytest.mark.slow
def test_from_a_generated_city_to_a_calibrated_study(rtnd, tmp_path):
    rtnd("generate 6x2 --out city")
    assert rtnd("info city --json")["stations"] == 6
    (tmp_path / "prices.toml").write_text("fare = 2\n")
    found = rtnd(
        "design service city --lines city/lines.txt --headways 5,10,20 --economics prices.toml --out run --json"
    )
    assert set(found["design"]["frequency"]) <= {12, 6, 3}
    assert rtnd("evaluate city run --fare 2 --json")["designs"][0][
        "operating_profit"
    ] == pytest.approx(found["objective"])
    table = rtnd("evaluate city run/lines.txt")
    assert all(
        column in table
        for column in ("headway", "fleet", "carriages", "peak_load", "load_factor")
    )

    city = rt.load("city")
    shares = rt.evaluate(
        city, rt.load_designs(city, "run")[1][0], choice=rt.Logit(0.7, 0.2), pairs=True
    ).shares
    rows = [
        f"{o + 1},{d + 1},{riders}"
        for (o, d), riders in np.ndenumerate(city.demand * np.asarray(shares))
    ]
    (tmp_path / "seen.csv").write_text("\n".join(["from,to,observed", *rows]))
    fit = rtnd("calibrate city run --pair-counts seen.csv --out fit --json")
    assert (fit["alpha"], fit["beta"]) == pytest.approx((0.7, 0.2), rel=1e-4)
    shown = rtnd(
        "sensitivity city run --choice-file fit/choice.toml --alphas 0:1:3 --betas 0.1,0.2 --out study"
    )
    assert "Elasticities of profit" in shown
    study = json.loads((tmp_path / "study" / "sensitivity.json").read_text())[
        "designs"
    ][0]
    assert study["ridership"] == pytest.approx(
        float((city.demand * shares).sum()), rel=1e-4
    )
    assert (
        study["interval"]["delta_low"]
        < study["ridership"]
        < study["interval"]["delta_high"]
    )
    assert {"sweep.csv", "sweep.png", "elasticities.svg", "intervals.png"} <= {
        p.name for p in (tmp_path / "study").iterdir()
    }


def test_lines_from_a_pool_and_a_network(rtnd, tmp_path):
    (tmp_path / "pool.txt").write_text("1-2-3\n3-5-6-7\n4-8\n")
    found = rtnd("design lines marin9 --pool pool.txt --line-count 2 --pareto --json")
    assert sorted(found["design"]["lines"]) == [[1, 2, 3], [3, 5, 6, 7]]
    assert len(found["front"]) == 3
    rtnd("generate delaunay --stations 6 --out city")
    found = rtnd(
        "design network city --max-lines 1 --max-detour 1.2 --frequencies 6,12 --json"
    )
    assert found["objective"] == found["scores"]["profit"] > 0
    assert found["design"].keys() == {"links", "lines", "frequency", "carriages"}


def test_robust_commands(rtnd, tmp_path):
    shown = rtnd("design links marin9 --budget 40 --mu 1 --robust failures --out run")
    assert all(
        words in shown for words in ("nominal design", "robust design", "critical_link")
    )
    saved = json.loads((tmp_path / "run" / "result.json").read_text())
    scored = rtnd("evaluate marin9 run --mu 1 --robust failures --json")["designs"][0]
    assert scored["robust_value"] == pytest.approx(saved["objective"])
    assert scored["robust"]["links"][0]["link"] == scored["robust"]["critical_link"]
    assert (
        rtnd(
            "design links marin9 --budget 40 --mu 1 --robust failures --out run --resume --json"
        )["design"]
        == saved["design"]
    )

    runs = rtnd(
        "design links marin9 --budget 40 --mu 1 --robust demand --deviation 50% --gamma 0,5 --json"
    )["runs"]
    assert (
        runs[0]["objective"]
        == runs[0]["protection"]["nominal"]["nominal"]
        > runs[1]["objective"]
    )
    shown = rtnd(
        "design links marin9 --budget 40 --mu 1 --robust disruptions --failure-rate 0.001,0.01"
    )
    assert all(
        words in shown
        for words in ("no_disruption", "converged", "transit share at 0.01")
    )
    (tmp_path / "days.csv").write_text(
        "scenario,from,to,demand\nwet,3,5,10\ndry,3,5,30\n"
    )
    assert "robust_value" in rtnd(
        "evaluate marin9 run --robust demand --scenarios days.csv --measure worst --csv"
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("info nowhere", "nowhere does not exist"),
        ("evaluate marin9 nothing.txt", "nothing.txt cannot be read"),
        ("design links marin9 --budget lots", "budget is 'lots'"),
        ("design links marin9 --budget -4", "budget is '-4'"),
        ("design links marin9 --objective riderhip", "Did you mean 'ridership'"),
        ("design links marin9 --choice logit --mu 2", "set a threshold"),
        ("design links marin9 --seconds 0", "seconds is 0"),
        ("design links marin9 --method hlsa", "frequencies of given lines"),
        ("design links marin9 --resume", "same --out"),
        ("design links marin9 --set fair=3", "Did you mean 'fare'"),
        ("design links marin9 --processes 2", "all of --coordinator"),
        ("design links marin9 --gamma 3", "belongs to --robust demand"),
        ("design lines marin9", "--max-lines"),
        (
            "design lines marin9 --max-lines 100000",
            "--max-lines is 100,000, and the limit is 1,000",
        ),
        (
            "design lines marin9 --max-lines 2 --min-stops 1000000000",
            "and the limit is",
        ),
        ("design links marin9 --iterations 9999999999", "and the limit is"),
        (
            "design links marin9 --robust disruptions --rounds 99999",
            "and the limit is 1,000",
        ),
        (
            "sensitivity marin9 plan.txt --alpha-error 1 --samples 99999999",
            "and the limit is",
        ),
        ("design lines marin9 --max-lines 2 --objective profit", "design network"),
        ("design service marin9 --lines plan.txt --frequencies 3,-1", "is -1"),
        ("generate grid --stations 5000 --out city", "at most 1,000"),
        (
            "calibrate marin9 plan.txt --pair-counts above.csv",
            "above.csv, row 3: 99 riders from 1 to 3, above the demand of 26",
        ),
        (
            "calibrate marin9 plan.txt --pair-counts apart.csv",
            "apart.csv, row 3: 1 riders from 1 to 9, which the design does not connect",
        ),
        (
            "calibrate marin9 plan.txt --link-counts apart.csv",
            "apart.csv, row 3: 1 riders from 1 to 9, which no journey",
        ),
        (
            "calibrate marin9 plan.txt --pair-counts unknown.csv",
            "unknown.csv, row 3: unknown station '77'",
        ),
    ],
)
def test_bad_input_exits_with_2(rtnd, tmp_path, command, message):
    (tmp_path / "plan.txt").write_text("1-2-3\n")
    for name, row in {"above": "1,3,99", "apart": "1,9,1", "unknown": "1,77,1"}.items():
        (tmp_path / f"{name}.csv").write_text(f"from,to,observed\n1,2,4\n{row}\n")
    assert message in rtnd(command, status=2)


def test_a_missing_back_end_says_how_to_get_it(rtnd):
    name, remedy = (
        ("cuda", '".[cuda]"')
        if jax.default_backend() == "cpu"
        else ("cpu", "JAX_PLATFORMS")
    )
    assert remedy in rtnd(f"design links marin9 --backend {name}", status=2)


def test_a_search_that_had_no_time_says_so(rtnd):
    rtnd("design links marin9 --budget 48 --method grasp --seconds 0.001")
    assert (
        rtnd.notes.count("the design is little more than its start. More --seconds")
        == 1
    )
    rtnd("design links marin9 --budget 48 --method grasp --seconds 600 --iterations 5")
    assert "More --seconds" not in rtnd.notes


def test_infeasible_exits_with_3(rtnd):
    assert "budget of 1" in rtnd("design links marin9 --budget 1", status=3)
    found = rtnd(
        "design lines marin9 --objective mean-time --line-count 1 --max-stops 4 --json",
        status=3,
    )
    assert (found["status"], found["design"]) == ("infeasible", None)


@pytest.mark.slow
def test_doctor(rtnd, monkeypatch):
    monkeypatch.setattr(
        checkup, "check_backends", partial(checkup.check_backends, stations=12)
    )
    monkeypatch.setattr(checkup, "WORKSPACE_STATIONS", 12)
    report = rtnd("doctor --benchmark --json")
    assert not report["fell_back"]
    assert (
        json.loads(Path("rtnd-doctor.json").read_text())["benchmark"]
        == report["benchmark"]
    )
    assert {"edited lines", "new lines", "the gradient of boardings"} < {
        row["work"] for row in report["benchmark"]
    }
    assert report["backend"] in ("cpu", "cuda")
    assert {
        row["backend"]
        for row in report["benchmark"]
        if row["correct"] and row["designs_a_second"]
    } >= {
        "xla",
        "cpu",
    }


def test_the_doctor_says_when_auto_fell_back(rtnd, monkeypatch):
    monkeypatch.setattr(
        backends, "fallback_reason", lambda on: "its kernel failed a trial"
    )
    assert "auto fell back to xla: its kernel failed a trial" in rtnd("doctor")


def test_sigterm_saves_the_best_design_and_compiled_programs_are_kept(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("RTND_CACHE", str(tmp_path / "cache"))
    command = "design links marin9 --budget 48 --method grasp --seconds 600 --out run"
    with subprocess.Popen(
        [sys.executable, "-m", "rtnd_jax", *command.split()], cwd=tmp_path
    ) as process:
        while (
            process.poll() is None
            and not (tmp_path / "run" / "checkpoint.npz").exists()
        ):
            time.sleep(0.1)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    saved = json.loads((tmp_path / "run" / "result.json").read_text())
    assert saved["interrupted"]
    assert 0 < saved["scores"]["build_cost"] <= 48
    assert list((tmp_path / "cache").glob("*/*run_iterations*"))
