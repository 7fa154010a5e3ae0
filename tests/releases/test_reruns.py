"""Builds that need not start dbt, the cache of its parse, and retiring a study."""

import os
import shutil

import duckdb
import pytest
from intercensal.common import cache
from support import made_up, shapes
from support.builds import Built, build, build_studies, query, run, succeed

STUDIES = {"kept": made_up.crosstab(replicates=0), "old": made_up.crosstab(1, replicates=0)}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reruns")
    build_studies(folder, STUDIES)
    shutil.copytree(folder, kept := tmp_path_factory.mktemp("kept"), dirs_exist_ok=True)
    return folder, kept


@pytest.fixture
def folder(first):
    """The folder of the first build, put back as that build left it."""
    shutil.copytree(first[1], first[0], dirs_exist_ok=True)
    return first[0]


def again(folder, *options):
    return build(folder, folder / "studies.yml", options=options)


def started_dbt(built):
    return "starting dbt" in built.done.stderr


def test_an_unchanged_build_starts_no_dbt_whatever_the_dates_and_still_publishes(folder, tmp_path):
    os.utime(folder / "kept_truth.csv", (0, 0))
    built = again(folder, "--publish", tmp_path / "copy.duckdb")
    assert (started_dbt(built), built.done.stdout.count("unchanged at release 1")) == (False, 2)
    assert "read truth: 24 areas" in built.done.stdout
    assert Built(tmp_path / "copy.duckdb", None).cells("kept").equals(built.cells("kept"))


def test_a_file_of_the_same_size_and_date_is_read_again_and_dbt_variables_are_ignored(folder, monkeypatch):
    path = folder / "kept_truth.csv"
    about, text = path.stat(), path.read_text()
    path.write_text(f"{text[:-2]}{(int(text[-2]) + 1) % 10}\n")
    os.utime(path, ns=(about.st_atime_ns, about.st_mtime_ns))
    for name, value in {"DBT_EMPTY": "true", "DBT_DEFER": "true", "DBT_EXCLUDE_RESOURCE_TYPES": "model"}.items():
        monkeypatch.setenv(name, value)
    assert "kept: release 2 (inputs changed: truth)" in again(folder).done.stdout


def test_a_dropped_view_is_made_again_though_the_cache_cannot_be_written(folder, monkeypatch):
    with duckdb.connect(folder / "w.duckdb") as connection:
        connection.execute("drop view study_kept")
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder / "studies.yml"))
    assert query(again(folder).warehouse, "from study_kept").height == 24 * 12


def test_a_cache_entry_is_used_only_if_it_is_whole_and_no_one_else_could_have_written_it(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    cache.keep("key", b"content")
    (entry,) = tmp_path.rglob("key")
    assert cache.recall("key") == b"content"
    shutil.copy(entry, entry.with_name("other"))
    assert cache.recall("other") is None
    entry.chmod(0o666)
    assert cache.recall("key") is None
    entry.chmod(0o600)
    entry.write_bytes(entry.read_bytes()[:-1])
    assert cache.recall("key") is None


def test_a_retired_study_leaves_all_that_is_latest_keeps_its_history_and_returns_when_built(folder, tmp_path):
    warehouse = folder / "w.duckdb"
    before = query(warehouse, "from estimate_history order by all")
    succeed("intercensal", "publish", tmp_path / "out", "--warehouse", warehouse)
    for _ in range(2):
        succeed("intercensal", "retire", "old", "--warehouse", warehouse)
    for view in ("estimates", "candidate_estimates", "totals", "parameters", "diagnostics", "area_lookup"):
        assert set(query(warehouse, f"from {view}")["study"]) == {"kept"}, view
    assert query(warehouse, "from estimate_history order by all").equals(before)
    assert query(warehouse, "select study from releases where retired_at is not null").rows() == [("old",)]
    succeed("intercensal", "publish", tmp_path / "out", "--warehouse", warehouse)
    succeed("intercensal", "report", "--warehouse", warehouse, "--out", tmp_path / "page.html")
    assert duckdb.sql(
        f"select distinct study from read_parquet('{tmp_path}/out/[!s]*.parquet', union_by_name = true)"
    ).fetchall() == [("kept",)]
    assert [path.name for path in (tmp_path / "out").glob("study_*")] == ["study_kept.parquet"]
    assert "<h2>old</h2>" not in (tmp_path / "page.html").read_text()

    assert "old: unchanged at release 1" in again(folder).done.stdout
    assert query(warehouse, "from study_old").height == 24 * 12


def test_retiring_a_study_that_is_not_there_is_wrong_usage(folder):
    done = run("intercensal", "retire", "olt", "--warehouse", folder / "w.duckdb")
    assert (done.returncode, 'Did you mean "old"?' in done.stderr) == (2, True)


def test_a_file_that_a_reader_looked_for_beside_another_is_in_the_cache_key(tmp_path):
    shapes.zipped_shapefile(tmp_path / "map.zip", [(code, shapes.square(int(code), 0)) for code in made_up.codes(24)])
    shutil.unpack_archive(tmp_path / "map.zip", tmp_path)
    (system := tmp_path / "maps" / "Areas.prj").unlink()
    build_studies(tmp_path, {"t": STUDIES["kept"] | {"boundaries": {"file": "maps/Areas.SHP"}}})
    assert not started_dbt(again(tmp_path))
    system.write_text(shapes.METRES)
    assert again(tmp_path).table("area_lookup", "t", area="002")["x"].item() == 2
