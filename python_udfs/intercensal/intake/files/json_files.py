"""Reads a JSON table: an array of rows with the header first, an array of objects, or one of either on each line."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from intercensal.common import limits
from intercensal.common.problems import RefusalError
from intercensal.intake.files.formats import not_read
from intercensal.intake.files.text_files import undecodable

_SHAPES = "It must be an array of rows with the header first, or an array of objects."


def read_rows(path: Path, encoding: str) -> tuple[list[str], Iterator[list[str]]]:
    """Return the table's header, and its rows with every cell as text."""
    if path.stat().st_size > limits.JSON_BYTES:
        text = f"holds more than {limits.JSON_BYTES >> 20} MB of JSON, the limit. Convert it to Parquet or CSV."
        raise RefusalError("too_large", text)
    rows = _table_in(_parsed(path, encoding))
    if not rows:
        raise RefusalError("no_rows", "has no rows.")
    if all(isinstance(row, dict) for row in rows):
        header = list(dict.fromkeys(key for row in rows for key in row))
        cells = ([row.get(key) for key in header] for row in rows)
    elif all(isinstance(row, list) for row in rows):
        header, cells = [_as_text(cell) for cell in rows[0]], (row for row in rows[1:])
    else:
        raise RefusalError("unreadable_file", f"is JSON, but no table. {_SHAPES}")
    if len(header) > limits.COLUMNS or len(header) * len(rows) > limits.WORKBOOK_CELLS:
        raise RefusalError("too_large", f"would be a table of {len(rows):,} rows by {len(header):,} columns. {_SHAPES}")
    if not header:
        raise RefusalError("no_rows", "has no columns.")
    return header, ([_as_text(cell) for cell in row] for row in cells)


def _parsed(path: Path, encoding: str) -> Any:
    """Return the file's JSON value, or the list of them if it has several. Numbers stay text, as they were written."""
    content = path.read_bytes()
    # Each array or object takes far more memory than text.
    if content.count(b"[") + content.count(b"{") > limits.JSON_ROWS:
        raise RefusalError(
            "too_large", f"has more than {limits.JSON_ROWS:,} rows of JSON, the limit. Convert it to CSV."
        )
    decoder = json.JSONDecoder(parse_int=str, parse_float=_unambiguous, parse_constant=str, strict=False)
    try:
        text = content.decode(encoding).strip("\0 \t\r\n")
        values, end = [], 0
        while end < len(text):
            value, end = decoder.raw_decode(text, end)
            values.append(value)
            while end < len(text) and text[end].isspace():
                end += 1
    except json.JSONDecodeError as error:
        raise RefusalError(
            "unreadable_file", f"is damaged or unfinished JSON ({error.msg}).", line=error.lineno
        ) from None
    except UnicodeError:
        raise undecodable(path, encoding) from None
    except RecursionError:
        raise RefusalError("unreadable_file", "is JSON that is nested too deeply to be a table.") from None
    return values[0] if len(values) == 1 else values


def _table_in(document: Any) -> list[Any]:
    """Return the array that holds the rows: the document itself, or the only such array among its members."""
    if isinstance(document, list):
        return document
    if not isinstance(document, dict):
        return [document]
    # JSON-stat has these two members, at the top or one level down.
    if any(
        isinstance(member, dict) and {"dimension", "value"} <= member.keys()
        for member in (document, *document.values())
    ):
        raise not_read("a JSON-stat file")
    arrays = [
        member
        for member in document.values()
        if isinstance(member, list) and member and isinstance(member[0], list | dict)
    ]
    if len(arrays) != 1:
        raise RefusalError("unreadable_file", f"is JSON, but no table. {_SHAPES} Download the table as CSV instead.")
    return arrays[0]


def _unambiguous(number: str) -> str:
    """Add a zero to a number such as 1.234, so that it cannot be read as a thousand. In JSON it never is one."""
    return f"{number}0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", number) else number


def _as_text(cell: Any) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, list | dict):
        return "(nested)"
    return "" if cell is None else str(cell).lower()
