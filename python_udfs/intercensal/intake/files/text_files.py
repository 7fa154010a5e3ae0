"""Reads delimited text. DuckDB reads a clean file where it lies, and any other is first rewritten as a clean one.

A clean file is UTF-8, with its header on the first line, one row on each later line, and no notes at the end.
"""

import codecs
import csv
import glob
import re
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from intercensal.common import limits, sql
from intercensal.common.encodings import WINDOWS_1252, detect_encoding
from intercensal.common.problems import RefusalError
from intercensal.intake.files.cells import Row, is_blank, is_number
from intercensal.intake.files.headers import ROWS_SEARCHED, Header, Wanted, find_header
from intercensal.intake.files.layout import Misquoted, is_note

_SEPARATORS = ",;\t|"
_CHUNK = 1 << 22
_TAIL = 1 << 16
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# An accented letter in UTF-8, beside a small letter. Read as Windows-1252 it would be part of no word, as in CafÃ©.
_UTF_8_IN_A_WORD = re.compile(rb"[a-z][\xc3-\xc5][\x80-\xbf]|\xc3[\x80-\xbf][a-z]")
# NUL bytes that pad the end of a field.
_PADDING = re.compile(r'\x00+(?=[,;\t|"\r\n]|$)')
# Each such line is read on to the end of its quote, so their number bounds the work.
_MOST_MISQUOTED = 50
# The fewest characters in a line of a fixed-width file.
_SHORTEST_RECORD = 6
# The csv module's default would refuse a field far inside the limit on a line.
csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))


@dataclass(frozen=True)
class TextFile:
    """A text file whose encoding, separator and header are known.

    `head` has its rows down to the header's last, each with its line number.
    """

    path: Path
    encoding: str
    separator: str
    header: Header
    head: tuple[tuple[int, tuple[str, ...]], ...]
    # The number of lines below the header, if DuckDB can be given the file as it is.
    clean_lines: int | None

    def rows_below_header(self) -> Iterator[tuple[int, Row]]:
        return islice(_numbered_rows(self.path, self.encoding, self.separator, strict=True), self.header.last + 1, None)


def examine(path: Path, declared_encoding: str | None, wanted: Wanted) -> TextFile:
    """Find a file's encoding, separator and header, and whether DuckDB can read it as it is."""
    size = path.stat().st_size
    if size > limits.TEXT_BYTES:
        raise too_much_text()
    with path.open("rb") as file:
        encoding = detect_encoding(file, declared_encoding)
        file.seek(0)
        head = file.read(_TAIL)
        file.seek(max(0, size - _TAIL))
        tail = file.read()
    text_has_nul_bytes = codecs.lookup(encoding).name.startswith(("utf-16", "utf-32"))
    # A NUL, with more than one control character in 200 bytes, shows a binary file.
    if not text_has_nul_bytes and b"\0" in head and len(_CONTROL.findall(head)) > len(head) / 200:
        raise RefusalError("unreadable_file", "is not text, nor any format of table that is known. Save it as CSV.")
    if encoding == WINDOWS_1252 and not declared_encoding and any(map(_UTF_8_IN_A_WORD.search, _chunks(path))):
        # Rows in two encodings would give one label two spellings.
        raise undecodable(path, "utf-8")
    line_feeds, has_nul = _count_lines(path)
    separator, header, first_rows = _choose_separator(path, encoding, wanted)
    if not header.names:
        raise RefusalError("no_rows", "is empty.")
    if not header.score.wanted_columns and _is_fixed_width([row for _, row in first_rows]):
        raise RefusalError(
            "unreadable_file",
            "has no header, and seems to hold fixed-width records, whose columns only a codebook tells apart. "
            "Ask its publisher for a CSV or Stata extract, or convert it with the script that came with it.",
        )
    last_line = (tail.decode(errors="replace").splitlines() or [""])[-1]
    last_row = next(csv.reader([last_line], delimiter=separator), [])
    # The byte 1A is the end-of-file mark of DOS.
    is_plain_utf_8 = encoding in ("utf-8", "utf-8-sig") and b"\x1a" not in tail and not has_nul
    clean_lines = None
    if (
        is_plain_utf_8
        and header.last == 0
        and not is_blank(last_row)
        and not is_note(last_row, header, after_blank=True)
    ):
        clean_lines = line_feeds - 1 if tail.endswith(b"\n") else line_feeds
    head_rows = tuple((line, tuple(row)) for line, row in first_rows[: header.last + 1])
    return TextFile(path, encoding, separator, header, head_rows, clean_lines)


def _choose_separator(path: Path, encoding: str, wanted: Wanted) -> tuple[str, Header, list[tuple[int, Row]]]:
    """Split the first rows at each possible separator. Return the best, with its header and those numbered rows."""
    rows = {
        separator: list(islice(_numbered_rows(path, encoding, separator, strict=False), 2 * ROWS_SEARCHED))
        for separator in _SEPARATORS
    }
    headers = {separator: find_header([row for _, row in rows[separator]], wanted) for separator in _SEPARATORS}

    def rank(separator: str) -> tuple[int, ...]:
        """Rank by the wanted columns found. With none, the right separator leaves the most cells that are numbers."""
        header, numbers = headers[separator], 0
        if not header.score.wanted_columns and len(header.names) > 1:
            numbers = sum(is_number(cell) for _, row in rows[separator] for cell in row[:100])
        return header.score.wanted_columns, header.score.width > 0, numbers, header.score.width

    best = max(_SEPARATORS, key=rank)
    return best, headers[best], rows[best]


