"""Builds the CUDA kernels for the processor, and puts them in the place of the cuda back end."""

import ctypes
import fcntl
import shutil
import subprocess
from functools import cache
from pathlib import Path

import jax
import pytest

from rtnd_jax.paths import backends
from rtnd_jax.paths.implementations import JOBS
from rtnd_jax.paths.native import plain

SHIM, KERNELS = Path(__file__).parent / "kernels", Path(__file__).parents[1] / "kernels"


def build(source, target, *flags):
    if not shutil.which("c++"):
        pytest.skip("needs a C++ compiler")
    # Test workers share the folder, and build once.
    with target.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not target.exists():
            paths = ["-I", KERNELS, "-I", SHIM, "-isystem", jax.ffi.include_dir()]
            subprocess.run(
                [
                    "c++",
                    "-std=c++17",
                    "-O1",
                    "-pthread",
                    "-U_FORTIFY_SOURCE",
                    *paths,
                    *flags,
                    SHIM / source,
                    "-o",
                    target,
                ],
                check=True,
            )
    return target


@cache
def emulated_kernel(folder, *flags):
    jax.devices("cpu")
    library = ctypes.CDLL(
        str(
            build(
                "emulated.cpp",
                folder / "librtnd_emulated.so",
                "-shared",
                "-fPIC",
                *flags,
            )
        )
    )
    for kind in (job.handler for job in JOBS.values()):
        handler = jax.ffi.pycapsule(getattr(library, f"rtnd_{kind}"))
        jax.ffi.register_ffi_target(plain.target("cuda", kind), handler, "cpu")
    library.rtnd_emulated_launches.restype = ctypes.c_long
    return backends.Kernel(library, "emulated", runs=True)


def install(monkeypatch, folder):
    real, emulated = backends.kernel, emulated_kernel(folder)
    monkeypatch.setattr(
        backends, "kernel", lambda name: emulated if name == "cuda" else real(name)
    )
