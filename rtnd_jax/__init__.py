"""Rapid transit network design on JAX.

Names are imported on first use, so that `rtnd --help` does not wait for JAX.
"""

from typing import Any

import lazy_loader

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("rtnd-jax")
    globals()[name] = _public(name)
    return globals()[name]
