"""Every public name explains each of its parameters, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import rtnd_jax as rt

pytestmark = pytest.mark.slow


def parameters(thing):
    try:
        return [name for name in inspect.signature(thing).parameters if name[0] != "_"]
    except ValueError:
        return []


@pytest.mark.parametrize("name", rt.__all__)
def test_help(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(rt, name))
    explained = re.findall(r"^    \**(\w+): \S", text, re.MULTILINE)
    assert set(parameters(getattr(rt, name))) <= set(explained)
    example = doctest.DocTestParser().get_doctest(
        text, {"rt": rt, "np": np, "Path": Path}, name, None, None
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted
    assert not outcome.failed
