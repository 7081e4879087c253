import json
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


@pytest.mark.parametrize(
    "path",
    sorted((Path(__file__).parents[1] / "examples").glob("*.py")),
    ids=lambda path: path.stem,
)
def test_example(path, capsys):
    runpy.run_path(str(path))
    shown = capsys.readouterr().out
    assert EXPECTED[path.stem] in shown
    assert "nan" not in shown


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
