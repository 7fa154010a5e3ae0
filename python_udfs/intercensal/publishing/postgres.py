"""Publishes to PostgreSQL, through ADBC. Rows are staged, then swapped in by one transaction that blocks no reader.

Tables are emptied and refilled, never dropped, so users' views and grants on them survive.
"""

import re
from collections import Counter
from typing import Any
from urllib.parse import unquote

from intercensal.common import sql
from intercensal.common.problems import CommandError, listed
from intercensal.common.progress import announce
from intercensal.gate.listed import TABLES
from intercensal.publishing.outgoing import REGISTER, Outgoing
from intercensal.publishing.replacing import not_ours

_TYPES = {"VARCHAR": "text", "DOUBLE": "double precision"}
_ROWS_PER_BATCH = 100_000
_NAME_BYTES = 63


def publish(edition: Outgoing, address: str) -> str:
    """Write the edition's tables and views to the database, and return the address without its password."""
    try:
        import sqlglot
        from adbc_driver_postgresql import dbapi
    except ModuleNotFoundError:
        raise CommandError("Publishing to PostgreSQL needs the extra [postgres]: pip install '.[postgres]'") from None
    # The address for messages, without the password after the user's name and without its parameters.
    shown = re.sub(r"//([^:/]*):.*@", r"//\1@", re.sub(r"[?&](ssl)?password=[^&]*", "", address)).split("?")[0]
    _check_names(edition)
    _check_labels(edition)
    views = {
        name: sqlglot.transpile(query, read="duckdb", write="postgres", comments=False, identify=True)[0]
        for name, query in edition.views.items()
    }
    try:
        with dbapi.connect(address) as connection, connection.cursor() as cursor:
            _write(cursor, edition, views)
            connection.commit()
    except dbapi.Error as error:
        raise CommandError(f"Nothing was published to {shown}. {_without_password(str(error), address)}") from None
    return shown


def _clipped(name: str) -> str:
    """Return a name cut to the length that PostgreSQL keeps."""
    return name.encode()[:_NAME_BYTES].decode(errors="ignore")


def _check_names(edition: Outgoing) -> None:
    """Refuse a view whose columns would have the same name once PostgreSQL cuts them, and warn of any that it cuts."""
    for view in edition.views:
        names = edition.relation(view).columns
        counts = Counter(map(_clipped, names))
        if alike := [name for name in names if counts[_clipped(name)] > 1]:
            raise CommandError(
                f"Nothing was published. PostgreSQL keeps only the first {_NAME_BYTES} bytes of a name, in which the "
                f"columns {listed(alike)} of {view} are the same. Shorten one in the study's inputs and settings."
            )
        for name in names:
            if _clipped(name) != name:
                announce(f'warning: PostgreSQL shortens the column "{name}" of {view} to "{_clipped(name)}".')


def _check_labels(edition: Outgoing) -> None:
    """Refuse text with a NUL character, which PostgreSQL cannot hold."""
    for name in edition.tables:
        relation = edition.relation(name)
        texts = [
            sql.name(column) for column, kind in zip(relation.columns, relation.types, strict=True) if kind == "VARCHAR"
        ]
        has_nul = " or ".join(f"contains({text}, chr(0))" for text in texts)
        if faulty := edition.rows(f"select {', '.join(texts)} from {name} where {has_nul} limit 1"):
            row = faulty[0]
            column, label = next((column, text) for column, text in row.items() if "\0" in (text or ""))
            raise CommandError(
                f"Nothing was published. The study {row['study']} has the {column} {label[:120]!r}, with a NUL "
                "character, which PostgreSQL cannot hold. Releases keep their labels, so mend the input, build it "
                "under a new name, and retire the old one with intercensal retire."
            )


def _write(cursor: Any, edition: Outgoing, views: dict[str, str]) -> None:
    """Replace what was published before with the edition. `views` has each view's select, in PostgreSQL's dialect."""
    _take_turn(cursor)
    cursor.execute(
        "select relname::text from pg_class join pg_namespace on pg_namespace.oid = relnamespace where nspname = "
        "current_schema()"
    )
    present = {name for (name,) in cursor.fetchall()}
    registered = _registered(cursor, present)
    if taken := [name for name in edition.names if name in present and name not in registered]:
        raise not_ours(f"The table or view {taken[0]}")
    study_views = {f"study_{study}" for study in edition.studies}
    for name in (registered.keys() & study_views) - views.keys():
        _drop_if_unused(cursor, name)
    if "releases" in registered:
        _warn_of_another_warehouse(cursor, edition)

    for name in edition.tables:
        _create_or_extend(cursor, edition, name, registered.get(name))
        with edition.relation(name).to_arrow_reader(_ROWS_PER_BATCH) as batches:
            cursor.adbc_ingest(f"staged_{name}", batches, mode="create", temporary=True)
    for name in edition.tables:
        columns = ", ".join(map(sql.name, edition.relation(name).columns))
        cursor.execute(f"delete from {name}")
        cursor.execute(f"insert into {name} ({columns}) select {columns} from pg_temp.staged_{name}")
        cursor.execute(f"analyze {name}")
    # What was published before, and is not now, would be out of date, and might show what is now kept back.
    for name in sorted((registered.keys() & {*TABLES, "draws"}) - {*edition.tables}):
        cursor.execute(f"delete from {name}")
    # Replacing a view locks its readers out, so one that is right is left alone.
    for name, query in views.items():
        if registered.get(name) != query:
            if name in registered:
                _rename_columns(cursor, edition, name)
            cursor.execute(f"create or replace view {sql.name(name)} as {query}")
            _register(cursor, edition, name, query)


