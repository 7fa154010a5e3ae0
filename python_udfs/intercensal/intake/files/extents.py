"""Measures how far each sheet of a workbook reaches, before the sheet is loaded.

The library that loads a sheet allocates the whole rectangle up to its last cell, so one stray cell far from the table
can take all memory. The library has no limit on that, and a process cannot be given one on every system.
"""

import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import PurePosixPath
from xml.etree import ElementTree
from xml.parsers import expat

from intercensal.common import limits

_CHUNK = 1 << 22
_TAG = rb"<(?:\w{1,9}:)?"
# The tag that opens a row or a cell, with its attributes, and then the start of a value if one follows.
_ROW_OR_CELL = re.compile(_TAG + rb"(row|c)\b([^<>]{0,999})>(\s{0,99}" + _TAG + rb"(?:v|is|f)\b)?")
# The column's letters and the row's number in an attribute such as r="B12".
_ADDRESS = re.compile(rb"""\br\s*=\s*["']\$?([A-Za-z]{0,9})\$?(\d{0,12})""")
# Record types of [MS-XLSB]: BrtRowHdr, BrtBundleSh, and the cells from BrtCellRk to BrtFmlaError.
_ROW, _SHEET, _VALUES = 0, 156, range(2, 12)
# A rectangle of more cells than this must have values in this share of them.
_SMALL, _LEAST_FILLED = 5_000_000, 0.02


@dataclass
class Extent:
    """The last row and column that hold a value, and the number of values. Formatting alone does not count."""

    rows: int = 0
    columns: int = 0
    values: int = 0

    def add(self, row: int, column: int) -> None:
        """Count a value in this row and column, both counted from 1."""
        self.rows, self.columns, self.values = max(self.rows, row), max(self.columns, column), self.values + 1

    @property
    def is_too_large(self) -> bool:
        cells = self.rows * self.columns
        return cells > limits.WORKBOOK_CELLS or (cells > _SMALL and self.values < _LEAST_FILLED * cells)


def of_sheets(archive: zipfile.ZipFile, is_wanted: Callable[[str], bool]) -> Iterator[tuple[str, Extent]]:
    """Yield the name and extent of each wanted sheet of an xlsx or xlsb workbook."""
    members = {name.lower(): name for name in archive.namelist()}
    formats = (("xml", _xlsx_sheets, _of_xlsx_sheet), ("bin", _xlsb_sheets, _of_xlsb_sheet))
    for suffix, list_sheets, measure in formats:
        # The book lists the sheets, and its links say which file of the zip holds each.
        book, links = members.get(f"xl/workbook.{suffix}"), members.get(f"xl/_rels/workbook.{suffix}.rels")
        if book is None or links is None:
            continue
        targets = {
            link.get("Id"): str(PurePosixPath("/xl") / link.get("Target", "")).lstrip("/").lower()
            for link in ElementTree.fromstring(archive.read(links))
        }
        for name, link_id in list_sheets(archive.read(book)):
            target = targets.get(link_id, "")
            member = members.get(target) or members.get(target.removeprefix("xl/"))
            if is_wanted(name) and member:
                yield name, measure(archive, member)


def _xlsx_sheets(book: bytes) -> Iterator[tuple[str, str]]:
    """Yield each sheet's name, and the id of the link to its file."""
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        yield sheet.get("name", ""), next((value for key, value in sheet.items() if key.endswith("}id")), "")


def _xlsb_sheets(book: bytes) -> Iterator[tuple[str, str]]:
    """Yield each sheet's name and the id of its link, from the binary form of the book."""
    for kind, start in _records(book):
        if kind == _SHEET:
            # The record has the sheet's state and its id, of four bytes each, and then the two texts.
            link_id, end = _text_at(book, start + 8)
            yield _text_at(book, end)[0], link_id


def _of_xlsb_sheet(archive: zipfile.ZipFile, member: str) -> Extent:
    """Measure a binary sheet. The record of a row starts with its number, and that of a cell with its column."""
    extent, row, sheet = Extent(), 0, archive.read(member)
    for kind, start in _records(sheet):
        if kind == _ROW:
            row = _number_at(sheet, start) + 1
        elif kind in _VALUES:
            extent.add(row, _number_at(sheet, start) + 1)
    return extent


def _records(content: bytes) -> Iterator[tuple[int, int]]:
    """Yield the type of each record of an xlsb file, and the position at which its data start."""
    position = 0
    while position < len(content):
        kind, position = _varint_at(content, position, most_bytes=2)
        size, position = _varint_at(content, position, most_bytes=4)
        yield kind, position
        position += size


def _varint_at(content: bytes, position: int, most_bytes: int) -> tuple[int, int]:
    """Read a number stored seven bits to a byte, whose top bit says that more follow. Also return where it ends."""
    number = 0
    for shift in range(0, 7 * most_bytes, 7):
        byte = content[position]
        position += 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            break
    return number, position


def _number_at(content: bytes, start: int) -> int:
    return int.from_bytes(content[start : start + 4], "little")


def _text_at(content: bytes, start: int) -> tuple[str, int]:
    """Read a text that is stored as its length and then UTF-16. Also return where it ends."""
    end = start + 4 + 2 * _number_at(content, start)
    return content[start + 4 : end].decode("utf-16-le", errors="replace"), end


def _of_xlsx_sheet(archive: zipfile.ZipFile, member: str) -> Extent:
    """Measure a sheet from its cells, since the size that it declares may be absent or wrong.

    A row or a cell that has no address follows the one before it.
    """
    extent, row, column, unread = Extent(), 0, 0, b""
    with archive.open(member) as sheet:
        while True:
            chunk = sheet.read(_CHUNK)
            text = unread + chunk
            # A cell near the end waits for the next chunk, which may hold its value.
            end = max(len(text) - 4096, 0) if chunk else len(text)
            for found in _ROW_OR_CELL.finditer(text):
                if found.start() >= end:
                    break
                tag, attributes, value = found.groups()
                address = _ADDRESS.search(attributes)
                letters, digits = address.groups() if address else (b"", b"")
                if tag == b"row":
                    row, column = int(digits) if digits else row + 1, 0
                    continue
                row = int(digits) if digits else row
                column = _column_number(letters) if letters else column + 1
                if value:
                    extent.add(row, column)
            if not chunk:
                return extent
            unread = text[end:]


def of_ods(archive: zipfile.ZipFile) -> Extent:
    """Measure an OpenDocument workbook's sheets as if one stood below the other, since they are loaded together."""
    extent, rows_before = Extent(), 0
    row = column = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal row, column, rows_before
        name = tag.rpartition(":")[2]
        given = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if name == "table":
            rows_before, row = extent.rows, 0
        elif name == "table-row":
            row, column = row + int(given.get("number-rows-repeated", 1)), 0
        elif name in ("table-cell", "covered-table-cell"):
            column += int(given.get("number-columns-repeated", 1))
            if given.keys() & {"value-type", "value", "string-value", "formula"}:
                # A repeated cell takes no room in the file, so it counts as one value.
                extent.add(rows_before + row, column)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with archive.open("content.xml") as content:
        parser.ParseFile(content)
    return extent


def _column_number(letters: bytes) -> int:
    """Return the number of a column from its letters: A is 1, and AA is 27."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - 64
    return number
