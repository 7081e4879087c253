"""XLA's own GPU compiler takes our programs to machine code for an A100. That needs its plugin, but no card."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

from rtnd_jax.paths import backends

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"
MODULE = """
%body (p: s32[]) -> s32[] {
  %p = s32[] parameter(0)
  %kernel = f32[8]{0} custom-call(%p), custom_call_target="rtnd_cuda_lines"
  ROOT %sorted = f32[200000]{0} sort(%p), dimensions={0}
}
%test (p: s32[]) -> pred[] {
  ROOT %more = pred[] compare(%p, %p)
}
ENTRY %main (p: s32[]) -> s32[] {
  %counted = s32[] while(%p), condition=%test, body=%body, backend_config={"known_trip_count":{"n":"3"}}
  ROOT %open = s32[] while(%counted), condition=%test, body=%body
}
"""


def test_a_module_is_counted_through_its_loops(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    tally = importlib.import_module("modules").tally_of(MODULE)
    assert (tally.launches, tally.synchronisations, tally.largest_sort) == (
        9,
        1,
        200_000,
    )
    assert tally.ours == ("lines",) * 4


def test_every_main_job_is_a_few_launches_around_our_kernels():
    if (
        importlib.util.find_spec("jax_cuda13_plugin") is None
        or not backends.library_path("cuda").exists()
    ):
        pytest.skip("needs JAX's CUDA plugin, and an install with RTND_CUDA=ON")
    command = [sys.executable, BENCHMARKS / "gpu.py", "compile", "--small"]
    done = subprocess.run(
        command, env=os.environ | {"XLA_FLAGS": ""}, capture_output=True, text=True
    )
    assert "Over a limit: none" in done.stdout, done.stdout + done.stderr
