"""Coordinates, boundaries and patterns of covariates, as intake reads them."""

import json
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import shapefile
import shapely
from intercensal.common import limits
from support import made_up, shapes
from support.intake import problems, staged
from support.saved import zipped
from support.shapes import FORMATS, square

STUDY = made_up.composition(areas=3, truth=None)
# By algebra: a hole of a quarter moves the centre away by a third of its distance, and parts weigh by their areas.
SHAPES = [
    ("001", square(10, 0, 0.004).difference(square(10.0006, 0, 0.002))),
    ("002", shapely.MultiPolygon([square(20, 50, 0.002), square(20.005, 50, 0.001)])),
    ("003", square(-70, -30)),
    ("spare", square(0, 0)),
]
CENTRES = [[9.9998, 0], [20.001, 50], [-70, -30]]


def read(folder, setting, **settings):
    records = staged(folder, STUDY | settings)
    name = "covariate" if setting == "covariates" else "coordinate"
    rows = records.filter(pl.col(f"{name}_value").is_not_null(), setting=setting).sort("area", maintain_order=True)
    found = rows.pivot(name, index="area", values=f"{name}_value").drop("area") if rows.height else pl.DataFrame()
    return found, problems(records, "error"), problems(records, "warning")


def from_file(path, **settings):
    return read(path.parent, "boundaries", boundaries={"file": path.name, **settings})


def from_areas(folder, columns=None, **values):
    return read(folder, "areas", areas={"rows": pl.DataFrame({"area": made_up.codes(3), **values}), "columns": columns})


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_centres_of_gravity(tmp_path, form):
    found, errors, warnings = from_file(FORMATS[form](tmp_path / "map", SHAPES))
    assert (found.columns, errors, warnings) == (["longitude", "latitude"], "", "")
    np.testing.assert_allclose(found, CENTRES, atol=1e-6)


@pytest.mark.parametrize("form", FORMATS)
def test_a_damaged_file_is_read_or_refused_in_plain_words(tmp_path, form):
    content, rng = FORMATS[form](tmp_path / "map", SHAPES).read_bytes(), np.random.default_rng(0)
    flipped = np.frombuffer(content, np.uint8) ^ (rng.random((2, len(content))) < 0.003) * np.uint8(0x55)
    for damaged in (content[: len(content) // 2], b"", *map(bytes, flipped)):
        (tmp_path / "map").write_bytes(damaged)
        assert "fit_failed" not in from_file(tmp_path / "map")[1]
    (tmp_path / "map").write_bytes(content[:50])
    assert from_file(tmp_path / "map")[1].startswith("unreadable_file")


@pytest.mark.parametrize("write", [shapes.zipped_shapefile, shapes.geopackage])
def test_the_file_says_whether_it_is_in_degrees(tmp_path, write):
    assert from_file(write(tmp_path / "plane", SHAPES, shapes.METRES))[0].columns == ["x", "y"]
    far = [(label, square(400_000, 200_000)) for label, _ in SHAPES]
    assert from_file(write(tmp_path / "wrong", far))[1].startswith("invalid_coordinates")
    assert from_file(shapes.geojson(tmp_path / "unsaid", far))[0].row(0) == (400_000, 200_000)


def test_shapes_across_the_180th_meridian_invalid_ones_and_points_have_their_centres(tmp_path):
    jumping = shapely.Polygon([(179, -1), (-177, -1), (-177, 1), (179, 1)])
    bow_tie = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 2.0001)])
    given = [("001", jumping), ("002", square(179.5, 0)), ("002", square(-178.5, 0)), ("003", bow_tie)]
    found = from_file(shapes.geojson(tmp_path / "map", given))[0].to_numpy()
    np.testing.assert_allclose(found[:2], [[-179, 0], [-179.5, 0]], atol=1e-6)
    assert (np.abs(found[2] - 1) <= 1.001).all()
    points = [("001", shapely.Point(3, 4)), ("002", None)]
    assert from_file(shapes.geojson(tmp_path / "points", points))[0].rows() == [(3, 4)]


def test_ids_that_lost_their_zeros_are_matched_with_a_warning(tmp_path):
    found, _, warnings = from_file(shapes.geojson(tmp_path / "map", [(k, square(k, 0)) for k in (1, 2.0, 3)]))
    assert (found["longitude"].to_list(), warnings[:13]) == ([1, 2, 3], "label_respelt")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"id": "name"}, ["label_mismatch", '"Åland"', '"001"', 'id: "code"']),
        ({"id": "cod"}, ["missing_column", '"code", "name"']),
        ({}, ["missing_column", 'id: "code"']),
        ({"id": "code", "layer": "roads"}, ["missing_sheet"]),
    ],
)
def test_a_wrong_id_shows_both_sides_and_the_right_one(tmp_path, settings, words):
    error = from_file(shapes.geojson(tmp_path / "map", SHAPES, key="code"), **settings)[1]
    assert [word for word in words if word not in error] == []


