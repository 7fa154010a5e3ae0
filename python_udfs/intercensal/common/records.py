"""Puts tables of different columns into the one schema that a dbt Python model declares."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

# DuckDB's row group.
BATCH_ROWS = 122_880


def in_schema(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """Cast the table to the schema's types. It may lack some of the schema's columns, but may have no others."""
    if unknown := set(table.column_names) - set(schema.names):
        raise KeyError(f"Columns {sorted(unknown)} are not in the declared schema.")
    return table.cast(pa.schema(schema.field(name) for name in table.column_names))


def stream(parts: Iterable[tuple[str, pa.Table]], schema: pa.Schema) -> pa.RecordBatchReader:
    """Stream (study, table) pairs in the schema.

    The study's name and null columns for whatever a table lacks are added one batch at a time, to save memory.
    """

    def batches() -> Iterator[pa.RecordBatch]:
        for study, table in parts:
            for batch in table.to_batches(BATCH_ROWS):
                nulls = {kind: pa.nulls(len(batch), kind) for kind in set(schema.types)}
                columns = dict(zip(batch.column_names, batch.columns, strict=True))
                columns["study"] = pa.repeat(study, len(batch))
                yield pa.record_batch([columns.get(field.name, nulls[field.type]) for field in schema], schema=schema)

    return pa.RecordBatchReader.from_batches(schema, batches())


def drained(parts: list[tuple[str, pa.Table]]) -> Iterator[tuple[str, pa.Table]]:
    """Yield the parts in order while emptying the list, so that each can be freed once it is read."""
    parts.reverse()
    while parts:
        yield parts.pop()
