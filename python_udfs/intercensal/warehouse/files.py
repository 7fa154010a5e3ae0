"""Opens a warehouse file safely: waits for its lock, and refuses what is not ours or is too new."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from intercensal.common import resources, sql
from intercensal.common.problems import CommandError, listed
from intercensal.common.progress import announce
from intercensal.warehouse.definitions import macro

FORMAT_VERSION = 2
_HISTORY = "_intercensal_history"
_INSTANCE = ":memory:intercensal"


@dataclass(frozen=True)
class Warehouse:
    """A connection on which the public tables go by their bare names."""

    connection: duckdb.DuckDBPyConnection
    path: Path | None
    # The schema of the private tables behind them.
    history: str

    @property
    def schema(self) -> str:
        """That of the public tables."""
        return self.rows("select current_schema() as name")[0]["name"]

    def rows(self, query: str, *parameters: object) -> list[dict[str, Any]]:
        cursor = self.connection.execute(query, parameters)
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    def stored(self, table: str) -> str:
        """A select of all the rows of a private table, in any format. One that the warehouse lacks has no rows."""
        known, schema = self.private_tables(), f"warehouse.{sql.name(self.history)}"
        if names := [name for name in (macro("stored_name", table), table) if name in known]:
            return f"(from {schema}.{names[0]})"
        if table == "acts" and "retirements" in known:
            return macro("acts_of_format_1", f"{schema}.retirements")
        columns = f"study varchar, release integer, {macro('history_columns')[table]}"
        return f"({macro('no_rows', columns)})"

    @property
    def states(self) -> str:
        """A select of each release with what it is now: see macros/review/states.sql."""
        return macro("release_states", self.stored("releases"), self.stored("acts"))

    def private_tables(self) -> list[str]:
        listing = "select table_name from duckdb_tables() where (database_name, schema_name) = ('warehouse', ?)"
        return [row["table_name"] for row in self.rows(listing, self.history)]

    def users_tables(self) -> list[str]:
        """The tables and views beside the public ones that the package did not make, in lower case."""
        return [row["name"] for row in self.rows(macro("users_tables", "warehouse", self.schema))]

    def has(self, table: str) -> bool:
        query = (
            "from information_schema.tables where table_catalog = 'warehouse' and table_schema = current_schema() and "
            "table_name = ?"
        )
        return bool(self.rows(query, table))


@contextmanager
def for_building(path: Path | None, scratch: Path, wait: float) -> Iterator[Warehouse]:
    """Attach the file, or with None a warehouse in memory, to the instance that profiles.yml names."""
    if path is not None and (not path.exists() or (path.is_file() and path.stat().st_size == 0)):
        _create(path)
    connection = duckdb.connect(_INSTANCE)
    connection.execute("set autoinstall_known_extensions = false")
    _limit_memory(connection)
    connection.execute(f"set threads = {resources.cores()}")
    with suppress(duckdb.Error):
        connection.execute(f"set temp_directory = {sql.text(str(scratch / 'spill'))}")
    _attach(connection, path, wait, read_only=False)
    try:
        schemas = _public_schemas(connection, path)
        tables = (
            "select 1 from information_schema.tables where table_catalog = 'warehouse' and table_schema not like "
            "'main\\_%' escape '\\'"
        )
        if schemas.get("main") == "main_intercensal" or (
            "main" not in schemas and (schemas or connection.execute(tables).fetchall())
        ):
            raise CommandError(
                f"{path} is a DuckDB file that intercensal build did not make. It is untouched: name a new file."
            )
        connection.execute("use warehouse.main")
        yield Warehouse(connection, path, f"main{_HISTORY}")
    finally:
        # A failed checkpoint loses nothing: the log beside the file is replayed at the next open.
        with suppress(duckdb.Error):
            connection.execute("use memory; detach warehouse")
        connection.close()


def empty_cache() -> None:
    """Hand the memory of the command line's DuckDB to a large fit. A user's dbt project is not reached."""
    with duckdb.connect(_INSTANCE) as connection:
        with suppress(duckdb.Error):
            connection.execute("set memory_limit = '100MB'")
        _limit_memory(connection)


def _limit_memory(connection: duckdb.DuckDBPyConnection) -> None:
    """The fits need the other half. Past its own, DuckDB spills to disk."""
    connection.execute(f"set memory_limit = '{resources.memory() // 2} bytes'")


@contextmanager
def with_releases(path: Path, schema: str | None, wait: float, *, read_only: bool = True) -> Iterator[Warehouse]:
    """`schema` is that of the public tables, needed only if several dbt targets share the file."""
    if not path.exists():
        raise CommandError(f"{path} does not exist. Run intercensal build first.")
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        _attach(connection, path, wait, read_only=read_only)
        found = {public: target for target, public in _public_schemas(connection, path).items()}
        if schema is None and len(found) > 1:
            raise CommandError(f"{path} has results in the schemas {listed(found)}. Choose one with --schema.")
        schema = schema or next(iter(found), "main")
        warehouse = Warehouse(connection, path, found.get(schema, "") + _HISTORY)
        with suppress(duckdb.CatalogException):
            connection.execute(f"use warehouse.{sql.name(schema)}")
        if (
            schema not in found
            or not warehouse.has("estimates")
            or not warehouse.rows(f"from {warehouse.stored('releases')} limit 1")
        ):
            if not found and warehouse.has("estimates") and warehouse.has("releases"):
                raise CommandError(f"{path} is a published copy. Name the warehouse that it was published from.")
            raise CommandError(f"{path} holds no release in the schema {schema}. Run intercensal build first.")
        yield warehouse


def explain(error: object, path: Path | None) -> str:
    """A failure of the database or the disk, in plain words."""
    text = str(error)
    if re.search("No space left|File too large|quota exceeded", text):
        return f"A write failed for lack of space. Every release in {path} is whole. Free some space, and run again."
    if "Out of Memory" in text:
        return "It ran out of memory. Build fewer studies at a time, list fewer methods, or give it more memory."
    return re.sub(r"\n\s*(LINE \d+:.*|\^+)", "", text).strip()


def _create(path: Path) -> None:
    """Under another name first: a kill must not leave half a header, which no later build could open."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        duckdb.connect(draft).close()
        try:
            os.link(draft, path)
        except OSError:
            # Either another build was first, or the file system has no links.
            if not path.exists() or path.stat().st_size == 0:
                draft.replace(path)
    except (OSError, duckdb.Error) as error:
        raise CommandError(f"{path} cannot be created. {explain(error, path)}") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _attach(connection: duckdb.DuckDBPyConnection, path: Path | None, wait: float, *, read_only: bool) -> None:
    if path is not None and not _is_duckdb(path):
        raise CommandError(f"{path} is not a warehouse, nor any DuckDB file. It is untouched: name another file.")
    target = sql.text(":memory:" if path is None else str(path.absolute()))
    deadline, announced = time.monotonic() + wait, False
    while True:
        try:
            connection.execute(f"attach {target} as warehouse (type duckdb{', read_only' * read_only})")
            return
        except duckdb.Error as error:
            if not re.search("lock|used by another process|already open in", str(error).replace("block", "")):
                raise CommandError(f"{path} cannot be opened, and is untouched. {explain(error, path)}") from None
            if time.monotonic() >= deadline:
                holder = re.search(r"PID \d+", str(error))
                raise CommandError(
                    f"{path} is locked by another program{f' ({holder[0]})' if holder else ''}: "
                    "another build, or an open connection. Nothing was changed. Try again when it ends, "
                    "and point dashboards at what intercensal publish writes."
                ) from None
            if not announced:
                announce(f"{path} is locked; waiting up to {wait:g} seconds")
                announced = True
            time.sleep(0.2)


