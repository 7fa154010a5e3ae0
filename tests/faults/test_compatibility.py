"""What was written against a released commit, or by it, works with the current code."""

import json
import re
import shutil
import signal

import duckdb
import polars as pl
import pytest
import yaml
from intercensal.settings import json_schema
from intercensal.settings.traits import ROLES
from intercensal.warehouse.definitions import descriptions, macro
from support import made_up
from support.builds import Built, build, query, run, signalled, succeed, write_studies
from support.examples import examples, run_page
from support.released import COMMITS, unpacked

pytestmark = pytest.mark.faults

HISTORIES = ["releases", "estimate_history", "total_history", "parameter_history", "diagnostic_history"]
# The pages whose examples a user could have copied.
PAGES = [
    "README",
    "composition",
    "coverage",
    "crosstab",
    "dbt",
    "inputs",
    "publishing",
    "scheduling",
    "sql",
    "tables",
    "trend",
    "places",
    "surveys",
    "tutorial",
    "years",
    "mean",
    "chains",
    "evidence",
    "report",
    "review",
]
# The breaks that the changelog lists, with their upgrade steps.
UPGRADE_STEPS = {"--at 2000-01-01": "--at now"}


@pytest.fixture(scope="module", params=COMMITS)
def released(request, tmp_path_factory):
    return unpacked(request.param, tmp_path_factory.mktemp("released"))


def as_released(released, *arguments):
    """Run Python with the released commit's package, and return what it prints."""
    earlier = {"PYTHONPATH": str(released / "python_udfs")}
    return succeed("python", *arguments, env=earlier).stdout


def test_a_warehouse_from_a_released_commit_opens_whole(released, tmp_path):
    assert str(released) in as_released(released, "-c", "import intercensal; print(intercensal.__file__)")
    studies = {kind: getattr(made_up, kind)() for kind in ("composition", "crosstab", "trend", "coverage")}
    warehouse = tmp_path / "w.duckdb"
    as_released(released, "-m", "intercensal", "build", write_studies(tmp_path, studies), "--warehouse", warehouse)
    before = {table: query(warehouse, f"from {table} order by all") for table in HISTORIES}
    # A later release changes which one is current.
    before["releases"] = before["releases"].drop("is_current", strict=False)

    succeed("intercensal", "publish", tmp_path / "copy.duckdb", "--warehouse", warehouse)
    succeed("intercensal", "report", "--warehouse", warehouse, "--out", tmp_path / "report.html")
    assert query(tmp_path / "copy.duckdb", "select count(*) from area_lookup where study = 'trend'").item() == 30
    succeed("intercensal", "retire", "trend", "--warehouse", warehouse)
    assert set(query(warehouse, "from estimates")["study"]) == set(studies) - {"trend"}
    built = build(tmp_path, write_studies(tmp_path, {name: study | {"seed": 1} for name, study in studies.items()}))
    assert (built.done.returncode, "did not make" in built.done.stdout) == (0, False)
    assert query(warehouse, "select count(*) from releases where release = 2").item() == 4
    assert query(warehouse, "select distinct status from releases").item() == "approved"
    for table, rows in before.items():
        for database in (warehouse, tmp_path / "copy.duckdb"):
            columns = ", ".join(rows.columns)
            assert query(database, f"select {columns} from {table} where release = 1 order by all").equals(rows)


@pytest.fixture(scope="module")
def twice_built(released, tmp_path_factory):
    """A folder in which a released commit has cut two releases of one study."""
    folder = tmp_path_factory.mktemp("twice")
    for seed in (1, 2):
        file = write_studies(folder, {"t": made_up.crosstab(seed, replicates=0)})
        as_released(released, "-m", "intercensal", "build", file, "--warehouse", folder / "w.duckdb")
    return folder


def test_a_release_of_an_earlier_version_can_be_withdrawn_and_does_not_come_back(twice_built, tmp_path):
    warehouse = shutil.copy(twice_built / "w.duckdb", tmp_path)
    succeed("intercensal", "withdraw", "t", "--release", "2", "--note", "Wrong.", "--warehouse", warehouse)
    assert set(query(warehouse, "from estimates")["release"]) == {1}
    built = build(tmp_path, twice_built / "studies.yml")
    statuses = built.table("releases", "t").select("status", "package_version")
    # The inputs of 1.0.0 cannot be recognised, so what follows them waits for a person.
    later = ["draft"] if statuses[0, 1] == "1.0.0" else []
    assert statuses["status"].to_list() == ["approved", "withdrawn", *later]
    assert set(query(warehouse, "from estimates")["release"]) == {1}
    remade = run("intercensal", "remake", "t", "--release", "1", "--warehouse", warehouse)
    assert ("the same figures" in remade.stdout) if statuses[0, 1] == "1.2.0" else ("kept no inputs" in remade.stderr)


