"""Delimited text. DuckDB reads a clean file where it lies; any other is first rewritten as a clean one."""

import csv
import glob
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from intercensal.common import limits, sql
from intercensal.common.encodings import marked_encoding, unmarked_encoding
from intercensal.common.problems import RefusalError
from intercensal.intake.files.cells import Row, is_blank, is_number
from intercensal.intake.files.headers import ROWS_SEARCHED, Header, Wanted, find_header
from intercensal.intake.files.layout import Misquoted, is_note

_SEPARATORS = ",;\t|"
_CHUNK = 1 << 22
_TAIL = 1 << 16
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_PADDING = re.compile(r'\x00+(?=[,;\t|"\r\n]|$)')
# Each such line is read on to the end of its quote, so their number bounds the work.
_MOST_MISQUOTED = 50
_SHORTEST_RECORD = 6
# Its default would refuse a field far inside the limit on a line.
csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))


@dataclass(frozen=True)
class TextFile:
    """`head` holds the first rows, with their lines."""

    path: Path
    encoding: str
    separator: str
    header: Header
    head: tuple[tuple[int, tuple[str, ...]], ...]
    # The number of lines below the header, if DuckDB can be given the file as it is.
    clean_lines: int | None

    def rows_below_header(self) -> Iterator[tuple[int, Row]]:
        return islice(_numbered_rows(self.path, self.encoding, self.separator, strict=True), self.header.last + 1, None)


def examine(path: Path, encoding: str | None, wanted: Wanted) -> TextFile:
    size = path.stat().st_size
    if size > limits.TEXT_BYTES:
        raise too_much_text()
    with path.open("rb") as file:
        head = file.read(_TAIL)
        file.seek(max(0, size - _TAIL))
        tail = file.read()
    marked = marked_encoding(head)
    is_wide = (marked or encoding or "").lower().replace("-", "").replace("_", "").startswith(("utf16", "utf32"))
    if not is_wide and b"\0" in head and len(_CONTROL.findall(head)) > len(head) / 200:
        raise RefusalError("unreadable_file", "is not text, nor any format of table that is known. Save it as CSV.")
    lines, has_nul = _count_lines(path)
    encoding = marked or encoding or unmarked_encoding(_chunks(path))

    readings = {
        separator: list(islice(_numbered_rows(path, encoding, separator, strict=False), 2 * ROWS_SEARCHED))
        for separator in _SEPARATORS
    }
    found = {separator: find_header([row for _, row in rows], wanted) for separator, rows in readings.items()}

    def fit(separator: str) -> tuple[int, ...]:
        """With no known column to go by, the right separator leaves the most cells that are numbers."""
        held, width = found[separator].score
        numbers = 0 if held else sum(is_number(cell) for _, row in readings[separator] for cell in row[:100])
        return held, width > 0, numbers * (len(found[separator].names) > 1), width

    separator = max(found, key=fit)
    header = found[separator]
    if not header.names:
        raise RefusalError("no_rows", "is empty.")
    if not header.score[0] and _is_fixed_width([row for _, row in readings[separator]]):
        raise RefusalError(
            "unreadable_file",
            "has no header, and seems to hold fixed-width records, whose columns only a codebook tells apart. "
            "Ask its publisher for a CSV or Stata extract, or convert it with the script that came with it.",
        )
    last = next(csv.reader((tail.decode(errors="replace").splitlines() or [""])[-1:], delimiter=separator), [])
    clean = encoding in ("utf-8", "utf-8-sig") and header.last == 0 and b"\x1a" not in tail and not has_nul
    clean = clean and not is_blank(last) and not is_note(last, header, after_blank=True)
    first = tuple((line, tuple(row)) for line, row in readings[separator][: header.last + 1])
    return TextFile(path, encoding, separator, header, first, lines - tail.endswith(b"\n") if clean else None)


def _is_fixed_width(rows: list[Row]) -> bool:
    """Long lines without a separator, of which the first is mostly digits and so is no header."""
    lines = ["".join(row).replace(" ", "") for row in rows if not is_blank(row)]
    if len(lines) < 2 or any(len(row) > 1 for row in rows):
        return False
    return all(len(line) >= _SHORTEST_RECORD and 3 * sum(map(str.isdigit, line)) > len(line) for line in lines)


