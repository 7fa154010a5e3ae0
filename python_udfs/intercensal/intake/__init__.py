"""Intake: settings are validated, and files and tables become rows in one long shape."""

import json
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path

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
from intercensal.settings import KINDS, Study, validate
from intercensal.warehouse.fingerprints import code_fingerprint


def take_in(request: duckdb.DuckDBPyRelation, session: duckdb.DuckDBPyConnection) -> pa.RecordBatchReader:
    """Read every study that the one row of `request` describes."""
    asked = request.to_arrow_table().to_pylist()[0]
    studies = {str(name): given for name, given in yaml.safe_load(asked["studies"]).items()}
    folders, relations = json.loads(asked["folders"]), json.loads(asked["relations"])
    spellings = Counter(name.casefold() for name in studies)
    parts, sources = [], json.loads(asked["sources"])
    code = cache(lambda kind: code_fingerprint(sources, KINDS.keys() - {kind}))
    validated: dict[str, tuple[Study | None, list[Problem]]] = {}
    for name, given in studies.items():
        obstacle = _obstacle(asked["package_version"], spellings[name.casefold()])
        validated[name] = (None, [obstacle]) if obstacle else validate(name, given)
    # A connection of its own: a file that fails to parse would abort dbt's transaction.
    with session.cursor() as connection, tempfile.TemporaryDirectory(prefix="intercensal-") as scratch:
        _copy_settings(session, connection)
        catalog = Catalog(connection, relations, Path(scratch))
        chain = Chain(catalog, asked["history"], {name: study for name, (study, _) in validated.items()})
        carried = dict(carried_over(catalog, asked["previous_run"])) if asked["previous_run"] else {}
        for name in chain.in_order():
            # In a dbt project, 1.0.0 looked in the working directory alone.
            catalog.fallback = None if name in folders else Path()
            folder = Path(folders.get(name) or asked["project_folder"])
            study, problems = validated[name]
            tables: list[pa.Table] = []
            if name in carried:
                tables, problems = carried.pop(name), []
            elif study:
                tables, problems = _read(chain, folder, name, study, asked["check_only"])
            tables += changed_settings(study, chain.earlier_settings(name)) if study else []
            tables = _records(name, study, tables, problems, code(study.kind if study else ""))
            chain.take_note(name, tables)
            parts += [(name, table) for table in tables]
        opened = [{"record": "file", "file": path, "label": state} for path, state in catalog.files.items()]
        parts += [("", in_schema(pa.Table.from_pylist(opened), SCHEMA))] if opened else []
    return stream(drained(parts), SCHEMA)


def _copy_settings(session: duckdb.DuckDBPyConnection, connection: duckdb.DuckDBPyConnection) -> None:
    """A new connection lacks the profile's settings, such as TimeZone, on which the user's views may depend."""
    listing = "select name, value from duckdb_settings() where value is not null order by name"
    fresh = dict(connection.execute(listing).fetchall())
    for name, value in session.execute(listing).fetchall():
        if value != fresh.get(name):
            connection.execute(f"set {sql.name(name)} = {sql.text(value)}")
    for name, value, kind in session.execute("select name, value, type from duckdb_variables()").fetchall():
        connection.execute(f"set variable {sql.name(name)} = cast(? as {kind})", [value])


def _obstacle(package_version: str, namesakes: int) -> Problem | None:
    if package_version != __version__:
        text = (
            f"the dbt package is version {package_version}, but the Python package is {__version__}. "
            "Install both from the same checkout."
        )
        return Problem("error", "version_mismatch", text)
    if namesakes > 1:
        return Problem("error", "invalid_setting", "another study has this name in another case. Rename one.")
    return None


def _read(
    chain: Chain, folder: Path, name: str, study: Study, check_only: bool
) -> tuple[list[pa.Table], list[Problem]]:
    """A build reads a waiting study when its turn comes. A check has no later turn, so it reads what it can."""
    if obstacles := chain.obstacles(name, study):
        return [], obstacles
    waits = [
        {"record": "wait", "input": given, "source_study": study.earlier_studies()[given], "term": what}
        for given, what in chain.awaited(study).items()
    ]
    waiting = [pa.Table.from_pylist(waits)] if waits else []
    if waiting and not check_only:
        return waiting, []
    announce(f"{name}: reading inputs")
    try:
        tables, problems = read_study(chain.catalog, folder, study, chain)
    except Exception as error:
        return [], [unexpected("reading the inputs", error)]
    return tables + waiting, problems


def _records(
    name: str, study: Study | None, tables: list[pa.Table], problems: list[Problem], code: str
) -> list[pa.Table]:
    description = {
        "record": "study",
        "kind": study and study.kind,
        # Sorted, so that the order in which settings are written cuts no release.
        "settings": study and json.dumps(study.model_dump(mode="json"), sort_keys=True, ensure_ascii=False),
        "code_fingerprint": code,
        "message": study and json.dumps(study.words()),
    }
    tables += [
        pa.Table.from_pylist([row])
        for row in [description, *({"record": "problem", **one.row(name)} for one in problems)]
    ]
    return [in_schema(table, SCHEMA) for table in tables]
