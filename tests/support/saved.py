"""A small table as the bytes of each sort of file, and its reading."""

import csv
import io
import zipfile

import openpyxl

from support.intake import CENSUS, HEADER, read_census


def text(rows=CENSUS, header=HEADER, above=(), below=(), **dialect):
    out = io.StringIO()
    csv.writer(out, **{"lineterminator": "\n", **dialect}).writerows([*above, header, *rows, *below])
    return out.getvalue()


def xlsx(**sheets):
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
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return out.getvalue()


def read(folder, content, like=CENSUS, **spec):
    (folder / "census [1].dat").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_census(folder, {"file": "census [1].dat", **spec}, like)
