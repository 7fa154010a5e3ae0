"""PostgreSQL, through ADBC. Rows are staged, then swapped in by one transaction that never blocks a reader.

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


def publish(figures: Outgoing, address: str) -> str:
    """Returns the address without its password."""
    try:
        import sqlglot
        from adbc_driver_postgresql import dbapi
    except ModuleNotFoundError:
        raise CommandError("Publishing to PostgreSQL needs the extra [postgres]: pip install '.[postgres]'") from None
    shown = re.sub(r"//([^:/]*):.*@", r"//\1@", re.sub(r"[?&](ssl)?password=[^&]*", "", address)).split("?")[0]
    _check_names(figures)
    _check_labels(figures)
    views = {
        name: sqlglot.transpile(query, read="duckdb", write="postgres", comments=False, identify=True)[0]
        for name, query in figures.views.items()
    }
    try:
        with dbapi.connect(address) as connection, connection.cursor() as cursor:
            _write(cursor, figures, views)
            connection.commit()
    except dbapi.Error as error:
        raise CommandError(f"Nothing was published to {shown}. {_without_password(str(error), address)}") from None
    return shown


def _clipped(name: str) -> str:
    """A name as PostgreSQL keeps it."""
    return name.encode()[:_NAME_BYTES].decode(errors="ignore")


def _check_names(figures: Outgoing) -> None:
    """A study's own name is short enough, but those of its columns are the user's."""
    for view in figures.views:
        names = figures.relation(view).columns
        counts = Counter(map(_clipped, names))
        if alike := [name for name in names if counts[_clipped(name)] > 1]:
            raise CommandError(
                f"Nothing was published. PostgreSQL keeps only the first {_NAME_BYTES} bytes of a name, in which the "
                f"columns {listed(alike)} of {view} are the same. Shorten one in the study's inputs and settings."
            )
        for name in (name for name in names if _clipped(name) != name):
            announce(f'warning: PostgreSQL shortens the column "{name}" of {view} to "{_clipped(name)}".')


def _check_labels(figures: Outgoing) -> None:
    for name in figures.tables:
        relation = figures.relation(name)
        texts = [sql.name(one) for one, kind in zip(relation.columns, relation.types, strict=True) if kind == "VARCHAR"]
        has_nul = " or ".join(f"contains({text}, chr(0))" for text in texts)
        for row in figures.rows(f"select {', '.join(texts)} from {name} where {has_nul} limit 1"):
            column, label = next((column, text) for column, text in row.items() if "\0" in (text or ""))
            raise CommandError(
                f"Nothing was published. The study {row['study']} has the {column} {label[:120]!r}, with a NUL "
                "character, which PostgreSQL cannot hold. Releases keep their labels, so mend the input, build it "
                "under a new name, and retire the old one with intercensal retire."
            )


def _write(cursor: Any, figures: Outgoing, views: dict[str, str]) -> None:
    # Only the first schema of the search path is looked at or written to. Publishers take turns.
    cursor.execute(
        "select set_config('search_path', quote_ident(current_schema()), true), "
        "set_config('standard_conforming_strings', 'on', true)"
    )
    cursor.fetchall()
    cursor.execute(f"select 1 from pg_advisory_xact_lock(hashtext('{REGISTER}'))")
    cursor.fetchall()
    cursor.execute(
        "select relname::text from pg_class join pg_namespace on pg_namespace.oid = relnamespace where nspname = "
        "current_schema()"
    )
    present = {name for (name,) in cursor.fetchall()}
    if REGISTER not in present:
        cursor.execute(f"create table {REGISTER} (name text primary key, definition text)")
        cursor.execute(
            f"comment on table {REGISTER} is 'What intercensal has published here. It touches nothing else.'"
        )
    cursor.execute(f"select name, definition from {REGISTER}")
    ours = {name: definition for name, definition in cursor.fetchall() if name in present}
    for name in (present & set(figures.names)) - set(ours):
        raise not_ours(f"The table or view {name}")
    for name in ours.keys() & {f"study_{study}" for study in figures.studies} - views.keys():
        _drop_if_unused(cursor, name)

    if "releases" in ours:
        cursor.execute("select distinct study from releases order by 1")
        kept = set(figures.studies)
        if gone := [study for (study,) in cursor.fetchall() if study not in kept]:
            announce(f"warning: this replaces {listed(gone)}, from another warehouse. Give each a schema of its own.")

    for name in figures.tables:
        relation = figures.relation(name)
        columns = ", ".join(
            f"{sql.name(column)} {_TYPES.get(str(kind), kind)}"
            for column, kind in zip(relation.columns, relation.types, strict=True)
        )
        if name not in ours:
            cursor.execute(f"create table {name} ({columns})")
            cursor.execute(f"create index on {name} (study{', release' * ('release' in relation.columns)})")
        elif ours[name] != columns:
            # A later version adds columns at the end.
            for column in columns.split(", "):
                cursor.execute(f"alter table {name} add column if not exists {column}")
        if ours.get(name) != columns:
            _register(cursor, figures, name, columns)
        with relation.to_arrow_reader(_ROWS_PER_BATCH) as batches:
            cursor.adbc_ingest(f"staged_{name}", batches, mode="create", temporary=True)
    for name in figures.tables:
        columns = ", ".join(map(sql.name, figures.relation(name).columns))
        cursor.execute(f"delete from {name}")
        cursor.execute(f"insert into {name} ({columns}) select {columns} from pg_temp.staged_{name}")
        cursor.execute(f"analyze {name}")
    # What was published before, and is not now, would be out of date, and might show what is now kept back.
    for name in sorted(ours.keys() & {*TABLES, "draws"} - {*figures.tables}):
        cursor.execute(f"delete from {name}")
    # Replacing a view locks its readers out, so one that is right is left alone.
    for name, query in views.items():
        if ours.get(name) != query:
            if name in ours:
                _rename_columns(cursor, figures, name)
            cursor.execute(f"create or replace view {sql.name(name)} as {query}")
            _register(cursor, figures, name, query)


def _drop_if_unused(cursor: Any, name: str) -> None:
    """The view of a study that is no longer published stays, empty, while a user's view rests on it."""
    cursor.execute(
        f"select 1 from pg_depend where refobjid = {sql.text(sql.name(name))}::regclass and deptype = 'n' "
        "and objid not in (select oid from pg_rewrite where ev_class = refobjid)"
    )
    if not cursor.fetchall():
        cursor.execute(f"drop view {sql.name(name)}")
        cursor.execute(f"delete from {REGISTER} where name = {sql.text(name)}")


