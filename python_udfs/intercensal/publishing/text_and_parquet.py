"""One table as a Parquet or CSV file."""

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


def write_parquet(figures: Outgoing, name: str, path: Path) -> None:
    described = figures.describe(name)
    # A reader left open by a failed write would block the connection, and hide the cause.
    with figures.relation(name).to_arrow_reader(_ROWS_PER_GROUP) as batches:
        fields = [field.with_metadata({"description": described.columns[field.name]}) for field in batches.schema]
        with parquet.ParquetWriter(path, pa.schema(fields, {"description": described.text})) as writer:
            for batch in batches:
                writer.write_batch(batch)


def write_csv(figures: Outgoing, name: str, path: Path, *, bom: bool, with_caveats: bool) -> None:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe in front."""
    relation = _with_caveats(figures, name) if with_caveats else figures.relation(name)
    columns: list[str] = []
    for column, kind in zip(relation.columns, relation.types, strict=True):
        value = sql.name(column)
        is_formula = rf"regexp_matches({value}, '^\s*[=+\-@]') and not regexp_full_match({value}, '-?[0-9.]*')"
        mark = "\ufeff" if bom and not columns else ""
        header = sql.name(mark + (f"'{column}" if column.lstrip().startswith(tuple("=+-@")) else column))
        columns.append(
            f"if({is_formula}, '''' || {value}, {value}) as {header}"
            if str(kind) == "VARCHAR"
            else f"{value} as {header}"
        )
    rows = f"select {', '.join(columns)} from ({relation.sql_query()})"
    figures.connection.execute(f"copy ({rows}) to {sql.text(str(path))} (format csv, header)")


def _with_caveats(figures: Outgoing, name: str) -> duckdb.DuckDBPyRelation:
    """A CSV file has no room for notes, so a caveat is a last column."""
    relation = figures.relation(name)
    if "caveat" in relation.columns or not figures.caveats:
        return relation
    study = "own.study" if "study" in relation.columns else sql.text(name.removeprefix("study_"))
    caveat = f"select caveat from releases where releases.study = {study} and is_current"
    return figures.connection.sql(f"select *, ({caveat}) as caveat from {sql.name(name)} as own")


def publish_table(figures: Outgoing, path: Path, write: Callable[[Outgoing, str, Path], None]) -> None:
    """The one that was asked for, or else `estimates`. It replaces only a file that starts as that table does."""
    (name,) = figures.selection[1] or ("estimates",)
    header = ",".join(figures.relation(name).columns[:10]).encode()

    def is_ours(existing: Path) -> bool:
        with existing.open("rb") as file:
            return file.read(len(header) + 3).removeprefix(BOM_UTF8).startswith(header)

    with replacing(path, is_ours) as draft:
        write(figures, name, draft)
