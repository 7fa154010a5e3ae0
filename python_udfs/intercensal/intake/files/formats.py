"""Tells a file's format by its content, and refuses by name those that are known but not read."""

import re
from io import BytesIO
from pathlib import Path
from typing import Literal

from intercensal.common.encodings import detect_encoding
from intercensal.common.problems import RefusalError

Format = Literal["Parquet", "workbook", "zip", "gzip", "Stata", "SPSS", "SAS", "SAS transport", "JSON", "text"]

_MAGIC: dict[bytes, Format] = {
    b"PAR1": "Parquet",
    rb"\xd0\xcf\x11\xe0": "workbook",
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\x1f\x8b": "gzip",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00": "Stata",
    rb"\$FL[23]": "SPSS",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
}
# The start of an array of arrays or objects, an empty array, an object, or an array of texts on each line.
_JSON = re.compile(r'\s*(\[\s*[\[{]|\[\s*\]\s*$|\{\s*"|\["[^\n]*\]\s*\n\s*\[)')
_AS_CSV = "Download the table as CSV instead."
_UNPACK = "Unpack it, or pack it with gzip or zip."
_R_DATA = ("an R data file", "In R, load it and save the table with write.csv.")
# The first bytes of each format that is not read, with its name and what to do instead.
_NOT_READ = {
    rb"RD[AXB][23]\n|[XB]\n\x00\x00\x00[\x02\x03]": _R_DATA,
    rb"(?:\xef\xbb\xbf)?\s*(?:CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|MATRIX)\s*=\s*\"": ("a PC-Axis file", _AS_CSV),
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html))": (
        "a web page",
        "The download may have failed: fetch it again.",
    ),
    rb"(?:\xef\xbb\xbf)?\s*<\?xml": ("an XML file", _AS_CSV),
    rb"%PDF-": ("a PDF document", _AS_CSV),
    rb"BZh\d1AY": ("a bzip2 file", _UNPACK),
    rb"\xfd7zXZ": ("an xz file", _UNPACK),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
}


def format_of(path: Path) -> Format:
    """Return the format that the file's first bytes show. Refuses one that is known but not read."""
    with path.open("rb") as file:
        head = file.read(4096)
    for magic, found in _MAGIC.items():
        if re.match(magic, head):
            return found
    # R may pack its files with bzip2 or xz, and then only the suffix tells.
    if path.suffix.lower() in (".rds", ".rda", ".rdata"):
        raise not_read(*_R_DATA)
    for magic, (name, way_out) in _NOT_READ.items():
        if re.match(magic, head):
            raise not_read(name, way_out)
    return "JSON" if _JSON.match(head.decode(detect_encoding(BytesIO(head)), errors="replace")) else "text"


def not_read(name: str, way_out: str = _AS_CSV) -> RefusalError:
    """Return the refusal of a format, with advice on what to do instead."""
    return RefusalError("unreadable_file", f"is {name}, which is not read. {way_out}")