def _rename_columns(cursor: Any, figures: Outgoing, name: str) -> None:
    """A study's columns can be renamed in place, which keeps grants. A view of another shape must be dropped."""
    cursor.execute(
        f"select attname::text from pg_attribute where attrelid = {sql.text(sql.name(name))}::regclass and attnum > 0 "
        "order by attnum"
    )
    old, new = [column for (column,) in cursor.fetchall()], figures.relation(name).columns
    if len(old) != len(new):
        cursor.execute(f"drop view {sql.name(name)}")
        return
    changed = [
        (before, f"renaming_{k}", after)
        for k, (before, after) in enumerate(zip(old, new, strict=True))
        if before != _clipped(after)
    ]
    for step in (0, 1):
        for names in changed:
            cursor.execute(
                f"alter view {sql.name(name)} rename column {sql.name(names[step])} to {sql.name(names[step + 1])}"
            )


def _register(cursor: Any, figures: Outgoing, name: str, definition: str) -> None:
    for statement in figures.comments(name):
        cursor.execute(statement)
    cursor.execute(f"delete from {REGISTER} where name = {sql.text(name)}")
    cursor.execute(f"insert into {REGISTER} values ({sql.text(name)}, {sql.text(definition)})")


def _without_password(message: str, address: str) -> str:
    """libpq quotes the pieces of an address that it cannot parse, and those may be pieces of the password."""
    secrets = [*re.findall(r"//[^:/]*:(.*)@", address), *re.findall(r"password=([^&]*)", address)]
    pieces = {
        piece
        for secret in secrets
        for form in (secret, unquote(secret))
        for piece in (form, *re.split(r"[@/:?#&=,]", form))
    }
    for piece in sorted(filter(None, pieces), key=len, reverse=True):
        message = message.replace(piece, "***")
    return " ".join(message.split())