def _take_turn(cursor: Any) -> None:
    """Confine the transaction to the first schema of the search path, and wait for any other publisher to finish."""
    cursor.execute(
        "select set_config('search_path', quote_ident(current_schema()), true), "
        "set_config('standard_conforming_strings', 'on', true)"
    )
    cursor.fetchall()
    cursor.execute(f"select 1 from pg_advisory_xact_lock(hashtext('{REGISTER}'))")
    cursor.fetchall()


def _registered(cursor: Any, present: set[str]) -> dict[str, str]:
    """Return the definition of each `present` table or view that intercensal made. Creates the register if need be."""
    if REGISTER not in present:
        cursor.execute(f"create table {REGISTER} (name text primary key, definition text)")
        cursor.execute(
            f"comment on table {REGISTER} is 'What intercensal has published here. It touches nothing else.'"
        )
    cursor.execute(f"select name, definition from {REGISTER}")
    return {name: definition for name, definition in cursor.fetchall() if name in present}


def _warn_of_another_warehouse(cursor: Any, edition: Outgoing) -> None:
    cursor.execute("select distinct study from releases order by 1")
    known = set(edition.studies)
    if gone := [study for (study,) in cursor.fetchall() if study not in known]:
        announce(f"warning: this replaces {listed(gone)}, from another warehouse. Give each a schema of its own.")


def _create_or_extend(cursor: Any, edition: Outgoing, name: str, registered_columns: str | None) -> None:
    """Create a table that has no `registered_columns`, or add to it the columns that a later version has brought."""
    relation = edition.relation(name)
    definitions = [
        f"{sql.name(column)} {_TYPES.get(str(kind), kind)}"
        for column, kind in zip(relation.columns, relation.types, strict=True)
    ]
    columns = ", ".join(definitions)
    if registered_columns == columns:
        return
    if registered_columns is None:
        index = "study, release" if "release" in relation.columns else "study"
        cursor.execute(f"create table {name} ({columns})")
        cursor.execute(f"create index on {name} ({index})")
    else:
        for definition in definitions:
            cursor.execute(f"alter table {name} add column if not exists {definition}")
    _register(cursor, edition, name, columns)


def _drop_if_unused(cursor: Any, name: str) -> None:
    """Drop the view of a study that is no longer published. While a user's view rests on it, it stays, and is empty."""
    # This finds what depends on the view, apart from the rewrite rule that defines the view itself.
    cursor.execute(
        f"select 1 from pg_depend where refobjid = {sql.text(sql.name(name))}::regclass and deptype = 'n' "
        "and objid not in (select oid from pg_rewrite where ev_class = refobjid)"
    )
    if not cursor.fetchall():
        cursor.execute(f"drop view {sql.name(name)}")
        cursor.execute(f"delete from {REGISTER} where name = {sql.text(name)}")


def _rename_columns(cursor: Any, edition: Outgoing, name: str) -> None:
    """Give a view's columns their new names in place, which keeps grants. If their number has changed, drop it."""
    cursor.execute(
        f"select attname::text from pg_attribute where attrelid = {sql.text(sql.name(name))}::regclass and attnum > 0 "
        "order by attnum"
    )
    old, new = [column for (column,) in cursor.fetchall()], edition.relation(name).columns
    if len(old) != len(new):
        cursor.execute(f"drop view {sql.name(name)}")
        return
    changed = {k: after for k, after in enumerate(new) if old[k] != _clipped(after)}
    # Two columns may swap names, so each goes by way of a temporary one.
    renamings = [(old[k], f"renaming_{k}") for k in changed]
    renamings += [(f"renaming_{k}", after) for k, after in changed.items()]
    for before, after in renamings:
        cursor.execute(f"alter view {sql.name(name)} rename column {sql.name(before)} to {sql.name(after)}")


def _register(cursor: Any, edition: Outgoing, name: str, definition: str) -> None:
    """Comment on a table or view, and record in the register that intercensal made it, with its definition."""
    for statement in edition.comments(name):
        cursor.execute(statement)
    cursor.execute(f"delete from {REGISTER} where name = {sql.text(name)}")
    cursor.execute(f"insert into {REGISTER} values ({sql.text(name)}, {sql.text(definition)})")


def _without_password(message: str, address: str) -> str:
    """Return the message with every piece of the address's password starred out.

    libpq quotes the pieces of an address that it cannot parse, and those may be pieces of the password.
    """
    secrets = [*re.findall(r"//[^:/]*:(.*)@", address), *re.findall(r"password=([^&]*)", address)]
    pieces = set()
    for secret in secrets:
        for form in (secret, unquote(secret)):
            pieces.update([form, *re.split(r"[@/:?#&=,]", form)])
    for piece in sorted(filter(None, pieces), key=len, reverse=True):
        message = message.replace(piece, "***")
    return " ".join(message.split())
