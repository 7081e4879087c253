"""The stations and track of a stored design, so that it opens where the candidates are others."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rtnd_jax.model.errors import InputError
from rtnd_jax.model.growth import OWN_PREFIX, Station, Track, id_at
from rtnd_jax.model.instance import Instance, about, topology_of
from rtnd_jax.model.modes import MODES

KEYS = ("mode", "stations", "track")


def own_parts(
    city: Instance, links: np.ndarray, stations: np.ndarray
) -> dict[str, Any]:
    """Those of a design's links and stations that do not stand today, as JSON holds them."""
    mode = city.defaults.get("mode")
    links = links[~city.existing[links]]
    stations = np.setdiff1d(stations, city.links[city.existing])
    if city.coordinates is None or mode is None or not len(links) + len(stations):
        return {}
    ids, names = city.station_ids, city.station_names
    shapes = about(city).shapes
    track = []
    for link in links.tolist():
        tail, head = city.links[link].tolist()
        own = {
            "from": ids[tail],
            "to": ids[head],
            "minutes": np.asarray(city.link_time[link]).tolist(),
        }
        own |= {
            "km": float(city.link_length[link]),
            "cost": float(city.link_cost[link]),
        }
        track.append(
            own
            | ({"shape": shapes[tail, head].tolist()} if (tail, head) in shapes else {})
        )
    placed = [
        {
            "id": ids[own],
            "name": names[own],
            "at": city.coordinates[own].tolist(),
            "cost": float(city.station_cost[own]),
        }
        for own in stations.tolist()
    ]
    return {"mode": mode, "stations": placed, "track": track}


def _read(content: Mapping[str, Any]) -> tuple[list[Station], list[Track]]:
    try:
        stations = [
            Station(
                str(own["id"]),
                str(own["name"]),
                np.array(own["at"], float).reshape(2),
                float(own["cost"]),
            )
            for own in content["stations"]
        ]
        tracks = [
            Track(
                *(str(own["from"]), str(own["to"])),
                (float(own["minutes"][0]), float(own["minutes"][1])),
                float(own["km"]),
                float(own["cost"]),
                np.array(own["shape"], float).reshape(-1, 2)
                if "shape" in own
                else None,
            )
            for own in content["track"]
        ]
        numbers = np.array(
            [
                *(own.cost for own in stations),
                *(
                    number
                    for own in tracks
                    for number in (*own.minutes, own.km, own.cost)
                ),
            ]
        )
        if (numbers >= 0).all() and np.isfinite(
            [*numbers, *(own.point.sum() for own in stations)]
        ).all():
            return stations, tracks
    except (KeyError, TypeError, ValueError, IndexError):
        pass
    raise InputError(
        "its stations or track are faulty. Mend them, or remove both keys."
    )


def _is_at_home(
    city: Instance, content: Mapping[str, Any], stations: list[Station]
) -> bool:
    """Whether its stations are the instance's own. Their costs and times are then the instance's too."""
    positions = topology_of(city).positions
    points = np.asarray(city.coordinates)
    proposed = [own for own in stations if not own.id.startswith(OWN_PREFIX)]
    are_there = all(
        own.id in positions
        and np.allclose(points[positions[own.id]], own.point, 0, 1e-6)
        for own in proposed
    )
    return not proposed or (
        are_there and content.get("mode") == city.defaults.get("mode")
    )


def brought_along(
    city: Instance, content: Any
) -> tuple[Any, list[Station], list[Track]]:
    """The design, by ids that none of the instance's other stations has; and the stations and track that it needs."""
    if (
        not isinstance(content, dict)
        or "stations" not in content
        or "track" not in content
        or city.coordinates is None
    ):
        return content, [], []
    stations, tracks = _read(content)
    content = dict(content)
    mode = str(content.get("mode"))
    renamed = {}
    if not _is_at_home(city, content, stations):
        for own in (own for own in stations if not own.id.startswith(OWN_PREFIX)):
            renamed[own.id] = id_at(own.point, mode)
        if isinstance(content.get("lines"), list) and content.get(
            "mode"
        ) != city.defaults.get("mode"):
            modes = content.get("modes") or [""] * len(content["lines"])
            content["modes"] = [own or mode for own in modes]
    for key in content.keys() & {"lines", "links"}:
        content[key] = [
            [renamed.get(str(stop), stop) for stop in row]
            if isinstance(row, list)
            else row
            for row in content[key]
        ]
    stations = [own._replace(id=renamed.get(own.id, own.id)) for own in stations]
    tracks = [
        own._replace(
            tail=renamed.get(own.tail, own.tail),
            head=renamed.get(own.head, own.head),
            mode=mode if mode in MODES else None,
        )
        for own in tracks
    ]
    known = topology_of(city).positions.keys() | {own.id for own in stations}
    return content, stations, [own for own in tracks if {own.tail, own.head} <= known]
