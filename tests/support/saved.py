"""Saves a small table in each sort of file, and reads it through intake."""

import csv
import io
import zipfile

import openpyxl

from support.intake import CENSUS, HEADER, read_census


def text(rows=CENSUS, header=HEADER, above=(), below=(), **dialect):
    """Return the table as CSV text, with further rows `above` its header and `below` its last row."""
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows([*above, header, *rows, *below])
    return out.getvalue()


def xlsx(**sheets):
    """Return the bytes of a workbook with these rows on each named sheet."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def zipped(files):
    """Return the bytes of a zip archive with this content under each name."""
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def read(folder, content, like=CENSUS, **spec):
    """Read the content as a census, from a file whose name says nothing of its format.

    Return its cells, its errors and its warnings.
    """
    (folder / "census [1].dat").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_census(folder, {"file": "census [1].dat", **spec}, like)
