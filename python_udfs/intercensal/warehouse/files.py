"""Opens a warehouse file safely. It waits for the lock, and refuses a file that is no warehouse or is too new."""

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

_HISTORY = "_intercensal_history"
# The named DuckDB instance that profiles.yml gives dbt, which thereby shares the attached warehouse.
_INSTANCE = ":memory:intercensal"


@dataclass(frozen=True)
class Warehouse:
    """An open warehouse, attached under the name `warehouse`. The public tables go by their bare names.

    `history` is the name of the private schema that keeps every release. `path` is None for a warehouse in memory.
    """

    connection: duckdb.DuckDBPyConnection
    path: Path | None
    history: str

    @property
    def schema(self) -> str:
        """The name of the schema that holds the public tables."""
        return self.rows("select current_schema() as name")[0]["name"]

    def rows(self, query: str, *parameters: object) -> list[dict[str, Any]]:
        """Run SQL, and return each row of its result as a dict."""
        cursor = self.connection.execute(query, parameters)
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit what the block writes, or none of it if the block raises."""
        self.connection.begin()
        try:
            yield
        except BaseException:
            # After a failed write, a second error here would hide the cause.
            with suppress(duckdb.Error):
                self.connection.rollback()
            raise
        self.connection.commit()

    def migrate(self) -> None:
        """Create the history, or bring that of an earlier version up to date. Call this inside a transaction."""
        macro("migrate", self.rows, "warehouse", self.history, [self.schema])

    def stored(self, table: str) -> str:
        """Return a subquery of all the rows of a history table. A table that the warehouse lacks has no rows.

        A warehouse that is opened read-only is not migrated, so this also reads the tables of earlier formats.
        """
        known = self._names_in_history()
        for name in (macro("stored_name", table), table):
            if name in known:
                return f"(from {self._history_in_sql}.{name})"
        # `acts` holds the review events: approvals, withdrawals and retirements. An earlier format had only the last.
        if table == "acts" and "retirements" in known:
            return macro("retirements_as_review_events", f"{self._history_in_sql}.retirements")
        columns = f"study varchar, release integer, {macro('history_columns')[table]}"
        return f"({macro('no_rows', columns)})"

    @property
    def states(self) -> str:
        """The relation of release states: each release with its `status`, `is_public`, `is_current` and so on.

        It is the warehouse's view, or the same select over the stored rows if no migration has made the view yet.
        """
        if "release_states" in self._names_in_history():
            return macro("states_in", self._history_in_sql)
        return macro("release_states", self.stored("releases"), self.stored("acts"))

    def users_tables(self) -> list[str]:
        """Return the names, in lower case, of the tables and views in the public schema that the user made."""
        return [row["name"] for row in self.rows(macro("users_tables", "warehouse", self.schema))]

    def has(self, table: str) -> bool:
        """Whether the public schema has a table or view of this name."""
        return table in macro("names_in_schema", self.rows, "warehouse", self.schema)

    @property
    def _history_in_sql(self) -> str:
        return f"warehouse.{sql.name(self.history)}"

    def _names_in_history(self) -> list[str]:
        return macro("names_in_schema", self.rows, "warehouse", self.history)


@contextmanager
def for_building(path: Path | None, scratch: Path, wait: float) -> Iterator[Warehouse]:
    """Open a warehouse for dbt to build in, and create the file if there is none. With no path it is in memory.

    DuckDB spills into the folder `scratch`. `wait` is how many seconds to wait for another program's lock.
    """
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
        if not _is_for_command_line(connection, path):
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


def _is_for_command_line(connection: duckdb.DuckDBPyConnection, path: Path | None) -> bool:
    """Whether the attached file is empty or was built by the command line, and not by a user or their dbt project."""
    schemas = _public_schemas(connection, path)
    if schemas:
        # The command line's public tables are in main. A user's dbt project puts them in main_intercensal.
        return "main" in schemas and schemas["main"] != "main_intercensal"
    # A first build that was killed may have left working tables, whose schemas start with main_.
    other_tables = connection.execute(
        "from information_schema.tables where table_catalog = 'warehouse' and not starts_with(table_schema, 'main_')"
    )
    return not other_tables.fetchall()


def empty_cache() -> None:
    """Make the command line's DuckDB free its cached data, for a large fit. A user's dbt project is not affected."""
    with duckdb.connect(_INSTANCE) as connection:
        # A low limit makes DuckDB drop its cache. The usual limit is then put back.
        with suppress(duckdb.Error):
            connection.execute("set memory_limit = '100MB'")
        _limit_memory(connection)


def _limit_memory(connection: duckdb.DuckDBPyConnection) -> None:
    """Limit DuckDB to half the memory, and leave the rest to the fits. Past that limit it spills to disk."""
    connection.execute(f"set memory_limit = '{resources.memory() // 2} bytes'")


@contextmanager
def with_releases(path: Path, schema: str | None, wait: float, *, read_only: bool = True) -> Iterator[Warehouse]:
    """Open a warehouse that holds at least one release, whether the command line or a dbt project built it.

    `schema` names the schema of the public tables, and is needed only if several dbt targets share the file.
    `wait` is how many seconds to wait for another program's lock.
    """
    if not path.exists():
        raise CommandError(f"{path} does not exist. Run intercensal build first.")
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as connection:
        _attach(connection, path, wait, read_only=read_only)
        targets = {public: target for target, public in _public_schemas(connection, path).items()}
        if schema is None and len(targets) > 1:
            raise CommandError(f"{path} has results in the schemas {listed(targets)}. Choose one with --schema.")
        schema = schema or next(iter(targets), "main")
        warehouse = Warehouse(connection, path, targets.get(schema, "") + _HISTORY)
        with suppress(duckdb.CatalogException):
            connection.execute(f"use warehouse.{sql.name(schema)}")
        if (
            schema not in targets
            or not warehouse.has("estimates")
            or not warehouse.rows(f"from {warehouse.stored('releases')} limit 1")
        ):
            if not targets and warehouse.has("estimates") and warehouse.has("releases"):
                raise CommandError(f"{path} is a published copy. Name the warehouse that it was published from.")
            raise CommandError(f"{path} holds no release in the schema {schema}. Run intercensal build first.")
        yield warehouse


def explain(error: object, path: Path | None) -> str:
    """Return a message for the user about a failure of the database or the disk."""
    text = str(error)
    if re.search("No space left|File too large|quota exceeded", text):
        return f"A write failed for lack of space. Every release in {path} is whole. Free some space, and run again."
    if "Out of Memory" in text:
        return "It ran out of memory. Build fewer studies at a time, list fewer methods, or give it more memory."
    return re.sub(r"\n\s*(LINE \d+:.*|\^+)", "", text).strip()


def _create(path: Path) -> None:
    """Create an empty DuckDB file. It is written under another name first, so that a kill cannot leave half a file."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.new")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        duckdb.connect(temporary).close()
        try:
            os.link(temporary, path)
        except OSError:
            # Either another build was first, or the file system has no links.
            if not path.exists() or path.stat().st_size == 0:
                temporary.replace(path)
    except (OSError, duckdb.Error) as error:
        raise CommandError(f"{path} cannot be created. {explain(error, path)}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _attach(connection: duckdb.DuckDBPyConnection, path: Path | None, wait: float, *, read_only: bool) -> None:
    """Attach the file under the name `warehouse`, trying for `wait` seconds while another program has it locked."""
    if path is not None and not _is_duckdb(path):
        raise CommandError(f"{path} is not a warehouse, nor any DuckDB file. It is untouched: name another file.")
    target = sql.text(":memory:" if path is None else str(path.absolute()))
    options = "type duckdb, read_only" if read_only else "type duckdb"
    deadline, announced = time.monotonic() + wait, False
    while True:
        try:
            connection.execute(f"attach {target} as warehouse ({options})")
            return
        except duckdb.Error as error:
            # "block" is taken out, so that an error about a damaged block does not pass for a lock.
            if not re.search("lock|used by another process|already open in", str(error).replace("block", "")):
                raise CommandError(f"{path} cannot be opened, and is untouched. {explain(error, path)}") from None
            if time.monotonic() >= deadline:
                process = re.search(r"PID \d+", str(error))
                holder = f" ({process[0]})" if process else ""
                raise CommandError(
                    f"{path} is locked by another program{holder}: "
                    "another build, or an open connection. Nothing was changed. Try again when it ends, "
                    "and point dashboards at what intercensal publish writes."
                ) from None
            if not announced:
                announce(f"{path} is locked; waiting up to {wait:g} seconds")
                announced = True
            time.sleep(0.2)


def _is_duckdb(path: Path) -> bool:
    """Whether the file starts with DuckDB's header."""
    try:
        with path.open("rb") as file:
            return file.read(12)[8:] == b"DUCK"
    except PermissionError:
        # On Windows a locked file cannot even be read. Attaching it tells a lock from a lack of rights.
        return True
    except OSError as error:
        raise CommandError(f"{path} is not a warehouse that can be opened: {error.strerror}.") from None


def _public_schemas(connection: duckdb.DuckDBPyConnection, path: Path | None) -> dict[str, str]:
    """Map the schema of each dbt target that has a history in the file to the schema of its public tables.

    Raises CommandError if a history has a format that is too new.
    """
    query = "select table_schema, table_name from information_schema.tables where table_catalog = 'warehouse'"
    tables = connection.execute(query).fetchall()
    histories = [schema for schema, table in tables if schema.endswith(_HISTORY) and table == "format"]
    candidates = sorted(schema for schema, table in tables if table == "estimate_history")
    for history in histories:
        rows = Warehouse(connection, path, history).rows
        version = macro("stored_format", rows, f"warehouse.{sql.name(history)}", ["format"])
        if refusal := macro("format_refusal", version, path):
            raise CommandError(refusal)
    targets = [history.removesuffix(_HISTORY) for history in histories]
    return {target: _likeliest_schema(target, candidates) for target in targets}


def _likeliest_schema(target: str, candidates: list[str]) -> str:
    """Choose a target's public schema among those with public tables. A project may have given it any name."""
    usual_names = [f"{target}_intercensal", target, "intercensal"]
    in_order = [
        *(name for name in usual_names if name in candidates),
        *(name for name in candidates if target in name),
        *candidates,
    ]
    return in_order[0] if in_order else target
