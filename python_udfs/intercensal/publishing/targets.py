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
    """Take the warehouse's public releases through the gate, write them, and return the target without a password."""
    with outgoing(warehouse, target.studies) as whole:
        edition = whole.only(target.tables, with_sources=target.form == "postgresql") if target.tables else whole
        has_releases = target.form != "csv" and "releases" in edition.names
        write_csv = partial(text_and_parquet.write_csv, bom=target.bom, with_caveats=not has_releases)
        for advice in what_is_outdated(whole):
            announce(f"warning: {advice}")
        match target.form:
            case "postgresql":
                from intercensal.publishing import postgres

                return postgres.publish(edition, target.text)
            case "geojson" | "gpkg":
                from intercensal.publishing import map_files

                map_files.publish(whole, target)
            case "csv folder":
                folders.publish(edition, target.path, "csv", write_csv)
            case "folder":
                folders.publish(edition, target.path, "parquet", text_and_parquet.write_parquet)
            case "duckdb":
                database_copy.publish(edition, target.path, scratch)
            case "xlsx":
                workbook.publish(edition, target.path)
            case "csv":
                text_and_parquet.publish_table(edition, target.path, write_csv)
            case _:
                assert_never(target.form)
    return target.text
