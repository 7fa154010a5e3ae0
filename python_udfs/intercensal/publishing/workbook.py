"""Publishes an Excel workbook of the current releases, with a sheet of notes first."""

import zipfile
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from intercensal.common import sql
from intercensal.publishing.notices import rule_in_words, withdrawal_in_words
from intercensal.publishing.outgoing import Outgoing
from intercensal.publishing.replacing import replacing

_SHEETS = (
    "estimates",
    "totals",
    "changes",
    "revisions",
    "parameters",
    "diagnostics",
    "releases",
    "input_problems",
    "area_lookup",
)
_METADATA = ("title", "description", "unit", "sources")
_ROWS_PER_SHEET = 1_048_575
# Excel allows 31 characters, and a number may follow.
_LONGEST_TITLE = 27
_MARK = "Published by intercensal"


def publish(edition: Outgoing, path: Path) -> None:
    import xlsxwriter

    sheets = edition.selection.tables or _SHEETS
    with replacing(path, _is_ours) as draft:
        # Labels stay text, whatever they look like.
        options = {
            "constant_memory": True,
            "strings_to_formulas": False,
            "strings_to_urls": False,
            "default_date_format": "yyyy-mm-dd hh:mm",
        }
        try:
            with xlsxwriter.Workbook(draft, options) as book:
                book.set_properties({"title": "Small-area estimates", "comments": _MARK})
                bold = book.add_format({"bold": True})
                _write_notes(book.add_worksheet("notes"), edition, sheets, bold)
                for name in sheets:
                    _write_table(book, edition, name, bold)
        except xlsxwriter.exceptions.XlsxFileError as error:
            raise OSError(f"{path} could not be written, and is as it was: {error}") from None


def _is_ours(path: Path) -> bool:
    """Whether the workbook has our mark and Excel has not saved it. Excel keeps the mark, but changes the version."""
    if not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        parts = [archive.read(name) for name in ("docProps/core.xml", "docProps/app.xml") if name in archive.namelist()]
    return len(parts) == 2 and _MARK.encode() in parts[0] and b"<AppVersion>12.0000<" in parts[1]


def _write_row(sheet: Any, number: int, values: tuple[Any, ...], style: Any = None) -> None:
    for column, value in enumerate(values):
        # `write` would take "{=1+1}" for a formula even with formulas switched off.
        if isinstance(value, str):
            sheet.write_string(number, column, value, style)
        elif isinstance(value, bool):
            sheet.write_boolean(number, column, value)
        elif isinstance(value, datetime):
            sheet.write_datetime(number, column, value)
        elif value is not None:
            sheet.write_number(number, column, value)


def _write_notes(sheet: Any, edition: Outgoing, sheets: Sequence[str], bold: Any) -> None:
    """Write each study's release, rule and metadata, the withdrawals, and what each column of the `sheets` means."""
    numbers = count()

    def add_row(*values: Any, style: Any = None) -> None:
        _write_row(sheet, next(numbers), values, style)

    sheet.set_column(0, 9, 26)
    add_row("Small-area estimates", style=bold)
    add_row("These are model estimates, not counts. Read each with its interval and its quality grade.")
    add_row()
    add_row("study", "release", "released (UTC)", "method", "rounding and withholding", "note", *_METADATA, style=bold)
    for release in edition.releases:
        facts = [release[key] for key in ("study", "release", "released_at", "published_method")]
        rule = rule_in_words(edition.rules[release["study"]], release) or "None."
        add_row(*facts, rule, _note(release), *map(release.get, _METADATA))
    for release in edition.withdrawn:
        add_row(withdrawal_in_words(release))
    for name in sheets:
        described = edition.describe(name)
        add_row()
        add_row(f"Sheet: {name}", described.text, style=bold)
        for column, meaning in described.columns.items():
            add_row(column, meaning)


def _note(release: dict[str, Any]) -> str | None:
    return " ".join(filter(None, (release["note"], release["caveat"]))) or None


def _write_table(book: Any, edition: Outgoing, name: str, bold: Any) -> None:
    """Write a table on a sheet of its name. One that is longer than a sheet goes on in further sheets."""
    rows = edition.connection.execute(f"select * from {sql.name(name)} order by all")
    header = tuple(column[0] for column in rows.description)
    sheet, written = _add_sheet(book, name, header, bold), 0
    while chunk := rows.fetchmany(10_000):
        for row in chunk:
            if written == _ROWS_PER_SHEET:
                sheet, written = _add_sheet(book, name, header, bold), 0
            written += 1
            _write_row(sheet, written, row)


def _add_sheet(book: Any, name: str, header: tuple[str, ...], bold: Any) -> Any:
    """Add a sheet with its header. If the name is taken, the first free number from 2 is put after it."""
    title, number = name[:_LONGEST_TITLE], 1
    while book.get_worksheet_by_name(title):
        number += 1
        title = f"{name[:_LONGEST_TITLE]} {number}"
    sheet = book.add_worksheet(title)
    sheet.set_column(0, len(header), 16)
    sheet.freeze_panes(1, 0)
    _write_row(sheet, 0, header, bold)
    return sheet
