"""Opens any source as a `Table` in DuckDB, and reads each file once however many inputs use it."""

import glob
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import duckdb

from intercensal import sql
from intercensal.encodings import FALLBACK
from intercensal.intake.files import text_files
from intercensal.intake.files.layout import Row, table_rows
from intercensal.intake.files.workbooks import read_sheet
from intercensal.intake.spelling import header_key
from intercensal.problems import Problem, RefusalError, listed, suggestion
from intercensal.settings import Source

_NUMERIC = ("INT", "DOUBLE", "FLOAT", "DECIMAL")


@dataclass(frozen=True)
class Table:
    """`relation` has the user's columns as c0, c1, ... and then `line`, which is null for a warehouse table."""

    relation: str
    headers: list[str]
    types: list[str]
    # The character between fields, in a text file.
    separator: str | None = None
    warnings: list[Problem] = field(default_factory=list)

    def find(self, column: str) -> int | None:
        """The column with this name, in any case or spacing if none has it exactly."""
        matches = [k for k, header in enumerate(self.headers) if header == column]
        matches = matches or [k for k, header in enumerate(self.headers) if header_key(header) == header_key(column)]
        if len(matches) > 1:
            raise RefusalError(
                "duplicate_column", f'has {len(matches)} columns named "{column}". Rename or remove one.'
            )
        return matches[0] if matches else None

    def require(self, column: str, purpose: str, remedy: str = "") -> int:
        found = self.find(column)
        if found is None:
            advice = suggestion(column, self.headers).replace("The choices are", "It has")
            raise RefusalError("missing_column", f'has no column "{column}" {purpose}. {advice} {remedy}'.strip())
        return found

    def is_numeric(self, column: int) -> bool:
        return any(word in self.types[column] for word in _NUMERIC) and self.types[column] != "INTERVAL"

    def as_text(self, column: int) -> str:
        if self.types[column] == "VARCHAR":
            return f"c{column}"
        plain = f"c{column}::varchar"
        return (
            rf"regexp_replace({plain}, '\.0+$', '')"
            if self.is_numeric(column) and "INT" not in self.types[column]
            else plain
        )


@dataclass
class Catalog:
    """`relations` gives the SQL name of each ref and source; `scratch` is an empty folder for clean copies."""

    connection: duckdb.DuckDBPyConnection
    relations: Mapping[str, str]
    scratch: Path
    _opened: dict[object, Table] = field(default_factory=dict)
    _numbers: "count[int]" = field(default_factory=count)

    def fresh_name(self) -> str:
        return f"intake_{next(self._numbers)}"

    def open(self, source: Source, folder: Path, wanted: Collection[str]) -> Table:
        """`wanted` names columns that the header should hold, which tells it from a title."""
        if source.file is None:
            return self._warehouse_table(source)
        path = folder / Path(source.file).expanduser()
        if not path.is_file():
            raise RefusalError("missing_file", f"is not a file that exists. Looked for {path.absolute()}")
        try:
            return self._file(path, source, wanted)
        except OSError as error:
            raise RefusalError("unreadable_file", f"cannot be read: {error.strerror}.") from None

    def _file(self, path: Path, source: Source, wanted: Collection[str]) -> Table:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic == b"PAR1":
            scan = (
                f"read_parquet({sql.text(glob.escape(str(path)))}, hive_partitioning = false, file_row_number = true)"
            )
            return self._typed(scan, "unreadable_file", numbered=True)
        if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            sheet = read_sheet(path, source.sheet, wanted)
            return self._rewritten(sheet.header, sheet.rows_below_header, None)
        if magic.startswith(b"\x1f\x8b"):
            copy = self.scratch / f"unpacked_{abs(hash(path.resolve()))}"
            path = copy if copy.exists() else text_files.unpacked(path, self.scratch / self.fresh_name()).rename(copy)
        text = text_files.examine(path, source.encoding, wanted)
        if (text, source.encoding) not in self._opened:
            table = self._clean(text) or self._rewritten(text.header, text.rows_below_header(), text.separator)
            if text.encoding == FALLBACK and source.encoding is None:
                advice = "If its accents come out wrong, name its code page, as in  encoding: cp1250"
                table.warnings.append(
                    Problem("warning", "encoding_assumed", f"is not UTF-8, and was read as Windows-1252. {advice}")
                )
            self._opened[text, source.encoding] = table
        return self._opened[text, source.encoding]

    def _clean(self, text: text_files.TextFile) -> Table | None:
        """The file as it lies, if DuckDB finds one full row on each line."""
        if text.clean_lines is None:
            return None
        name, columns = self.fresh_name(), [f"c{k}" for k in range(len(text.header))]
        try:
            scan = text_files.read_csv(text.path, columns, text.separator, header=True)
            self.connection.execute(f"create temp table {name} as from {scan}")
        except duckdb.InvalidInputException:
            return None
        sizes = self.connection.execute(
            f"select count(*), count(coalesce({', '.join(columns)})) from {name}"
        ).fetchall()
        if sizes != [(text.clean_lines, text.clean_lines)]:
            self.connection.execute(f"drop table {name}")
            return None
        return _text_table(f"(select *, rowid + 2 as line from {name})", text.header, text.separator)

    def _rewritten(self, header: Row, rows: Iterable[tuple[int, Row]], separator: str | None) -> Table:
        width = max(k for k, cell in enumerate(header) if cell.strip()) + 1
        name, notes = self.fresh_name(), list[tuple[int, str]]()
        text_files.write_clean(table_rows(rows, width, notes), self.scratch / name)
        scan = text_files.read_csv(self.scratch / name, [*(f"c{k}" for k in range(width)), "line"])
        self.connection.execute(f"create temp table {name} as select * replace (line::bigint as line) from {scan}")
        (self.scratch / name).unlink()
        table = _text_table(name, header[:width], separator)
        if notes:
            text = f"ends in lines that were read as notes, not data: {listed([note for _, note in notes], 3)}."
            table.warnings.append(Problem("warning", "notes_skipped", text, line=notes[0][0]))
        return table

    def _warehouse_table(self, source: Source) -> Table:
        relation = self.relations.get(source.origin)
        if relation is None:
            raise RefusalError(
                "missing_table", "is a dbt model or source, which only your own dbt project can read. Here, use  file:"
            )
        if "__dbt__cte__" in relation:
            raise RefusalError("missing_table", "is an ephemeral model. Materialise it as a view.")
        return self._typed(relation, "missing_table", numbered=False)

    def _typed(self, relation: str, code: str, *, numbered: bool) -> Table:
        try:
            described = self.connection.execute(f"describe select * from {relation}").fetchall()
        except duckdb.Error as error:
            raise RefusalError(code, f"cannot be read: {str(error).splitlines()[0]}") from None
        headers, types = zip(*(row[:2] for row in (described[:-1] if numbered else described)), strict=True)
        columns = ", ".join(f"{sql.name(header)} as c{k}" for k, header in enumerate(headers))
        line = "file_row_number + 1" if numbered else "null::bigint"
        return Table(f"(select {columns}, {line} as line from {relation})", list(headers), list(types))


def _text_table(relation: str, header: Row, separator: str | None) -> Table:
    headers = [cell.strip() or f"column {k + 1}" for k, cell in enumerate(header)]
    return Table(relation, headers, ["VARCHAR"] * len(headers), separator)
