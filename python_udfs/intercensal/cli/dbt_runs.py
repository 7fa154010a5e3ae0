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
from intercensal.common import cache, dbt_internals
from intercensal.common.problems import CommandError
from intercensal.common.progress import announce
from intercensal.settings import KINDS
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse.files import Warehouse, explain
from intercensal.warehouse.project import project_folder

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
# The var that names a table of records which intake has already read, and need not read again.
PREVIOUS_RUN = "intercensal_previous_run"
_INTAKE = "warehouse.main_intercensal_work.stg_intake"
_STUDIES = "main_intercensal_work.stg_studies"
_UNSETTLED = "select study from input_problems where code = 'waiting' or severity = 'error'"


def study_vars(studies: StudyFiles) -> dict[str, Any]:
    """The dbt vars that hand over the studies, and the folder in which each one's files are looked for."""
    return {
        "intercensal_studies": studies.studies,
        "intercensal_folders": {name: str(path.absolute().parent) for name, path in studies.files.items()},
        "intercensal_files_only": True,
    }


def run_until_settled(
    command: Sequence[str], variables: dict[str, Any], scratch: Path, warehouse: Warehouse, *, verbose: bool
) -> None:
    """Run dbt, and run it again while some study waits for another that the last run has fitted.

    That takes one run for each step of the longest chain of studies. Each run ends in whole releases, so it is safe to
    stop after any.
    """
    # The waiting studies after each run. Another run is of no use if none waits, or the same ones as before.
    seen: list[list[dict[str, Any]]] = [[]]
    while True:
        run_dbt(command, variables, scratch, warehouse.path, verbose=verbose)
        waiting = warehouse.rows("select distinct study from input_problems where code = 'waiting' order by study")
        if waiting in seen:
            return
        seen.append(waiting)
        variables = variables | {PREVIOUS_RUN: _INTAKE}
        command = _command_for_unsettled(warehouse)


def _command_for_unsettled(warehouse: Warehouse) -> list[str]:
    """The dbt command that rebuilds only the tables of the kinds that have a waiting or refused study.

    The first run has made the views. A refused study is fitted again, so that its problems stay listed.
    """
    kinds = warehouse.rows(f"select distinct kind from {_STUDIES} where study in ({_UNSETTLED}) and kind is not null")
    tags = ["shared", *(row["kind"] for row in kinds)]
    return ["run", "--select", "estimates", *(f"tag:intercensal_{tag},config.materialized:table" for tag in tags)]


def run_dbt(
    command: Sequence[str], variables: dict[str, Any], scratch: Path, warehouse: Path | None, *, verbose: bool
) -> None:
    """Run one dbt command in this process. Raises CommandError if a model fails for any reason but a refused study.

    `warehouse` is the file's path for messages, or None for a warehouse in memory.
    """
    announce("going on to the studies that waited" if variables.get(PREVIOUS_RUN) == _INTAKE else "starting dbt")
    with _without_dbt_variables():
        # Starting dbt makes millions of objects that all stay, so looking among them for garbage is time lost.
        gc.disable()
        try:
            manifest = _manifest(variables, scratch, warehouse)
        finally:
            gc.freeze()
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            gc.enable()
        results = _invoke(command, variables, scratch, warehouse, manifest, verbose=verbose)
    gc.freeze()
    for result in results:
        if result.status == "error" and not _reports_a_refusal(result):
            # Of a Python traceback, only the last line says anything to a user.
            cause = re.sub(r"(?s)Python model failed:.*\n(?=\S)", "", result.message.replace("\n  ", "\n"))
            raise CommandError(f"The build failed, and the last releases stand. {explain(cause, warehouse)}")


def _reports_a_refusal(result: Any) -> bool:
    """Whether a failed node is the last model, which fails on purpose when a study was refused."""
    return result.node.name == "int_releases__verdict" and "Invalid Input" in result.message


@contextmanager
def as_guest() -> Iterator[None]:
    """Undo what a dbt run does to a process that goes on afterwards, such as a notebook's.

    On leaving, dbt's connections are closed and garbage is collected as it was before.
    """
    thresholds, was_collecting = gc.get_threshold(), gc.isenabled()
    # dbt imports each Python model from a temporary file, whose bytecode would stay behind.
    wrote_no_bytecode = sys.dont_write_bytecode
    sys.dont_write_bytecode = True
    try:
        yield
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        dbt_internals.close_connections()
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        if was_collecting:
            gc.enable()
        else:
            gc.disable()


@contextmanager
def _without_dbt_variables() -> Iterator[None]:
    """Hide the environment's DBT_ variables for a while, because they are meant for the user's dbt project."""
    removed = {name: os.environ.pop(name) for name in list(os.environ) if name.upper().startswith("DBT_")}
    try:
        yield
    finally:
        os.environ.update(removed)


def _manifest(variables: dict[str, Any], scratch: Path, warehouse: Path | None) -> dbt_internals.Manifest:
    """Return dbt's parse of the project, from the cache if it is there.

    Studies are rows and not models, so the parse depends only on which kinds are in use. It is made with an empty
    stand-in for each such kind, so that other studies can share it.
    """
    variables = {name: value for name, value in variables.items() if name != PREVIOUS_RUN}
    if "intercensal_studies" in variables:
        used = [study.get("kind") for study in variables["intercensal_studies"].values() if isinstance(study, dict)]
        variables = study_vars(StudyFiles({kind: {"kind": kind} for kind in KINDS if kind in used}))
    key = digest_of(project_digest(), variables)
    if (cached := cache.recall(key)) is not None:
        with suppress(Exception):
            return dbt_internals.manifest_from_bytes(cached)
    manifest = _invoke(["parse"], variables, scratch, warehouse, manifest=None, verbose=False)
    cache.keep(key, dbt_internals.manifest_to_bytes(manifest))
    return manifest


def _invoke(
    command: Sequence[str],
    variables: dict[str, Any],
    scratch: Path,
    warehouse: Path | None,
    manifest: dbt_internals.Manifest | None,
    *,
    verbose: bool,
) -> Any:
    """Call dbt on the package's project. Returns the manifest for `parse`, and each node's result for a run."""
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
    arguments = [*command, *switches]
    for option, value in options.items():
        arguments += [option, value]
    outcome = dbtRunner(manifest).invoke(arguments)
    if isinstance(outcome.exception, KeyboardInterrupt):
        raise outcome.exception
    if outcome.exception is not None:
        raise CommandError(f"The build failed. {explain(outcome.exception, warehouse)}")
    return outcome.result
