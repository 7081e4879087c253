"""Runs the code on a page of the manual."""

import re
import shlex
from pathlib import Path

import pytest

from rtnd_jax.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text()
    for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
}


def blocks_of(text):
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


def run_blocks(text, capsys):
    """A page's blocks share their names and folder, as they would for a reader."""
    names = {"__name__": __name__}
    for language, code in blocks_of(text):
        if language == "python":
            exec(code, names)
            continue
        for command in re.findall(r"^rtnd (.*)", code, re.MULTILINE):
            with pytest.raises(SystemExit) as ended:
                main(shlex.split(command))
            assert ended.value.code == 0, capsys.readouterr().err
    shown = capsys.readouterr().out
    assert shown
    assert not re.search(r"\bnan\b", shown)
