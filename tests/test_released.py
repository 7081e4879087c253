"""Programs and commands that were written against an earlier release keep working."""

import inspect
import re
import shlex
from functools import reduce
from pathlib import Path

import pytest
import typer.main
from manual import PAGES, blocks_of, run_blocks

import rtnd_jax as rt
from rtnd_jax.cli.main import app

# Each folder is named after its release's commit.
RELEASES = sorted(Path(__file__).with_name("released").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def dropped_pages():
    """The others run as part of today's manual."""
    pages = {}
    for release in RELEASES:
        manual = (release / "manual.md").read_text()
        for page, text in re.findall(
            r"^## (.*)\n((?s:.*?))(?=^## |\Z)", manual, re.MULTILINE
        ):
            if not set(blocks_of(text)) <= set(blocks_of(PAGES.get(page, ""))):
                pages[f"{release.name} {page}"] = text
    return pages


DROPPED = dropped_pages()


def listed(path):
    return dict(row.split(":", 1) for row in path.read_text().splitlines())


def command_named(words):
    return reduce(
        lambda group, word: group.commands[word], words, typer.main.get_command(app)
    )


@pytest.mark.parametrize("page", DROPPED)
@pytest.mark.slow
def test_an_earlier_manuals_code_runs(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_blocks(DROPPED[page], capsys)


@each_release
def test_calls_keep_their_parameters_defaults_and_order(release):
    for name, text in listed(release / "calls.txt").items():
        thing = reduce(getattr, name.split("."), rt)
        if not (then := text.strip().split("; ") if text else []):
            continue
        now = [
            "*" * (p.kind == p.KEYWORD_ONLY)
            + p.name
            + ("" if p.default is p.empty else f"={p.default!r}")
            for p in inspect.signature(thing).parameters.values()
        ]
        positional = [parameter for parameter in then if parameter[0] != "*"]
        assert now[: len(positional)] == positional, name
        assert set(then) <= set(now), name


@each_release
def test_commands_keep_their_flags(release):
    for name, flags in listed(release / "commands.txt").items():
        now = {
            flag
            for p in command_named(name.split()).params
            for flag in p.opts + p.secondary_opts
        }
        assert set(flags.split()) <= now, name


@each_release
def test_an_earlier_manuals_command_lines_are_understood(release):
    for line in (release / "command_lines.txt").read_text().splitlines():
        words = shlex.split(line)[1:]
        depth = 2 if words[0] == "design" else 1
        understood = (
            command_named(words[:depth]).make_context("rtnd", words[depth:]).params
        )
        assert understood["instance"] == words[depth]
