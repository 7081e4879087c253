"""Zones as people have them."""

import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from feeds import PLAIN, write_feed

import rtnd_jax as rt
from rtnd_jax.model.instance import topology_of
from rtnd_jax.model.shapes import line_through

POINTS = np.array([[-3, 40], [-3, 40.01], [-3, 40.02]])
PEOPLE, JOBS = [7356, 4968, 8418], [616, 3209, 3293]
UTM = np.column_stack(
    pyproj.Transformer.from_crs(4326, 25830, always_xy=True).transform(*POINTS.T)
)


def square(x, y, half=0.002):
    """Clockwise, which a reader must accept."""
    corners = [(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)]
    return {
        "type": "Polygon",
        "coordinates": [[[x + half * i, y + half * j] for i, j in corners]],
    }


def table(folder, header, *columns, delimiter=","):
    rows = [header.split(","), *zip(*columns)]
    (folder / "zones.csv").write_text(
        "\n".join(delimiter.join(map(str, row)) for row in rows)
    )
    return folder


def features(folder, shapes=None, members=None, **columns):
    shapes = shapes or [square(*point) for point in POINTS.tolist()]
    listed = [
        {"type": "Feature", "geometry": shape, "properties": dict(zip(columns, row))}
        for shape, *row in zip(shapes, *columns.values())
    ]
    content = {"type": "FeatureCollection", "features": listed, **(members or {})}
    (folder / "zones.geojson").write_text(json.dumps(content))
    return folder


def centres(city):
    return topology_of(city).zones.coordinates


@pytest.fixture
def town(tmp_path):
    write_feed(tmp_path / "feed.zip", [PLAIN])
    return tmp_path


def test_demand_joins_the_zones_own_ids(town):
    (town / "demand.csv").write_text("from,to,demand\n3,1,50")
    assert rt.load(features(town, TAZ2020=[3, 1, 2])).demand[0, 1] == 50
    with pytest.raises(
        rt.InputError,
        match=r"no property is the zones' id, among Bezirk.*--zone-columns",
    ):
        rt.load(features(town, Bezirk=[3, 1, 2]))
    assert rt.load(town, zone_columns={"id": "Bezirk"}).demand[0, 1] == 50
    with pytest.raises(rt.InputError, match="'ID' and 'TAZ' could each"):
        rt.load(features(town, ID=[1, 2, 3], TAZ=[3, 1, 2]))


def test_census_headings(town, rtnd):
    city = rt.load(
        table(
            town,
            "GEOID,INTPTLON,INTPTLAT,POP2020,Total Jobs",
            [1, 2, 3],
            *POINTS.T,
            PEOPLE,
            JOBS,
        )
    )
    assert city.demand.sum() == pytest.approx(0.15 * sum(PEOPLE))
    assert city.zone_columns["Total Jobs"].tolist() == JOBS
    table(town, "id,lon,lat,Einwohner,Stellen", [1, 2, 3], *POINTS.T, PEOPLE, JOBS)
    assert "Einwohner, Stellen. Give --zone-columns" in rtnd("evaluate . today", 2)
    found = rtnd("info . --zone-columns population=Einwohner,jobs=Stellen --json")
    assert found["demand"] == pytest.approx(0.15 * sum(PEOPLE))


def test_a_column_that_nothing_uses_refuses_nothing(town):
    header = "id,lon,lat,population,jobs,% jobs,cars,income,age <65,age 65+"
    more = ([4, 5, 6], [9, "<5", 7], [1, "NA", 3], [1, 2, 3], [4, 5, 6])
    city = rt.load(table(town, header, [1, 2, 3], *POINTS.T, PEOPLE, JOBS, *more))
    assert [
        city.zone_columns[name].tolist() for name in ("jobs", "income", "age 65+")
    ] == [
        JOBS,
        [1, 0, 3],
        [4, 5, 6],
    ]
    with pytest.raises(rt.InputError, match="row 3: cars is '<5'"):
        rt.evaluate(city, city.plan, accessibility=rt.Accessibility(groups=["cars"]))


def test_thousands_with_points_are_never_read_in_silence(town):
    columns = (
        "id,lon,lat,population,jobs",
        [1, 2, 3],
        *POINTS.T,
        ["7.356", "4.968", "818"],
        JOBS,
    )
    with pytest.raises(rt.InputError, match=r"population is '7\.356'"):
        rt.load(table(town, *columns, delimiter=";"))
    assert any(
        "population 7.356 is read as 7.356" in note
        for note in rt.load(table(town, *columns)).notes
    )


