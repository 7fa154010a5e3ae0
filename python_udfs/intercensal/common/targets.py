"""Reads the places to publish to from the command line, so that wrong usage is refused before any work is done."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from intercensal.common.problems import UsageError

FORMS = "a folder (Parquet), FILE.duckdb, FILE.xlsx, FILE.csv, csv:FOLDER, FILE.geojson, FILE.gpkg or postgresql://..."
Form = Literal["postgresql", "folder", "csv folder", "duckdb", "xlsx", "csv", "geojson", "gpkg"]
_FILES: tuple[Form, ...] = ("duckdb", "xlsx", "csv")
_MAP_FILES: tuple[Form, ...] = ("geojson", "gpkg")
MAP_TABLES = ("estimates", "totals", "changes")
# A name with one of these suffixes is surely not meant as a folder, so it is refused.
_OTHER_FILES = ("parquet", "xls", "db", "html", "json", "txt", "tsv", "gz", "zip", "sqlite", "shp")


@dataclass(frozen=True)
class Target:
    """A place to publish to. `text` is its name as the user gave it.

    If `studies` or `tables` lists any, the target gets only those. `bom` starts each CSV file with a byte-order mark.
    """

    text: str
    form: Form
    studies: tuple[str, ...] = ()
    bom: bool = False
    tables: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        return Path(self.text.removeprefix("csv:"))


def targets(texts: Sequence[str], studies: Sequence[str], bom: bool, tables: str | None = None) -> list[Target]:
    """Return a target for each text. `tables` is a list with commas. Raises UsageError if the options conflict."""
    table_names = () if tables is None else tuple(dict.fromkeys(name.strip() for name in tables.split(",")))
    study_names = tuple(dict.fromkeys(studies))
    forms = [_form(text) for text in texts]
    has_map = any(form in _MAP_FILES for form in forms)
    found = [Target(text, form, study_names, bom, table_names) for text, form in zip(texts, forms, strict=True)]
    if (table_names or study_names) and not found:
        raise UsageError("--study and --tables choose what is published. Name a target with --publish.")
    if has_map and len(study_names) > 1:
        raise UsageError("A map file holds one study. Give --study once.")
    if has_map and table_names and not {"estimates"} <= set(table_names) <= set(MAP_TABLES):
        raise UsageError(
            f"A map file has estimates, and may have {' and '.join(MAP_TABLES[1:])}. Name those in --tables."
        )
    if "csv" in forms and len(table_names) > 1:
        raise UsageError("FILE.csv holds one table. Name one in --tables, or publish to csv:FOLDER.")
    if bom and not any(form.startswith("csv") for form in forms):
        raise UsageError("--bom is for the targets FILE.csv and csv:FOLDER.")
    return found


def _form(text: str) -> Form:
    """Tell a target's form from its prefix or suffix. A name with neither is a folder of Parquet files."""
    if re.match(r"postgres(ql)?://", text, re.IGNORECASE):
        return "postgresql"
    if re.search(r"://|password=", text, re.IGNORECASE):
        raise UsageError(
            "The only server that can be published to is PostgreSQL, with a target that starts postgresql://"
        )
    if text.startswith("csv:"):
        return "csv folder"
    path = Path(text)
    suffix = path.suffix.lower().removeprefix(".")
    for form in _FILES + _MAP_FILES:
        if form == suffix:
            return form
    if path.is_file() or suffix in _OTHER_FILES:
        raise UsageError(f"{text} is no kind of target. Name {FORMS}")
    return "folder"
