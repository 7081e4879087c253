"""Opens a design together with the stations that it brings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rtnd_jax.io.designs import design_file, is_drawn, load_design, stored_designs
from rtnd_jax.io.formats.own_stations import brought_along
from rtnd_jax.io.ideas.drawn import read_drawn, with_drawn
from rtnd_jax.io.ideas.scenarios import Scenario
from rtnd_jax.model.designs import Design
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.growth import grown
from rtnd_jax.model.instance import Instance, check_instance


def with_stations_of(city: Instance, path: Path, is_open: bool = False) -> Instance:
    """Searches may use the track of a design that `is_open`."""
    path = design_file(path)
    if not path.is_file():
        return city
    if path.suffix.lower() == ".toml":
        return Scenario(path).with_stations(city)
    if is_drawn(path):
        return with_drawn(city, read_drawn(city, path, {}), is_open)
    stations, tracks = [], []
    for content in stored_designs(path):
        try:
            _, own_stations, own_tracks = brought_along(city, content)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        stations += own_stations
        tracks += own_tracks
    return grown(city, stations, tracks, is_open)


def scenario(
    city: Instance, source: str | Path | Sequence[Mapping[str, Any]]
) -> tuple[Instance, Design]:
    """Opens an idea that may need stations of its own.

    Args:
        city: the instance.
        source: a list of edits to today's lines, each a dict; or a file of them, of drawn lines, or of any design.

    Returns:
        The instance with any stations and links added after its own, and the design.

    Example:
        >>> town = rt.generate("town", 40)
        >>> town, plan = rt.scenario(town, [{"action": "remove", "route": "B1"}])
        >>> rt.compare(town, town.plan, plan).new_riders < 0
        True
    """
    check_instance(city)
    if isinstance(source, str | Path):
        city = with_stations_of(city, Path(source), is_open=True)
        return city, load_design(city, Path(source))
    edits = Scenario(source)
    city = edits.with_stations(city)
    return city, edits.plan(city)
