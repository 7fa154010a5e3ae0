import csv
import shutil

import duckdb
import intercensal
import numpy as np
import openpyxl
import polars as pl
import pyarrow.parquet
import pytest
from support.builds import KEYS, ROOT, Built, build_studies, need, query, real_study, run, succeed

TARGETS = ["folder", "copy.duckdb", "book.xlsx", "one.csv", "csv:texts"]


@pytest.fixture(scope="module")
def out(story, tmp_path_factory):
    folder = tmp_path_factory.mktemp("published")
    (folder / "folder").mkdir()
    (folder / "folder" / "mine.parquet").write_text("mine")
    for built in (story.first, story.changed):
        for target in TARGETS:
            succeed("intercensal", "publish", target, "--warehouse", built.warehouse, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def copy(out):
    return Built(out / "copy.duckdb", None)


def test_every_target_holds_the_same_latest_figures(story, out, copy):
    expected = copy.table("estimates", "people")
    assert expected.equals(story.changed.table("estimates", "people"))
    sheet = list(openpyxl.load_workbook(out / "book.xlsx")["estimates"].values)
    found = [
        pl.read_parquet(out / "folder" / "estimates.parquet"),
        pl.read_csv(out / "one.csv", schema=expected.schema),
        pl.read_csv(out / "texts" / "estimates.csv", schema=expected.schema),
        pl.DataFrame(sheet[1:], schema=expected.schema, orient="row"),
    ]
    for rows in found:
        assert rows.height == query(copy.warehouse, "from estimates").height
        np.testing.assert_allclose(
            rows.filter(study="people").sort(KEYS)["estimate_upper"], expected["estimate_upper"], rtol=1e-14
        )
    assert (out / "folder" / "mine.parquet").read_text() == "mine"
    assert sorted(path.name for path in out.iterdir()) == sorted(target.removeprefix("csv:") for target in TARGETS)


def test_descriptions_travel_with_the_columns(out, copy):
    assert (
        b"estimated count"
        in pyarrow.parquet.read_schema(out / "folder" / "study_table.parquet")
        .field("estimate")
        .metadata[b"description"]
    )
    assert query(
        copy.warehouse, "from duckdb_columns() where table_name in ('estimates', 'releases') and comment is null"
    ).is_empty()
    notes = " ".join(
        str(cell) for row in openpyxl.load_workbook(out / "book.xlsx").worksheets[0].values for cell in row
    )
    assert "estimated count" in notes
    assert "multiples of 5" in notes


def test_labels_stay_text(story, out, copy):
    assert set(copy.cells("people")["area_name"]) == set(story.hostile)
    cells = [
        row[4] for row in openpyxl.load_workbook(out / "book.xlsx")["estimates"].iter_rows() if row[0].value == "people"
    ]
    assert {(cell.value, cell.data_type) for cell in cells} == {(name, "s") for name in story.hostile}
    with (out / "one.csv").open(newline="") as file:
        names = {row["area_name"] for row in csv.DictReader(file) if row["study"] == "people"}
    assert names == {"'=1+1" if name == "=1+1" else name for name in story.hostile}


def test_what_is_withheld_is_absent_from_every_table_and_release(story, copy):
    full = story.changed.table("estimate_history", "guarded", is_published=True)
    hidden = full.filter((pl.col("estimate") < 300) | (pl.col("cv") > 0.2))
    assert 0 < hidden.height < full.height
    keys = ["release", "area", "category"]
    assert copy.table("estimate_history", "guarded").join(hidden, on=keys).is_empty()
    assert copy.table("estimate_history", "guarded", is_published=True).height == full.height - hidden.height
    revised = copy.table("revisions", "guarded")
    assert revised.drop_nulls("estimate").join(hidden, on=keys).is_empty()
    assert revised.drop_nulls("previous_estimate").join(hidden.filter(release=1), on=keys[1:]).is_empty()
    assert (copy.table("estimate_history", "guarded")["estimate"] % 5 == 0).all()


def test_a_rounded_crosstab_keeps_both_margins_of_every_area(story, copy):
    cells = query(copy.warehouse, "from study_table")
    assert (cells["estimate"] % 1 == 0).all()
    assert cells.select(pl.col("estimate").is_between("estimate_lower", "estimate_upper").all()).item()
    for margin in story.studies["table"]["margins"]:
        assert cells.group_by(margin.columns[:2]).agg(pl.col("estimate").sum()).sort(pl.all()).rows() == margin.rows()
    np.testing.assert_allclose(
        cells["share"], cells.select(pl.col("estimate") / pl.col("estimate").sum().over("area")).to_series()
    )


def test_rounded_england_is_whole_within_one_and_meets_both_margins_exactly(tmp_path):
    study = real_study("england_2011.yml", "ethnicity_2011") | {"disclosure": {"round_to": 1}}
    built = build_studies(tmp_path, {"england": study}, options=["--publish", tmp_path / "copy.duckdb"])
    rounded = Built(tmp_path / "copy.duckdb", None).cells("england")
    assert (rounded["estimate"] % 1 == 0).all()
    assert (rounded["estimate"] - built.cells("england")["estimate"]).abs().max() < 1
    truth = pl.read_csv(study["truth"]["file"])
    for ours, theirs in (("area", "area_code"), ("category", "ethnic_group")):
        assert sorted(rounded.group_by(ours).agg(pl.col("estimate").sum()).rows()) == sorted(
            truth.group_by(theirs).agg(pl.col("count").sum()).rows()
        )


def test_duckdb_1_4_opens_the_copy_its_views_and_its_macros(copy):
    old = ROOT / ".venv" / "duckdb-1.4"
    need(old.is_dir(), "DuckDB 1.4, which make test installs,")
    sources = [
        "estimates",
        "revisions",
        "study_table",
        "totals",
        "estimates_as_of('2999-01-01')",
        "compare_releases('people', 1, 2)",
        "draws",
        "group_estimates('people', null)",
        "compare_areas('people', '001', '002')",
        "area_ranks('people', 'c1')",
        "probability_above('path', null, 0.3)",
    ]
    script = f"import duckdb; c = duckdb.connect({str(copy.warehouse)!r}, read_only=True)\n"
    script += f"print(duckdb.__version__[:3], *(len(c.sql('from ' + name).fetchall()) for name in {sources!r}))"
    expected = ["1.4", *(str(query(copy.warehouse, f"from {name}").height) for name in sources)]
    assert succeed("python", "-c", script, env={"PYTHONPATH": str(old)}).stdout.split() == expected


@pytest.mark.parametrize("name", ["mine.duckdb", "mine.xlsx", "mine.csv", "mine/estimates.parquet"])
def test_a_file_that_intercensal_did_not_write_is_never_replaced(story, tmp_path, name):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    path.write_text("mine")
    done = run("intercensal", "publish", name.split("/")[0], "--warehouse", story.first.warehouse, cwd=tmp_path)
    assert (done.returncode, path.read_text()) == (1, "mine")


def test_neither_the_warehouse_nor_a_copy_with_a_users_view_is_replaced(story, copy, tmp_path):
    edited = shutil.copy(copy.warehouse, tmp_path / "edited.duckdb")
    with duckdb.connect(edited) as connection:
        connection.execute("create view mine as from estimates")
    for target in (edited, story.first.warehouse, story.again.warehouse):
        assert "untouched" in run("intercensal", "publish", target, "--warehouse", story.first.warehouse).stderr


def test_an_open_dashboard_does_not_block_a_publish(story, copy, tmp_path):
    held = shutil.copy(copy.warehouse, tmp_path / "held.duckdb")
    with duckdb.connect(held):
        succeed("intercensal", "publish", held, "--warehouse", story.first.warehouse)
    assert query(held, "select max(release) from releases").item() == 1


def test_the_raking_kernel_is_a_sql_function():
    with intercensal.connect() as connection:
        assert connection.sql("select rake([[1, 1], [1, 1]], [4, 6], [5, 5])").fetchall() == [([[2, 2], [3, 3]],)]
        margins = (
            "[{'labels': ['a', null], 'total': 1}, {'labels': ['b', null], 'total': 2}, {'labels': "
            "[null, 'x'], 'total': 3}]"
        )
        with pytest.raises(duckdb.Error, match=r"That cell is \['b'\]"):
            connection.sql(f"select rake_cells([['a', 'x'], ['b', 'y']], [1, 0], {margins})").fetchall()


def test_no_other_column_gives_a_rounded_count_away(story, copy):
    full, rounded = (built.table("estimate_history", "table", is_published=True) for built in (story.changed, copy))
    for column in ("share", "share_lower", "share_upper", "estimate_rmse", "share_rmse", "cv"):
        assert (full[column] == rounded[column]).mean() < 0.05, column


def test_no_statistic_gives_a_withheld_figure_away(story, copy):
    for built, kept in ((story.changed, True), (copy, False)):
        assert kept == bool(built.table("diagnostics", "hidden", statistic="national_total").height)
        assert kept == bool(built.table("parameters", "hidden", parameter="area_effect").height)
        assert kept == bool(built.table("diagnostics", "thin", statistic="maximum_odds_ratio").height)
