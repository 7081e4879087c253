"""rtnd doctor"""

import platform
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.cli.cache import cache_folder
from rtnd_jax.cli.options import Json, option
from rtnd_jax.cli.output import print_facts, print_table
from rtnd_jax.storage.files import to_json


def doctor(
    benchmark: Annotated[bool, option("Also check and time each back end.", None, "--benchmark")] = False,
    json: Json = False,
) -> None:
    """Show the devices, the back end that will be used, and why."""
    import jax

    from rtnd_jax.paths import backends
    from rtnd_jax.report.checkup import check_backends

    chosen = backends.automatic(backends.platform())
    reason = backends.fallback_reason(backends.platform())
    facts: dict[str, Any] = {
        "rtnd_jax": rt.__version__,
        "jax": jax.__version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "devices": [f"{device.platform}: {device.device_kind}" for device in jax.devices()],
        "backend": chosen,
        "why": f"auto fell back to xla: {reason}"
        if reason
        else f"the fastest on a {backends.platform()} device",
        "fell_back": reason is not None,
        "xla": "available",
        **{name: backends.describe(name) for name in ("cpu", "cuda")},
        "cache": str(cache_folder()),
    }
    rows = check_backends() if benchmark else []
    if json:
        print(to_json(facts | ({"benchmark": rows} if benchmark else {})), end="")
    else:
        print_facts(facts)
        if benchmark:
            print_table(list(rows[0]), (list(row.values()) for row in rows), "Measured on this machine")
    if not all(row["correct"] for row in rows):
        raise typer.Exit(1)
