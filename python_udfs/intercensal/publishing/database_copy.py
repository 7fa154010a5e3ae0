"""A DuckDB file in the storage format of version 1.0, which the drivers of BI tools can open."""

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


def publish(figures: Outgoing, path: Path, scratch: Path) -> None:
    connection = figures.connection
    with replacing(
        path, lambda existing: existing.resolve() != Path(figures.path or "").resolve() and _is_ours(existing, scratch)
    ) as draft:
        connection.execute(f"attach {sql.text(str(draft))} as copy (type duckdb, storage_version 'v1.0.0'); use copy")
        try:
            # The table macros read most tables, so a copy of some has none.
            is_whole = not figures.selection[1]
            for name in (*listed.DRAWS, f"{STORED}acts") * is_whole:
                connection.execute(f"create table {name} as from outgoing.{name}")
                connection.execute(f"comment on table {name} is 'Private. The views and the table macros read it.'")
            views = figures.views | ({"draws": macro("unpacked_draws", STORED)} if is_whole else {})
            for name in (*figures.tables, *views):
                kind, query = ("view", views[name]) if name in views else ("table", f"from outgoing.{sql.name(name)}")
                connection.execute(f"create {kind} {sql.name(name)} as {query}")
                connection.execute("; ".join(figures.comments(name)))
            if is_whole:
                connection.execute(macro("create_table_macros", "main", STORED, [], True))
            connection.execute(f"create table {REGISTER} as {_OBJECTS}; checkpoint copy")
        finally:
            connection.execute("use outgoing; detach copy")


def _is_ours(path: Path, scratch: Path) -> bool:
    """True if the file holds just what its register lists: a user's own view in it would be lost."""
    if path.with_name(f"{path.name}.wal").exists():
        return False
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        try:
            try:
                connection.execute(f"attach {sql.text(str(path))} as copy (type duckdb, read_only)")
            except duckdb.IOException:
                # A dashboard may hold the lock, and must not hold up the publish.
                connection.execute(
                    f"attach {sql.text(str(shutil.copyfile(path, scratch / 'published')))} as copy (type duckdb, "
                    "read_only)"
                )
            return connection.execute(f"({_OBJECTS}) except from copy.{REGISTER}").fetchall() in ([], [(REGISTER,)])
        except duckdb.Error:
            return False
