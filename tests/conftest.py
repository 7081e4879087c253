import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import rtnd_jax as rt

settings.register_profile("quick", deadline=None, derandomize=True, max_examples=15, database=None)
settings.load_profile("quick")
jax.config.update("jax_numpy_rank_promotion", "raise")
# The suite is mostly compilation, of programs that then run for a moment.
jax.config.update("jax_disable_most_optimizations", True)
# Tests never touch the user's cache.
os.environ.setdefault("RTND_CACHE", tempfile.mkdtemp(prefix="rtnd-test-cache-"))


@pytest.fixture(scope="session", params=["xla", "cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "cuda" and jax.default_backend() != "gpu":
        pytest.skip("needs an NVIDIA card")
    return request.param


@pytest.fixture(autouse=True)
def device(request):
    """The cpu kernel runs on the processor even where there is a card."""
    on_cpu = "backend" in request.fixturenames and request.getfixturevalue("backend") == "cpu"
    with jax.default_device(jax.devices("cpu")[0] if on_cpu and jax.default_backend() != "cpu" else None):
        yield


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("RTND_DATA"):
        pytest.skip("RTND_DATA is not set")
    return Path(os.environ["RTND_DATA"])


@pytest.fixture(scope="session")
def marin9():
    return rt.load("marin9")
