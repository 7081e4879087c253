"""The server that a map asks for its basemap."""

import os
import re
from typing import NamedTuple

from rtnd_jax.model.errors import InputError

VARIABLE = "RTND_TILES"
_OPENSTREETMAP = "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
_ADDRESS = re.compile(
    r"(https?://)(\{s\}\.)?([\w.-]+(?::\d+)?)/[^\s\"'<>\\]*", re.ASCII
)


class Tiles(NamedTuple):
    address: str
    origin: str  # the one place that the page may load images from


def tiles_at(address: str | None) -> Tiles:
    address = address or os.environ.get(VARIABLE) or _OPENSTREETMAP
    match = _ADDRESS.fullmatch(address)
    fields = set(re.findall(r"\{-?(\w*)\}", address))
    if match is None or not {"x", "y", "z"} <= fields <= {"x", "y", "z", "s", "r"}:
        raise InputError(
            f"tiles (--tiles, {VARIABLE}) is {address!r}; give an address with {{z}}, {{x}} and {{y}}, "
            "such as https://tiles.example.org/{z}/{x}/{y}.png."
        )
    return Tiles(address, match[1] + ("*." if match[2] else "") + match[3])