def _is_fixed_width(rows: list[Row]) -> bool:
    """Return whether these are long lines without a separator, all rich in digits, so that none is a header."""
    lines = ["".join(row).replace(" ", "") for row in rows if not is_blank(row)]
    if len(lines) < 2 or any(len(row) > 1 for row in rows):
        return False
    return all(len(line) >= _SHORTEST_RECORD and 3 * sum(map(str.isdigit, line)) > len(line) for line in lines)


def write_clean(rows: Iterable[list[str]], path: Path) -> None:
    """Write the rows as UTF-8 CSV with every field quoted and no header, for `read_csv` to read."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(rows)


def read_csv(path: Path, columns: list[str], separator: str | None = None) -> str:
    """Return the SQL that reads a file as text columns, with nothing left for DuckDB to guess.

    With a `separator` it is a user's file, which has a header. Without, it is one that `write_clean` wrote.
    """
    types = ", ".join(f"{column}: 'varchar'" for column in columns)
    if separator:
        dialect = f"header = true, delim = {sql.text(separator)}"
    else:
        # A line grows when it is recoded or quoted.
        longest = 8 * limits.LINE_BYTES
        dialect = rf"header = false, delim = ',', new_line = '\n', max_line_size = {longest}, "
        dialect += f"buffer_size = {2 * longest}"
    return (
        f"read_csv({sql.text(glob.escape(str(path)))}, columns = {{{types}}}, {dialect}, "
        "quote = '\"', escape = '\"', auto_detect = false, strict_mode = true, compression = 'none', "
        "hive_partitioning = false)"
    )


def undecodable(path: Path, encoding: str) -> RefusalError:
    """Return the refusal of a file that has bytes outside its encoding, with the first line that has them."""
    return RefusalError(
        "unreadable_file",
        f"has bytes that are not {encoding}. Save it again as UTF-8, or name its code page, as in  encoding: cp1250",
        line=_first_undecodable_line(path, encoding),
    )


def too_much_text() -> RefusalError:
    limit = limits.TEXT_BYTES >> 30
    return RefusalError("too_large", f"holds more than {limit} GB of text, the limit. Convert it to Parquet.")


def _chunks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        yield from iter(lambda: file.read(_CHUNK), b"")


def _count_lines(path: Path) -> tuple[int, bool]:
    """Return the number of line feeds in the file, and whether it has a NUL. Refuses a line past the limit."""
    feeds, has_nul, unfinished_bytes = 0, False, 0
    for chunk in _chunks(path):
        # `start` is where the present line began, which may be in an earlier chunk.
        start = -unfinished_bytes
        while True:
            window = (max(start, 0), start + limits.LINE_BYTES + 1)
            if (end := max(chunk.rfind(b"\n", *window), chunk.rfind(b"\r", *window))) < 0:
                break
            start = end + 1
        if (unfinished_bytes := len(chunk) - start) > limits.LINE_BYTES:
            text = f"has a line past the limit of {limits.LINE_BYTES >> 20} MB. Save it without its longest column."
            raise RefusalError("too_large", text, line=feeds + chunk.count(b"\n", 0, max(start, 0)) + 1)
        feeds, has_nul = feeds + chunk.count(b"\n"), has_nul or b"\0" in chunk
    return feeds, has_nul


def _numbered_rows(path: Path, encoding: str, separator: str, *, strict: bool) -> Iterator[tuple[int, Row]]:
    """Yield each row with the number of its first line.

    A line whose quotes do not pair up comes as `Misquoted`. Unless `strict`, bytes that cannot be decoded are let
    through, so that the header can be looked for.
    """
    with path.open(encoding=encoding, newline="", errors="strict" if strict else "replace") as file:
        to_reread: deque[str] = deque()
        record: list[str] = []

        def lines() -> Iterator[str]:
            """Yield lines without NUL padding, and keep those of the row being read in `record`."""
            while text := to_reread.popleft() if to_reread else file.readline():
                if "\0" in text:
                    text = _PADDING.sub("", text)
                    if strict and "\0" in text:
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
                to_reread.extendleft(reversed(record[1:]))
                alone = record[0].rstrip("\r\n")[: limits.LINE_BYTES]
                yield line, Misquoted(next(csv.reader([alone], delimiter=separator, skipinitialspace=True), []))
                line += 1
                record.clear()
            except UnicodeError:
                raise undecodable(path, encoding) from None
        if strict:
            raise RefusalError("ragged_row", "has many quotes that are not closed or not doubled.", line=line - 1)


def _first_undecodable_line(path: Path, encoding: str) -> int | None:
    try:
        with path.open(encoding=encoding, errors="replace") as file:
            return next((number for number, text in enumerate(file, 1) if "\ufffd" in text), None)
    except UnicodeError:
        return None
