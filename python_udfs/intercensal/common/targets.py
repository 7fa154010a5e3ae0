"""What a target's name says that it is. This is settled before any work is done."""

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
_OTHER_FILES = ("parquet", "xls", "db", "html", "json", "txt", "tsv", "gz", "zip", "sqlite", "shp")


@dataclass(frozen=True)
class Target:
    """`bom` says whether a CSV file starts with a byte-order mark.

    With `studies` or `tables`, it gets only those.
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
    names = () if tables is None else tuple(dict.fromkeys(name.strip() for name in tables.split(",")))
    forms, chosen = [_form(text) for text in texts], tuple(dict.fromkeys(studies))
    has_map = any(form in _MAP_FILES for form in forms)
    found = [Target(text, form, chosen, bom, names) for text, form in zip(texts, forms, strict=True)]
    if (names or chosen) and not found:
        raise UsageError("--study and --tables choose what is published. Name a target with --publish.")
    if has_map and len(chosen) > 1:
        raise UsageError("A map file holds one study. Give --study once.")
    if has_map and names and not {"estimates"} <= set(names) <= set(MAP_TABLES):
        raise UsageError(
            f"A map file has estimates, and may have {' and '.join(MAP_TABLES[1:])}. Name those in --tables."
        )
    if "csv" in forms and len(names) > 1:
        raise UsageError("FILE.csv holds one table. Name one in --tables, or publish to csv:FOLDER.")
    if bom and not any(one.form.startswith("csv") for one in found):
        raise UsageError("--bom is for the targets FILE.csv and csv:FOLDER.")
    return found


def _form(text: str) -> Form:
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
    # Version 1.0.0 took a name such as map.gpkg for a folder's.
    if (path / ".intercensal").is_dir() and suffix not in _FILES:
        return "folder"
    for form in _FILES + _MAP_FILES:
        if form == suffix:
            return form
    if path.is_file() or suffix in _OTHER_FILES:
        raise UsageError(f"{text} is no kind of target. Name {FORMS}")
    return "folder"