def test_of_two_layers_with_the_areas_one_must_be_named(tmp_path):
    path = shapes.topojson(tmp_path / "map", SHAPES, layers=("old", "new"))
    assert from_file(path)[1].startswith("several_sheets")
    assert from_file(path, layer="new")[0].height == 3


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("limit", ["BOUNDARY_BYTES", "BOUNDARY_POINTS"])
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, form, limit):
    monkeypatch.setattr(limits, limit, {"BOUNDARY_BYTES": 600, "BOUNDARY_POINTS": 10}[limit])
    assert from_file(FORMATS[form](tmp_path / "map", SHAPES))[1].startswith("too_large")


def test_coordinates_may_have_hemispheres_and_gaps(tmp_path):
    found, errors, _ = from_areas(tmp_path, longitude=["0.5°W", "1.25 E", "NA"], latitude=["51.5N", "2S", ""])
    assert (found.rows(), errors) == ([(-0.5, 51.5), (1.25, -2)], "")


@pytest.mark.parametrize(
    ("longitude", "latitude", "words"),
    [
        ([1, 2, 3], [50, 51, 95], ['latitude 95 for the area "003"', "50 to 51"]),
        ([-1, 200, 3], [0, 0, 0], ["longitude 200"]),
    ],
)
def test_coordinates_out_of_range_are_refused_if_named_and_else_unused(tmp_path, longitude, latitude, words):
    error = from_areas(tmp_path, {"latitude": "latitude"}, longitude=longitude, latitude=latitude)[1]
    found, errors, warning = from_areas(tmp_path, longitude=longitude, latitude=latitude)
    assert (found.height, errors) == (0, "")
    assert [word for word in ["invalid_coordinates", *words] if word not in error or word not in warning] == []


def test_longitudes_may_run_to_360(tmp_path):
    found = from_areas(tmp_path, longitude=[179, 181, 182], latitude=[0, 0, 0])[0]
    assert found["longitude"].to_list() == pytest.approx([179, -179, -178])


def test_columns_that_are_merely_named_x_and_y_refuse_no_study(tmp_path):
    found, errors, warnings = from_areas(tmp_path, x=["a", "b", "c"], y=[1, 2, 3])
    assert (found.height, errors, warnings[:8]) == (0, "", "no_place")
    assert from_areas(tmp_path, {"x": "x", "y": "y"}, x=["a", "b", "c"], y=[1, 2, 3])[1].startswith("not_a_number")


def test_patterns_choose_covariates_but_no_key(tmp_path):
    rows = pl.DataFrame(
        {"area": made_up.codes(3), "age_2": [1, 2, 3], "age_1": [0.5, 1, None], "rent": [3, 2, 1], "z": 1}
    )
    assert read(tmp_path, "covariates", covariates={"rows": rows, "use": ["rent", "a*", "*t"]})[0].columns == [
        "rent",
        "age_1",
        "age_2",
    ]
    assert read(tmp_path, "covariates", covariates={"rows": rows, "use": "q*"})[1].startswith("missing_column")


def test_edits_that_are_still_in_a_geopackages_log_are_read(tmp_path):
    path = shapes.geopackage(tmp_path / "map.gpkg", SHAPES)
    with closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.executescript("""pragma journal_mode = wal; delete from "the areas" where area = '003'""")
        assert from_file(path)[0].height == 2
        assert {path.name, f"{path.name}-wal"} <= {Path(file).name for file in opened(path)}


def opened(path):
    return staged(path.parent, STUDY | {"boundaries": {"file": path.name}}).filter(record="file")["file"]


def test_gdal_is_given_no_file_that_could_name_another_source(tmp_path):
    shapes.geojson(tmp_path / "other.json", SHAPES)
    source = f"<OGRVRTLayer name='other'><SrcDataSource>{tmp_path}/other.json</SrcDataSource></OGRVRTLayer>"
    content = f"<OGRVRTDataSource>{source}</OGRVRTDataSource>"
    for name in ("map.shp", "map.gpkg"):
        (tmp_path / name).write_text(content)
        (tmp_path / "map.zip").write_bytes(zipped({name: content, "map.dbf": ""}))
        assert [from_file(tmp_path / file)[1][:15] for file in (name, "map.zip")] == ["unreadable_file"] * 2


