"""Writes one table as a Parquet or CSV file."""

from codecs import BOM_UTF8
from collections.abc import Callable
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as parquet

from intercensal.common import sql
from intercensal.publishing.outgoing import Outgoing
from intercensal.publishing.replacing import replacing

_ROWS_PER_GROUP = 250_000


def write_parquet(edition: Outgoing, name: str, path: Path) -> None:
    """Write a table, with its description and those of its columns as metadata."""
    described = edition.describe(name)
    # A reader left open by a failed write would block the connection, and hide the cause.
    with edition.relation(name).to_arrow_reader(_ROWS_PER_GROUP) as batches:
        fields = [field.with_metadata({"description": described.columns[field.name]}) for field in batches.schema]
        with parquet.ParquetWriter(path, pa.schema(fields, {"description": described.text})) as writer:
            for batch in batches:
                writer.write_batch(batch)


def write_csv(edition: Outgoing, name: str, path: Path, *, bom: bool, with_caveats: bool) -> None:
    """Write a table as CSV, starting with a byte-order mark if `bom`.

    A spreadsheet would run text that starts like a formula, so such text gets an apostrophe in front.
    """
    relation = _with_caveats(edition, name) if with_caveats else edition.relation(name)
    columns: list[str] = []
    for column, kind in zip(relation.columns, relation.types, strict=True):
        header = f"'{column}" if column.lstrip().startswith(tuple("=+-@")) else column
        if bom and not columns:
            header = f"\ufeff{header}"
        value = _as_plain_text(sql.name(column)) if str(kind) == "VARCHAR" else sql.name(column)
        columns.append(f"{value} as {sql.name(header)}")
    rows = f"select {', '.join(columns)} from ({relation.sql_query()})"
    edition.connection.execute(f"copy ({rows}) to {sql.text(str(path))} (format csv, header)")


def _as_plain_text(column: str) -> str:
    """Return the SQL that puts an apostrophe before text that starts like a formula and is not just a number."""
    is_formula = rf"regexp_matches({column}, '^\s*[=+\-@]') and not regexp_full_match({column}, '-?[0-9.]*')"
    return f"if({is_formula}, '''' || {column}, {column})"


def _with_caveats(edition: Outgoing, name: str) -> duckdb.DuckDBPyRelation:
    """Return the table with a last column `caveat` if any study has one, since a CSV file has no room for notes."""
    relation = edition.relation(name)
    if "caveat" in relation.columns or not edition.caveats:
        return relation
    study = "published.study" if "study" in relation.columns else sql.text(name.removeprefix("study_"))
    caveat = f"select caveat from releases where releases.study = {study} and is_current"
    return edition.connection.sql(f"select *, ({caveat}) as caveat from {sql.name(name)} as published")


def publish_table(edition: Outgoing, path: Path, write: Callable[[Outgoing, str, Path], None]) -> None:
    """Write the one table that was asked for, or else `estimates`. Only a file with the same header is replaced."""
    (name,) = edition.selection.tables or ("estimates",)
    header = ",".join(edition.relation(name).columns[:10]).encode()

    def is_ours(existing: Path) -> bool:
        with existing.open("rb") as file:
            return file.read(len(header) + 3).removeprefix(BOM_UTF8).startswith(header)

    with replacing(path, is_ours) as draft:
        write(edition, name, draft)
