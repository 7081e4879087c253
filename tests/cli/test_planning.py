"""A planner's options, and Ctrl-C after a search."""

import json
import os
import signal
import threading
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import rtnd_jax as rt
from rtnd_jax.search.runtime.rescoring import Rescorer

SEARCH = "design links marin9 --budget 48 --choice threshold --iterations 20"


@pytest.fixture
def zones(rtnd):
    Path("town").mkdir()
    rows = [
        f"{x}{y},{x},{y},{900 + 300 * x},{2000 - 400 * y}"
        for x in range(4)
        for y in range(3)
    ]
    Path("town/zones.csv").write_text("\n".join(["id,x,y,population,jobs", *rows]))


def test_mode_and_assume(rtnd, zones):
    metro, tram = (
        rtnd(f"info town --mode {mode} --json") for mode in ("metro", "light-rail")
    )
    assert metro["full_cost"] > 3 * tram["full_cost"] > 0
    assert rtnd("info town --assume trip_rate=0.3 --json")["demand"] == pytest.approx(
        2 * metro["demand"]
    )
    assert "walk_speed" in rtnd("info town --assume walkspeed=3", 2)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ("--extend --stages 1e8,2e8", "extend and stages"),
        ("--extend --robust failures", "extend and robust"),
        ("--stages 1e8,2e8 --robust failures", "stages and robust"),
        ("--stages 1e8,2e8 --pareto", "stages and pareto"),
    ],
)
def test_options_that_do_not_combine_are_named(rtnd, options, names):
    rtnd("generate town --stations 16 --out town")
    assert names in rtnd(f"design lines town --keep today --max-lines 1 {options}", 2)


@pytest.mark.slow
def test_stages_against_a_design(rtnd):
    Path("old.csv").write_text("from,to\n1,3")
    run = rtnd(
        "design links marin9 --stages 20,48 --choice threshold --iterations 40 --against old.csv --json"
    )
    first, last = (
        {tuple(link) for link in stage["design"]["links"]} for stage in run["stages"]
    )
    assert first < last
    assert (
        run["stages"][0]["scores"]["build_cost"]
        <= 20
        < run["scores"]["build_cost"]
        <= 48
    )
    before = rtnd("evaluate marin9 old.csv --choice threshold --json")["designs"][0][
        "ridership"
    ]
    assert run["comparison"]["new_riders"] == pytest.approx(
        run["scores"]["ridership"] - before
    )


@pytest.mark.slow
def test_extend(rtnd):
    Path("old.txt").write_text("1-3-5")
    run = rtnd(
        "design lines marin9 --keep old.txt --extend --budget 15 --iterations 30 --json"
    )
    (line,) = run["design"]["lines"]
    assert len(line) > 3
    assert "1-3-5" in "-".join(map(str, line))


def ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def test_ctrl_c_while_comparing_saves_the_result(rtnd, monkeypatch):
    Path("old.csv").write_text("from,to\n1,3")
    ended = threading.Event()
    monkeypatch.setattr(
        "rtnd_jax.analysis.comparison.compared_with",
        lambda *_, **__: (ctrl_c(), ended.wait(60)),
    )
    run = rtnd(f"{SEARCH} --against old.csv --json", 130)
    ended.set()
    (saved,) = Path().glob("rtnd-interrupted-*/result.json")
    assert json.loads(saved.read_text())["objective"] == run["objective"] > 0
    assert "comparison" not in run


def test_ctrl_c_while_rescoring_is_not_swallowed(rtnd, monkeypatch):
    rescore = Rescorer.rescore
    monkeypatch.setattr(
        Rescorer, "rescore", lambda *arguments: (ctrl_c(), rescore(*arguments))[1]
    )
    assert rtnd(f"{SEARCH} --out run --json", 130)["interrupted"]
    assert json.loads(Path("run/result.json").read_text())["objective"] > 0


def test_a_users_figure_is_never_taken_for_ours(rtnd):
    rtnd(f"{SEARCH} --out run")
    Figure().savefig("run/front.png")
    drawn = Path("run/front.png").read_bytes()
    assert "front.png" in rtnd(f"{SEARCH} --out run", 2)
    assert Path("run/front.png").read_bytes() == drawn


def test_a_folder_without_a_ledger_loses_nothing(rtnd):
    rtnd(f"{SEARCH} --out run")
    Path("run/.rtnd-files").unlink()
    before = {
        file.read_bytes() for file in Path("run").iterdir() if file.suffix != ".npz"
    }
    rtnd(f"{SEARCH} --out run", 2)
    rtnd(f"{SEARCH.replace('20', '22')} --out run --resume")
    assert before <= {file.read_bytes() for file in Path("run").iterdir()}


def test_an_edited_copy_of_our_design_is_not_overwritten(marin9, tmp_path):
    rt.save_design(marin9, rt.Lines([[0, 2]]), tmp_path / "ours.json")
    (tmp_path / "copy.json").write_text(
        (tmp_path / "ours.json").read_text().replace("3", "2")
    )
    with pytest.raises(rt.InputError, match="did not write it"):
        rt.save_design(marin9, rt.Lines([[0, 2]]), tmp_path / "copy.json")
