"""Runs the package's own dbt project on a warehouse that is already attached."""

import gc
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from intercensal.cli.digests import digest_of, project_digest
from intercensal.common import cache
from intercensal.common.problems import CommandError
from intercensal.common.progress import announce
from intercensal.settings import KINDS
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse.files import Warehouse, explain
from intercensal.warehouse.project import project_folder

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
PREVIOUS_RUN = "intercensal_previous_run"
_INTAKE = "warehouse.main_intercensal_work.stg_intake"
_STUDIES = "main_intercensal_work.stg_studies"
_UNSETTLED = "select study from input_problems where code = 'waiting' or severity = 'error'"


def study_vars(found: StudyFiles) -> dict[str, Any]:
    return {
        "intercensal_studies": found.studies,
        "intercensal_folders": {name: str(path.absolute().parent) for name, path in found.files.items()},
        "intercensal_files_only": True,
    }


def run_until_settled(
    command: Sequence[str], variables: dict[str, Any], scratch: Path, warehouse: Warehouse, *, verbose: bool
) -> None:
    """One run for each step of the longest chain of studies. Each ends in whole releases, so any can be the last."""
    seen: list[list[dict[str, Any]]] = [[]]
    while True:
        run_dbt(command, variables, scratch, warehouse.path, verbose=verbose)
        waiting = warehouse.rows("select distinct study from input_problems where code = 'waiting' order by study")
        if waiting in seen:
            return
        seen.append(waiting)
        variables = variables | {PREVIOUS_RUN: _INTAKE}
        # The first run has made the views. A refused study is fitted again, so that its problems stay listed.
        kinds = warehouse.rows(
            f"select distinct kind from {_STUDIES} where study in ({_UNSETTLED}) and kind is not null"
        )
        tags = ["shared", *(row["kind"] for row in kinds)]
        command = [
            "run",
            "--select",
            "estimates",
            *(f"tag:intercensal_{tag},config.materialized:table" for tag in tags),
        ]


def run_dbt(
    command: Sequence[str], variables: dict[str, Any], scratch: Path, warehouse: Path | None, *, verbose: bool
) -> None:
    """Raises CommandError if anything fails but the last model, whose failure only says that a study was refused."""
    announce("going on to the studies that waited" if variables.get(PREVIOUS_RUN) == _INTAKE else "starting dbt")
    with _without_dbt_variables():
        # Starting dbt makes millions of objects that all stay, so looking among them for garbage is time lost.
        gc.disable()
        try:
            manifest = _parsed(variables, scratch, warehouse)
        finally:
            gc.freeze()
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            gc.enable()
        results = _invoke(command, variables, scratch, warehouse, manifest, verbose=verbose)
    gc.freeze()
    for result in results:
        if result.status == "error" and (
            result.node.name != "int_releases__verdict" or "Invalid Input" not in result.message
        ):
            # Of a Python traceback, only the last line says anything to a user.
            cause = re.sub(r"(?s)Python model failed:.*\n(?=\S)", "", result.message.replace("\n  ", "\n"))
            raise CommandError(f"The build failed, and the last releases stand. {explain(cause, warehouse)}")


@contextmanager
def as_guest() -> Iterator[None]:
    """For a process that goes on afterwards: dbt lets go of the database, and garbage is collected as before."""
    thresholds, was_collected = gc.get_threshold(), gc.isenabled()
    # dbt imports each Python model from a temporary file, whose bytecode would stay behind.
    wrote_none, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_none
        if connections := sys.modules.get("dbt.adapters.duckdb.connections"):
            connections.DuckDBConnectionManager.close_all_connections()
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        (gc.enable if was_collected else gc.disable)()


@contextmanager
def _without_dbt_variables() -> Iterator[None]:
    """They are meant for the user's own dbt project."""
    removed = {name: os.environ.pop(name) for name in list(os.environ) if name.upper().startswith("DBT_")}
    try:
        yield
    finally:
        os.environ.update(removed)


def _parsed(variables: dict[str, Any], scratch: Path, warehouse: Path | None) -> Any:
    """dbt's manifest. Studies are rows, so it depends only on which kinds are in use."""
    import dbt.cli.main  # noqa: F401
    from dbt.contracts.graph.manifest import Manifest
    from dbt.parser.manifest import extended_mashumaro_encoder, extended_mashumuro_decoder

    variables = {name: value for name, value in variables.items() if name != PREVIOUS_RUN}
    if "intercensal_studies" in variables:
        used = [one.get("kind") for one in variables["intercensal_studies"].values() if isinstance(one, dict)]
        variables = study_vars(StudyFiles({kind: {"kind": kind} for kind in KINDS if kind in used}))
    key = digest_of(project_digest(), variables)
    if (kept := cache.recall(key)) is not None:
        with suppress(Exception):
            manifest = Manifest.from_msgpack(kept, decoder=extended_mashumuro_decoder)
            manifest.build_flat_graph()
            return manifest
    manifest = _invoke(["parse"], variables, scratch, warehouse, None, verbose=False)
    # They serve partial parsing alone.
    manifest.files = {}
    cache.keep(key, manifest.to_msgpack(extended_mashumaro_encoder))
    return manifest


def _invoke(
    command: Sequence[str],
    variables: dict[str, Any],
    scratch: Path,
    warehouse: Path | None,
    manifest: Any,
    *,
    verbose: bool,
) -> Any:
    from dbt.cli.main import dbtRunner

    project = str(project_folder())
    options = {
        "--project-dir": project,
        "--profiles-dir": project,
        "--profile": "intercensal",
        "--target": "standalone",
        "--target-path": str(scratch / "target"),
        "--log-path": str(scratch / "logs"),
        "--log-level": "info" if verbose else "none",
        "--log-level-file": "none",
        "--vars": yaml.safe_dump(variables, sort_keys=False),
    }
    switches = ["--no-send-anonymous-usage-stats", "--no-partial-parse", "--no-write-json", "--no-version-check"]
    words = [*command, *(word for option in options.items() for word in option), *switches]
    outcome = dbtRunner(manifest).invoke(words)
    if isinstance(outcome.exception, KeyboardInterrupt):
        raise outcome.exception
    if outcome.exception is not None:
        raise CommandError(f"The build failed. {explain(outcome.exception, warehouse)}")
    return outcome.result
