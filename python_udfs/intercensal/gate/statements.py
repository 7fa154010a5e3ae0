"""Runs the gate's SQL, which is in the folder `sql`."""

from importlib import resources

import duckdb
import polars as pl


def _statement(name: str) -> str:
    return resources.files(__package__).joinpath("sql", f"{name}.sql").read_text(encoding="utf-8")


def run(connection: duckdb.DuckDBPyConnection, *names: str) -> None:
    """Run the named files of SQL, in order."""
    for name in names:
        connection.execute(_statement(name))


def frame(connection: duckdb.DuckDBPyConnection, query: str, **parameters: object) -> pl.DataFrame:
    """Return the rows of a query, which reads the parameters as `$name`."""
    return pl.DataFrame(connection.sql(query, params=parameters or None).to_arrow_table())


def select(connection: duckdb.DuckDBPyConnection, name: str, **variables: object) -> pl.DataFrame:
    """Return the rows that a file of SQL selects. The file reads the variables with getvariable."""
    for variable, value in variables.items():
        connection.execute(f"set variable {variable} = ?", [value])
    return frame(connection, _statement(name))


def load(connection: duckdb.DuckDBPyConnection, rows: pl.DataFrame, query: str) -> None:
    """Run a statement that reads the given rows as the table `loaded`."""
    connection.register("loaded", rows.to_arrow())
    connection.execute(query)
    connection.unregister("loaded")
