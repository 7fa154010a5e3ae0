"""Reads Stata, SPSS and SAS files through pyreadstat, and copies them to Parquet in pieces."""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from intercensal.common import limits
from intercensal.common.encodings import LATIN_1, WINDOWS_1252, encoding_of_fields
from intercensal.common.problems import RefusalError
from intercensal.intake.files.opened import Opened

_READERS = {"Stata": "read_dta", "SPSS": "read_sav", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_CELLS_AT_ONCE = 5_000_000
# Stata before version 14 does not say how its text is encoded.
_OLD_STATA = re.compile(rb"[\x68-\x73]|<stata_dta><header><release>117")
# Stata counts these from 1960: how many make a year, and the letter that it shows.
_STATA_PERIODS = {"%th": (2, "h"), "%tq": (4, "q"), "%tm": (12, "m"), "%tw": (52, "w")}
# The missing values .a to .z are stored just below this, where even a float holds whole numbers.
_TAGGED = -(2**23)


@dataclass(frozen=True)
class Codebook:
    """What a file says of its columns: the label of each code, and the ranges of codes that are declared missing.

    `is_encoding_assumed` says that the file states no encoding and was read as Windows-1252.
    """

    labels: dict[str, dict[str, str]]
    missing: dict[str, tuple[tuple[float | str, float | str], ...]]
    is_encoding_assumed: bool


def to_parquet(path: Path, kind: str, declared_encoding: str | None, out: Path, files: Opened) -> Codebook:
    """Copy the file's rows to the Parquet file `out`, and return its codebook. `kind` is its format's name."""
    try:
        import pyreadstat
    except ModuleNotFoundError:
        text = f'is a {kind} file, which needs the extra stats: install it with  pip install "path/to/checkout[stats]"'
        raise RefusalError("unreadable_file", text) from None
    with path.open("rb") as file:
        is_unstated = kind == "SAS transport" or (kind == "Stata" and _OLD_STATA.match(file.read(40)) is not None)
    keep_missing_codes = {} if kind == "SAS transport" else {"user_missing": True}
    read = partial(getattr(pyreadstat, _READERS[kind]), str(path), output_format="dict", **keep_missing_codes)
    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError, pa.ArrowException)
    try:
        detected = _detected_encoding(read) if is_unstated and declared_encoding is None else None
        encoding = _for_iconv(declared_encoding or detected)
        read = partial(read, encoding=encoding)
        metadata = read(metadataonly=True)[1]
        labels = dict(metadata.variable_value_labels)
        if kind == "SAS" and (catalog := _sas_catalog(path, files)):
            formats = pyreadstat.read_sas7bcat(str(catalog), output_format="dict", encoding=encoding)[1].value_labels
            labels = {column: formats[name] for column, name in metadata.variable_to_label.items() if name in formats}
        _copy(read, metadata, labels, out)
        return _codebook(metadata, labels, is_encoding_assumed=detected == WINDOWS_1252)
    except faults as fault:
        advice = "If its text is in another code page, name that, as in  encoding: cp1250  Otherwise save it as CSV."
        raise RefusalError("unreadable_file", f"is not a readable {kind} file ({fault}). {advice}") from None


def _sas_catalog(path: Path, files: Opened) -> Path | None:
    """Return the file of value labels that lies beside a SAS file, if there is one."""
    return files.beside(path, f"{path.stem}.sas7bcat") or files.beside(path, "formats.sas7bcat")


def _detected_encoding(read: Callable[..., Any]) -> str:
    """Return the encoding of a file that states none, from its names and labels or else from its columns of text."""
    read = partial(read, encoding=LATIN_1)
    metadata = read(metadataonly=True)[1]
    texts = [*metadata.column_names, *metadata.column_labels, metadata.file_label, *metadata.notes]
    texts += [label for labels in metadata.value_labels.values() for label in labels.values()]
    accented = [text for text in texts if text and not text.isascii()]
    text_columns = [name for name, kind in metadata.readstat_variable_types.items() if kind == "string"]
    if text_columns and not accented:
        for piece in _pieces(partial(read, usecols=text_columns), metadata):
            accented = [text for column in piece.values() for text in column if text and not text.isascii()]
            if accented:
                break
    return encoding_of_fields(accented)


def _for_iconv(encoding: str | None) -> str | None:
    """Return the name that iconv, which pyreadstat uses, has for one of Python's encodings."""
    if encoding is None:
        return None
    name = codecs.lookup(encoding).name.removesuffix("-sig")
    return re.sub("^iso8859", "iso-8859", name).replace("euc_", "euc-").replace("mac-roman", "macintosh")


