"""Gets JAX and the instance ready for a command."""

import hashlib
import os
import platform
from pathlib import Path
from typing import Any

import platformdirs

import rtnd_jax as rt
from rtnd_jax.cli.output import say


def cache_folder() -> Path:
    """One for each kind of processor: compiled code is not portable, and clusters share home folders."""
    root = Path(os.environ.get("RTND_CACHE") or platformdirs.user_cache_dir("rtnd-jax"))
    features = platform.processor()
    if (listing := Path("/proc/cpuinfo")).exists():
        features = next(
            (row for row in listing.read_text().split("\n") if row.startswith(("flags", "Features"))), ""
        )
    return root / f"programs-{hashlib.sha256((platform.machine() + features).encode()).hexdigest()[:10]}"


def keep_compiled_programs() -> None:
    import jax

    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        say(f"Note: compiled programs are not kept, since {folder} cannot be made ({error.strerror}).")
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def open_city(source: str) -> Any:
    keep_compiled_programs()
    city = rt.load(source)
    for note in city.notes:
        say(f"Note: {note}")
    return city
