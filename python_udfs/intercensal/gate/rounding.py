"""Rounds the counts in the table `figures`, so that their margins are kept.

`figures` has a row for each cell or total of the releases in `guarded`, with `number` as its key. `rounding_keeps` is
null for averages, which rounded.sql rounds one by one. `units` is a count over `round_to`.
"""

import duckdb

from intercensal.gate.statements import frame, load, run, select
from intercensal.kernels.rounding import round_keeping_margins


def round_figures(connection: duckdb.DuckDBPyConnection) -> None:
    """Round each release's counts as two-way tables, and then its shares, intervals and other figures."""
    releases = frame(
        connection, "select study, release from guarded where round_to is not null and rounding_keeps is not null"
    )
    for study, release in releases.iter_rows():
        cells = select(connection, "rounding_tables", study=study, release=release)
        if cells.is_empty():
            continue
        arrays = (cells[name].to_numpy() for name in ("units", "table_number", "row_number", "column_number"))
        rounded = cells.select("number", units=round_keeping_margins(*arrays))
        update = "update figures set estimate = units * round_to from loaded where figures.number = loaded.number"
        load(connection, rounded, update)
    run(connection, "rounded")