def _codebook(metadata: Any, labels: dict[str, dict[Any, str]], *, is_encoding_assumed: bool) -> Codebook:
    """Return the file's codebook, with each code as text. `labels` has each column's value labels by code."""
    missing = {}
    for name, ranges in metadata.missing_ranges.items():
        missing[name] = tuple((ends["lo"], ends["hi"]) for ends in ranges)
    labels_by_text = {}
    for name, codes in labels.items():
        kind = metadata.readstat_variable_types[name]
        if kind != "string" and any(isinstance(code, str) for code in codes):
            # In a numeric column, a code of text is one of .a to .z, so the numbers that stand for those are missing.
            missing[name] = ((_TAGGED - 255, _TAGGED),)
        labels_by_text[name] = {_code_as_text(code, kind): str(label) for code, label in codes.items()}
    return Codebook(labels_by_text, missing, is_encoding_assumed)


def _code_as_text(code: float | str, kind: str) -> str:
    """Write a code as the values of a column of this storage `kind` are written, so that the two match."""
    if kind == "string":
        return str(code)
    number = _tagged(code) if isinstance(code, str) else code
    return str(int(number)) if number % 1 == 0 else str(np.float32(number) if kind == "float" else number)


def _tagged(tag: str) -> int:
    """Return the number that stands for one of the missing values .a to .z."""
    return _TAGGED - ord(tag[-1:] or ".")


def _pieces(read: Callable[..., Any], metadata: Any) -> Iterator[dict[str, list[Any]]]:
    """Yield the file's columns, a few million cells at a time. Refuses a file that has too many."""
    width, stated_rows = len(metadata.column_names), metadata.number_rows
    step, done = max(1, _CELLS_AT_ONCE // width), 0
    while True:
        if max(done, stated_rows or 0) * width > limits.STATISTICAL_CELLS:
            text = f"has more than {limits.STATISTICAL_CELLS:,} cells, the limit. Save fewer columns, or use Parquet."
            raise RefusalError("too_large", text)
        piece = read(row_offset=done, row_limit=step)[0]
        yield piece
        done += step
        is_short = len(next(iter(piece.values()))) < step
        if is_short or (stated_rows is not None and done >= stated_rows):
            return


def _copy(read: Callable[..., Any], metadata: Any, labels: dict[str, dict[Any, str]], out: Path) -> None:
    """Write each piece of the file to a Parquet file, and then join those under one schema in `out`."""
    names = metadata.column_names
    if not names:
        raise RefusalError("no_rows", "has no columns.")
    files = []
    for number, piece in enumerate(_pieces(read, metadata)):
        table = pa.table({name: _array(list(piece[name]), name, metadata, labels.get(name, {})) for name in names})
        files.append(out.with_name(f"{out.name}.{number}"))
        pq.write_table(table, files[-1])
    # A column that is empty in one piece gets its type from the others.
    schema = pa.unify_schemas([pq.read_schema(file) for file in files])
    schema = pa.schema(field.with_type(pa.float64()) if field.type == pa.null() else field for field in schema)
    with pq.ParquetWriter(out, schema) as writer:
        for file in files:
            writer.write_table(pq.read_table(file).cast(schema))
            file.unlink()


def _array(values: list[Any], name: str, metadata: Any, labels: dict[Any, str]) -> pa.Array:
    """Convert a column to Arrow.

    Dates become text, as in a CSV file. Single precision is kept, so that the code 102.01 is shown as it was typed.
    """
    kind = metadata.readstat_variable_types[name]
    if kind == "string":
        return pa.array(values, pa.string(), from_pandas=True)
    types = set(map(type, values))
    if str in types:
        # Text among numbers is a missing value such as .a, which is kept only if it has a label.
        tags = {tag: _tagged(tag) for tag in labels if isinstance(tag, str)}
        values = [tags.get(value) if isinstance(value, str) else value for value in values]
    if types & {date, datetime, time}:
        texts = (str(value).removesuffix(" 00:00:00") if isinstance(value, date | time) else None for value in values)
        return pa.array(texts, pa.string())
    numbers = pa.array(values, pa.float32() if kind == "float" else pa.float64(), from_pandas=True)
    if numbers.null_count == len(numbers):
        return pa.nulls(len(numbers))
    display_format = (metadata.original_variable_types.get(name) or "").replace("-", "")[:3]
    if display_format not in _STATA_PERIODS:
        return numbers
    per_year, letter = _STATA_PERIODS[display_format]
    periods = [None if number is None else _stata_period(number, per_year, letter) for number in numbers.to_pylist()]
    return pa.array(periods, pa.string())


def _stata_period(since_1960: float, per_year: int, letter: str) -> str:
    """Write a half-year, quarter, month or week as Stata shows it, such as 2021q2."""
    years, within_year = divmod(int(since_1960), per_year)
    return f"{1960 + years}{letter}{within_year + 1}"
