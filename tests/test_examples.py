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
    "path", sorted((Path(__file__).parents[1] / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_example(path, capsys):
    runpy.run_path(str(path))
    shown = capsys.readouterr().out
    assert EXPECTED[path.stem] in shown
    assert "nan" not in shown
