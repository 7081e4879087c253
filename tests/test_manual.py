"""The manual's code runs, its links lead somewhere, and its references match the package."""

import re

import pytest
import typer.main
from manual import PAGES, ROOT, run_blocks

import rtnd_jax as rt
from rtnd_jax.cli.main import app


@pytest.mark.parametrize(
    "page", sorted(page for page, text in PAGES.items() if "```python" in text)
)
@pytest.mark.slow
def test_the_code_runs(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_blocks(PAGES[page], capsys)


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]|\(.*\)", "", t).lower().replace(" ", "-")
                for t in titles
            ], anchor


def test_the_python_page_names_all_that_is_public():
    assert set(rt.__all__) <= set(re.findall(r"`(\w+)`", PAGES["docs/python.md"]))


def test_the_command_reference_matches_the_command():
    def options(command):
        own = {
            name
            for p in command.params
            for name in p.opts + p.secondary_opts
            if name[0] == "-"
        }
        return own.union(*map(options, getattr(command, "commands", {}).values()))

    listed = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", PAGES["docs/commands.md"]))
    assert listed == options(typer.main.get_command(app)) | {"--help"}
