"""Times intake, which reads and checks a study's inputs, on large files.

The peer is DuckDB reading the same file with no checks.
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from measuring import Row, Work, in_new_process, in_python

CELLS = (
    "select 'E' || (1000000 + n // 10) as area, 'Group ' || n % 10 as category, "
    "(hash(n) % 5000)::int as count from range(2000000) as t(n)"
)
RECORDS = (
    "select 'E' || (1000000 + hash(n) % 7000) as area, 'Group ' || hash(n, 1) % 6 as category, "
    "(hash(n, 2) % 1000 + 500) / 7 as weighted from range(50000000) as t(n)"
)


def rows(scratch: Path) -> Iterator[Row]:
    cells, records = scratch / "cells.csv", scratch / "records.parquet"
    in_new_process(run, f"copy ({CELLS}) to '{cells}'; copy ({RECORDS}) to '{records}'")
    plain = in_python("DuckDB read_csv", in_duckdb, f"create table cells as from read_csv('{cells}')")
    yield Row("Load 2 million CSV rows: encoding, layout, numbers", in_python("", load, cells), [plain], at_most=3)
    yield Row(
        "The same, and check spelling, duplicates and totals", in_python("", take_in, cells, False), [plain], at_most=4
    )
    grouped = in_python(
        "DuckDB group by",
        in_duckdb,
        f"create table cells as select area, category, count(*), sum(weighted) from '{records}' group by all",
    )
    yield Row("Tabulate 50 million Parquet records", in_python("", take_in, records, True), [grouped])


def run(statements: str) -> None:
    import duckdb

    with duckdb.connect() as connection:
        connection.execute(statements)


def in_duckdb(statements: str) -> Work:
    return lambda: run(statements)


def load(path: Path) -> Work:
    """Prepare to read a CSV file's encoding, layout and numbers, without the later checks."""
    import duckdb
    from intercensal.intake.figures.numbers import read_numbers
    from intercensal.intake.files.headers import Wanted
    from intercensal.intake.files.tables import Catalog
    from intercensal.intake.reading import Reading
    from intercensal.settings import Source

    def work() -> None:
        with duckdb.connect() as connection, tempfile.TemporaryDirectory() as scratch:
            catalog, source = Catalog(connection, {}, Path(scratch)), Source(file=path.name)
            table = catalog.open(source, path.parent, Wanted(("area", "category", "count")))
            reading = Reading(catalog, path.parent, "survey", source, table, [], table.relation)
            read_numbers(reading, reading.add("c2", "count"), {}, whole=True)
            connection.sql(f"select c0, c1, r0 from {reading.rows}").to_arrow_table()

    return work


def take_in(path: Path, records: bool) -> Work:
    """Prepare to take a survey through every check, to a table of cells.

    With `records`, it has a row for each respondent.
    """
    import duckdb
    from intercensal.intake.files.tables import Catalog
    from intercensal.intake.inputs import read_input
    from intercensal.settings import validate

    study, _ = validate(
        "s",
        {"kind": "composition", "proxies": "p", "area_totals": "t", "survey": {"file": path.name, "records": records}},
    )

    def work() -> None:
        with duckdb.connect() as connection, tempfile.TemporaryDirectory() as scratch:
            reading, problems = read_input(
                Catalog(connection, {}, Path(scratch)), path.parent, study, study.inputs()[-1]
            )
            assert not problems, problems
            columns = ", ".join([*reading.keys.values(), *reading.values.values()])
            connection.sql(f"select {columns} from {reading.rows}").to_arrow_table()

    return work
