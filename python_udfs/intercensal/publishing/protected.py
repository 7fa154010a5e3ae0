"""The rounded and withheld cells behind `published_estimates` and `published_totals`, made as they are for a target."""

from collections.abc import Iterator

import duckdb
import pyarrow as pa

from intercensal.common import sql
from intercensal.common.records import in_schema, stream
from intercensal.settings import Disclosure
from intercensal.warehouse.definitions import macro

_READ = {
    "releases": "releases",
    "estimate_history": "estimates",
    "total_history": "totals",
    "diagnostic_history": "diagnostics",
    "stored_censuses": "censuses",
    "stored_areas": "areas",
}


def protected_cells(wanted: duckdb.DuckDBPyRelation, session: duckdb.DuckDBPyConnection) -> pa.RecordBatchReader:
    """`wanted` has the rows of int_protection__releases. Each release also gets one row with no area."""
    columns = f"study varchar, release integer, {macro('history_columns')['protected_cells']}"
    schema = session.sql(macro("no_rows", columns)).to_arrow_table().schema
    parts = list(_each(wanted.to_arrow_table(), session, macro("names_of", columns)))
    return stream(((study, in_schema(table, schema)) for study, table in parts), schema)


def _each(wanted: pa.Table, session: duckdb.DuckDBPyConnection, columns: str) -> Iterator[tuple[str, pa.Table]]:
    for row in wanted.to_pylist():
        from intercensal.publishing.disclosure import judge

        history, own = row["history"], f"study = {sql.text(row['study'])}"
        queries = {
            name: f"select * from {history}.{macro('stored_name', table)} where {own} and release = {row['release']}"
            for name, table in _READ.items()
        }
        rule = Disclosure(**{name: row[name] for name in Disclosure.model_fields})
        # A connection of its own, whose temporary tables go with it.
        with session.cursor() as connection:
            judge(connection, queries | {"inputs": f"from {history}.inputs"}, {row["study"]: rule})
            shown = f"select *, {sql.text(row['rule'])} as rule from figures where is_published and not is_withheld"
            yield row["study"], connection.sql(f"select {columns} from ({shown})").to_arrow_table()
        yield row["study"], pa.table({"release": [row["release"]], "rule": [row["rule"]]})