@pytest.mark.parametrize("kind", ["shp", "gpkg", "geojson", "csv"])
def test_projected_coordinates(town, kind):
    shapes = [square(*point, half=200) for point in UTM.tolist()]
    crs = None
    if kind == "csv":
        table(town, "id,x,y,population,jobs", [1, 2, 3], *UTM.T, PEOPLE, JOBS)
        with pytest.raises(rt.InputError, match="--crs"):
            rt.load(town)
        crs = "EPSG:25830"
    elif kind == "geojson":
        named = {
            "crs": {
                "type": "name",
                "properties": {"name": "urn:ogc:def:crs:EPSG::25830"},
            }
        }
        features(town, shapes, named, id=[1, 2, 3], population=PEOPLE, jobs=JOBS)
    else:
        geometries = shapely.to_wkb(list(map(shapely.geometry.shape, shapes)))
        fields = {
            "zone": np.array([1, 2, 3]),
            "population": np.array(PEOPLE),
            "jobs": np.array(JOBS),
        }
        layer = {"crs": "EPSG:25830", "geometry_type": "Polygon"}
        pyogrio.raw.write(
            str(town / f"zones.{kind}"),
            geometries,
            list(fields.values()),
            list(fields),
            **layer,
        )
    city = rt.load(town, crs=crs)
    np.testing.assert_allclose(centres(city), POINTS, atol=1e-6)
    assert (city.zone_ids, city.zone_columns["jobs"].tolist()) == ([1, 2, 3], JOBS)


@pytest.mark.parametrize(("points", "unit"), [(UTM, "metres"), (POINTS, "degrees")])
def test_x_and_y_that_cannot_be_km(tmp_path, points, unit):
    city = rt.load(
        table(tmp_path, "id,X,Y,population,jobs", [1, 2, 3], *points.T, PEOPLE, JOBS)
    )
    assert city.link_length.min() == pytest.approx(1.11, abs=0.01)
    assert any(f"read as {unit}" in note for note in city.notes)


def test_every_geometry_has_a_centre(town):
    line = {"type": "LineString", "coordinates": [[-3, 40.015], [-3, 40.025, 650]]}
    shapes = [
        {"type": "MultiPoint", "coordinates": [[-3.001, 40], [-2.999, 40]]},
        {"type": "GeometryCollection", "geometries": [line, square(-3, 40.01)]},
        {"type": "MultiLineString", "coordinates": [line["coordinates"]]},
        None,
    ]
    city = rt.load(
        features(
            town, shapes, id=[1, 2, 3, 4], population=[*PEOPLE, 5], jobs=[*JOBS, 5]
        )
    )
    np.testing.assert_allclose(centres(city), POINTS)
    assert any("1 zone with no geometry, such as 4" in note for note in city.notes)


def test_a_zones_own_point_counts_and_rings_are_written_counterclockwise(
    town, tmp_path_factory
):
    large = [square(x + 0.04, y, 0.05) for x, y in POINTS.tolist()]
    city = rt.load(
        features(town, large, id=[1, 2, 3], lon=[-3] * 3, lat=POINTS[:, 1].tolist())
    )
    saved = tmp_path_factory.mktemp("saved")
    rt.save(city, saved)
    for own in (city, rt.load(saved)):
        np.testing.assert_allclose(centres(own), POINTS)
    written = json.loads((saved / "zones.geojson").read_text())["features"]
    assert all(
        shapely.geometry.shape(feature["geometry"]).exterior.is_ccw
        for feature in written
    )


def test_across_the_antimeridian(tmp_path):
    halves = [square(x, -17)["coordinates"] for x in (179.998, -179.998)]
    shapes = [
        square(179.99, -17),
        {"type": "MultiPolygon", "coordinates": halves},
        square(-179.99, -17),
    ]
    city = rt.load(
        features(tmp_path, shapes, id=[1, 2, 3], population=PEOPLE, jobs=JOBS)
    )
    assert abs(centres(city)[1, 0]) == pytest.approx(180)
    assert city.link_length.max() < 2.2
    cut = line_through(np.array([[179.0, 0], [-179.0, 2]]))
    assert cut["coordinates"] == [[[179, 0], [180, 1]], [[-180, 1], [-179, 2]]]


def test_zones_out_of_reach_or_astray_and_unknown_tables_are_noted(town):
    points = np.vstack([POINTS, [-3.05, 40.01], [0, 0]])
    (town / "hexgrid.csv").write_text("id\n1")
    city = rt.load(
        table(
            town, "id,lon,lat,population,jobs", "abcde", *points.T, [900] * 5, [900] * 5
        )
    )
    notes = " ".join(city.notes)
    assert "2 zones, such as d, have no station in reach" in notes
    assert "zone e lies at [0.0, 0.0]" in notes
    assert "ignored hexgrid.csv" in notes


def test_a_tntp_connector_without_a_length_takes_no_time(tmp_path):
    metadata = "<NUMBER OF ZONES> 3\n<NUMBER OF NODES> 3\n<NUMBER OF LINKS> 4\n<END OF METADATA>\n"
    (tmp_path / "a_net.tntp").write_text(
        metadata + "1 2 9 2 4;\n2 1 9 2 4;\n2 3 9 0 inf;\n3 2 9 0 inf;"
    )
    (tmp_path / "a_trips.tntp").write_text("Origin 1\n3 : 100;")
    assert rt.load(tmp_path).alt_time[0, 2] == 4
