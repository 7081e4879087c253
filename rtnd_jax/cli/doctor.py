"""rtnd doctor"""

import platform
from pathlib import Path
from typing import Annotated, Any

import typer

import rtnd_jax as rt
from rtnd_jax.cli.cache import cache_folder
from rtnd_jax.cli.cards import driver_version, unused_card
from rtnd_jax.cli.options import Json, option
from rtnd_jax.cli.output import print_facts, print_table, say
from rtnd_jax.cli.waiting import waiting
from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.files import to_json
from rtnd_jax.storage.folders import output_file


def _write(record: dict[str, Any], out: Path) -> None:
    try:
        with output_file(out, kind="checkup") as draft:
            draft.write_text(to_json({"version": 1, **record}), encoding="utf-8")
    except InputError as error:
        say(f"Warning: {error} The figures are only printed.")
        return
    say(f"Wrote {out}. From a machine with a card, please send it to us.")


def doctor(
    benchmark: Annotated[
        bool, option("Also check and time each back end.", None, "--benchmark")
    ] = False,
    out: Annotated[
        Path, option("The file that --benchmark writes.", None, metavar="FILE")
    ] = Path("rtnd-doctor.json"),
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
        "devices": [
            f"{device.platform}: {device.device_kind}" for device in jax.devices()
        ],
        "backend": chosen,
        "why": f"auto fell back to xla: {reason}"
        if reason
        else f"the fastest on a {backends.platform()} device",
        "fell_back": reason is not None,
        "xla": "available",
        **{name: backends.describe(name) for name in ("cpu", "cuda")},
        "cache": str(cache_folder()),
    }
    if card := unused_card():
        facts["card"] = card
    if driver := driver_version():
        facts["driver"] = driver
    rows = []
    if benchmark:
        with waiting("checking and timing every job"):
            rows = check_backends()
        _write(facts | {"benchmark": rows}, out)
    if json:
        print(to_json(facts | ({"benchmark": rows} if benchmark else {})), end="")
    else:
        print_facts(facts)
        if benchmark:
            print_table(
                list(rows[0]),
                (list(row.values()) for row in rows),
                "Measured on this machine",
            )
    if not all(row["correct"] for row in rows):
        raise typer.Exit(1)
