"""A design as plain data, by station ids."""

import hashlib
from typing import Any

import numpy as np

from rtnd_jax.io.formats import own_stations
from rtnd_jax.model.arrays import changed
from rtnd_jax.model.designs import BY_LOAD, LABELS, Design, Lines, Links, used_rows
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.id_lists import for_each_line, padded_values
from rtnd_jax.model.instance import Instance, topology_of
from rtnd_jax.model.runs import links_used
from rtnd_jax.storage.files import to_json

RESULT_FILE = "result.json"
RESULT_VERSION = 3
_OF_VERSION_1 = ("links", "lines", "frequency", "carriages")
# Each with the value that goes without saying.
_FOR_EACH_STOP = {"boarding": True, "alighting": True, "dwell": 0.0}
FOR_EACH_LINE = ("frequency", "carriages", "one_way", "times", *LABELS, *_FOR_EACH_STOP)


def version_of(design: dict[str, Any]) -> int:
    """The lowest version that holds the design, so that earlier releases read what they can."""
    if "dwell" in design or "periods" in design:
        return 3
    return 1 if design.keys() <= {*_OF_VERSION_1, *own_stations.KEYS} else 2


def design_to_dict(city: Instance, design: Design) -> dict[str, Any]:
    """One design by station ids, as result files and JSON output hold it."""
    if isinstance(design, Links):
        built = np.flatnonzero(design.built)
        return {"links": design.to_ids(city)} | own_stations.own_parts(
            city, built, city.links[built]
        )
    lines = design.to_ids(city)
    rows = np.flatnonzero(used_rows(design))
    built = links_used(city, design)
    ids = city.station_ids
    # A timetable's own links are thousands, and tell nothing of the design.
    listed = built if city.plan is not None else built | city.existing
    content: dict[str, Any] = {
        "links": [[ids[tail], ids[head]] for tail, head in city.links[listed]],
        "lines": [lines[row] for row in rows],
    }
    for name in ("frequency", "carriages"):
        if (values := getattr(design, name)) is not None:
            numbers = np.asarray(values, float)[rows].tolist()
            content[name] = [
                None if v == BY_LOAD else int(v) if v % 1 == 0 else v for v in numbers
            ]
    if design.one_way is not None:
        content["one_way"] = np.asarray(design.one_way)[rows].tolist()
    if design.times is not None:
        own = [
            np.asarray(design.times, float)[row, : len(lines[row]) - 1] for row in rows
        ]
        content["times"] = [
            None if np.isnan(times).all() else times.tolist() for times in own
        ]
    for name in LABELS:
        if (labels := getattr(design, name)) is not None:
            content[name] = [labels[row] for row in rows]
    for name, usual in _FOR_EACH_STOP.items():
        if (table := getattr(design, name)) is not None:
            own = [np.asarray(table)[row, : len(lines[row])] for row in rows]
            content[name] = [
                None if (calls == usual).all() else calls.tolist() for calls in own
            ]
    stops = np.asarray(design.stops)
    return content | own_stations.own_parts(
        city, np.flatnonzero(built), stops[stops >= 0]
    )


def design_digest(city: Instance, design: Design) -> str:
    content = {
        key: own
        for key, own in design_to_dict(city, design).items()
        if key not in own_stations.KEYS
    }
    return hashlib.sha256(to_json(content).encode()).hexdigest()[:16]


def _lines_from(city: Instance, content: dict[str, Any]) -> Lines:
    carriages = content.get("carriages")
    if isinstance(carriages, list):
        carriages = [BY_LOAD if count is None else count for count in carriages]
    given = {name: content.get(name) for name in ("one_way", "times", "names")}
    plan = Lines.from_ids(
        city, content["lines"], content.get("frequency"), carriages, **given
    )
    more = {name: content.get(name) for name in ("modes", "colours", "periods")}
    for name, usual in _FOR_EACH_STOP.items():
        if content.get(name) is not None:
            values = for_each_line(name, content[name], len(plan.stops))
            more[name] = padded_values(
                name, values, content["lines"], usual, hops=False
            )
    return Lines(**vars(changed(plan, **more)))


def design_from_dict(city: Instance, content: Any) -> Design:
    content, stations, _ = own_stations.brought_along(city, content)
    if any(station.id not in topology_of(city).positions for station in stations):
        raise InputError(
            "it has stations of its own, which the instance lacks. Open it with rt.scenario, which adds them."
        )
    if isinstance(content, dict) and isinstance(content.get("lines"), list):
        return _lines_from(city, content)
    if isinstance(content, dict) and isinstance(content.get("links"), list):
        return Links.from_ids(city, content["links"])
    raise InputError(
        'no design found. Give {"links": [[1, 2], ...]} or {"lines": [[1, 2, 3], ...]}.'
    )


def unread_parts(city: Instance, content: dict[str, Any], design: Design) -> list[str]:
    """What a design's JSON says that the design does not hold."""
    content = own_stations.brought_along(city, content)[0]
    read = (
        ("links",) if isinstance(design, Links) else ("links", "lines", *FOR_EACH_LINE)
    )
    unread = [
        f"the key '{key}'"
        for key in content
        if key not in (*read, *own_stations.KEYS, "version")
    ]
    if isinstance(design, Lines) and isinstance(content.get("links"), list):
        listed = np.asarray(Links.from_ids(city, content["links"]).built)
        if (listed & ~city.existing & ~links_used(city, design)).any():
            unread.append("links that no line runs over")
    return unread
