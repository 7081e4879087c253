"""Two processes in network namespaces of the test's own, each of which maps its name to 127.0.1.1 as Debian does."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from rtnd_jax.paths.addresses import bind_address

ADDRESSES = {"node1": "10.77.0.1", "node2": "10.77.0.2"}


def test_a_loopback_address_stays_private():
    assert [bind_address(host, "7") for host in ("127.0.0.1", "localhost")] == [
        "127.0.0.1:7",
        "localhost:7",
    ]


@pytest.fixture
def namespaces():
    names = [f"rtnd-{os.getpid()}-{node}" for node in ADDRESSES]
    if not (shutil.which("ip") and shutil.which("unshare")):
        pytest.skip("needs iproute2 and unshare")
    try:
        for name in names:
            if subprocess.run(
                ["ip", "netns", "add", name], capture_output=True
            ).returncode:
                pytest.skip("needs the right to make network namespaces")
        commands = [
            f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}"
        ]
        for name, address in zip(names, ADDRESSES.values()):
            commands += [f"-n {name} address add {address}/24 dev wire"]
            commands += [f"-n {name} link set {device} up" for device in ("lo", "wire")]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def test_two_machines_meet_at_a_name(namespaces, tmp_path):
    environment = {
        k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")
    }
    environment |= {"JAX_PLATFORMS": "cpu", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    processes = []
    for number, (node, namespace) in enumerate(zip(ADDRESSES, namespaces)):
        hosts = ADDRESSES | {node: "127.0.1.1", "localhost": "127.0.0.1"}
        (tmp_path / node).write_text(
            "".join(f"{address} {name}\n" for name, address in hosts.items())
        )
        script = (
            f"mount --bind {node} /etc/hosts && hostname {node} && exec {sys.executable} -m rtnd_jax design links "
            f"marin9 --budget 48 --mu 1 --method exact --json "
            f"--coordinator node1:7070 --processes 2 --process-id {number}"
        )
        command = [
            "ip",
            "netns",
            "exec",
            namespace,
            "unshare",
            "--mount",
            "--uts",
            "sh",
            "-c",
            script,
        ]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        processes.append(
            subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes)
        )
    try:
        outputs = [process.communicate(timeout=150) for process in processes]
    finally:
        for process in processes:
            process.kill()
            process.communicate()
    assert [process.returncode for process in processes] == [0, 0], outputs
    assert json.loads(outputs[0][0])["objective"] == 1004