@pytest.mark.parametrize("write", [shapes.geojson, shapes.topojson])
def test_a_system_that_is_a_link_is_not_fetched_wherever_it_stands(tmp_path, write):
    requests = []

    class Recorder(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    with HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        link = {"type": "link", "properties": {"href": f"http://127.0.0.1:{server.server_port}/system"}}
        text = write(tmp_path / "map", SHAPES).read_text()
        (tmp_path / "map").write_text(text.replace('{"type":', f'{{"crs": {json.dumps(link)}, "type":'))
        found = from_file(tmp_path / "map")[0]
        server.shutdown()
    assert requests == []
    np.testing.assert_allclose(found, CENTRES, atol=1e-6)


def test_an_empty_hole_is_ignored(tmp_path):
    document = json.loads(shapes.geojson(tmp_path / "map", SHAPES).read_text())
    document["features"][2]["geometry"]["coordinates"].append([])
    (tmp_path / "map").write_text(json.dumps(document))
    np.testing.assert_allclose(from_file(tmp_path / "map")[0], CENTRES, atol=1e-6)


def test_features_that_share_a_numeric_id_are_parts_of_one_area(tmp_path):
    squares = [(1, square(0, 0)), (1, square(2, 0)), (2, square(5, 0)), (3, square(7, 0))]
    features = [{"type": "Feature", "id": number, "geometry": shape.__geo_interface__} for number, shape in squares]
    (tmp_path / "map").write_text("\n".join(map(json.dumps, features)))
    assert from_file(tmp_path / "map")[0]["longitude"].to_list() == [1, 5, 7]


@pytest.mark.parametrize("is_quantised", [False, True])
def test_a_topologys_collapsed_rings_points_and_collections_have_centres(tmp_path, is_quantised):
    line = [[2, 0], [2, 0]] if is_quantised else [[2, 0], [4, 0]]
    geometries = [
        {"id": "001", "type": "Polygon", "arcs": [[0, ~0]]},
        {"id": "002", "type": "Point", "coordinates": [5, 6]},
        {"id": "003", "type": "GeometryCollection", "geometries": [{"type": "LineString", "arcs": [0]}]},
        {"id": "spare", "type": None},
    ]
    objects = {"areas": {"type": "GeometryCollection", "geometries": geometries}}
    topology = {"type": "Topology", "arcs": [line], "objects": objects}
    if is_quantised:
        topology["transform"] = {"scale": [1, 1], "translate": [0, 0]}
    (tmp_path / "map").write_text(json.dumps(topology))
    np.testing.assert_allclose(from_file(tmp_path / "map")[0], [[3, 0], [5, 6], [3, 0]], atol=1e-6)


def test_a_coordinate_in_quotes_is_read_and_one_that_is_no_number_is_refused(tmp_path):
    text = shapes.geojson(tmp_path / "map", SHAPES).read_text()
    (tmp_path / "map").write_text(text.replace("-69.5", '"-69.5"'))
    np.testing.assert_allclose(from_file(tmp_path / "map")[0], CENTRES, atol=1e-6)
    (tmp_path / "map").write_text(text.replace("-69.5", '"west"'))
    assert from_file(tmp_path / "map")[1].startswith("unreadable_file")


def test_a_system_that_is_named_by_a_path_is_not_looked_up(tmp_path):
    (tmp_path / "system.wkt").write_text(shapes.METRES)
    document = json.loads(shapes.geojson(tmp_path / "map", SHAPES).read_text())
    document["crs"] = {"type": "link", "properties": {"href": str(tmp_path / "system.wkt")}}
    (tmp_path / "map").write_text(json.dumps(document))
    found, _, warnings = from_file(tmp_path / "map")
    assert (found.columns, warnings[:19]) == (["longitude", "latitude"], "invalid_coordinates")


@pytest.mark.parametrize(
    ("page", "encoding", "label"),
    [
        ("ANSI 1250", "cp1250", "Łódź"),
        ("ANSI 1252", "cp1252", "Šœur"),
        ("OEM 852", "cp852", "Łódź"),
        ("65001", "utf-8", "Łódź"),
        ("\ufeffUTF-8\r\n", "utf-8", "Łódź"),
        ("", "utf-8", "Łódź"),
        ("UTF-8", "cp1252", "Šœur"),
        ("\n", "cp1252", "Šœur"),
    ],
)
def test_a_shapefiles_names_are_read_in_the_code_page_that_it_states(tmp_path, page, encoding, label):
    with shapefile.Writer(tmp_path / "map", encoding=encoding) as writer:
        writer.field("AREA", "C")
        writer.record(label)
        writer.shape(square(10, 0).__geo_interface__)
    (tmp_path / "map.cpg").write_text(page, "utf-8")
    study = made_up.relabelled(STUDY, "area", {"001": label}) | {"boundaries": {"file": "map.shp"}}
    assert set(staged(tmp_path, study).filter(record="row", setting="boundaries")["area"]) == {label}
