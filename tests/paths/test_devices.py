"""Simulated devices, and processes that meet on the loopback address."""

import json
import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

QUICK = {"JAX_PLATFORMS": "cpu", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
ON_FOUR = """
import re
import jax, numpy as np, rtnd_jax as rt
from jax.sharding import Mesh, NamedSharding, PartitionSpec

city, plan = rt.generate_layout("8x3")
random = np.random.default_rng(0)
built = random.random((12, len(city.links))) < 0.7
services = rt.Lines(plan.stops, random.uniform(3, 20, (7, 3)))
for design in [rt.Links(built), rt.Links(built[:1]), services]:
    split = rt.evaluate(city, design, economics=rt.Economics())
    with jax.default_device(jax.devices()[0]):
        whole = rt.evaluate(city, design, economics=rt.Economics())
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-5), split, whole)
    assert len(split.ridership.devices()) == 4 and len(whole.ridership.devices()) == 1

placed = jax.device_put(built, NamedSharding(Mesh(jax.devices(), "x"), PartitionSpec("x")))
scored = jax.jit(lambda built: rt.evaluate(city, rt.Links(built)).ridership)
program = scored.lower(placed).compile().as_text()
assert not re.search("all-gather|all-reduce|all-to-all|collective", program)
assert re.search(r"f32.16,3.*rtnd_cpu_links", program), "each device scores a quarter"
np.testing.assert_allclose(scored(placed), rt.evaluate(city, rt.Links(built)).ridership)

problem = rt.LinkProblem(rt.load("marin9"), budget=48, choice=rt.Threshold())
exact = rt.solve(problem, rt.Exact())
assert (exact.objective, exact.status, exact.evaluations) == (1004, "optimal", 2**15)
run = lambda: rt.solve(problem, rt.Annealing(chains=1, proposals=4), stop=rt.Stop(iterations=257))
first, second = run(), run()
assert first.objective == 1004 and first.evaluations == second.evaluations > 3 * 257 * 3
assert rt.solve(problem, rt.Genetic(population=4, children=2, steps=20), stop=rt.Stop(iterations=257)).objective == 1004
"""


@pytest.mark.slow
def test_four_devices_give_the_results_of_one(tmp_path):
    environment = os.environ | QUICK | {"JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(
        [sys.executable, "-c", ON_FOUR],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


@pytest.fixture
def start_pair(tmp_path):
    started = []

    def start(*options):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{free.getsockname()[1]}"
        for number in range(2):
            command = [
                sys.executable,
                "-m",
                "rtnd_jax",
                "design",
                "links",
                "marin9",
                "--budget",
                "48",
                "--mu",
                "1",
            ]
            command += ["--method", "grasp", "--json", "--out", "run", *options]
            command += [
                "--coordinator",
                address,
                "--processes",
                "2",
                "--process-id",
                str(number),
            ]
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
            started.append(
                subprocess.Popen(command, env=os.environ | QUICK, cwd=tmp_path, **pipes)
            )
        return started[-2:]

    yield start
    for process in started:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_two_processes_resume_after_one_is_killed(start_pair, tmp_path):
    leader, other = start_pair("--seconds", "600")
    checkpoint = tmp_path / "run" / "checkpoint.npz"
    while not checkpoint.exists():
        assert leader.poll() is None, leader.communicate()[1]
        time.sleep(0.1)
    other.kill()
    _, errors = leader.communicate(timeout=120)
    assert leader.returncode == 1
    assert "another process of this search was lost" in errors
    assert "Traceback" not in errors

    with np.load(checkpoint) as stored:
        reached = json.loads(str(stored["header"]))["iteration"]
    outputs = [
        (*process.communicate(timeout=300), process.returncode)
        for process in start_pair("--resume", "--iterations", str(reached + 300))
    ]
    assert [status for *_, status in outputs] == [0, 0], outputs
    result = json.loads(outputs[0][0])
    assert (result["objective"], result["iterations"]) == (1004, reached + 300)
    assert outputs[1][0] == "", "only the first process reports"
