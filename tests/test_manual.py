"""The manual's code runs, its links lead somewhere, and its references match the package."""

import dataclasses
import inspect
import re
import shlex
from pathlib import Path

import pytest
import typer.main

import rtnd_jax as rt
from rtnd_jax.cli.main import app, main

ROOT = Path(__file__).parents[1]
PAGES = {
    str(path.relative_to(ROOT)): path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
}


@pytest.mark.parametrize("page", sorted(page for page, text in PAGES.items() if "```python" in text))
def test_the_code_runs(page, capsys, tmp_path, monkeypatch):
    """A page's blocks share their names and folder, as they would for a reader."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGES[page], re.DOTALL):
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


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]|\(.*\)", "", t).lower().replace(" ", "-") for t in titles], (
                anchor
            )


def signature(function):
    whole = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return str(whole.replace(parameters=bare, return_annotation=whole.empty)).replace("'", '"')


def test_the_python_reference_matches_the_package():
    reference = PAGES["docs/python.md"]
    calls = dict(re.findall(r"^\| `([\w.]+)(\(.*?\))` \|", reference, re.MULTILINE))
    for name, arguments in calls.items():
        owner, _, member = name.partition(".")
        assert signature(getattr(getattr(rt, owner), member) if member else getattr(rt, owner)) == arguments
    words = set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", reference))))
    linked = words | set(re.findall(r"`(\w+)`", PAGES["docs/search.md"] + PAGES["docs/models.md"]))
    for name in rt.__all__:
        thing = getattr(rt, name)
        assert name in (calls if inspect.isfunction(thing) else words)
        assert not thing.__doc__.startswith(f"{name}("), "it has no docstring of its own"
        if dataclasses.is_dataclass(thing):
            members = {*dir(thing), *(field.name for field in dataclasses.fields(thing))}
            assert {member for member in members if member[0] != "_"} <= linked


def test_the_command_reference_matches_the_command():
    def options(command):
        own = {name for p in command.params for name in p.opts + p.secondary_opts if name[0] == "-"}
        return own.union(*map(options, getattr(command, "commands", {}).values()))

    listed = set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", PAGES["docs/commands.md"]))
    assert listed == options(typer.main.get_command(app)) | {"--help"}