def _is_duckdb(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(12)[8:] == b"DUCK"
    except PermissionError:
        # On Windows a locked file cannot even be read. Attaching it tells a lock from a lack of rights.
        return True
    except OSError as error:
        raise CommandError(f"{path} is not a warehouse that can be opened: {error.strerror}.") from None


def _public_schemas(connection: duckdb.DuckDBPyConnection, path: Path | None) -> dict[str, str]:
    """dbt target schema -> the schema of its public tables."""
    query = "select table_schema, table_name from information_schema.tables where table_catalog = 'warehouse'"
    tables = connection.execute(query).fetchall()
    found = {}
    for schema, table in tables:
        if schema.endswith(_HISTORY) and table == "format":
            version = connection.execute(f"select max(version) from warehouse.{sql.name(schema)}.format").fetchall()[0][
                0
            ]
            if version > FORMAT_VERSION:
                raise CommandError(
                    f"{path} has format {version}, and this version of intercensal knows formats up to "
                    f"{FORMAT_VERSION}. It is untouched. Upgrade intercensal."
                )
            target = schema.removesuffix(_HISTORY)
            # A project's generate_schema_name may put the public tables anywhere.
            holders = sorted(name for name, table in tables if table == "estimate_history")
            usual = [
                f"{target}_intercensal",
                target,
                "intercensal",
                *(one for one in holders if target in one),
                *holders,
            ]
            found[target] = next((name for name in usual if name in holders), target)
    return found
