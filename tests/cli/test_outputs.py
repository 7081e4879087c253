"""No command replaces an input or anyone else's file, mixes two runs, or loses a result."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import rtnd_jax as rt
from rtnd_jax.storage.folders import OutputFolder
from rtnd_jax.storage.ledger import LEDGER

SEARCH = "design links marin9 --mu 1 --budget"


def contents(folder):
    return {
        path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def objective(path):
    return json.loads(Path(path).read_text())["objective"]


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (f"{SEARCH} 28 --out mine", "links.csv"),
        (f"{SEARCH} 28 --out mine", "result.json"),
        (f"{SEARCH} 28 --out mine", "checkpoint.npz"),
        (f"{SEARCH} 28 --out mine", "map.png"),
        ("design service marin9 --lines mine/lines.txt --out mine", "lines.txt"),
        ("evaluate marin9 plan.txt --out mine", "scores.csv"),
        ("report marin9 plan.txt --out mine", "report.html"),
        ("sensitivity marin9 plan.txt --out mine", "sweep.csv"),
        ("calibrate marin9 plan.txt --pair-counts seen.csv --out mine", "choice.toml"),
        ("generate 6x2 --out mine", "lines.txt"),
        ("convert marin9 --out mine", "instance.toml"),
        ("convert marin9 plan.txt --out mine/notes.txt", "notes.txt"),
        ("convert marin9 mine/lines.txt --out mine/lines.txt", "lines.txt"),
    ],
)
def test_a_users_file_is_never_replaced(rtnd, tmp_path, command, name):
    (tmp_path / "mine").mkdir()
    for path in (tmp_path / "plan.txt", tmp_path / "mine" / name):
        path.write_text("1-2-3\n")
    before = contents(tmp_path)
    assert "would be overwritten" in rtnd(command, status=2)
    assert contents(tmp_path) == before


def test_a_search_keeps_out_of_its_instance(rtnd, tmp_path):
    rtnd("convert marin9 --out city")
    before = contents(tmp_path)
    assert "instance's own tables" in rtnd(
        "design links city --budget 28 --out city", status=2
    )
    assert "belongs to a saved instance" in rtnd(f"{SEARCH} 28 --out city", status=2)
    assert contents(tmp_path) == before


def test_a_folder_holds_one_run(rtnd, tmp_path):
    run = tmp_path / "run"
    rtnd(f"{SEARCH} 48 --out run")
    rtnd("evaluate marin9 run --mu 1 --out run")
    (run / "notes.md").write_text("mine")
    before = contents(run)
    rtnd(f"{SEARCH} 1 --out run", status=3)
    assert contents(run) == before, "a search that never starts changes nothing"
    with OutputFolder(run, ["search", "report"]):
        assert "in use by another run" in rtnd(f"{SEARCH} 28 --out run", status=2)

    rtnd(f"{SEARCH} 28 --start run --out run")
    assert (
        objective(run / "result.json"),
        objective(run / "result.previous.json"),
    ) == (522, 1004)
    assert not (run / "scores.json").exists()
    assert (run / "notes.md").read_text() == "mine"
    assert "is an input" in rtnd(
        f"{SEARCH} 28 --start run/result.previous.json --out run", status=2
    )
    (tmp_path / "other.txt").write_text("1-2\n")
    assert "holds the result of a search" in rtnd(
        "report marin9 other.txt --out run", status=2
    )

    (run / "links.csv").write_text("from,to\n1,2\n")
    assert "as it now is" in rtnd(f"{SEARCH} 48 --out run", status=2)


def test_a_saved_result_outdates_the_report_of_another_design(marin9, tmp_path):
    first, second = (
        rt.solve(rt.LinkProblem(marin9, budget=b, choice=rt.Threshold()))
        for b in (48, 28)
    )
    rt.save_report(marin9, first.design, tmp_path)
    rt.save_result(marin9, first, tmp_path)
    assert (tmp_path / "report.html").exists()
    rt.save_result(marin9, second, tmp_path)
    assert not (tmp_path / "report.html").exists()


def test_our_own_files_are_written_again(marin9, tmp_path):
    for lines in ([[1, 2, 3]], [[3, 5]]):
        rt.save(marin9, tmp_path / "city")
        for name in ("design.json", "design.csv"):
            rt.save_design(marin9, rt.Lines.from_ids(marin9, lines), tmp_path / name)
    assert rt.load_designs(rt.load(tmp_path / "city"), tmp_path / "design.csv")[1][
        0
    ].to_ids(marin9) == [[3, 5]]


def command(words, folder, prelude=""):
    environment = os.environ | {"RTND_CACHE": str(folder / "cache")}
    arguments = [
        sys.executable,
        "-B",
        "-c",
        f"{prelude}import rtnd_jax.__main__",
        *words.split(),
    ]
    return subprocess.run(
        arguments, cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.slow
def test_a_full_disk_costs_no_result_and_a_damaged_cache_heals(tmp_path):
    small_files = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (600, 600)); "
    )
    full = command(f"{SEARCH} 48 --json --out run", tmp_path, small_files)
    assert json.loads(full.stdout)["objective"] == 1004
    assert "The search goes on" in full.stderr
    assert "run does not hold all of it" in full.stderr
    assert {path.name for path in (tmp_path / "run").iterdir()} <= {LEDGER}

    command(f"{SEARCH} 48", tmp_path)
    program = max(tmp_path.glob("cache/*/*run_iterations*"))
    program.write_bytes(program.read_bytes()[:100])
    assert "damaged compiled program" in command(f"{SEARCH} 48", tmp_path).stderr
    assert program.stat().st_size > 1000
