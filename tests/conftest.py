import gc
import json
import os
import tempfile
from pathlib import Path

import emulation
import jax
import jaxlib
import pytest
from hypothesis import settings

import rtnd_jax as rt
from rtnd_jax.cli.main import main

settings.register_profile(
    "quick", deadline=None, derandomize=True, max_examples=15, database=None
)
settings.load_profile("quick")
jax.config.update("jax_numpy_rank_promotion", "raise")
# The suite is mostly compilation, of programs that then run for a moment.
jax.config.update("jax_disable_most_optimizations", True)
# These make it three times quicker again. XLA aborts on a flag that it does not know.
if jaxlib.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1",
    )
# Tracing walks pytest's deep stack for every operation, and makes many objects that the collector then visits.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
gc.set_threshold(100_000, 50, 50)
# Tests never touch the user's cache.
os.environ.setdefault("RTND_CACHE", tempfile.mkdtemp(prefix="rtnd-test-cache-"))
jax.config.update("jax_enable_compilation_cache", False)


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(
    params=["xla", "cpu", "emulated", pytest.param("cuda", marks=pytest.mark.gpu)]
)
def backend(request, monkeypatch, builds):
    """`emulated` is the cuda back end with its kernels on the processor."""
    if request.param == "emulated":
        emulation.install(monkeypatch, builds)
    on_card = jax.default_backend() == "gpu"
    with jax.default_device(
        jax.devices("cpu")[0]
        if on_card and request.param in ("cpu", "emulated")
        else None
    ):
        yield "cuda" if request.param == "emulated" else request.param


def pytest_collection_modifyitems(config, items):
    """Tests marked `gpu` are left out where there is no card."""
    if jax.default_backend() != "gpu":
        config.hook.pytest_deselected(
            items=[item for item in items if item.get_closest_marker("gpu")]
        )
        items[:] = [item for item in items if not item.get_closest_marker("gpu")]


@pytest.fixture
def optimised():
    """For tests that run for longer than they compile."""
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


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
def unpinned(data):
    """For the few files that `rtnd fetch` cannot get."""

    def path_of(name):
        if not (data / name).exists():
            pytest.skip(f"{name} is not among the data")
        return data / name

    return path_of


@pytest.fixture(scope="session")
def marin9():
    return rt.load("marin9")


@pytest.fixture
def rtnd(capsys, tmp_path, monkeypatch):
    """Runs a command in a new folder, and gives its output, or its error if a status is expected."""
    monkeypatch.chdir(tmp_path)

    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    def run(command, status=0):
        with pytest.raises(SystemExit) as ended:
            main(command.split())
        out, err = capsys.readouterr()
        assert ended.value.code == status, err
        run.notes = err
        if "--json" in command and out:
            return json.loads(out, parse_constant=refuse)
        return err if status else out

    return run
