"""What builds do to the releases in a warehouse, and which files they refuse to touch."""

import json
import shutil

import duckdb
import intercensal
import polars as pl
import pytest
import yaml
from intercensal.warehouse.definitions import descriptions, macro
from support.builds import ROOT, query, run, write_studies
from support.made_up import composition, trend

HISTORIES = ["estimate_history", "total_history", "parameter_history", "diagnostic_history", "releases"]


def releases(built):
    return query(built.warehouse, "select study, release, reason from releases order by all").rows()


def test_building_again_cuts_no_release_fits_nothing_and_keeps_the_warnings(story):
    assert (
        releases(story.again) == releases(story.first) == [(name, 1, "first release") for name in sorted(story.studies)]
    )
    assert story.again.done.returncode == 0
    assert "fitting" not in story.again.done.stderr
    assert story.again.messages("missed", "local_failure") == story.first.messages("missed", "local_failure") != ""


def test_a_change_cuts_a_release_of_that_study_alone_and_says_why(story):
    assert set(releases(story.changed)) - set(releases(story.first)) == {
        ("people", 2, "inputs changed: survey"),
        ("guarded", 2, "settings changed: seed"),
    }
    assert set(story.changed.cells("people")["release"]) == {2}


@pytest.mark.parametrize("table", HISTORIES)
def test_no_build_changes_or_drops_a_release(story, table):
    before, after = (
        query(built.warehouse, f"from {table} where release = 1 order by all") for built in (story.first, story.changed)
    )
    assert before.height > 0
    assert after.select(pl.exclude("is_current")).equals(before.select(pl.exclude("is_current")))


def test_a_refused_study_keeps_its_last_release_and_holds_no_other_back(story):
    assert story.changed.done.returncode == 1
    assert "missed: REFUSED; release 1 stands" in story.changed.done.stdout
    assert story.changed.cells("missed").equals(story.first.cells("missed"))
    assert story.changed.cells("left_out").equals(story.first.cells("left_out"))


def test_revisions_and_the_table_macros_compare_releases(story):
    old, new = story.first.cells("people")["estimate"], story.changed.cells("people")["estimate"]
    for source in ("revisions where study = 'people'", "compare_releases('people', 1, 2)"):
        found = query(story.changed.warehouse, f"from {source} order by area, stratum, category")
        assert found["change"].to_list() == (new - old).to_list()
    assert query(story.changed.warehouse, "from compare_releases('people', 1, 3)").is_empty()
    first_cut = story.changed.table("releases", "people", release=1)["released_at"].item()
    for moment, expected in ((first_cut, [1]), (first_cut.date().isoformat(), [1, 2]), ("2000-01-01", [])):
        found = query(
            story.changed.warehouse, "select distinct release from estimates_as_of(?) where study = 'people'", moment
        )
        assert found.height == min(len(expected), 1)
        assert set(found["release"]) <= set(expected)
    with duckdb.connect(story.changed.warehouse, read_only=True) as connection:
        for zone in ("America/New_York", "Asia/Tokyo"):
            connection.execute(f"set timezone = '{zone}'")
            counts = [f"(select count(*) > 0 from estimates_as_of(now() - interval {ago} hour))" for ago in (0, 3)]
            assert connection.execute(f"select {', '.join(counts)}").fetchall() == [(True, False)]


def test_every_public_column_is_described_and_of_a_plain_type(story):
    columns = query(
        story.first.warehouse,
        "from duckdb_columns() where table_name in ? and schema_name = 'main'",
        list(descriptions()),
    )
    assert set(columns["table_name"]) == set(descriptions())
    assert columns["comment"].null_count() == 0
    assert set(columns["data_type"]) <= {"VARCHAR", "INTEGER", "BIGINT", "DOUBLE", "BOOLEAN", "TIMESTAMP"}


def test_each_study_has_a_view_under_its_own_column_names(story):
    assert query(story.first.warehouse, "from study_table").columns[2:7] == [
        "area",
        "area_name",
        "age",
        "job",
        "Census_Year",
    ]
    assert query(story.changed.warehouse, "from study_left_out").height == 72


def test_a_newer_format_is_refused_untouched(story, tmp_path):
    warehouse = shutil.copy(story.first.warehouse, tmp_path / "newer.duckdb")
    with duckdb.connect(warehouse) as connection:
        assert connection.sql("from main_intercensal_history.format").fetchall() == [(macro("format_version"),)]
        connection.execute("update main_intercensal_history.format set version = version + 1")
    before = warehouse.read_bytes()
    for command in (
        ["build", story.folder / "studies.yml"],
        ["publish", tmp_path / "out"],
        ["report", "--out", tmp_path / "r.html"],
    ):
        done = run("intercensal", *command, "--warehouse", warehouse)
        assert (done.returncode, "Upgrade intercensal" in done.stderr) == (1, True)
    assert warehouse.read_bytes() == before


@pytest.mark.parametrize("content", ["text", "database"])
def test_a_file_that_is_no_warehouse_gets_a_plain_message_and_is_untouched(story, tmp_path, content):
    path = tmp_path / "mine.duckdb"
    if content == "text":
        path.write_text("area,count\nA,1\n")
    else:
        with duckdb.connect(path) as connection:
            connection.execute("create table estimates as select 42 as mine")
    before = path.read_bytes()
    done = run("intercensal", "build", story.folder / "studies.yml", "--warehouse", path)
    assert (done.returncode, len(done.stderr.splitlines()), "untouched" in done.stderr) == (1, 1, True)
    assert path.read_bytes() == before


def test_a_locked_file_gets_a_short_wait_and_a_plain_message(story):
    with duckdb.connect(story.first.warehouse, read_only=True):
        done = run(
            "intercensal",
            "build",
            story.folder / "studies.yml",
            "--warehouse",
            story.first.warehouse,
            "--wait",
            "0.5",
            "--json",
        )
    assert done.returncode == 1
    assert "waiting" in done.stderr
    assert "is locked by another program" in json.loads(done.stdout)["error"]


@pytest.mark.full
def test_a_scheduler_can_build_one_kind_publish_and_read_the_summary(tmp_path):
    path = write_studies(tmp_path, {"people": composition(), "path": trend()})
    options = ["--kind", "trend", "--json", "--publish", tmp_path / "out"]
    summary = json.loads(
        run("intercensal", "build", path, "--warehouse", tmp_path / "new" / "main.duckdb", *options).stdout
    )
    assert summary["ok"]
    assert [(entry["study"], entry["status"], entry["release"]) for entry in summary["studies"]] == [
        ("path", "released", 1)
    ]
    assert duckdb.sql(f"select distinct study from '{tmp_path}/out/estimates.parquet'").fetchall() == [("path",)]


def test_the_dbt_and_python_packages_state_one_version():
    assert yaml.safe_load((ROOT / "dbt_project.yml").read_text())["version"] == intercensal.__version__
    assert (
        f"return('{intercensal.__version__}')"
        in (ROOT / "macros" / "shared_with_python" / "studies" / "declarations.sql").read_text()
    )
