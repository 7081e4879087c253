"""XLA's own GPU compiler takes our programs to machine code for an A100. That needs its plugin, but no card."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental import topologies

import rtnd_jax as rt
from rtnd_jax.paths import backends
from rtnd_jax.paths.compiling import search_options
from rtnd_jax.search.runtime import driver, loop

# From NVIDIA's data sheet for the A100 with 40 GB.
A100 = """
gpu_device_info {
  cuda_compute_capability { major: 8 minor: 0 }
  core_count: 108  fpus_per_core: 64  clock_rate_ghz: 1.41
  threads_per_warp: 32  threads_per_block_limit: 1024  threads_per_core_limit: 2048
  registers_per_block_limit: 65536  registers_per_core_limit: 65536
  shared_memory_per_block: 49152  shared_memory_per_block_optin: 166912  shared_memory_per_core: 167936
  block_dim_limit_x: 2147483647  block_dim_limit_y: 65535  block_dim_limit_z: 65535
  l2_cache_size: 41943040  device_memory_size: 40000000000  memory_bandwidth: 1555000000000
}
platform_name: "CUDA"
device_description_str: "A100"
"""


class Captured(Exception):
    pass


def search_step(problem):
    """The arguments of the compiled loop."""

    def capture(*arguments):
        raise Captured(arguments[:-1])

    driver.compiled_loop = lambda platform: capture
    driver.Rescorer.prepare = lambda *_: None
    with pytest.raises(Captured) as caught:
        rt.solve(problem, rt.Annealing(chains=4, proposals=8))
    return caught.value.args[0]


def compile_all():
    card = topologies.get_topology_desc("a100", "cuda", topology="1x1x1", target_config=A100).devices
    on_card = jax.NamedSharding(jax.sharding.Mesh(card, "card"), jax.P())
    city, plan = rt.generate_layout("7x3")

    def scores(design):
        return rt.evaluate(city, design, loads=True, backend="xla")

    programs = {
        "link sets": (scores, [rt.Links(np.ones((64, len(city.links)), bool))]),
        "line plans": (scores, [rt.Lines(plan.stops, np.ones((64, 3), np.float32))]),
        "a search step": (
            lambda *arguments: loop.run_iterations(*arguments, None),
            search_step(rt.LineProblem(city, max_lines=2, backend="xla")),
        ),
    }
    backends.platform = lambda: "gpu"
    for name, (function, arguments) in programs.items():
        shapes = jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=on_card), arguments)
        compiled = jax.jit(function).lower(*shapes).compile(search_options("gpu"))
        assert "kind=kInput" in compiled.as_text(), "a GPU's reductions"
        print(name)


def test_scores_loads_and_a_search_step_compile_for_an_a100():
    if importlib.util.find_spec("jax_cuda13_plugin") is None:
        pytest.skip("needs JAX's CUDA plugin")
    environment = os.environ | {
        "JAX_PLATFORMS": "cpu",
        "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
        "XLA_FLAGS": "",
    }
    done = subprocess.run([sys.executable, Path(__file__)], env=environment, capture_output=True, text=True)
    assert done.stdout.splitlines() == ["link sets", "line plans", "a search step"], done.stderr


if __name__ == "__main__":
    compile_all()
