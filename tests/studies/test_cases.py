"""The made-up cases in ../shared, each of which 1.1.0 got wrong. The figures are those of their expected.txt."""

import re

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
import yaml
from support.builds import build, query, shared, succeed

CASES = """
    crosstab_dimension_cluster stray_cluster_column stray_standard_error_pct fill_down_excluded_column newly_refused
    trailing_separator_gap last_row_as_note only_child_subtotal tablebuilder_stub tablebuilder_wafers mixed_header_rows
    eurostat_flags unmapped_year_records inspect_year_as_count inspect_flag_as_mark inspect_wrong_header
    acs_margin_pairing acs_zero_margins errors_in_larger_unit replicate_weights replicate_flag_column design_vs_r
    design_column_named_stratum value_label_namesakes yes_no_labels_reversed stata_float_codes stata_encoding
    stata_date_period spss_user_missing degrees_read_as_plane shapefile_code_page map_output xlsb_abort
    emptied_area_intervals
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder, studies = tmp_path_factory.mktemp("cases"), {}
    for case in CASES.split():
        text = re.sub("file: ", f"file: {shared('cases', case)}/", shared("cases", case, "studies.yml").read_text())
        studies |= {f"{name} 2" if name in studies else name: study for name, study in yaml.safe_load(text).items()}
    for name in ("mid", "ok"):
        studies[f"{name}_xlsb"] = studies["s"] | {
            "area_totals": {"file": str(shared("cases", "xlsb_abort", f"{name}.xlsb"))}
        }
    (folder / "studies.yml").write_text(yaml.safe_dump(studies))
    return build(folder, folder / "studies.yml")


def read(built, study, name, column):
    text = f"select {column} from main_intercensal_work.stg_input_summaries where study = ? and input like ?"
    return query(built.warehouse, text, study, f"{name}%").item()


def errors_of(built, study, area):
    text = "select category, sqrt(error_variance) * 1.6448536 from main_intercensal_work.stg_rows where study = ?"
    return dict(query(built.warehouse, f"{text} and area = ? and input = 'survey'", study, area).rows())


@pytest.mark.parametrize(
    ("study", "like", "column"),
    [("ct_cluster", "ct", "cluster"), ("ct_ds", "ct", "design_stratum"), ("cluster_areaclass", "base", "cluster")],
)
def test_a_column_with_a_designs_name_changes_no_figure_and_is_named(built, study, like, column):
    np.testing.assert_allclose(built.cells(study)["estimate"], built.cells(like)["estimate"], rtol=1e-9)
    assert f"columns: {{{column}: " in " ".join(built.table("input_problems", study)["message"])
    assert built.cells("ct").filter(area="A0001")["estimate"][0] == pytest.approx(237.1, abs=0.05)


@pytest.mark.parametrize(
    "study",
    [
        *(
            "se_pop_pct",
            "register",
            "trend_register",
            "half_steady",
            "capital_half",
            "trend_cov_true",
            "trend_cov_true2",
        ),
        *("lonlat_m", "lonlat_999", "conf", "missing", "ok", "design_column_named_stratum", "stata_encoding"),
        *("replicate_flag_column", "controlled_total"),
    ],
)
def test_a_study_that_is_right_is_released(built, study):
    assert built.cells(study).height > 0


@pytest.mark.parametrize(
    ("study", "name", "areas", "people"),
    [
        ("note", "survey", 12, 1800),
        ("rowtype", "proxies", 12, 55_608),
        ("trailing_separator_gap", "proxies", 6, 106_173),
        ("last_row_as_note", "proxies", 4, 60_830),
        ("tablebuilder_stub", "proxies", 3, 102_329),
        ("mixed_header_rows", "proxies", 3, 14_180),
        ("inspect_wrong_header", "proxies", 7, 106_173),
        ("stata_float_codes", "survey", 4, 36),
        ("spss_user_missing", "survey", 4, 36),
        *((study, "boundaries", 3, None) for study in ("cpg88592", "ldid", "ok 2")),
    ],
)
def test_every_row_is_read(built, study, name, areas, people):
    assert (read(built, study, name, "areas"), read(built, study, name, "total")) == (areas, people)
    assert built.messages(study, "area_left_out") + built.messages(study, "notes_skipped") == ""


@pytest.mark.parametrize(
    ("study", "code", "words"),
    [
        ("only_child_subtotal", "total_among_rows", '"XA11"'),
        ("tablebuilder_wafers", "several_tables", "without wafers"),
        ("y_yearcol", "waves_pooled", 'columns: {period: "year"}'),
        ("inspect_year_as_count", "not_a_count", '"Ano"'),
        ("inspect_flag_as_mark", "number_flagged", "loses those people"),
        ("errors_in_larger_unit", "invalid_variance", "same unit"),
        ("multipliers", "invalid_weights", '"rep1"'),
        ("value_label_namesakes", "ambiguous_label", '"area code"'),
        ("dta", "invalid_period", '"2021-06-30"'),
        ("s", "too_large", "stray cells"),
        ("mid_xlsb", "too_large", "stray cells"),
    ],
)
def test_what_would_be_misread_is_named(built, study, code, words):
    assert words in built.messages(study, code)


def test_a_workbook_without_a_stray_cell_is_read(built):
    assert read(built, "ok_xlsb", "area_totals", "areas") > 0


def test_margins_of_error_are_the_census_bureaus(built):
    assert errors_of(built, "as_documented", "01001") == pytest.approx({"White": 1200, "Black": 500, "Asian": 250})
    assert built.statistic("as_documented", None, "effective_size") == pytest.approx(1495, abs=0.5)
    assert errors_of(built, "zeros", "T1")["Other"] == pytest.approx(23.9, abs=0.05)


def test_a_stray_column_is_no_replicate_weight(built):
    assert built.statistic("stray", None, "effective_size") == pytest.approx(1129, abs=0.5)


@pytest.mark.parametrize(
    ("study", "in_r"), [("subset", [0.040503, 0.044869, 0.043658]), ("jkn", [0.037986, 0.040746, 0.041951])]
)
def test_a_subset_and_a_stratified_jackknife_agree_with_r(built, study, in_r):
    found = built.table("diagnostics", study, statistic="direct_share_std_error", category="Own")
    np.testing.assert_allclose(found["value"], in_r, atol=1e-6)


def test_the_answers_labelled_yes_are_counted(built):
    text = "select sum(weighted) / sum(weighted_total) from main_intercensal_work.stg_rows where study = ?"
    assert query(built.warehouse, text, "yes_no_labels_reversed").item() == pytest.approx(0.28, abs=0.005)


def test_a_geographic_system_is_in_degrees_whatever_it_mentions(built):
    place = built.table("area_lookup", "degrees_read_as_plane", area="Alder").select("longitude", "latitude")
    assert place.row(0) == pytest.approx((-80.5, 36.5), abs=1e-3)


@pytest.mark.parametrize("form", ["geojson", "gpkg"])
@pytest.mark.parametrize(
    ("study", "system"),
    [
        ("tokyo_shp", "EPSG:4301"),
        ("esri_geojson", "ESRI:102003"),
        ("url_geojson", "EPSG:27700"),
        ("parts_geojson", "EPSG:4326"),
        ("fiji_geojson", "EPSG:4326"),
    ],
)
def test_a_map_file_has_the_boundaries_system_and_valid_shapes(built, tmp_path, form, study, system):
    succeed("intercensal", "publish", tmp_path / f"map.{form}", "--warehouse", built.warehouse, "--study", study)
    about, _, blobs, _ = pyogrio.raw.read(tmp_path / f"map.{form}")
    assert pyproj.CRS(about["crs"]).equals(pyproj.CRS(system), ignore_axis_order=True)
    shapes = shapely.from_wkb(blobs)
    assert shapely.is_valid(shapes).all()
    if study == "fiji_geojson":
        west, _, east, _ = shapely.bounds(shapely.get_parts(shapes)).T
        assert (west.min(), east.max(), (east - west).max() <= 2) == (-180, 180, True)


@pytest.mark.parametrize(
    ("file", "expected"),
    [
        ("inspect_year_as_count/b.csv", "4 areas, 4 categories, total 72,193"),
        ("inspect_flag_as_mark/b.csv", "4 areas, 3 categories, total 70,943"),
        ("inspect_wrong_header/b.xlsx", "7 areas, 4 categories, total 106,173"),
        ("inspect_wrong_header/c.csv", "5 areas, 2 categories"),
        ("tablebuilder_stub/b.csv", "3 areas, 2 strata, 3 categories, total 102,329"),
        ("design_column_named_stratum/survey.csv", '"cluster": "psu", "design_stratum": "STRATUM"'),
        ("map_output/tokyo.shp", '"id": "area"'),
    ],
)
def test_inspect_reads_a_file_as_a_study_does(file, expected):
    assert expected in succeed("intercensal", "inspect", shared("cases", file)).stdout


def test_an_area_that_empties_later_keeps_its_earlier_intervals(built):
    cells = [built.table("estimates", study, area="A0001", period=2012) for study in ("y", "y_zeropop")]
    kept, emptied = ((rows["share_upper"] - rows["share_lower"]).mean() for rows in cells)
    assert emptied == pytest.approx(kept, rel=0.3)
