"""Excel workbooks, through calamine."""

import re
import zipfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from intercensal import limits
from intercensal.intake.files.layout import ROWS_SEARCHED, Row, find_header
from intercensal.intake.spelling import fold
from intercensal.problems import RefusalError, listed, suggestion


@dataclass(frozen=True)
class Sheet:
    name: str
    header: Row
    rows_below_header: Iterator[tuple[int, Row]]


def read_sheet(path: Path, name: str | None, wanted: Collection[str]) -> Sheet:
    """The named sheet, or else the only one that holds the wanted columns."""
    import fastexcel

    try:
        _check_size(path)
        book = fastexcel.read_excel(path.read_bytes())
        names = [one for one in book.sheet_names if name is None or fold(one) == fold(name)]
        if not names:
            raise RefusalError("missing_sheet", f'has no sheet "{name}". {suggestion(name or "", book.sheet_names)}')
        frames = {
            one: book.load_sheet(one, header_row=None, skip_rows=0, dtypes="string").to_polars().fill_null("")
            for one in names
        }
    except (fastexcel.FastExcelError, zipfile.BadZipFile) as error:
        cause = str(error).splitlines()[0]
        raise RefusalError(
            "unreadable_file", f"is not a readable workbook ({cause}). Save it as xlsx or CSV."
        ) from None
    found = {
        one: find_header(frame.head(ROWS_SEARCHED).rows(), wanted) for one, frame in frames.items() if frame.height
    }
    if not found:
        raise RefusalError("no_rows", "is empty.")
    most = max(score[0] for score, _ in found.values())
    candidates = [one for one, (score, _) in found.items() if score[0] == most]
    if len(candidates) > 1:
        text = (
            f"has several sheets that could be meant: {listed(candidates, 30)}. Choose one with  sheet: "
            f'"{candidates[0]}"'
        )
        raise RefusalError("several_sheets", text)
    frame, header_row = frames[candidates[0]], found[candidates[0]][1]
    return Sheet(
        candidates[0], frame.row(header_row), enumerate(frame.slice(header_row + 1).iter_rows(), header_row + 2)
    )


def _check_size(path: Path) -> None:
    size, cells = path.stat().st_size, 0
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            for member in archive.namelist() if size <= limits.WORKBOOK_BYTES else []:
                if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                    with archive.open(member) as sheet:
                        cells += _cells_spanned(sheet.read(4096))
    if size > limits.WORKBOOK_BYTES or cells > limits.WORKBOOK_CELLS:
        raise RefusalError(
            "too_large",
            f"passes the limit for a workbook, {limits.WORKBOOK_BYTES >> 30} GB unpacked or {limits.WORKBOOK_CELLS:,} "
            "cells. Delete stray cells far from the table, or save it as CSV.",
        )


def _cells_spanned(start_of_sheet: bytes) -> int:
    """The reader fills the whole rectangle, however few cells are used."""
    corner = re.search(rb'dimension ref="(?:\w+:)?([A-Z]+)(\d+)"', start_of_sheet)
    if corner is None:
        return 0
    columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(corner[1])))
    return int(columns * int(corner[2]))
