"""An Excel workbook of the latest releases, with a sheet of notes first."""

import zipfile
from collections.abc import Sequence
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

from intercensal.common import sql
from intercensal.publishing.notices import in_words, withdrawal_in_words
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
_WORDS = ("title", "description", "unit", "sources")
_ROWS_PER_SHEET = 1_048_575
# Excel allows 31 characters, and a number may follow.
_LONGEST_TITLE = 27
_MARK = "Published by intercensal"


def publish(figures: Outgoing, path: Path) -> None:
    import xlsxwriter

    sheets = figures.selection[1] or _SHEETS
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
                _write_notes(book.add_worksheet("notes"), figures, sheets, bold)
                for name in sheets:
                    _write_table(book, figures, name, bold)
        except xlsxwriter.exceptions.XlsxFileError as error:
            raise OSError(f"{path} could not be written, and is as it was: {error}") from None


def _is_ours(path: Path) -> bool:
    """Excel keeps our mark when a user saves their own work into the file, but rewrites the version."""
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


def _write_notes(sheet: Any, figures: Outgoing, sheets: Sequence[str], bold: Any) -> None:
    sheet.set_column(0, 9, 26)
    rows: list[tuple[tuple[Any, ...], Any]] = [
        (("Small-area estimates",), bold),
        (("These are model estimates, not counts. Read each with its interval and its quality grade.",), None),
        ((), None),
        (("study", "release", "released (UTC)", "method", "rounding and withholding", "note", *_WORDS), bold),
    ]
    for release in figures.releases:
        facts = (release[key] for key in ("study", "release", "released_at", "published_method"))
        rows.append(
            (
                (
                    *facts,
                    in_words(figures.rules[release["study"]], release) or "None.",
                    _note(release),
                    *map(release.get, _WORDS),
                ),
                None,
            )
        )
    rows += [((withdrawal_in_words(release),), None) for release in figures.withdrawn]
    for name in sheets:
        described = figures.describe(name)
        rows += [
            ((), None),
            ((f"Sheet: {name}", described.text), bold),
            *((column, None) for column in described.columns.items()),
        ]
    for number, (values, style) in enumerate(rows):
        _write_row(sheet, number, values, style)


def _note(release: dict[str, Any]) -> str | None:
    return " ".join(filter(None, (release["note"], release["caveat"]))) or None


def _write_table(book: Any, figures: Outgoing, name: str, bold: Any) -> None:
    """A table longer than a sheet goes on in further ones."""
    rows = figures.connection.execute(f"select * from {sql.name(name)} order by all")
    header = tuple(column[0] for column in rows.description)
    part, written, sheet = 0, 0, None
    while (chunk := rows.fetchmany(10_000)) or sheet is None:
        for row in chunk or [()]:
            if sheet is None or written == _ROWS_PER_SHEET:
                part, written = part + 1, 0
                title = name[:_LONGEST_TITLE]
                titles = (title if k == 1 else f"{title} {k}" for k in count(part))
                sheet = book.add_worksheet(next(one for one in titles if not book.get_worksheet_by_name(one)))
                sheet.set_column(0, len(header), 16)
                sheet.freeze_panes(1, 0)
                _write_row(sheet, 0, header, bold)
            written += 1
            _write_row(sheet, written, row)
