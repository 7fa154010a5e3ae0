"""Intake: validates each study's settings, and turns its files and tables into rows of one long table.

A record is one row of that table, and its column `record` says what it holds, such as a study or a problem.
"""

import json
import tempfile
from collections import Counter
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import yaml

from intercensal import __version__
from intercensal.common import sql
from intercensal.common.problems import Problem, unexpected
from intercensal.common.progress import announce
from intercensal.common.records import drained, in_schema, stream
from intercensal.intake.earlier.carried import carried_over
from intercensal.intake.earlier.chain import Chain
from intercensal.intake.earlier.settings import changed_settings
from intercensal.intake.files.tables import Catalog
from intercensal.intake.staged import SCHEMA
from intercensal.intake.studies import read_study
from intercensal.settings import KINDS, Study, StudyOfPlaces, validate
from intercensal.warehouse.fingerprints import code_fingerprint


def take_in(request: duckdb.DuckDBPyRelation, session: duckdb.DuckDBPyConnection) -> pa.RecordBatchReader:
    """Read every study that the one row of stg_request describes, and return the rows of stg_intake.

    A fault in a study's settings or inputs becomes a row too, so that it stops no other study.
    """
    asked = request.to_arrow_table().to_pylist()[0]
    studies, settings_problems = _validate_all(yaml.safe_load(asked["studies"]), asked["package_version"])
    folders, sources = json.loads(asked["folders"]), json.loads(asked["sources"])
    code_of_kind = cache(lambda kind: code_fingerprint(sources, other_kinds=KINDS.keys() - {kind}))
    # Each table of records, with the name of its study.
    parts: list[tuple[str, pa.Table]] = []
    # Intake has a separate connection, because a file that fails to parse would abort dbt's transaction.
    with session.cursor() as connection, tempfile.TemporaryDirectory(prefix="intercensal-") as scratch:
        _copy_session_settings(session, connection)
        catalog = Catalog(connection, json.loads(asked["relations"]), Path(scratch))
        chain = Chain(catalog, asked["history"], studies)
        # The command line runs dbt once for each step of a chain of studies, and reads each input only once.
        already_read = dict(carried_over(catalog, asked["previous_run"])) if asked["previous_run"] else {}
        for name in chain.in_order():
            study = studies[name]
            tables: list[pa.Table] = []
            problems: list[Problem] = []
            if name in already_read:
                tables = already_read.pop(name)
            elif study:
                folder = Path(folders.get(name) or asked["project_folder"])
                tables, problems = _read_or_wait(chain, folder, name, study, asked["check_only"])
            else:
                problems = settings_problems[name]
            if study:
                tables += changed_settings(study, chain.earlier_settings(name))
            records = [_study_record(study, code_of_kind(study.kind if study else ""))]
            records += [{"record": "problem", **problem.row(name)} for problem in problems]
            tables += [pa.Table.from_pylist([record]) for record in records]
            tables = [in_schema(table, SCHEMA) for table in tables]
            chain.take_note(name, tables)
            parts += [(name, table) for table in tables]
        # The files that were opened belong to no study, so their records have "" for its name.
        if files := [{"record": "file", "file": path, "file_state": state} for path, state in catalog.files.items()]:
            parts.append(("", in_schema(pa.Table.from_pylist(files), SCHEMA)))
    return stream(drained(parts), SCHEMA)


def _validate_all(
    given: Mapping[object, Any], package_version: str
) -> tuple[dict[str, Study | None], dict[str, list[Problem]]]:
    """Return each study's settings by its name, with None where they are invalid, and the errors in each."""
    by_name = {str(name): settings for name, settings in given.items()}
    spellings = Counter(name.casefold() for name in by_name)
    studies: dict[str, Study | None] = {}
    problems: dict[str, list[Problem]] = {}
    for name, settings in by_name.items():
        if package_version != __version__:
            text = (
                f"the dbt package is version {package_version}, but the Python package is {__version__}. "
                "Install both from the same checkout."
            )
            studies[name], problems[name] = None, [Problem("error", "version_mismatch", text)]
        elif spellings[name.casefold()] > 1:
            text = "another study has this name in another case. Rename one."
            studies[name], problems[name] = None, [Problem("error", "invalid_setting", text)]
        else:
            studies[name], problems[name] = validate(name, settings)
    return studies, problems


def _copy_session_settings(session: duckdb.DuckDBPyConnection, connection: duckdb.DuckDBPyConnection) -> None:
    """Give a new connection the session's settings and variables, such as TimeZone, which the user's views may need."""
    listing = "select name, value from duckdb_settings() where value is not null order by name"
    defaults = dict(connection.execute(listing).fetchall())
    for name, value in session.execute(listing).fetchall():
        if value != defaults.get(name):
            connection.execute(f"set {sql.name(name)} = {sql.text(value)}")
    for name, value, data_type in session.execute("select name, value, type from duckdb_variables()").fetchall():
        connection.execute(f"set variable {sql.name(name)} = cast(? as {data_type})", [value])


def _read_or_wait(
    chain: Chain, folder: Path, name: str, study: Study, check_only: bool
) -> tuple[list[pa.Table], list[Problem]]:
    """Return the records of a study's inputs, and the problems found in reading them.

    An input that names another study waits until that one is fitted or approved, and gives a record of the wait. A
    build then reads none of the study's inputs until a later run. A check has no later run, so it reads what it can.
    """
    if obstacles := chain.obstacles(name, study):
        return [], obstacles
    waits = [
        {"record": "wait", "input": waiting, "source_study": study.earlier_studies()[waiting], "waits_for": awaited}
        for waiting, awaited in chain.awaited(study).items()
    ]
    wait_tables = [pa.Table.from_pylist(waits)] if waits else []
    if waits and not check_only:
        return wait_tables, []
    announce(f"{name}: reading inputs")
    try:
        tables, problems = read_study(chain.catalog, folder, study, chain)
    except Exception as error:
        return [], [unexpected("reading the inputs", error)]
    return tables + wait_tables, problems


def _study_record(study: Study | None, code: str) -> dict[str, Any]:
    """The record that describes a study. `code` is the code's fingerprint, and `study` is None if it is invalid."""
    record: dict[str, Any] = {"record": "study", "code_fingerprint": code}
    if study is None:
        return record
    return record | {
        "kind": study.kind,
        # The keys are sorted, so that the order in which settings are written cuts no release.
        "settings": json.dumps(study.model_dump(mode="json"), sort_keys=True, ensure_ascii=False),
        "metadata": json.dumps(study.metadata()),
        "uses_neighbours": isinstance(study, StudyOfPlaces),
    }
