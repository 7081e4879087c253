"""Streets from an OpenStreetMap extract. What is computed from them is kept for the next command."""

import hashlib
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rtnd_jax.model import geometry
from rtnd_jax.model.errors import InputError, import_extra
from rtnd_jax.model.streets import Road, Streets
from rtnd_jax.storage.files import cache_root, replacing

# Raise this when what is kept changes its meaning.
_LAYOUT = 1
# Longer segments are cut, so that every place has a node close by.
_LONGEST_SEGMENT = 0.05  # km
_MAIN = ("trunk", "primary", "secondary", "busway")
_FOR_CARS = (
    *("motorway", "trunk", "primary", "secondary", "tertiary"),
    *("unclassified", "residential", "living_street", "service", "road"),
)
_ON_FOOT = (
    *_FOR_CARS[1:],
    "footway",
    "pedestrian",
    "path",
    "steps",
    "track",
    "cycleway",
    "corridor",
    "platform",
)
_BARRED = ("no", "private")
_ALLOWED = ("yes", "designated", "permissive", "destination")


def _may(tags: Mapping[str, str], keys: tuple[str, ...], usually: bool) -> bool:
    """The first of the keys that the way has decides. `access` only ever closes it."""
    for key in keys:
        if tags.get(key) in _BARRED or tags.get(key) in _ALLOWED:
            return tags[key] in _ALLOWED
    return usually and tags.get("access") not in _BARRED


def uses_of(tags: Mapping[str, str]) -> tuple[bool, bool, bool, Road]:
    """Whether people may walk there, whether cars may drive forwards and backwards, and the kind of road."""
    kind = tags["highway"].removesuffix("_link")
    on_foot = _may(tags, ("foot",), kind in _ON_FOOT and tags.get("motorroad") != "yes")
    by_car = kind in _FOR_CARS and _may(
        tags, ("motorcar", "motor_vehicle", "vehicle"), True
    )
    is_usually_one_way = tags["highway"] == "motorway" or tags.get("junction") in (
        "roundabout",
        "circular",
    )
    one_way = tags.get("oneway", "yes" if is_usually_one_way else "no")
    road = (
        Road.MAIN if kind in _MAIN else Road.LESSER if kind == "tertiary" else Road.NONE
    )
    forwards = by_car and one_way not in ("-1", "reverse")
    return on_foot, forwards, by_car and one_way not in ("yes", "true", "1"), road


def _ways_in(path: Path) -> tuple[np.ndarray, ...]:
    """The fields of `Streets`."""
    osmium = import_extra("osmium", "streets")
    ids, points, uses = [], [], []
    follows = []
    try:
        ways = osmium.FileProcessor(
            str(path), osmium.osm.NODE | osmium.osm.WAY
        ).with_locations()
        ways = ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY)).with_filter(
            osmium.filter.KeyFilter("highway")
        )
        for way in ways:
            use = uses_of(dict(way.tags))
            is_joined = False
            for node in way.nodes if any(use) else ():
                # An extract may lack the nodes beyond its edge.
                if is_placed := node.location.valid():
                    ids.append(node.ref)
                    points.append((node.lon, node.lat))
                    uses.append(use)
                    follows.append(is_joined)
                is_joined = is_placed
    except RuntimeError as error:
        raise InputError(
            f"{path} cannot be read ({error}). Give an .osm.pbf or .osm file."
        ) from None
    if not any(follows):
        raise InputError(
            f"{path} holds no streets. Give an extract with its highways and their nodes."
        )
    _, first, node = np.unique(ids, return_index=True, return_inverse=True)
    heads = np.flatnonzero(follows)
    segments = np.column_stack([node[heads - 1], node[heads]])
    places, segments, owner = _cut_short(np.array(points)[first], segments)
    on_foot, forwards, backwards, road = np.array(uses, np.int8)[heads[owner]].T
    return places, segments, on_foot > 0, forwards > 0, backwards > 0, road


def _cut_short(
    points: np.ndarray, segments: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, the pieces, and the segment of each piece."""
    pieces = (
        np.ceil(geometry.link_lengths(points, True, segments) / _LONGEST_SEGMENT)
        .astype(int)
        .clip(1)
    )
    owner = np.repeat(np.arange(len(segments)), pieces)
    place = np.arange(len(owner)) - (pieces.cumsum() - pieces)[owner]
    tail, head = segments[owner].T
    is_inner = place > 0
    share = (place / pieces[owner])[is_inner, None]
    added = points[tail[is_inner]] * (1 - share) + points[head[is_inner]] * share
    tail[is_inner] = len(points) + np.arange(len(added))
    head[:-1] = np.where(is_inner[1:], tail[1:], head[:-1])
    return np.vstack([points, added]), np.column_stack([tail, head]), owner


def _remembered(
    extract: str, function: Callable[..., Any], *arguments: Any
) -> tuple[np.ndarray, ...]:
    content = hashlib.sha256(f"{_LAYOUT} {extract} {function.__name__}".encode())
    for argument in arguments:
        content.update(
            b""
            if isinstance(argument, Path)
            else repr(np.shape(argument)).encode() + np.asarray(argument).tobytes()
        )
    path = cache_root() / "streets" / f"{content.hexdigest()[:32]}.npz"
    with (
        suppress(OSError, ValueError, EOFError, zipfile.BadZipFile),
        np.load(path) as kept,
    ):
        return tuple(kept.values())
    arrays = tuple(function(*arguments))
    # Without a place to keep them, they are computed again next time.
    with suppress(InputError), replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, *arrays)
    return arrays


def read_streets(path: Path) -> Streets:
    try:
        with path.open("rb") as file:
            extract = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check --streets."
        ) from None
    remembered = partial(_remembered, extract)
    points, segments, on_foot, forwards, backwards, road = remembered(_ways_in, path)
    if not on_foot.any() or not (forwards | backwards).any():
        raise InputError(
            f"{path} lacks either footways or roads. Give an extract with all of its highways."
        )
    return Streets(points, segments, on_foot, forwards, backwards, road, remembered)