def test_a_retirement_of_an_earlier_version_is_kept(released, twice_built, tmp_path):
    if "retire" not in as_released(released, "-m", "intercensal", "--help"):
        pytest.skip("retire came with a later version")
    warehouse = shutil.copy(twice_built / "w.duckdb", tmp_path)
    as_released(released, "-m", "intercensal", "retire", "t", "--warehouse", warehouse)
    (when,) = query(warehouse, "select retired_at from releases where release = 2").row(0)
    built = build(tmp_path, write_studies(tmp_path, {"u": made_up.crosstab(replicates=0)}))
    assert built.table("estimates", "t").is_empty()
    assert query(warehouse, "select acted_at from release_log('t') where act = 'retire'").item() == when


@pytest.mark.parametrize(
    ("step", "delay"),
    [
        *(("stg_request", delay) for delay in (0.1, 0.2, 0.3, 0.45)),
        ("OK created sql table model main_intercensal_work.int_releases__new", 0.0),
    ],
)
def test_a_killed_migration_tears_nothing_and_an_old_view_shows_no_draft(twice_built, tmp_path, step, delay):
    def contents():
        return [query(warehouse, f"from {table} order by all") for table in [*HISTORIES[1:], "estimates", "revisions"]]

    warehouse = shutil.copy(twice_built / "w.duckdb", tmp_path)
    before, file = contents(), write_studies(tmp_path, {"t": made_up.crosstab(3, replicates=0, review=True)})
    signalled(file, warehouse, step, delay, signal.SIGKILL)
    assert all(now.equals(then) for now, then in zip(contents(), before, strict=True))
    assert build(tmp_path, file).table("releases", "t")["status"].to_list() == ["approved", "approved", "draft"]
    assert all(now.equals(then) for now, then in zip(contents(), before, strict=True))


def mine(connection, name):
    """Put an object of the user's in place of any that the package made under a name, and return a select of it."""
    if name in macro("table_macros"):
        connection.execute(f"create or replace macro {name}(x) as table select 'mine' as owner")
        return f"from {name}(1)"
    connection.execute(f"drop {'table' if name == 'input_problems' else 'view'} if exists {name}")
    connection.execute(f"create table {name} as select 'mine' as owner")
    return f"from {name}"


def test_a_users_object_of_any_public_name_is_kept_and_the_user_is_told(released, tmp_path):
    studies, first = {"t": made_up.crosstab(replicates=0)}, tmp_path / "first.duckdb"
    as_released(released, "-m", "intercensal", "build", write_studies(tmp_path, studies), "--warehouse", first)
    needed = macro("essential_tables")
    others = [name for name in (*descriptions(), *macro("table_macros"), "study_t", "study_new") if name not in needed]
    file = write_studies(tmp_path, studies | {"new": studies["t"]})
    for names in [*([name] for name in needed), ["change_history"], others]:
        warehouse = shutil.copy(first, tmp_path / "w.duckdb")
        with duckdb.connect(warehouse) as connection:
            selects = [mine(connection, name) for name in names]
        done = run("intercensal", "build", file, "--warehouse", warehouse)
        assert done.returncode == (names[0] in needed), done.stdout + done.stderr
        assert [
            name for name in names if f"named {name} that intercensal did not" not in done.stdout + done.stderr
        ] == []
        assert [query(warehouse, select).rows() for select in selects] == [[("mine",)]] * len(names)
    succeed("intercensal", "publish", tmp_path / "copy.duckdb", "--warehouse", warehouse)
    assert query(tmp_path / "copy.duckdb", "from study_t").height == 24 * 12
    succeed("intercensal", "retire", "t", "--warehouse", warehouse)
    assert query(warehouse, "from study_t").rows() == [("mine",)]
    with duckdb.connect(warehouse) as connection:
        connection.execute("alter table area_lookup rename to my_areas")
    assert build(tmp_path, file).table("area_lookup", "new").height == 24


def test_a_users_copy_of_a_public_table_is_not_taken_for_the_packages(released, tmp_path):
    file = write_studies(tmp_path, {"t": made_up.crosstab(replicates=0)})
    as_released(released, "-m", "intercensal", "build", file, "--warehouse", tmp_path / "w.duckdb")
    columns = ", ".join(f"'mine' as {name}" for name in descriptions()["changes"].columns)
    with duckdb.connect(tmp_path / "w.duckdb") as connection:
        connection.execute(f"drop view if exists changes; create table Changes as select {columns}")
    assert query(build(tmp_path, file).warehouse, "select study from changes").item() == "mine"


