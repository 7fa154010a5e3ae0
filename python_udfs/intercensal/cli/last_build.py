"""Sees, without starting dbt, that a build would change nothing.

A build in which no study was refused leaves a cache key in the warehouse. The key is a digest of the settings, of every
file that intake opened or looked for, of the code, and of the warehouse as it then stood. The next build is skipped if
it works out the same key.
"""

from contextlib import suppress
from pathlib import Path

import duckdb

from intercensal.cli.digests import code_digest, digest_of, digest_of_files
from intercensal.common.file_states import state
from intercensal.settings.study_file import StudyFiles
from intercensal.warehouse.files import Warehouse

_TABLE = "main_intercensal_work.last_build"


def is_unchanged(warehouse: Warehouse, studies: StudyFiles) -> bool:
    """Whether the last build left a cache key, and nothing that the key covers has changed since."""
    # A new warehouse lacks the tables, and one that another version built may have other columns in them.
    with suppress(duckdb.CatalogException, duckdb.BinderException):
        stored = warehouse.rows(f"select cache_key from {_TABLE}")
        return bool(stored) and stored == [{"cache_key": _cache_key(warehouse, studies)}]
    return False


def forget(warehouse: Warehouse) -> None:
    """Delete the cache key before a build, so that a build which fails leaves none."""
    with suppress(duckdb.CatalogException):
        warehouse.connection.execute(f"delete from {_TABLE}")


def remember(warehouse: Warehouse, studies: StudyFiles) -> None:
    """Store the cache key of the build that has just ended, unless a file has changed since intake opened it."""
    warehouse.connection.execute(f"create or replace table {_TABLE} (cache_key varchar)")
    key = _cache_key(warehouse, studies)
    if all(state(path) == when_opened for path, when_opened in _opened_files(warehouse).items()):
        warehouse.connection.execute(f"insert into {_TABLE} values (?)", [key])


def _opened_files(warehouse: Warehouse) -> dict[Path, str]:
    """Each file that the last build opened or looked for, with its size and times of change at that moment."""
    rows = warehouse.rows(
        "select file, file_state from main_intercensal_work.stg_intake where record = 'file' order by all"
    )
    return {Path(row["file"]): row["file_state"] for row in rows}


def _cache_key(warehouse: Warehouse, studies: StudyFiles) -> str:
    folders = [str(path.absolute().parent) for path in studies.files.values()]
    files = digest_of_files(_opened_files(warehouse))
    return digest_of(repr(studies.studies), folders, files, code_digest(), _warehouse_state(warehouse))


def _warehouse_state(warehouse: Warehouse) -> list[object]:
    """The rows and the lists of objects that would show a change by dbt, by another version or by a user."""
    in_warehouse = "where database_name = 'warehouse'"
    return [
        warehouse.rows(query)
        for query in (
            "from releases order by all",
            "select md5(request::varchar) from main_intercensal_work.stg_request as request",
            "from input_problems order by all",
            f"select schema_name, table_name from duckdb_tables() {in_warehouse} order by all",
            f"select schema_name, view_name, column_count, comment from duckdb_views() {in_warehouse} order by all",
            f"select schema_name, function_name from duckdb_functions() {in_warehouse} order by all",
        )
    ]
