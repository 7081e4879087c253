"""How hard XLA works on a program. Around a native kernel, most of a program only lays out arrays."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import jax

# Unoptimised code takes about 50 ns a pair more, which from here on costs more than it saves in compiling.
_MOST_PAIRS_UNOPTIMISED = 1 << 23
_runs_once = ContextVar("runs_once", default=False)


@contextmanager
def running_once() -> Iterator[None]:
    """Programs that are called here will hardly be called again. It must not be used under a trace."""
    token = _runs_once.set(True)
    try:
        yield
    finally:
        _runs_once.reset(token)


def program_for(
    function: Callable[..., Any], kernel_does_the_work: bool, pairs: int
) -> Callable[..., Any]:
    """A jitted function; or, if it will run once, a copy of it that compiles several times sooner."""
    if not _runs_once.get() or not kernel_does_the_work:
        return function
    return _with_options(
        function, **quick_options(optimised=pairs > _MOST_PAIRS_UNOPTIMISED)
    )


@cache
def _with_options(function: Any, **options: Any) -> Callable[..., Any]:
    return jax.jit(function.__wrapped__, compiler_options=options)


def quick_options(optimised: bool) -> dict[str, Any]:
    """For a processor. They cut the time to compile, at a small cost to each run if `optimised`."""
    optimised &= not jax.config.values["jax_disable_most_optimizations"]
    return accepted(
        xla_cpu_use_fusion_emitters=False,
        xla_cpu_parallel_codegen_split_count=2,
        xla_llvm_disable_expensive_passes=True,
        xla_backend_optimization_level=int(optimised),
    )


def search_options(platform: str, scatters_floats: bool) -> dict[str, Any]:
    if platform == "gpu" and scatters_floats:
        # So that a seed fixes the result. It turns each such scatter into a sort.
        return accepted(xla_gpu_exclude_nondeterministic_ops=True)
    return quick_options(optimised=True) if platform == "cpu" else {}


@cache
def accepted(**options: Any) -> dict[str, Any]:
    """Those that this jaxlib knows."""
    nothing = jax.jit(lambda: ()).lower()
    with suppress(jax.errors.JaxRuntimeError):
        nothing.compile(options)
        return options
    if len(options) == 1:
        return {}
    return {name: value for name, value in options.items() if accepted(**{name: value})}