def test_a_users_view_of_a_study_is_not_taken_for_the_packages(released, tmp_path):
    study, warehouse = made_up.crosstab(replicates=0), tmp_path / "w.duckdb"
    as_released(released, "-m", "intercensal", "build", write_studies(tmp_path, {"t": study}), "--warehouse", warehouse)
    with duckdb.connect(warehouse) as connection:
        connection.execute(
            "create view study_u as select release, method, area as place, sample_size from estimates where study = 'u'"
        )
    done = succeed("intercensal", "build", write_studies(tmp_path, {"t": study, "u": study}), "--warehouse", warehouse)
    assert ("named study_u" in done.stdout + done.stderr, "named study_t" in done.stdout + done.stderr) == (True, False)
    assert query(warehouse, "from study_u").width == 4


def test_stray_columns_named_after_every_role_leave_the_papers_figures_as_released(released, tmp_path):
    """A column that both versions take for its role is no stray, so each role is tried where it has no meaning."""
    methods = {"composition": "mixed_gspree", "crosstab": "multilevel", "trend": "random_walk", "coverage": "hybrid"}
    plain = {kind: getattr(made_up, kind)(methods=[method], replicates=0) for kind, method in methods.items()}
    meant = {"area", "stratum", "category", "period", "count", "weighted", "total", "weighted_total", "variance"}
    meant |= {"area_name", "category_group", "sex"}

    def with_strays(value):
        return lambda frame: frame.with_columns(**dict.fromkeys(set(ROLES) - meant - set(frame.columns), value))

    row = pl.int_range(pl.len())
    fillings = {
        "words": pl.format("Class {}", row % 3),
        "shares": pl.lit("1.2%"),
        "numbers": 400_000 + 1000 * (row % 3),
    }
    strays = {
        f"{kind}_{name}": made_up.mapped(study, with_strays(value))
        for kind, study in plain.items()
        for name, value in fillings.items()
    }
    then = Built(tmp_path / "then.duckdb", None)
    as_released(released, "-m", "intercensal", "build", write_studies(tmp_path, plain), "--warehouse", then.warehouse)
    now = build(tmp_path, write_studies(tmp_path, strays))
    for name in strays:
        expected = then.cells(name.split("_")[0])["estimate"].to_list()
        assert now.cells(name)["estimate"].to_list() == pytest.approx(expected, rel=1e-6), name


@pytest.mark.parametrize("page", PAGES)
def test_the_released_examples_of_commands_macros_and_functions_still_run(released, page, checkout, tmp_path):
    folders = (released, released / "docs", released / "docs" / "guides", released / "docs" / "reference")
    paths = [path for folder in folders if (path := folder / f"{page}.md").exists()]
    if not (text := paths[0].read_text() if paths else "") or not examples(text):
        pytest.skip("the page, or its examples, came with a later version")
    for old, new in UPGRADE_STEPS.items():
        text = text.replace(old, new)
    run_page(f"{page}.md", text, checkout, tmp_path)


def test_every_released_command_and_flag_is_still_there(released):
    def flags(run, *command):
        return set(re.findall(r"--[\w-]+", run("-m", "intercensal", *command, "--help")))

    commands = re.findall(r"^    (\w+) ", as_released(released, "-m", "intercensal", "--help"), re.MULTILINE)
    assert "build" in commands
    for command in commands:
        then = flags(lambda *words: as_released(released, *words), command)
        assert then <= flags(lambda *words: succeed("python", *words).stdout, command)


def test_every_released_setting_is_still_there_and_none_became_required(released):
    def settings(schema):
        return {name: definition.get("anyOf", [definition])[-1] for name, definition in schema["$defs"].items()}

    now = settings(json_schema())
    for name, then in settings(json.loads(as_released(released, "-m", "intercensal", "schema"))).items():
        assert set(then.get("properties", [])) <= set(now[name].get("properties", []))
        assert set(now[name].get("required", [])) <= set(then.get("required", []))


def test_every_released_table_keeps_its_columns_in_their_order(released):
    for model in yaml.safe_load((released / "models/releases/public/_public.yml").read_text())["models"]:
        then = [column["name"] for column in model["columns"]]
        assert list(descriptions()[model["name"]].columns)[: len(then)] == then
