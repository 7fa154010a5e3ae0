"""The records of a build's previous run, so that a chain of studies reads each input once."""

from collections.abc import Iterator

import pyarrow as pa

from intercensal.common import sql
from intercensal.intake.files.tables import Catalog


def carried_over(catalog: Catalog, previous: str) -> Iterator[tuple[str, list[pa.Table]]]:
    """Yield each study that did not wait in the previous run, with the staged records of its inputs.

    `previous` is that run's table of records. The files that it opened count as opened now.
    """
    connection = catalog.connection
    opened = connection.execute(f"select file, file_state from {previous} where record = 'file'").fetchall()
    catalog.files.update(opened)
    listing = f"select study from {previous} where record <> 'file' group by study having bool_and(record <> 'wait')"
    for (study,) in connection.execute(listing).fetchall():
        rows = f"{previous} where study = {sql.text(study)} and record not in ('study', 'settings')"
        # Most columns are empty in any one study, and would take memory all the same.
        counts = connection.sql(f"select count(columns(* exclude (study))) from {rows}").to_arrow_table()
        used = [sql.name(name) for name in counts.column_names if counts[name][0].as_py()]
        yield study, [connection.sql(f"select {', '.join(used)} from {rows}").to_arrow_table()] if used else []
