import json
import re
import runpy
from pathlib import Path

import pytest

EXPECTED = {
    "score_batch": "riders on [[",
    "differentiate": "A unit of alpha: -",
    "sensitivity": "95% intervals",
    "calibrate": "and beta 0.2",
    "gradient_frequencies": "Operating profit",
}
# The examples of a user's own search, and whether the second of the two figures that each prints should be larger.
SEARCHES = {"genetic_in_scan": False, "policy_gradient": True, "pymoo_nsga2": True}
EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize(
    "path",
    sorted(path for path in EXAMPLES.glob("*.py") if path.stem not in SEARCHES),
    ids=lambda path: path.stem,
)
def test_example(path, capsys):
    runpy.run_path(str(path))
    shown = capsys.readouterr().out
    assert EXPECTED[path.stem] in shown
    assert "nan" not in shown


@pytest.mark.slow
@pytest.mark.parametrize("name", SEARCHES)
def test_a_users_own_search_makes_headway(name, capsys):
    runpy.run_path(str(EXAMPLES / f"{name}.py"))
    shown = capsys.readouterr().out.replace(",", "")
    first, second = map(float, re.findall(r"(?:from|to) \[? *([\d.]+)", shown))
    assert (second / first if SEARCHES[name] else first / second) > 1.05


@pytest.mark.slow
def test_the_notebook_runs_on_the_processor(capsys):
    cells = json.loads(
        (Path(__file__).parents[1] / "examples/on_a_card.ipynb").read_text()
    )["cells"]
    names = {}
    for cell in cells:
        if cell["cell_type"] == "code" and "shell" not in cell["metadata"].get(
            "tags", []
        ):
            exec("".join(cell["source"]), names)
    assert "The way is new_lines" in capsys.readouterr().out
    assert names["result"].objective > names["today"]
    assert names["value"] > 0 != names["slope"]
