"""Copies the released figures to where people read them. Each target is written whole or not at all."""

from functools import partial
from pathlib import Path
from typing import assert_never

from intercensal.common.progress import announce
from intercensal.common.targets import Target
from intercensal.publishing import database_copy, folders, text_and_parquet, workbook
from intercensal.publishing.notices import what_is_outdated
from intercensal.publishing.outgoing import outgoing
from intercensal.warehouse.files import Warehouse


def publish_to(warehouse: Warehouse, target: Target, scratch: Path) -> str:
    """Returns the target as it is safe to show."""
    with outgoing(warehouse, target.studies) as every:
        figures = every.only(target.tables, with_sources=target.form == "postgresql") if target.tables else every
        has_releases = target.form != "csv" and "releases" in figures.names
        write_csv = partial(text_and_parquet.write_csv, bom=target.bom, with_caveats=not has_releases)
        for advice in what_is_outdated(every):
            announce(f"warning: {advice}")
        match target.form:
            case "postgresql":
                from intercensal.publishing import postgres

                return postgres.publish(figures, target.text)
            case "geojson" | "gpkg":
                from intercensal.publishing import map_files

                map_files.publish(every, target)
            case "csv folder":
                folders.publish(figures, target.path, "csv", write_csv)
            case "folder":
                folders.publish(figures, target.path, "parquet", text_and_parquet.write_parquet)
            case "duckdb":
                database_copy.publish(figures, target.path, scratch)
            case "xlsx":
                workbook.publish(figures, target.path)
            case "csv":
                text_and_parquet.publish_table(figures, target.path, write_csv)
            case _:
                assert_never(target.form)
    return target.text
