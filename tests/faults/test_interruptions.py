"""Builds that are killed, interrupted, starved of space or raced. The last release must always stand."""

import re
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest
from support.builds import BIN, build, build_studies, query, run, signalled, started, succeed, write_studies
from support.made_up import area_lookup, codes, composition, crosstab

pytestmark = pytest.mark.faults

HISTORIES = ["estimate_history", "total_history", "parameter_history", "diagnostic_history"]
STATE = ("select release, status, is_current from releases order by all", "from study_t order by all")
WRITING = "int_releases__new"
# Each moment is a line of dbt's log and a delay after it. Eight fall on the writing of the release.
STEPS = [
    *("starting dbt", "stg_request", "stg_intake", "stg_labels", "int_composition__fit", "int_results__compared"),
    *[WRITING] * 8,
    *("estimate_history", "input_problems", "candidate_estimates", ".estimates", "__verdict", "Finished"),
]
MOMENTS = list(zip(STEPS, np.random.default_rng(9).uniform(0, 0.45, len(STEPS)).round(3).tolist(), strict=True))


def studies(seed):
    study = composition(seed, areas=1500, categories=5, strata=2)
    places = area_lookup(1500).with_columns(x=pl.int_range(1500) % 40, y=pl.int_range(1500) // 40)
    return {"one": study, "two": study | {"areas": places, "methods": ["spree"]}}


def contents(warehouse):
    tables = [query(warehouse, f"from {table} order by all") for table in [*HISTORIES, "estimates"]]
    return [*tables, query(warehouse, "select study, release, fingerprint from releases order by all")]


def same(tables, other_tables):
    """Whether two results of `contents` agree. Scores are sums in parallel, so they may differ in their last bits."""
    return all(
        a.shape == b.shape and (a.equals(b) or np.allclose(a["value"], b["value"], rtol=1e-9, atol=1e-6))
        if "statistic" in a.columns
        else a.equals(b)
        for a, b in zip(tables, other_tables, strict=True)
    )


class Scene(NamedTuple):
    warehouse: Path
    studies_file: Path
    before: list
    after: list


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """A warehouse at release 1, the studies of release 2, and its contents before and after a calm build."""
    folder = tmp_path_factory.mktemp("scene")
    first = shutil.copy(build_studies(folder, studies(1)).warehouse, folder / "first.duckdb")
    second = write_studies(folder, studies(2))
    return Scene(first, second, contents(first), contents(build(folder, second).warehouse))


def recovers(folder, scene):
    """Whether another build succeeds, and gives what an undisturbed build gave."""
    return build(folder, scene.studies_file).done.returncode == 0 and same(contents(folder / "w.duckdb"), scene.after)


@pytest.mark.parametrize(("step", "delay"), MOMENTS)
def test_a_killed_build_leaves_whole_releases_and_the_next_gives_the_same_figures(scene, tmp_path, step, delay):
    first, second, before, after = scene
    warehouse = shutil.copy(first, tmp_path / "w.duckdb")
    signalled(second, warehouse, step, delay, signal.SIGKILL)
    found = contents(warehouse)
    assert same(found, before) or same(found, after)
    assert recovers(tmp_path, scene)


@pytest.mark.parametrize("step", ["stg_request", WRITING])
def test_a_killed_first_build_leaves_a_file_that_the_next_can_use(scene, tmp_path, step):
    signalled(scene.studies_file, tmp_path / "w.duckdb", step, 0.02, signal.SIGKILL)
    assert (
        build(tmp_path, scene.studies_file)
        .cells("one")
        .drop("release")
        .equals(scene.after[-2].filter(study="one").drop("release").sort("area", "stratum", "category"))
    )


@pytest.mark.parametrize("step", ["starting dbt", "one: replicates"])
def test_ctrl_c_gets_a_plain_message_and_loses_nothing(scene, tmp_path, step):
    warehouse = shutil.copy(scene.warehouse, tmp_path / "w.duckdb")
    output, code = signalled(scene.studies_file, warehouse, step, 0, signal.SIGINT)
    assert (code, "interrupted" in output, "Traceback" in output) == (130, True, False)
    assert same(contents(warehouse), scene.before)
    assert recovers(tmp_path, scene)


@pytest.mark.parametrize("room", [0, 3 << 20])
def test_a_write_that_fails_for_lack_of_space_gets_a_plain_message_and_loses_nothing(scene, tmp_path, room):
    warehouse = shutil.copy(scene.warehouse, tmp_path / "w.duckdb")
    limit = warehouse.stat().st_size + room

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    done = run("intercensal", "build", scene.studies_file, "--warehouse", warehouse, preexec_fn=fill_disk)
    assert (done.returncode, "lack of space" in done.stderr, "Traceback" in done.stderr) == (1, True, False), (
        done.stderr
    )
    assert same(contents(warehouse), scene.before) or same(contents(warehouse), scene.after)
    assert recovers(tmp_path, scene)


@pytest.mark.parametrize("target", ["folder", "copy.duckdb", "book.xlsx", "one.csv", "map.geojson", "map.gpkg"])
def test_a_publish_that_runs_out_of_space_leaves_the_previous_one(scene, tmp_path, target):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    command = ["intercensal", "publish", tmp_path / target, "--warehouse", scene.warehouse]
    assert run(*command).returncode == 0
    before, done = files(), run(*command, preexec_fn=fill_disk)
    assert (done.returncode, "lack of space" in done.stderr, "Traceback" in done.stderr) == (1, True, False), (
        done.stderr
    )
    assert files() == before


def test_a_publish_to_a_folder_killed_midway_leaves_the_previous_one(scene, tmp_path):
    command = [BIN / "intercensal", "publish", tmp_path, "--warehouse", scene.warehouse]
    subprocess.run(command, check=True)
    before = {path.name: path.read_bytes() for path in tmp_path.glob("*.parquet")}
    with subprocess.Popen(command) as process:
        while process.poll() is None and len(list(tmp_path.glob(".intercensal/parquet-*/releases.parquet"))) < 2:
            time.sleep(0.002)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert {path.name: path.read_bytes() for path in tmp_path.glob("*.parquet")} == before
    subprocess.run(command, check=True)
    assert len(list(tmp_path.glob(".intercensal/parquet-*"))) == 2


@pytest.mark.parametrize("target", ["book.xlsx", "copy.duckdb", "map.gpkg"])
def test_the_draft_of_a_killed_publish_is_cleared_by_the_next(scene, tmp_path, target):
    command = [BIN / "intercensal", "publish", tmp_path / target, "--warehouse", scene.warehouse]
    with subprocess.Popen(command) as process:
        while process.poll() is None and not list(tmp_path.glob(".*.draft*")):
            time.sleep(0.001)
        process.kill()
    assert list(tmp_path.glob(".*.draft*")) != []
    subprocess.run(command, check=True)
    assert [path.name for path in tmp_path.iterdir()] == [target]


def test_a_study_too_large_for_the_memory_is_refused_and_the_others_go_on(tmp_path):
    def cap_memory():
        resource.setrlimit(resource.RLIMIT_AS, (8 << 30, 8 << 30))

    # Few rows that span 40 million cells.
    rows = pl.DataFrame({"area": codes(20_000), "category": codes(2_000) * 10, "count": 5})
    vast = {"kind": "composition", "proxies": [rows], "survey": rows, "area_totals": rows.drop("category")}
    file = write_studies(tmp_path, {"small": composition(), "vast": vast})
    done = run("intercensal", "build", file, "--warehouse", tmp_path / "w.duckdb", preexec_fn=cap_memory)
    assert (done.returncode, "small: release 1" in done.stdout) == (1, True), done.stderr
    assert re.search(r"20,000 area x 2,000 category, and needs about \d\d\.\d GB .* at most [\d,]+ areas", done.stdout)


def test_a_damaged_cache_changes_no_figure(scene, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    assert run("intercensal", "check", scene.studies_file).returncode == 0
    entries = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert entries != []
    for entry in entries:
        entry.write_bytes(entry.read_bytes().replace(b"0.165", b"0.001")[:-1] + b"0")
    shutil.copy(scene.warehouse, tmp_path / "w.duckdb")
    assert recovers(tmp_path, scene)


@pytest.mark.parametrize(("wait", "codes"), [("0", [0, 1]), ("300", [0, 0])])
def test_of_two_builds_at_once_one_waits_or_says_so_and_one_release_is_cut(scene, tmp_path, wait, codes):
    warehouse = shutil.copy(scene.warehouse, tmp_path / "w.duckdb")
    builds = [started(scene.studies_file, warehouse, "--wait", wait) for _ in range(2)]
    output = "".join(process.communicate()[0] for process in builds)
    assert sorted(process.returncode for process in builds) == codes
    assert ("is locked" in output, "Traceback" in output) == (True, False)
    assert same(contents(warehouse), scene.after)


@pytest.mark.parametrize(("step", "delay"), [("going on to", 0.0), ("later: fitting", 0.0), ("later: replicates", 1.2)])
def test_a_chain_that_is_killed_leaves_each_release_agreeing_with_what_it_was_made_from(tmp_path, step, delay):
    def chain(seed):
        earlier = composition(seed, methods=["hierarchical"], category_totals=None)
        return {"earlier": earlier, "later": earlier | {"category_totals": {"study": "earlier", "sum_over": "area"}}}

    def sources():
        """For each release of the later study: the release that it read, and whether their totals agree."""
        return query(
            tmp_path / "w.duckdb",
            """
            with sums as (select study, release, category, sum(estimate) as people from estimate_history group by all)
            select earlier.release, max(abs(later.people - earlier.people)) < 1e-3
            from releases inner join sums as later using (study, release)
            inner join sums as earlier on (earlier.study, earlier.release, earlier.category)
                = ('earlier', (made_from ->> 'earlier')::integer, later.category)
            group by later.release, earlier.release order by later.release
            """,
        ).rows()

    build_studies(tmp_path, chain(1))
    file = write_studies(tmp_path, chain(2))
    signalled(file, tmp_path / "w.duckdb", step, delay, signal.SIGKILL)
    assert sources() in ([(1, True)], [(1, True), (2, True)])
    assert build(tmp_path, file).done.returncode == 0
    assert sources() == [(1, True), (2, True)]


# A program that dies when the review event has been written in full, but not yet committed.
DYING = """
import os, sys
from intercensal.cli import main, review_events
real = review_events.macro
def dying(name, *arguments):
    assert real(name, *arguments)["lines"]
    os.kill(os.getpid(), 9)
review_events.macro = dying
main(sys.argv[1:])
"""


@pytest.mark.parametrize("words", [["approve", "t"], ["withdraw", "t", "--release", "1", "--note", "Wrong."]])
def test_a_killed_approval_or_withdrawal_is_whole_or_absent(tmp_path, words):
    def state(warehouse):
        return [query(warehouse, text).rows() for text in STATE]

    build_studies(tmp_path, {"t": crosstab(1, replicates=0)})
    first = build_studies(tmp_path, {"t": crosstab(2, replicates=0, review=True)}).warehouse
    began = time.monotonic()
    succeed("intercensal", *words, "--warehouse", done := shutil.copy(first, tmp_path / "done.duckdb"))
    seconds, before, after = time.monotonic() - began, state(first), state(done)
    assert before != after
    assert run("python", "-c", DYING, *words, "--warehouse", first).returncode == -signal.SIGKILL
    assert state(first) == before
    for number, part in enumerate(np.linspace(0.6, 1.05, 10)):
        warehouse = shutil.copy(first, tmp_path / f"{number}.duckdb")
        with subprocess.Popen([BIN / "intercensal", *words, "--warehouse", warehouse]) as process:
            time.sleep(part * seconds)
            process.kill()
        assert state(warehouse) in (before, after)
