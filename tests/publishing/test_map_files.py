"""GeoJSON and GeoPackage files as GDAL reads them, and the table of areas."""

import json
import re
import shutil

import polars as pl
import pytest
import shapely
from support.builds import Built, need, query, run, succeed

FORMS = ["geojson", "gpkg"]


def published(atlas, path, study):
    succeed("intercensal", "publish", path, "--warehouse", atlas.warehouse, "--study", study)
    return path


def as_gdal_reads(path):
    """Its summary, and each area's fields as text with its geometry."""
    need(shutil.which("ogrinfo"), "GDAL's ogrinfo")
    done = succeed("ogrinfo", "-ro", "-al", path)
    assert done.stderr == ""
    summary, *features = done.stdout.split("\nOGRFeature(")
    rows = [dict(re.findall(r"^  (.+?) \(\w+\) = (.*)$", text, re.MULTILINE)) for text in features]
    shapes = [shapely.from_wkt(re.findall(r"^  ((?:MULTIPOLYGON|POINT).*)", text, re.MULTILINE)) for text in features]
    return summary, {
        row["area"]: row | {"shape": next(iter(shape), None)} for row, shape in zip(rows, shapes, strict=True)
    }


@pytest.mark.parametrize("form", FORMS)
def test_gdal_finds_one_feature_an_area_with_the_warehouses_figures(atlas, hostile, tmp_path, form):
    summary, areas = as_gdal_reads(published(atlas, tmp_path / f"map.{form}", "people"))
    assert ("Feature Count: 24" in summary, "Multi Polygon" in summary, '"A grid"' in summary) == (True, True, True)
    for row in atlas.cells("people").iter_rows(named=True):
        fields, cell = areas[row["area"]], f"{row['category']}_{row['stratum']}"
        for figure in ("estimate", "estimate_lower", "share_upper"):
            assert float(fields[f"{figure}_{cell}"]) == pytest.approx(row[figure], rel=1e-12)
        assert (fields[f"quality_{cell}"], fields["area_name"]) == (row["quality"], row["area_name"])
    assert [areas[code]["shape"].area / 1e6 for code in ("001", "002", "008")] == [104, 100, 64]
    assert (areas["024"]["shape"], areas["002"]["zone"], areas["003"]["area_name"]) == (None, "zone1", hostile[2])


@pytest.mark.parametrize("form", FORMS)
def test_figures_are_rounded_and_withheld(atlas, tmp_path, form):
    summary, areas = as_gdal_reads(published(atlas, tmp_path / f"map.{form}", "guarded"))
    assert "WGS 84" in summary
    for row in atlas.cells("guarded").iter_rows(named=True):
        figures = [text for name, text in areas[row["area"]].items() if name.endswith(f"_{row['category']}")]
        if row["estimate"] < 300:
            assert set(figures) == {"(null)"}
        else:
            assert (float(figures[0]) % 5, abs(float(figures[0]) - row["estimate"]) < 5) == (0, True)


@pytest.mark.parametrize("form", FORMS)
def test_coordinates_alone_give_points_with_a_field_for_each_period(atlas, tmp_path, form):
    _, areas = as_gdal_reads(published(atlas, tmp_path / f"map.{form}", "path"))
    change = atlas.table("changes", "path", area="008", period=2005, since="census", level="area").row(0, named=True)
    assert areas["008"]["shape"] == shapely.Point(21, 1)
    assert float(areas["008"]["share_change_2005"]) == pytest.approx(change["share_change"])


@pytest.mark.parametrize(("form", "driver"), [("geojson", "GeoJSON"), ("gpkg", "GPKG")])
def test_a_file_is_replaced_unless_a_gis_has_saved_to_it(atlas, tmp_path, form, driver):
    path = published(atlas, published(atlas, tmp_path / f"map.{form}", "people"), "path")
    need(shutil.which("ogr2ogr"), "GDAL's ogr2ogr")
    succeed("ogr2ogr", "-f", driver, tmp_path / f"mine.{form}", path)
    before = (tmp_path / f"mine.{form}").read_bytes()
    done = run("intercensal", "publish", tmp_path / f"mine.{form}", "--warehouse", atlas.warehouse, "--study", "path")
    assert (done.returncode, (tmp_path / f"mine.{form}").read_bytes()) == (1, before)


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["map.gpkg"], 2, '"guarded", "hidden", "income", "missed", "path", "people" with --study'),
        (["map.gpkg", "--study", "peeple"], 2, 'Did you mean "people"?'),
        (["map.gpkg", "--study", "unplaced"], 1, "no shapes or centres"),
        (["map.gpkg", "--study", "people", "--study", "path"], 2, "holds one study"),
        (["map.shp"], 2, "no kind of target"),
        (["mysql://user:secret@host"], 2, "only server"),
    ],
)
def test_a_wrong_target_or_study_is_explained_and_nothing_is_written(atlas, tmp_path, arguments, code, message):
    done = run("intercensal", "publish", *arguments, "--warehouse", atlas.warehouse, cwd=tmp_path)
    assert (done.returncode, message in done.stderr, list(tmp_path.iterdir())) == (code, True, []), done.stderr


def test_a_shape_is_stored_once_however_many_studies_and_releases_use_it(atlas):
    assert atlas.table("releases", "guarded")["release"].to_list() == [1, 2]
    assert query(atlas.warehouse, "select count(*) from main_intercensal_history.shapes").item() == 23 + 24


def test_other_targets_get_the_areas_names_groups_and_centres(atlas, tmp_path):
    succeed("intercensal", "publish", tmp_path / "copy.duckdb", "--warehouse", atlas.warehouse)
    copy = Built(tmp_path / "copy.duckdb", None)
    row = copy.table("area_lookup", "people", area="007").row(0, named=True)
    assert (row["area_name"], row["larger_area"], json.loads(row["groups"])) == ("Åland", "zone0", {"zone": "zone0"})
    assert (row["x"], row["y"], row["longitude"]) == (405_000, 315_000, None)
    sea = copy.table("area_lookup", "guarded").filter(pl.col("area").is_in(["003", "004"]))
    assert sea.select("longitude", "latitude").rows() == [(179.5, 0.5), (-179.5, 0.5)]
    assert "001" not in copy.messages("hidden", "local_failure") != ""
