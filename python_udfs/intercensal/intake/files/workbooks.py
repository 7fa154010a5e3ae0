"""Reads Excel and OpenDocument workbooks, through the library calamine."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

import polars as pl

from intercensal.common import limits
from intercensal.common.problems import RefusalError, listed, suggestion
from intercensal.intake.files import extents
from intercensal.intake.files.archives import opened_zip
from intercensal.intake.files.cells import Row
from intercensal.intake.files.headers import ROWS_SEARCHED, Header, Wanted, find_header
from intercensal.intake.labels.spelling import fold


@dataclass(frozen=True)
class Sheet:
    """One sheet's cells as text, with its header. `all_names` names every sheet of its workbook."""

    name: str
    header: Header
    cells: pl.DataFrame
    all_names: list[str]

    def rows(self, start: int = 0, count: int | None = None) -> Iterator[tuple[int, Row]]:
        """Yield `count` rows from the row `start`, each with its number as a spreadsheet shows it."""
        return enumerate(self.cells.slice(start, count).iter_rows(), start + 1)


def read_sheet(path: Path, name: str | None, wanted: Wanted) -> Sheet:
    """Return the named sheet, or else the only one that holds the wanted columns. With none wanted, the longest."""
    import fastexcel

    oversized = _oversized_sheets(path, name)
    book = _calamine(lambda: fastexcel.read_excel(path.read_bytes()))
    candidates = [candidate for candidate in book.sheet_names if name is None or fold(candidate) == fold(name)]
    if not candidates:
        raise RefusalError("missing_sheet", f'has no sheet "{name}". {suggestion(name or "", book.sheet_names)}')

    def rank(sheet: Sheet) -> int:
        return sheet.header.score.wanted_columns if wanted.columns else sheet.cells.height

    best: list[Sheet] = []
    faults = []
    for candidate in candidates:
        if candidate in oversized:
            faults.append(_too_large(f' in the sheet "{candidate}"'))
            continue
        try:
            sheet = _load(book, candidate, wanted)
        except RefusalError as fault:
            faults.append(fault)
            continue
        if not sheet.header.names:
            continue
        if not best or rank(sheet) > rank(best[0]):
            best = [sheet]
        elif rank(sheet) == rank(best[0]):
            best.append(sheet)
    # A sheet that cannot be read matters only if no other has what is wanted.
    if faults and not (best and rank(best[0])):
        raise faults[0]
    if not best:
        raise RefusalError("no_rows", "is empty.")
    if len(best) > 1 and wanted.columns:
        text = f"has several sheets that could be meant: {listed([sheet.name for sheet in best], 30)}."
        raise RefusalError("several_sheets", f'{text} Choose one with  sheet: "{best[0].name}"')
    return best[0]


def _load(book: Any, name: str, wanted: Wanted) -> Sheet:
    frame = _calamine(lambda: book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string").to_polars())
    frame = frame.fill_null("")
    return Sheet(name, find_header(frame.head(2 * ROWS_SEARCHED).rows(), wanted, padded=True), frame, book.sheet_names)


def _calamine(call: Any) -> Any:
    """Return the result of a call to the library, and turn its errors into refusals."""
    import fastexcel

    try:
        return call()
    except BaseException as error:
        # A panic in the library arrives as an exception that has no public class.
        if not isinstance(error, fastexcel.FastExcelError) and type(error).__name__ != "PanicException":
            raise
        cause = str(error).splitlines()[0]
        raise RefusalError(
            "unreadable_file", f"is not a readable workbook ({cause}). Save it as xlsx or CSV."
        ) from None


def _oversized_sheets(path: Path, name: str | None) -> set[str]:
    """Return the names of the sheets that are too large to load. Refuses a workbook that is too large as a whole."""
    if path.stat().st_size > limits.WORKBOOK_BYTES:
        raise _too_large()
    if not zipfile.is_zipfile(path):
        return set()
    try:
        with opened_zip(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
                raise _too_large()
            if "content.xml" in archive.namelist() and extents.of_ods(archive).is_too_large:
                raise _too_large()
            # With no `name`, every sheet is measured.
            sheets = extents.of_sheets(archive, lambda sheet: fold(name or sheet) == fold(sheet))
            return {sheet for sheet, extent in sheets if extent.is_too_large}
    except (ParseError, ExpatError, LookupError) as error:
        raise RefusalError(
            "unreadable_file", f"is not a readable workbook ({error}). Save it as xlsx or CSV."
        ) from None


def _too_large(where: str = "") -> RefusalError:
    return RefusalError(
        "too_large",
        f"passes the limit for a workbook{where}: {limits.WORKBOOK_BYTES >> 30} GB unpacked, and "
        f"{limits.WORKBOOK_CELLS:,} cells that are not nearly all empty. "
        "Delete stray cells far from the table, or save it as CSV.",
    )