def write_clean(rows: Iterable[list[str]], path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)


def read_csv(path: Path, columns: list[str], separator: str | None = None) -> str:
    """DuckDB's reader with nothing left to guess: for a user's file with its header, or else for `write_clean`'s."""
    types = ", ".join(f"{column}: 'varchar'" for column in columns)
    # A line grows when it is recoded or quoted.
    longest = 8 * limits.LINE_BYTES
    own = rf"delim = ',', new_line = '\n', max_line_size = {longest}, buffer_size = {2 * longest}"
    return (
        f"read_csv({sql.text(glob.escape(str(path)))}, columns = {{{types}}}, header = {separator is not None}, "
        f"{f'delim = {sql.text(separator)}' if separator else own}, quote = '\"', escape = '\"', auto_detect = false, "
        "strict_mode = true, compression = 'none', hive_partitioning = false)"
    )


def too_much_text() -> RefusalError:
    limit = limits.TEXT_BYTES >> 30
    return RefusalError("too_large", f"holds more than {limit} GB of text, the limit. Convert it to Parquet.")


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(_CHUNK), b"")


def _count_lines(path: Path) -> tuple[int, bool]:
    """The line feeds in the file, and whether it has a NUL. Refuses a line past the limit."""
    feeds, has_nul, begun = 0, False, 0
    for chunk in _chunks(path):
        # `start` is where the present line began, which may be in an earlier chunk.
        start = -begun
        while True:
            window = (max(start, 0), start + limits.LINE_BYTES + 1)
            if (end := max(chunk.rfind(b"\n", *window), chunk.rfind(b"\r", *window))) < 0:
                break
            start = end + 1
        if (begun := len(chunk) - start) > limits.LINE_BYTES:
            text = f"has a line past the limit of {limits.LINE_BYTES >> 20} MB. Save it without its longest column."
            raise RefusalError("too_large", text, line=feeds + chunk.count(b"\n", 0, max(start, 0)) + 1)
        feeds, has_nul = feeds + chunk.count(b"\n"), has_nul or b"\0" in chunk
    return feeds, has_nul


def _numbered_rows(path: Path, encoding: str, separator: str, *, strict: bool) -> Iterator[tuple[int, Row]]:
    """Unless `strict`, bytes that are no text pass, so that the header can be looked for."""
    with path.open(encoding=encoding, newline="", errors="strict" if strict else "replace") as file:
        again: deque[str] = deque()
        record: list[str] = []

        def lines() -> Iterator[str]:
            while text := again.popleft() if again else file.readline():
                if "\0" in text and "\0" in (text := _PADDING.sub("", text)) and strict:
                    advice = "The file may be damaged: fetch it again."
                    raise RefusalError("unreadable_file", f"has a NUL byte inside a field. {advice}", line=line)
                record.append(text)
                yield text.rstrip("\x1a")

        line = 1
        for _ in range(_MOST_MISQUOTED):
            try:
                for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=True):
                    yield line, row
                    line += len(record)
                    record.clear()
                return
            except csv.Error:
                # The quote may have swallowed whole rows, so those lines are read again.
                again.extendleft(reversed(record[1:]))
                alone = record[0].rstrip("\r\n")[: limits.LINE_BYTES]
                yield line, Misquoted(next(csv.reader([alone], delimiter=separator, skipinitialspace=True), []))
                line += 1
                record.clear()
            except UnicodeError:
                raise RefusalError(
                    "unreadable_file",
                    f"has bytes that are not {encoding}. Save it again as UTF-8, or name its code page, as in  "
                    "encoding: cp1250",
                    line=_first_undecodable_line(path, encoding),
                ) from None
        if strict:
            raise RefusalError("ragged_row", "has many quotes that are not closed or not doubled.", line=line - 1)


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            return next((number for number, text in enumerate(file, 1) if "\ufffd" in text), None)
    except UnicodeError:
        return None
