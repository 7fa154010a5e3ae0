"""Gives a build what it stores of the gate's work: the figures behind `published_*`, and which are withheld."""

from typing import get_args

import duckdb
import polars as pl
import pyarrow as pa

from intercensal.common.records import in_schema, stream
from intercensal.warehouse.definitions import macro

_WITHHELD = """
    select distinct $rule as rule, withhold_below, withhold_cv_above, level, area, stratum, category, period
    from withheld inner join guarded using (stack) where study = $study and release = $release
"""


def records_to_store(wanted: duckdb.DuckDBPyRelation, session: duckdb.DuckDBPyConnection) -> pa.RecordBatchReader:
    """Take the `wanted` releases through the gate, and return the rows to add to the history.

    `wanted` has the rows of int_protection__releases: each release to protect, with its `stage`, a digest of its `rule`
    and the schema of the `history`. In the result, `record` names the table that will keep each row.
    """
    tables = macro("history_columns")
    columns = f"record varchar, study varchar, release integer, {tables['protected_cells']}, "
    columns += "withhold_below double, withhold_cv_above double"
    schema = session.sql(macro("no_rows", columns)).to_arrow_table().schema
    releases = pl.DataFrame(wanted.to_arrow_table())
    parts = _through_the_gate(releases, session, schema) if releases.height else []
    return stream(parts, schema)


def _through_the_gate(
    releases: pl.DataFrame, session: duckdb.DuckDBPyConnection, schema: pa.Schema
) -> list[tuple[str, pa.Table]]:
    """Return each study's records. The gate runs for public releases, then embargoed ones, and then drafts."""
    from intercensal.gate.edition import Edition, Stage, pass_gate
    from intercensal.gate.statements import frame

    history = releases["history"][0]
    names = macro("names_of", macro("history_columns")["protected_cells"])
    cells = f"""
        select {names} from (
            select *, $rule as rule from leaving_estimates where is_published
            union all by name
            select *, $rule as rule from leaving_totals
        )
        where study = $study and release = $release
    """

    def stored(table: str) -> str:
        """Return a select of a history table, with the rows that earlier stages found and that are not yet stored."""
        kept = f"from {history}.{macro('stored_name', table)}"
        columns = macro("names_of", macro("history_columns")[table])
        more = f" union all by name select study, release, {columns} from found where record = '{table}'"
        return f"({kept}{more if table in ('withheld', 'protections') else ''})"

    found: list[tuple[str, pa.Table]] = []
    for stage in get_args(Stage):
        at_stage = releases.filter(stage=stage)
        if at_stage.is_empty():
            continue
        # Each stage has a new connection, so that its temporary tables are dropped afterwards.
        with session.cursor() as connection:
            connection.register("found", stream(found, schema).read_all())
            pass_gate(connection, Edition(stored, at_stage["study"].to_list(), stage))
            for study, release, rule in at_stage.select("study", "release", "rule").iter_rows():
                keys = {"study": study, "release": release, "rule": rule}
                # The figures that may leave, those that are withheld, and a row to say that this rule was applied.
                records = {
                    "protected_cells": frame(connection, cells, **keys),
                    "withheld": frame(connection, _WITHHELD, **keys),
                    "protections": pl.DataFrame({"rule": [rule]}),
                }
                for record, rows in records.items():
                    labelled = rows.with_columns(record=pl.lit(record), release=release)
                    found.append((study, in_schema(labelled.to_arrow(), schema)))
    return found
