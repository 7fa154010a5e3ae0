"""Unpacks gzip and zip files, only to a path that the caller names and only up to a limit."""

import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from intercensal.common import limits
from intercensal.common.problems import RefusalError, listed, suggestion
from intercensal.intake.files import text_files
from intercensal.intake.files.headers import Wanted
from intercensal.intake.labels.spelling import fold

_CHUNK = 1 << 22
_HEAD = 1 << 17
_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat", ".psv")
_WORKBOOKS = (".xlsx", ".xls", ".ods")
_OTHER_TABLES = (".parquet", *_WORKBOOKS, ".json", ".jsonl", ".dta", ".sav", ".sas7bdat", ".xpt", ".gz", ".px")
# Each of a zip's text files is looked into, to find the one with the wanted columns.
_MOST_SEARCHED = 50


def unpack_gzip(path: Path, out: Path, check: Callable[[int], None] | None = None) -> None:
    """Unpack a gzip file to `out`.

    `check` is given the size so far, and may refuse it before the limit on text does.
    """
    try:
        with gzip.open(path) as packed:
            _copy(packed, out, check)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise RefusalError(
            "unreadable_file", f"is a damaged or unfinished gzip file ({error}). Fetch it again."
        ) from None


@contextmanager
def opened_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    """Open a zip file. Any fault in it becomes a refusal, even one that shows only while the block reads it."""
    try:
        _check_listing(path)
        with zipfile.ZipFile(path) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError, RuntimeError) as error:
        text = f"is a damaged, unfinished or locked zip file or workbook ({error}). Fetch it again, or unpack it."
        raise RefusalError("unreadable_file", text) from None


def is_workbook(path: Path) -> bool:
    with opened_zip(path) as archive:
        return any(name.startswith("xl/") or name == "content.xml" for name in archive.namelist())


def members(path: Path) -> list[str]:
    """Return the names of the files in a zip, the largest first, without hidden ones."""
    with opened_zip(path) as archive:
        files = [entry for entry in archive.infolist() if entry.filename and not entry.is_dir()]
    names = (entry.filename for entry in sorted(files, key=lambda entry: -entry.file_size))
    return [name for name in names if not (name.startswith("__MACOSX/") or PurePosixPath(name).name.startswith("."))]


def choose_member(path: Path, name: str | None, wanted: Wanted, scratch: Path) -> str:
    """Choose the file of a zip to read: the named one, or else the only table, or the only one with the wanted columns.

    `scratch` is a free path, to which the start of each candidate is written.
    """
    found = _likeliest_members(path, wanted, scratch) if name is None else _named_members(path, name)
    if not found:
        raise RefusalError("no_rows", "is an empty zip file.")
    if len(found) > 1:
        text = f'holds several files that could be meant: {listed(found, 30)}. Choose one with  sheet: "{found[0]}"'
        raise RefusalError("several_sheets", text)
    return found[0]


def _named_members(path: Path, name: str) -> list[str]:
    """Return the files with this path or name. Failing those, return the workbooks, since it may name a sheet."""
    names = members(path)
    found = (
        [member for member in names if fold(name) == fold(member)]
        or [member for member in names if fold(name) == fold(PurePosixPath(member).name)]
        or [member for member in names if member.lower().endswith(_WORKBOOKS)]
    )
    if not found:
        raise RefusalError("missing_sheet", f'holds no file "{name}". {suggestion(name, names)}')
    return found


def _likeliest_members(path: Path, wanted: Wanted, scratch: Path) -> list[str]:
    """Return the text files that hold most of the wanted columns, or else the other tables, or else all the files."""
    names = members(path)
    texts = [member for member in names if member.lower().endswith(_TEXT)]
    others = [member for member in names if member.lower().endswith(_OTHER_TABLES)]
    found = others + texts or names
    if not wanted.columns:
        return found[:1]
    if len(found) <= 1 or len(texts) > _MOST_SEARCHED:
        return found
    held = {member: _columns_held(path, member, wanted, scratch) for member in texts}
    most = max(held.values(), default=0)
    return [member for member in texts if held[member] == most > 0] or others or found


def unpack_member(path: Path, name: str, out: Path) -> None:
    with opened_zip(path) as archive:
        if archive.getinfo(name).file_size > limits.TEXT_BYTES:
            raise text_files.too_much_text()
        with _member(archive, name) as packed:
            _copy(packed, out)


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Open a file within a zip, if it is stored or deflated."""
    # The other methods unpack a whole block at once, however large it turns out.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise RefusalError("unreadable_file", "is a zip file with a rare kind of compression. Unpack it first.")
    return archive.open(name)


def _columns_held(path: Path, name: str, wanted: Wanted, scratch: Path) -> int:
    """Return how many of the wanted columns a text file within the zip has in its header."""
    with opened_zip(path) as archive, _member(archive, name) as packed:
        scratch.write_bytes(packed.read(_HEAD))
    try:
        return text_files.examine(scratch, None, wanted).header.score.wanted_columns
    except RefusalError:
        return 0


def _check_listing(path: Path) -> None:
    """Refuse a zip of too many files. Their number is taken from its last record, before the listing is loaded."""
    with path.open("rb") as file:
        # That record has 22 bytes, and a comment of up to 64 KB may follow it.
        file.seek(max(0, path.stat().st_size - (1 << 16) - 22))
        end = file.read().rpartition(b"PK\x05\x06")[2]
    if int.from_bytes(end[6:8], "little") > limits.ZIP_FILES:
        raise RefusalError(
            "too_large", f"holds more than {limits.ZIP_FILES:,} files, the limit. Unpack the one you need."
        )


def _copy(packed: IO[bytes] | gzip.GzipFile, out: Path, check: Callable[[int], None] | None = None) -> None:
    """Copy a stream to `out` in chunks, and stop at the limit on text. `check` is given each size on the way."""
    with out.open("wb") as plain:
        for chunk in iter(lambda: packed.read(_CHUNK), b""):
            if check:
                check(plain.tell() + len(chunk))
            if plain.tell() + len(chunk) > limits.TEXT_BYTES:
                raise text_files.too_much_text()
            plain.write(chunk)
