"""Publishes a DuckDB file in the storage format of version 1.0, for the older DuckDB in the drivers of BI tools."""

import shutil
from pathlib import Path

import duckdb

from intercensal.common import sql
from intercensal.gate import listed
from intercensal.gate.tables import STORED
from intercensal.publishing.outgoing import REGISTER, Outgoing
from intercensal.publishing.replacing import replacing
from intercensal.warehouse.definitions import macro

_OBJECTS = """
    select table_name as name from information_schema.tables where table_catalog = 'copy'
    union select function_name from duckdb_functions() where database_name = 'copy'
"""


def publish(edition: Outgoing, path: Path, scratch: Path) -> None:
    """Write the edition's tables, views and macros to the file, with a table that registers their names."""
    connection = edition.connection

    def may_replace(existing: Path) -> bool:
        is_the_warehouse = existing.resolve() == Path(edition.path or "").resolve()
        return not is_the_warehouse and _is_ours(existing, scratch)

    with replacing(path, may_replace) as draft:
        connection.execute(f"attach {sql.text(str(draft))} as copy (type duckdb, storage_version 'v1.0.0'); use copy")
        try:
            # The table macros read most of the tables, so only a whole copy has them.
            is_whole = not edition.selection.tables
            views = dict(edition.views)
            if is_whole:
                _copy_private_tables(connection)
                views["draws"] = macro("unpacked_draws", STORED)
            for name in (*edition.tables, *views):
                kind, query = ("view", views[name]) if name in views else ("table", f"from outgoing.{sql.name(name)}")
                connection.execute(f"create {kind} {sql.name(name)} as {query}")
                connection.execute("; ".join(edition.comments(name)))
            if is_whole:
                taken_names: list[str] = []
                is_copy = True
                connection.execute(macro("create_table_macros", "main", STORED, taken_names, is_copy))
            connection.execute(f"create table {REGISTER} as {_OBJECTS}; checkpoint copy")
        finally:
            connection.execute("use outgoing; detach copy")


def _copy_private_tables(connection: duckdb.DuckDBPyConnection) -> None:
    for name in (*listed.DRAWS, f"{STORED}acts"):
        connection.execute(f"create table {name} as from outgoing.{name}")
        connection.execute(f"comment on table {name} is 'Private. The views and the table macros read it.'")


def _is_ours(path: Path, scratch: Path) -> bool:
    """Whether the file holds just what its register lists. Replacing any other would lose a user's tables or views."""
    if path.with_name(f"{path.name}.wal").exists():
        return False
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        try:
            try:
                connection.execute(f"attach {sql.text(str(path))} as copy (type duckdb, read_only)")
            except duckdb.IOException:
                # A dashboard may hold the lock, and must not hold up the publish.
                unlocked = shutil.copyfile(path, scratch / "published")
                connection.execute(f"attach {sql.text(str(unlocked))} as copy (type duckdb, read_only)")
            # The register may leave itself out.
            return connection.execute(f"({_OBJECTS}) except from copy.{REGISTER}").fetchall() in ([], [(REGISTER,)])
        except duckdb.Error:
            return False
