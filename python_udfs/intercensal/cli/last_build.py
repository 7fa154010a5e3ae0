"""Sees, without starting dbt, that a build would change nothing.

A build in which no study was refused leaves a seal in the warehouse: a digest of the settings, of every file that the
readers opened or looked for, of the code, and of the warehouse as it then stood. A change to any breaks the seal.
"""

from contextlib import suppress
from pathlib import Path

import duckdb

from intercensal.cli.digests import code_digest, digest_of, digest_of_files
from intercensal.common.file_states import state
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse.files import Warehouse

_SEAL = "main_intercensal_work.last_build"


def is_unchanged(warehouse: Warehouse, found: StudyFiles) -> bool:
    with suppress(duckdb.CatalogException, duckdb.BinderException):
        seals = warehouse.rows(f"from {_SEAL}")
        return bool(seals) and seals == [{"seal": _digest(warehouse, found)}]
    return False


def forget(warehouse: Warehouse) -> None:
    with suppress(duckdb.CatalogException):
        warehouse.connection.execute(f"delete from {_SEAL}")


def remember(warehouse: Warehouse, found: StudyFiles) -> None:
    warehouse.connection.execute(f"create table if not exists {_SEAL} (seal varchar)")
    digest = _digest(warehouse, found)
    # A file that has changed since it was opened is read again next time.
    if all(state(path) == then for path, then in _opened(warehouse).items()):
        warehouse.connection.execute(f"insert into {_SEAL} values ('{digest}')")


def _opened(warehouse: Warehouse) -> dict[Path, str]:
    rows = warehouse.rows("select file, label from main_intercensal_work.stg_intake where record = 'file' order by all")
    return {Path(row["file"]): row["label"] for row in rows}


def _digest(warehouse: Warehouse, found: StudyFiles) -> str:
    folders = [str(path.absolute().parent) for path in found.files.values()]
    files = digest_of_files(_opened(warehouse))
    return digest_of(repr(found.studies), folders, files, code_digest(), _state(warehouse))


def _state(warehouse: Warehouse) -> list[object]:
    """What dbt, another version or a user may have done to it since."""
    own = "where database_name = 'warehouse'"
    return [
        warehouse.rows(query)
        for query in (
            "from releases order by all",
            "select md5(request::varchar) from main_intercensal_work.stg_request as request",
            "from input_problems order by all",
            f"select schema_name, table_name from duckdb_tables() {own} order by all",
            f"select schema_name, view_name, column_count, comment from duckdb_views() {own} order by all",
            f"select schema_name, function_name from duckdb_functions() {own} order by all",
        )
    ]
