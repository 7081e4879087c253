"""Tells the owner of an NVIDIA card why it is not being used."""

import os
import re
from pathlib import Path

DRIVER_FILE = Path("/proc/driver/nvidia/version")
# The oldest drivers for each version, from NVIDIA's CUDA release notes.
DRIVER_FOR_13 = 580
DRIVER_FOR_12 = 525


def driver_version() -> str | None:
    try:
        found = re.search(r"\s(\d{3,}\.[\d.]+)\s", DRIVER_FILE.read_text())
    except OSError:
        return None
    return found and found[1]


def unused_card() -> str | None:
    """Why, and what to run; or None if there is no card, JAX has it, or the user chose to do without."""
    driver = driver_version()
    is_hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if driver is None or is_hidden or os.environ.get("JAX_PLATFORMS") == "cpu":
        return None
    import jax

    if jax.default_backend() == "gpu":
        return None
    series = int(driver.partition(".")[0])
    if series >= DRIVER_FOR_13:
        remedy = 'In the rtnd-jax checkout, run RTND_CUDA=ON pip install ".[cuda]"'
    elif series >= DRIVER_FOR_12:
        remedy = (
            f"Update the driver to {DRIVER_FOR_13} or later; or, with a CUDA 12 toolkit, "
            'run RTND_CUDA=12 pip install ".[cuda12]" in the rtnd-jax checkout'
        )
    else:
        remedy = f"That driver is too old: update it to {DRIVER_FOR_13} or later"
    return f"This machine has an NVIDIA driver, {driver}, but JAX sees no card, so the processor is used. {remedy}."
