"""Runs intake, the step that reads and checks a study's inputs, without dbt. It serves tests that read many files."""

import json

import duckdb
import polars as pl
import pyarrow as pa
import yaml
from intercensal import __version__
from intercensal.intake import take_in
from intercensal.warehouse.definitions import macro

from support.builds import written

CENSUS = [
    ("005", "0-4", 1203),
    ("005", "5-15", 23411),
    ("005", "Älter, “16+”", 1234567),
    ("010", "0-4", 0),
    ("010", "5-15", 87),
    ("010", "Älter, “16+”", 4519),
]
HEADER = ("area", "category", "count")


def frame(rows, header=HEADER):
    return pl.DataFrame(rows, schema=list(header), orient="row")


def staged(folder, study, package_version=__version__):
    """Run intake on one study, named "s", and return its records. The column `record` tells their kinds apart."""
    request = {
        "studies": yaml.safe_dump({"s": written(folder, study, "s")}),
        "folders": json.dumps({"s": str(folder)}),
        "project_folder": ".",
        "relations": "{}",
        "sources": "{}",
        "history": "history",
        "check_only": False,
        "previous_run": "",
        "package_version": package_version,
    }
    with duckdb.connect() as connection:
        connection.execute(macro("migration", "history", [], 0))
        return pl.DataFrame(take_in(connection.from_arrow(pa.Table.from_pylist([request])), connection).read_all())


def problems(records, severity):
    """Return the problems of one severity among the records of intake, as lines of "code: message"."""
    found = records.filter(record="problem", severity=severity)
    return "\n".join(f"{code}: {message}" for code, message in found.select("code", "message").iter_rows())


def read_census(folder, census, like=CENSUS):
    """Read a census beside clean totals that have the labels of the rows `like`.

    Return its cells, its errors and its warnings.
    """
    clean = frame(like)
    totals = {key: clean.select(key).unique(maintain_order=True).with_columns(count=10) for key in ("area", "category")}
    study = {
        "kind": "composition",
        "proxies": [census],
        "area_totals": totals["area"],
        "category_totals": totals["category"],
    }
    records = staged(folder, study)
    cells = sorted(records.filter(record="row", setting="proxies").select(HEADER).iter_rows())
    return cells, problems(records, "error"), problems(records, "warning")


def notes(records):
    """Return what the build's summary would say of how the inputs were read."""
    return "\n".join(note for notes in records.filter(record="input")["notes"].to_list() for note in notes)
