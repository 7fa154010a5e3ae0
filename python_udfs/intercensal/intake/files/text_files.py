"""Delimited text. DuckDB reads a clean file where it lies; any other is first rewritten as a clean one."""

import csv
import glob
import gzip
import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from intercensal import limits, sql
from intercensal.encodings import marked_encoding, unmarked_encoding
from intercensal.intake.files.layout import ROWS_SEARCHED, Row, find_header, is_blank, is_note
from intercensal.problems import RefusalError

_SEPARATORS = ",;\t|"
_CHUNK = 1 << 22
_TAIL = 1 << 16


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    separator: str
    header: tuple[str, ...]
    header_row: int
    # The number of lines below the header, if DuckDB can be given the file as it is.
    clean_lines: int | None

    def rows_below_header(self) -> Iterator[tuple[int, Row]]:
        return islice(_numbered_rows(self.path, self.encoding, self.separator, strict=True), self.header_row + 1, None)


def unpacked(path: Path, scratch: Path) -> Path:
    """A gzip file's content, written to `scratch` under the size limit."""
    try:
        with gzip.open(path) as packed, scratch.open("wb") as plain:
            for chunk in _within_limits(iter(lambda: packed.read(_CHUNK), b"")):
                plain.write(chunk)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise RefusalError(
            "unreadable_file", f"is a damaged or unfinished gzip file ({error}). Fetch it again."
        ) from None
    return scratch


def examine(path: Path, encoding: str | None, wanted: Collection[str]) -> TextFile:
    if path.stat().st_size > limits.TEXT_BYTES:
        raise _too_large()
    with path.open("rb") as file:
        head = file.read(_TAIL)
        file.seek(max(0, path.stat().st_size - _TAIL))
        tail = file.read()
    lines = sum(chunk.count(b"\n") for chunk in _within_limits(_chunks(path))) + (not tail.endswith(b"\n"))
    encoding = marked_encoding(head) or encoding or unmarked_encoding(_chunks(path))
    if b"\0" in head and not encoding.lower().startswith(("utf-16", "utf-32", "utf16", "utf32")):
        raise RefusalError("unreadable_file", "is not text, Parquet or a workbook. Save it as CSV.")

    readings = {
        separator: [row for _, row in islice(_numbered_rows(path, encoding, separator, strict=False), ROWS_SEARCHED)]
        for separator in _SEPARATORS
    }
    found = {separator: find_header(rows, wanted) for separator, rows in readings.items()}
    separator = max(found, key=lambda separator: found[separator][0])
    rows, header_row = readings[separator], found[separator][1]
    if all(map(is_blank, rows)):
        raise RefusalError("no_rows", "is empty.")
    header = tuple(rows[header_row])
    last = next(csv.reader((tail.decode(errors="replace").splitlines() or [""])[-1:], delimiter=separator), [])
    clean = encoding in ("utf-8", "utf-8-sig") and header_row == 0 and b"\x1a" not in tail
    clean = clean and not is_blank(last) and not is_note(last, len(header), after_blank=True)
    return TextFile(path, encoding, separator, header, header_row, lines - 1 if clean else None)


def write_clean(rows: Iterable[list[str]], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)


def read_csv(path: Path, columns: list[str], separator: str = ",", header: bool = False) -> str:
    """DuckDB's reader with nothing left to guess."""
    types = ", ".join(f"{column}: 'varchar'" for column in columns)
    return (
        f"read_csv({sql.text(glob.escape(str(path)))}, columns = {{{types}}}, header = {header}, "
        f"delim = {sql.text(separator)}, quote = '\"', escape = '\"', auto_detect = false, strict_mode = true, "
        "compression = 'none', hive_partitioning = false)"
    )


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(_CHUNK), b"")


def _within_limits(chunks: Iterator[bytes]) -> Iterator[bytes]:
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > limits.TEXT_BYTES:
            raise _too_large()
        if len(chunk) > limits.LINE_BYTES and b"\n" not in chunk and b"\r" not in chunk:
            raise RefusalError(
                "too_large", f"has a line past the limit of {limits.LINE_BYTES >> 20} MB. It is not a table."
            )
        yield chunk


def _too_large() -> RefusalError:
    limit = limits.TEXT_BYTES >> 30
    return RefusalError("too_large", f"holds more than {limit} GB of text, the limit. Convert it to Parquet.")


def _numbered_rows(path: Path, encoding: str, separator: str, *, strict: bool) -> Iterator[tuple[int, Row]]:
    with path.open(encoding=encoding, newline="", errors="strict" if strict else "replace") as file:
        reader = csv.reader(
            (text.rstrip("\x1a") for text in file), delimiter=separator, skipinitialspace=True, strict=strict
        )
        line = 1
        try:
            for row in reader:
                yield line, row
                line = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise RefusalError(
                    "ragged_row", f"has a quote that is not closed or not doubled ({error}).", line=line
                ) from None
        except UnicodeError:
            raise RefusalError(
                "unreadable_file",
                f"has bytes that are not {encoding}. Save it again as UTF-8, or name its code page, as in  encoding: "
                "cp1250",
                line=_first_undecodable_line(path, encoding),
            ) from None


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    with path.open(encoding=encoding, errors="replace") as file:
        return next((number for number, text in enumerate(file, 1) if "\ufffd" in text), None)
