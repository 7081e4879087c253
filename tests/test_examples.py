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


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[1] / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_example(path, capsys):
    runpy.run_path(str(path))
    shown = capsys.readouterr().out
    assert EXPECTED[path.stem] in shown
    assert "nan" not in shown


ROOT = Path(__file__).parents[1]
PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_manuals_code_runs(page, capsys):
    for code in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(code, {})
        assert capsys.readouterr().out
