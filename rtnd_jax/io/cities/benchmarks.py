"""The field's benchmark cities, downloaded on first use and checked by hash."""

import hashlib
import os
from pathlib import Path

from rtnd_jax.model.errors import InputError
from rtnd_jax.storage.files import cache_root, read_bytes

SOURCE = "https://raw.githubusercontent.com/RenatoArbex/TransitNetworkDesign/d673ab1ae1d61c104a2bcb99224c37ad2cefa8f6"
CREDITS = {
    "mandl": "Mandl (1980)",
    "mumford": "Mumford (2013)",
    "rivera": "Mauttone (2005)",
    "ceder": "Ceder (2016)",
}
HASHES = dict(
    row.split() for row in Path(__file__).with_suffix(".txt").read_text().splitlines()
)
NAMES = tuple(dict.fromkeys(file.split("_")[0] for file in HASHES))
# Lines, and the least and most stops a line, in the literature.
ROUTE_RULES = {
    "mandl1": (6, 2, 8),
    "mumford0": (12, 2, 15),
    "mumford1": (15, 10, 30),
    "mumford2": (56, 10, 22),
    "mumford3": (60, 12, 25),
}


def usual_constraints(name: str) -> dict[str, int]:
    if name not in ROUTE_RULES:
        return {}
    return dict(
        zip(("line_count", "min_stops", "max_stops"), ROUTE_RULES[name]),
        transfer_penalty=5,
    )


def credit(name: str) -> str:
    return f"{name} is from {CREDITS[name[:-1]]}, as collected by R. Arbex in RenatoArbex/TransitNetworkDesign (MIT)."


def folder_of(name: str) -> str:
    return f"{name[:-1].title()}/{name.title()}"


def fetch(name: str) -> Path:
    """RTND_MIRROR names another server with the same folders."""
    folder = cache_root() / "instances" / name
    place = f"{os.environ.get('RTND_MIRROR', SOURCE).rstrip('/')}/{folder_of(name)}"
    files = [file for file in HASHES if file.startswith(f"{name}_")]
    for file in files:
        if (folder / file).exists() and hashlib.sha256(
            read_bytes(folder / file)
        ).hexdigest() == HASHES[file]:
            continue
        import pooch  # slow to import

        try:
            pooch.retrieve(
                f"{place}/{file}",
                HASHES[file],
                file,
                folder,
                downloader=pooch.HTTPDownloader(timeout=20),
            )
        except (OSError, ValueError) as error:
            why = (
                "its hash is wrong"
                if "hash" in str(error).lower()
                else type(error).__name__
            )
            raise InputError(
                f"{file} could not be downloaded ({why}). Fetch {', '.join(files)} from {place}/ into {folder}"
            ) from None
    return folder
