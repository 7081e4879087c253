"""Keeps compiled programs from one command to the next."""

import hashlib
import platform
import re
from contextlib import suppress
from pathlib import Path

from rtnd_jax.cli.output import say
from rtnd_jax.storage.files import cache_root

# How JAX's warnings about its cache begin.
CACHE_WARNING = (
    r"Error (reading|writing) persistent compilation cache entry for '([\w.<>-]+)'"
)


def cache_folder() -> Path:
    """One for each kind of processor: compiled code is not portable, and clusters share home folders."""
    features = platform.processor()
    listing = Path("/proc/cpuinfo")
    if listing.exists():
        rows = listing.read_text().split("\n")
        features = next(
            (row for row in rows if row.startswith(("flags", "Features"))), ""
        )
    digest = hashlib.sha256((platform.machine() + features).encode()).hexdigest()
    return cache_root() / f"programs-{digest[:10]}"


def keep_compiled_programs() -> None:
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        say(
            f"Note: compiled programs are not kept, since {folder} cannot be made ({error.strerror})."
        )
        return
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def mend_cache(warning: str) -> str | None:
    """Removes the entries that a warning of JAX's names, since it never rewrites one. Returns what to say."""
    import jax

    failed = re.match(CACHE_WARNING, warning)
    if failed is None:
        return None
    folder = Path(jax.config.values["jax_compilation_cache_dir"])
    if folder != cache_folder():
        return f"Note: a compiled program in {folder} is damaged or unwritten. Delete that folder."
    for entry in folder.glob(f"{failed[2]}*-cache"):
        with suppress(OSError):
            entry.unlink()
    if failed[1] == "writing":
        return (
            f"Note: a compiled program could not be kept in {folder}. Check its space."
        )
    return f"Note: a damaged compiled program in {folder} is replaced."
