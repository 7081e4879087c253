"""rtnd doctor"""

import platform

import rtnd_jax as rt
from rtnd_jax.cli.options import Json
from rtnd_jax.cli.output import print_facts
from rtnd_jax.cli.startup import cache_folder
from rtnd_jax.model.files import to_json


def doctor(json: Json = False) -> None:
    """Show the devices, the back end that will be used, and why."""
    import jax

    from rtnd_jax.paths import backends

    chosen = backends.automatic(backends.platform())
    facts = {
        "rtnd_jax": rt.__version__,
        "jax": jax.__version__,
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "devices": [f"{device.platform}: {device.device_kind}" for device in jax.devices()],
        "backend": chosen,
        "why": f"the fastest that works on a {backends.platform()} device",
        "xla": "available",
        **{name: backends.describe(name) for name in ("cpu", "cuda")},
        "cache": str(cache_folder()),
    }
    if json:
        print(to_json(facts), end="")
    else:
        print_facts(facts)
