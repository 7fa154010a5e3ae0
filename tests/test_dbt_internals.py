"""The parts of dbt that the package uses and that dbt does not promise to keep. A failure names what changed.

The calls are in common/dbt_internals.py and macros/sql/dbt_internals.sql. They are tried on a project of two models.
"""

import ast
import json
import pkgutil
import shutil

import duckdb
import pytest
import yaml
from intercensal.common import dbt_internals
from intercensal.warehouse.project import PACKAGE
from support.builds import ROOT

PRIVATE_NAMES = [
    "dbt.parser.manifest:extended_mashumaro_encoder",
    "dbt.parser.manifest:extended_mashumuro_decoder",
    "dbt.contracts.graph.manifest:Manifest.to_msgpack",
    "dbt.contracts.graph.manifest:Manifest.from_msgpack",
    "dbt.contracts.graph.manifest:Manifest.build_flat_graph",
    "dbt.adapters.duckdb.connections:DuckDBConnectionManager.close_all_connections",
    "dbt.adapters.duckdb.impl:DuckDBAdapter.ensure_transaction",
    "dbt_common.events.event_manager_client:get_event_manager",
]
# What dbt documents for running it from Python, and dbt-duckdb for writing a plugin.
PUBLIC_IMPORTS = {"dbt.cli.main.dbtRunner", "dbt.adapters.duckdb.plugins.BasePlugin"}
MODELS = {
    "seen.sql": """
        select
            '{{ tojson(intercensal.package_sources()) | replace("'", "''") }}' as sources,
            '{{ intercensal.project_folder() }}' as folder
    """,
    "listening.py": """
def model(dbt, session):
    from intercensal.common.dbt_internals import after_run_results

    after_run_results(lambda results: results.mark_for_retry(set(results.children()["model.intercensal.seen"])))
    return dbt.ref("seen")
""",
}


def invoke(folder, command, manifest=None):
    from dbt.cli.main import dbtRunner

    places = ["--project-dir", str(folder), "--profiles-dir", str(folder)]
    outcome = dbtRunner(manifest).invoke([command, *places, "--no-send-anonymous-usage-stats", "--log-level", "none"])
    assert outcome.success, outcome.exception or [result.message for result in outcome.result]
    return outcome.result


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("internals")
    (folder / "models").mkdir()
    (folder / "macros").mkdir()
    shutil.copy(ROOT / "macros" / "sql" / "dbt_internals.sql", folder / "macros")
    for name, text in MODELS.items():
        (folder / "models" / name).write_text(text)
    output = {"type": "duckdb", "path": str(folder / "w.duckdb")}
    (folder / "profiles.yml").write_text(yaml.safe_dump({"small": {"target": "dev", "outputs": {"dev": output}}}))
    (folder / "dbt_project.yml").write_text(yaml.safe_dump({"name": "intercensal", "profile": "small"}))
    yield folder
    dbt_internals.close_connections()


@pytest.fixture(scope="module")
def built(project):
    """The project after a run on a manifest that has been through bytes, with the run's results."""
    stored = dbt_internals.manifest_to_bytes(invoke(project, "parse"))
    invoke(project, "run", dbt_internals.manifest_from_bytes(stored))
    dbt_internals.close_connections()
    results = json.loads((project / "target" / "run_results.json").read_text())["results"]
    return {result["unique_id"].removeprefix("model.intercensal."): result["status"] for result in results}


def seen(project, column):
    with duckdb.connect(project / "w.duckdb", read_only=True) as connection:
        return connection.sql(f"select {column} from seen").fetchall()[0][0]


@pytest.mark.parametrize("name", PRIVATE_NAMES)
def test_dbt_still_has(name):
    import dbt.cli.main  # noqa: F401

    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError) as error:
        pytest.fail(f"This version of dbt lacks {name}, which intercensal calls: {error}")
    assert callable(found)


def test_a_manifest_that_was_stored_as_bytes_can_be_run(built):
    assert built["seen"] == "success", "Manifest.to_msgpack or Manifest.from_msgpack has changed."


def test_closing_the_connections_frees_the_warehouse(project, built):
    try:
        # DuckDB refuses another configuration while any connection of this process is open.
        duckdb.connect(project / "w.duckdb", config={"threads": 1}).close()
    except duckdb.Error as error:
        pytest.fail(f"DuckDBConnectionManager.close_all_connections no longer closes them: {error}")


def test_a_listener_is_called_once_the_results_are_written(built):
    assert built["listening"] == "partial success", (
        "get_event_manager().callbacks, the event ArtifactWritten or the manifest's child_map has changed."
    )


def test_dbt_retries_a_partial_success(project, built):
    retried = [result.node.name for result in invoke(project, "retry")]
    dbt_internals.close_connections()
    assert retried == ["listening"], 'dbt retry no longer runs just the nodes whose status is "partial success".'


def test_macros_can_read_the_text_of_the_package(project, built):
    sources = {name.replace("\\", "/"): text for name, text in json.loads(seen(project, "sources")).items()}
    assert sources.get("models/seen.sql") == MODELS["seen.sql"].strip(), "A node's raw_code in `graph` has changed."
    assert "invocation_args_dict" in sources.get("project_folder", ""), "A macro's `.macro.macro_sql` has changed."


def test_macros_can_read_the_projects_folder(project, built):
    assert seen(project, "folder") == str(project), "invocation_args_dict no longer has project_dir."


def test_no_other_module_imports_a_private_part_of_dbt():
    imported = set()
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "common" / "dbt_internals.py"}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported |= {f"{node.module}.{alias.name}" for alias in node.names}
    assert {name for name in imported if name.split(".")[0] in ("dbt", "dbt_common")} == PUBLIC_IMPORTS
