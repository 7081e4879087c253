"""Finds, loads and chooses the back ends."""

import ctypes
import os
import sys
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax

from rtnd_jax.model.errors import InputError, check_option
from rtnd_jax.paths import trial
from rtnd_jax.paths.implementations import JOBS
from rtnd_jax.paths.native.plain import target

BACKENDS = ("auto", "xla", "cpu", "cuda")
_REMEDY = {
    "cpu": "Install GCC or Clang, then reinstall rtnd-jax",
    "cuda": 'On a machine with an NVIDIA card, run RTND_CUDA=ON pip install ".[cuda]" in the rtnd-jax checkout',
}


class Kernel(NamedTuple):
    library: ctypes.CDLL | None
    detail: str  # what it runs on, or why it is not there
    runs: bool = False  # without its device, a kernel can still be traced and lowered


def library_path(name: str) -> Path:
    """RTND_KERNELS names another build of the kernels, such as a sanitized one."""
    # In a checkout, Python imports the sources, and the kernel is with the installed copy.
    folders = [
        Path(__file__).parent,
        *(Path(entry, "rtnd_jax", "paths") for entry in sys.path),
    ]
    if "RTND_KERNELS" in os.environ:
        folders = [Path(os.environ["RTND_KERNELS"])]
    paths = [folder / f"librtnd_{name}.so" for folder in folders]
    return next((path for path in paths if path.exists()), paths[0])


@cache
def kernel(name: str) -> Kernel:
    path = library_path(name)
    try:
        # Registering a rejected handler before the back end has started would break that back end.
        runs = bool(jax.local_devices(backend=name))
    except RuntimeError:
        runs = False
    if not runs and not path.exists():
        return Kernel(None, f"JAX has no {name} device")
    if not path.exists():
        return Kernel(None, "its kernel was not built when rtnd-jax was installed")
    try:
        library = ctypes.CDLL(str(path))
        for kind in (job.handler for job in JOBS.values()):
            handler = jax.ffi.pycapsule(getattr(library, f"rtnd_{kind}"))
            jax.ffi.register_ffi_target(
                target(name, kind), handler, "cpu" if name == "cpu" else "CUDA"
            )
    except (OSError, AttributeError, RuntimeError) as error:
        return Kernel(None, f"its kernel could not be loaded ({error})")
    wanted = os.environ.get("RTND_SIMD")
    if (
        name == "cpu"
        and wanted
        and not library.rtnd_use_instruction_set(wanted.encode()) & 1
    ):
        raise InputError(
            f"RTND_SIMD is {wanted!r}; use portable, or avx2 or avx512 if this processor has it."
        )
    library.rtnd_instruction_set.restype = ctypes.c_char_p
    detail = library.rtnd_instruction_set().decode()
    return Kernel(
        library,
        detail if runs else f"it is built with {detail}, but JAX has no {name} device",
        runs,
    )


def describe(name: str) -> str:
    found = kernel(name)
    return (
        f"available ({found.detail})"
        if found.runs
        else f"not available: {found.detail}. {_REMEDY[name]}."
    )


def chosen_device() -> Any:
    """What the user set with `jax.default_device`, if anything."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def platform() -> str:
    """Where JAX puts new computations: cpu, gpu or tpu."""
    device = chosen_device()
    return (
        jax.default_backend() if device is None else getattr(device, "platform", device)
    )


def native_for(on: str) -> str | None:
    return {"cpu": "cpu", "gpu": "cuda"}.get(on)


@cache
def fallback_reason(on: str) -> str | None:
    """Why `auto` does without the platform's native kernel, if it does."""
    name = native_for(on)
    if name is None:
        return f"there is no native kernel for a {on}"
    if not kernel(name).runs:
        return kernel(name).detail
    return trial.disagreement(name, on, kernel("cpu").runs) if name == "cuda" else None


@cache
def automatic(on: str) -> str:
    """The fastest back end that works on a platform. Falling back is announced once."""
    name = native_for(on)
    if name is None:
        return "xla"
    reason = fallback_reason(on)
    if reason is None:
        return name
    warnings.warn(
        f"The {name} back end is not available: {reason}. Using xla, which is slower. {_REMEDY[name]}.",
        stacklevel=2,
    )
    return "xla"


def is_tracing() -> bool:
    """Whether the caller is inside a `jit`, even one with no traced argument. It is slow."""
    return isinstance(jax.lax.neg(0), jax.core.Tracer)


def require_a_device(backend: str) -> None:
    if (
        backend in ("cpu", "cuda")
        and not kernel(backend).runs
        and not (kernel(backend).library and is_tracing())
    ):
        raise InputError(
            f"The {backend} back end is not available: {kernel(backend).detail}. "
            f"{_REMEDY[backend]}, or use the xla back end."
        )


def host() -> Any:
    """The processor, if `auto` is on a card and could use the processor's kernel in its place."""
    if platform() == "cpu" or not kernel("cpu").runs:
        return None
    return jax.local_devices(backend="cpu")[0]


def resolve(backend: str, anywhere: bool = False) -> str:
    """Checks the name and settles `auto`, unless the program may be lowered for `anywhere` else."""
    check_option("backend", backend, BACKENDS)
    if backend == "auto":
        chosen = automatic(platform())
        return "auto" if anywhere else chosen
    if backend != "xla" and not (anywhere and kernel(backend).library):
        require_a_device(backend)
    if backend == "cpu" and platform() != "cpu":
        raise InputError(
            "The cpu back end needs JAX to compute on the processor. Set JAX_PLATFORMS=cpu."
        )
    return backend
