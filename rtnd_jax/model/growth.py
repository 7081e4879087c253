"""Adds stations and links to an instance, for designs that bring their own."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtnd_jax.model.arrays import changed
from rtnd_jax.model.completion import FIELDS, OVERRIDES, frozen
from rtnd_jax.model.errors import InputError
from rtnd_jax.model.instance import (
    Instance,
    about,
    annotated,
    assumptions_in,
    topology_of,
)
from rtnd_jax.model.on_streets import walks_within
from rtnd_jax.model.topology import Topology
from rtnd_jax.model.travel import hourly_of, with_day
from rtnd_jax.model.zones import OnFoot, Zones

OWN_PREFIX = "own_"


class Station(NamedTuple):
    id: str
    name: str
    point: np.ndarray
    cost: float


class Track(NamedTuple):
    """Between two stations, by their ids."""

    tail: str
    head: str
    minutes: tuple[float, float]
    km: float
    cost: float
    shape: np.ndarray | None = None
    mode: str | None = None  # where it is not the instance's


def id_at(point: np.ndarray, mode: str) -> str:
    """A design's own station is known by its place and mode, so lines that share a stop share its station."""
    place = f"{mode} {point[0]:.5f} {point[1]:.5f}"
    return f"{OWN_PREFIX}{zlib.crc32(place.encode()):08x}"


def _joined(*lists: OnFoot | None) -> OnFoot:
    tail, head, time = map(
        np.concatenate, zip(*(rows or OnFoot.none() for rows in lists))
    )
    return OnFoot(tail.astype(np.int32), head.astype(np.int32), time)


def _with_ways(city: Instance, topology: Topology, points: np.ndarray) -> Topology:
    """The walks to the new stations, which are the last of these points."""
    assumed = assumptions_in(city.defaults)
    old = len(city.station_ids)
    zones, access = topology.zones, topology.access
    if zones is None:
        # Each of the old stations stays the place where its trips begin.
        zones = Zones(tuple(city.station_ids), points[:old])
        access = OnFoot(np.arange(old), np.arange(old), np.zeros(old))
    if zones.coordinates is None:
        raise InputError(
            "The zones have no coordinates, so nobody can walk to a new station. Give them some."
        )
    minutes = assumed.max_access if topology.zones is not None else assumed.max_walk
    new = walks_within(city, minutes, points[old:], zones.coordinates)
    near = walks_within(city, assumed.max_walk, points[old:], points)
    near = near._replace(tail=near.tail + old)
    near = near.where(near.tail > near.head)
    walks = _joined(topology.walks, near, OnFoot(near.head, near.tail, near.time))
    access = _joined(access, OnFoot(new.head, new.tail + old, new.time))
    return replace(
        topology, zones=zones, access=access, walks=walks if len(walks.tail) else None
    )


def _longer(
    city: Instance, stations: Sequence[Station], tracks: Sequence[Track]
) -> dict[str, Any]:
    """Its arrays by station and by link."""
    given = {
        "station_cost": [station.cost for station in stations],
        "link_time": np.reshape([track.minutes for track in tracks], (-1, 2)),
        "link_length": [track.km for track in tracks],
        "link_cost": [track.cost for track in tracks],
    }
    arrays = {}
    for name, kind in FIELDS.items():
        if kind != "pair" and (old := getattr(city, name)) is not None:
            usual = np.full(
                len(stations if kind == "station" else tracks),
                np.nan if name in OVERRIDES else 0,
            )
            arrays[name] = frozen(np.concatenate([old, given.get(name, usual)]))
    return arrays


def _grown(
    city: Instance, stations: Sequence[Station], tracks: Sequence[Track], is_open: bool
) -> Instance:
    old, described = topology_of(city), about(city)
    assert city.coordinates is not None
    ids = (*old.station_ids, *(station.id for station in stations))
    positions = {str(station): position for position, station in enumerate(ids)}
    links = np.reshape(
        [[positions[track.tail], positions[track.head]] for track in tracks], (-1, 2)
    )
    points = np.vstack([city.coordinates, *(station.point for station in stations)])

    def flags(values: np.ndarray, count: int, value: bool) -> np.ndarray:
        return frozen(np.append(values, np.full(count, value)))

    candidate = (
        np.ones(len(old.links), bool) if old.candidate is None else old.candidate
    )
    topology = replace(
        old,
        station_ids=ids,
        links=frozen(np.vstack([old.links, links]).astype(np.int32)),
        existing=flags(old.existing, len(tracks), False),
        terminal=flags(old.terminal, len(stations), True),
        one_way=None if old.one_way is None else flags(old.one_way, len(tracks), False),
        candidate=flags(candidate, len(tracks), is_open),
        derived={},
    )
    if stations:
        topology = _with_ways(city, topology, points)
    shapes = {
        (tail, head): track.shape
        for (tail, head), track in zip(links.tolist(), tracks)
        if track.shape is not None
    }
    made = dict(described.made)
    if made.get("access") is old.access:
        made["access"] = topology.access
    return annotated(
        changed(city, **_longer(city, stations, tracks), _topology=topology),
        station_names=(*city.station_names, *(station.name for station in stations)),
        coordinates=frozen(points),
        shapes={**described.shapes, **shapes},
        track_modes={
            **described.track_modes,
            **{
                len(old.links) + row: own.mode
                for row, own in enumerate(tracks)
                if own.mode
            },
        },
        made=made,
    )


def grown(
    city: Instance,
    stations: Sequence[Station],
    tracks: Sequence[Track],
    is_open: bool = False,
) -> Instance:
    """Those that it has already are skipped. Searches may use the links that are `is_open`."""
    topology = topology_of(city)
    stations = list(
        {own.id: own for own in stations if own.id not in topology.positions}.values()
    )

    def is_new(track: Track) -> bool:
        ends = topology.positions.get(track.tail), topology.positions.get(track.head)
        return ends not in topology.arc_of

    tracks = list({frozenset(own[:2]): own for own in tracks if is_new(own)}.values())
    if not stations and not tracks:
        return city
    hourly, travel = hourly_of(city)
    hourly = annotated(
        _grown(hourly, stations, tracks, is_open), model=about(city).model
    )
    whole = with_day(hourly, travel)
    return changed(whole, _about=changed(about(whole), notes=about(city).notes))


def link_shape(city: Instance, tail: int, head: int) -> np.ndarray:
    """The points of a hop, from one station to the other."""
    shapes = about(city).shapes
    if (tail, head) in shapes:
        return shapes[tail, head]
    if (head, tail) in shapes:
        return shapes[head, tail][::-1]
    return np.asarray(city.coordinates)[[tail, head]]
