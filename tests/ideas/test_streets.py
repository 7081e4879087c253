"""Streets from OpenStreetMap, against networkx on the same ways."""

import json
from itertools import pairwise
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from region import write_region, write_streets

import rtnd_jax as rt
from rtnd_jax.io.formats import osm
from rtnd_jax.model import geometry
from rtnd_jax.model.instance import about, topology_of
from rtnd_jax.model.streets import Network


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    folder = tmp_path_factory.mktemp("place")
    write_region(folder / "region", beyond=["X1"])
    return folder, *write_streets(folder / "streets.osm")


def graphs_of(points, ways):
    on_foot, by_car = nx.Graph(), nx.DiGraph()
    for members, tags in ways:
        for tail, head in pairwise(members if "access" not in tags else []):
            km = geometry.link_lengths(
                np.array([points[tail], points[head]]), True, np.array([[0, 1]])
            )[0]
            if "foot" not in tags:
                on_foot.add_edge(tail, head, weight=km)
            if tags["highway"] != "footway" and tags.get("oneway") != "-1":
                by_car.add_edge(tail, head, weight=km)
            if tags["highway"] != "footway" and tags.get("oneway") != "yes":
                by_car.add_edge(head, tail, weight=km)
    return on_foot, by_car


def test_distances_equal_networkx(place):
    folder, points, ways = place
    streets = osm.read_streets(folder / "streets.osm")
    nodes = np.random.default_rng(0).choice(list(points), 25, replace=False)
    places = np.array([points[node] for node in nodes])
    for graph, distances in zip(
        graphs_of(points, ways), (streets.walking, streets.driving)
    ):
        tail, head, km = distances(places, places, np.inf)
        expected = [
            nx.dijkstra_path_length(graph, nodes[a], nodes[b])
            for a, b in zip(tail, head)
        ]
        assert len(km) == 25**2
        np.testing.assert_allclose(km, expected, 1e-6, 1e-5)


@pytest.mark.slow
def test_porto_alegres_distances_equal_networkx(data):
    streets = osm.read_streets(data / "osm/poa_osm.pbf")
    graph = nx.DiGraph()
    for (tail, head), km, forwards, backwards in zip(
        streets.segments.tolist(), streets.km, streets.forwards, streets.backwards
    ):
        for arc in [(tail, head)] * int(forwards) + [(head, tail)] * int(backwards):
            graph.add_edge(
                *arc, weight=min(km, graph.edges.get(arc, {}).get("weight", np.inf))
            )
    nodes = np.random.default_rng(0).choice(streets.roads.largest, 40, replace=False)
    _, head, km = streets.driving(
        streets.points[nodes[:1]], streets.points[nodes], np.inf
    )
    expected = nx.single_source_dijkstra_path_length(graph, nodes[0])
    np.testing.assert_allclose(km, [expected[node] for node in nodes[head]], 1e-6, 1e-6)


def test_nobody_walks_across_the_river_and_cars_go_round(place):
    folder = place[0]
    plain, city = (
        rt.load(folder / "region", streets=own)
        for own in (None, folder / "streets.osm")
    )

    def crossings(own):
        zone, station, _ = topology_of(own).access
        west = topology_of(own).zones.coordinates[zone, 0] < -2.9
        is_far_from_the_bridge = np.abs(own.coordinates[station, 1] - 40.02) > 0.015
        return np.sum(
            (west != (own.coordinates[station, 0] < -2.9015)) & is_far_from_the_bridge
        )

    assert crossings(plain) > crossings(city) == 0
    west, east = (city.zone_ids.index(zone) for zone in ("z4-6", "z7-6"))
    assert city.alt_time[west, east] > 2 * plain.alt_time[west, east]
    assert not np.allclose(city.alt_time, city.alt_time.T)
    assert any(
        "0 zones and 1 station lie beyond the streets" in note for note in city.notes
    )


def test_the_next_command_computes_nothing_again(place, monkeypatch):
    folder = place[0]
    first = rt.load(folder / "region", streets=folder / "streets.osm")
    monkeypatch.delattr(Network, "distances")
    monkeypatch.delattr(osm, "import_extra")
    np.testing.assert_array_equal(
        rt.load(folder / "region", streets=folder / "streets.osm").alt_time,
        first.alt_time,
    )


def test_brt_keeps_to_main_roads_and_exports_its_path(place, tmp_path):
    folder = place[0]
    city = rt.load(folder / "region", streets=folder / "streets.osm", mode="brt")
    shapes = about(city).shapes
    assert len(shapes) == (~city.existing).sum() > 20
    for lon, lat in np.vstack(list(shapes.values())):
        assert (
            min(abs(lat - 39.98), abs(lat - 40), abs(lat - 39.96), abs(lon + 2.952))
            < 1e-4
        )
    (tail, head), bent = max(shapes.items(), key=lambda item: len(item[1]))
    rt.save_design(city, rt.Lines([[tail, head]], [6]), tmp_path / "line.geojson")
    line = json.loads((tmp_path / "line.geojson").read_text())["features"][0]
    assert len(bent) > 2 and line["geometry"]["coordinates"] == bent.tolist()


def test_an_extract_of_another_place_is_refused(place, rtnd):
    folder = place[0]
    Path("far.osm").write_text(
        (folder / "streets.osm")
        .read_text()
        .replace('lon="-2.', 'lon="12.')
        .replace('lon="-3.', 'lon="13.')
    )
    assert "none near a zone" in rtnd(f"info {folder}/region --streets far.osm", 2)
    Path("broken.osm").write_text("<osm")
    assert "broken.osm cannot be read" in rtnd(
        f"info {folder}/region --streets broken.osm", 2
    )
