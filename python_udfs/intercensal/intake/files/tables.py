"""Opens any source as a `Table` in DuckDB, and reads each file once however many inputs use it."""

import glob
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count, islice
from pathlib import Path

import duckdb

from intercensal.common import sql
from intercensal.common.encodings import WINDOWS_1252, detect_encoding
from intercensal.common.problem_codes import ErrorCode
from intercensal.common.problems import BACKSLASH_ADVICE, Problem, RefusalError, listed, unreadable
from intercensal.intake.files import archives, json_files, text_files
from intercensal.intake.files.cells import is_blank
from intercensal.intake.files.columns import Column, Table
from intercensal.intake.files.formats import format_of, not_read
from intercensal.intake.files.headers import Header, Wanted
from intercensal.intake.files.layout import Account, Line, in_short
from intercensal.intake.files.opened import Opened
from intercensal.intake.files.workbooks import read_sheet
from intercensal.settings import Source

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_MOST_PACKINGS = 2
_ENCODING_ASSUMED = Problem(
    "warning",
    "encoding_assumed",
    "is not UTF-8, and was read as Windows-1252. If its accents come out wrong, name its code page, as in  "
    "encoding: cp1250",
)


@dataclass
class Catalog:
    """Opens the files and warehouse tables of one build, and remembers those that it has read.

    `relations` gives the SQL name of each ref and source, and `scratch` is an empty folder for clean copies. With
    `most_rows`, only the start of a long file is read.
    """

    connection: duckdb.DuckDBPyConnection
    relations: Mapping[str, str]
    scratch: Path
    most_rows: int | None = None
    files: Opened = field(default_factory=Opened)
    _opened: dict[object, Table] = field(default_factory=dict)
    _unpacked: dict[object, Path] = field(default_factory=dict)
    _numbers: "count[int]" = field(default_factory=count)

    def fresh_name(self) -> str:
        """Return a name that no temporary table or scratch file has yet."""
        return f"intake_{next(self._numbers)}"

    def fresh_path(self) -> Path:
        return self.scratch / self.fresh_name()

    def open(self, source: Source, folder: Path, wanted: Wanted) -> Table:
        """Open a source as a table. A file's path is taken from `folder`, and `wanted` helps to find its header."""
        if source.file is None:
            return self._warehouse_table(source)
        with self.found(source.file, folder) as path:
            return self._file(path, source, wanted, _MOST_PACKINGS)

    @contextmanager
    def found(self, file: str, folder: Path) -> Iterator[Path]:
        """Find a file and yield its path. Within the block, a failure to read it becomes a refusal."""
        path = folder / Path(file).expanduser()
        if not file.isprintable() and not path.is_file():
            raise RefusalError("missing_file", f"is not a file that exists: {BACKSLASH_ADVICE}.")
        searched = self.connection.execute("select current_setting('file_search_path')").fetchall()[0][0]
        places = [path, *(Path(place) / file for place in searched.split(",") if place)]
        if (found := next((place for place in places if self.files.exists(place)), None)) is None:
            raise RefusalError("missing_file", f"is not a file that exists. Looked for {path.absolute()}")
        try:
            yield found
        except OSError as error:
            raise RefusalError("unreadable_file", f"cannot be read: {error.strerror or error}.") from None

    def _file(self, path: Path, source: Source, wanted: Wanted, packings: int) -> Table:
        """Open a file of any format. `packings` is how many more layers of zip or gzip may be unpacked."""
        kind = format_of(path)
        if kind == "workbook" or (kind == "zip" and archives.is_workbook(path)):
            return _warn_of_unused_encoding(self._workbook(path, source, wanted), source)
        if kind in ("zip", "gzip") and not packings:
            raise not_read("an archive within archives", "Unpack it first.")
        if kind == "gzip":
            inner = self._unpack(path.resolve(), lambda out: archives.unpack_gzip(path, out))
            return _with_facts(self._file(inner, source, wanted, packings - 1), {"Packed": "gzip"})
        if kind == "zip":
            name = archives.choose_member(path, source.sheet, wanted, self.fresh_path())
            inner = self._unpack((path.resolve(), name), lambda out: archives.unpack_member(path, name, out))
            # `sheet` names the file in the zip, or else a sheet of that file.
            names_file = source.sheet is not None and name.casefold().endswith(source.sheet.casefold())
            table = self._file(
                inner, source.model_copy(update={"sheet": None}) if names_file else source, wanted, packings - 1
            )
            return _with_facts(table, {"Packed": f"zip of {listed(archives.members(path))}", "File": name})
        if kind == "text":
            return self._text(text_files.examine(path, source.encoding, wanted), source)
        if (path, source.encoding) not in self._opened:
            if kind == "Parquet":
                table = self._parquet(path)
            elif kind == "JSON":
                table = self._json(path, source.encoding)
            else:
                table = self._statistical(path, kind, source.encoding)
            self._opened[path, source.encoding] = _with_facts(table, {"Format": kind})
        table = self._opened[path, source.encoding]
        return _warn_of_unused_encoding(table, source) if kind == "Parquet" else table

    def _unpack(self, key: object, write: Callable[[Path], None]) -> Path:
        """Return the scratch file that `write` fills. It is written once for each `key`."""
        if key not in self._unpacked:
            out = self.fresh_path()
            write(out)
            self._unpacked[key] = out
        return self._unpacked[key]

    def _parquet(self, path: Path) -> Table:
        scan = f"read_parquet({sql.text(glob.escape(str(path)))}, hive_partitioning = false, file_row_number = true)"
        return self._typed(scan, "unreadable_file", numbered=True)

    def _statistical(self, path: Path, kind: str, encoding: str | None) -> Table:
        """Open a Stata, SPSS or SAS file, with its value labels and missing codes on its columns."""
        from intercensal.intake.files.statistical import to_parquet

        out = self.fresh_path()
        codebook = to_parquet(path, kind, encoding, out, self.files)
        table = self._parquet(out)
        columns = [
            replace(column, labels=codebook.labels.get(column.name, {}), missing=codebook.missing.get(column.name, ()))
            for column in table.columns
        ]
        return replace(table, columns=columns, warnings=[_ENCODING_ASSUMED] if codebook.is_encoding_assumed else [])

    def _json(self, path: Path, declared_encoding: str | None) -> Table:
        with path.open("rb") as file:
            encoding = detect_encoding(file, declared_encoding)
        header, rows = json_files.read_rows(path, encoding)

        def numbered() -> Iterable[list[str]]:
            for number, row in enumerate(rows, 1):
                if len(row) != len(header):
                    text = f"has {len(row)} values in row {number:,}, where the header has {len(header)}."
                    raise RefusalError("ragged_row", text)
                yield [*row, str(number)]

        columns = [Column(name.strip() or f"column {k + 1}") for k, name in enumerate(header)]
        warnings = [_ENCODING_ASSUMED] if encoding == WINDOWS_1252 and declared_encoding is None else []
        return Table(self._stored(numbered(), len(header)), columns, warnings=warnings)

    def _workbook(self, path: Path, source: Source, wanted: Wanted) -> Table:
        sheet = read_sheet(path, source.sheet, wanted)
        top = sheet.header.last + 1
        table = self._laid_out(sheet.header, list(sheet.rows(0, top)), sheet.rows(top))
        return _with_facts(table, {"Format": "workbook", "Sheets": listed(sheet.all_names, 30), "Sheet": sheet.name})

    def _text(self, text: text_files.TextFile, source: Source) -> Table:
        if (text, source.encoding) not in self._opened:
            table = self._clean(text) or self._laid_out(text.header, text.head, text.rows_below_header())
            if text.encoding == WINDOWS_1252 and source.encoding is None:
                table.warnings.append(_ENCODING_ASSUMED)
            facts = {"Format": f"text, separated by {_SEPARATORS[text.separator]}", "Encoding": text.encoding}
            self._opened[text, source.encoding] = replace(
                _with_facts(_without_formula_guards(table), facts), separator=text.separator
            )
        return self._opened[text, source.encoding]

    def _clean(self, text: text_files.TextFile) -> Table | None:
        """Have DuckDB read the file as it lies. Return None unless it finds one full row on each line."""
        # The file is not clean, or is longer than `most_rows`.
        if text.clean_lines is None or text.clean_lines > (self.most_rows or text.clean_lines):
            return None
        name, columns = self.fresh_name(), [f"c{k}" for k in range(len(text.header.names))]
        try:
            scan = text_files.read_csv(text.path, columns, text.separator)
            self.connection.execute(f"create temp table {name} as from {scan}")
        except (duckdb.InvalidInputException, duckdb.NotImplementedException):
            return None
        sizes = self.connection.execute(
            f"select count(*), count(coalesce({', '.join(columns)})) from {name}"
        ).fetchall()
        # Both the rows, and the rows that are not wholly empty, must be as many as the lines.
        if sizes != [(text.clean_lines, text.clean_lines)]:
            self.connection.execute(f"drop table {name}")
            return None
        return Table(f"(select *, rowid + 2 as line from {name})", _columns(text.header), facts={"Header": "line 1"})

    def _laid_out(self, header: Header, head: Sequence[Line], rows: Iterator[Line]) -> Table:
        """Store the rows of a file that may have titles and notes, and record what was skipped.

        `head` has the numbered rows down to the header's last, and `rows` has those below.
        """
        account = Account(header, head)
        relation = self._stored(account.rows(rows), len(header.names))
        table = Table(relation, _columns(header), warnings=account.warnings(), second_table=account.second_table)
        first, last = head[header.first][0], head[header.last][0]
        table.facts["Header"] = f"line {first}" if first == last else f"lines {first} to {last}"
        if account.titles:
            table.facts["Skipped above"] = in_short(account.titles)
        if under := [(line, row) for line, row in head[header.main + 1 :] if not is_blank(row)]:
            table.notes.append(f"Its header goes on to line {last}: {in_short(under)}.")
        if account.notes:
            table.facts["Skipped below"] = f"from line {account.notes[0][0]}, {in_short(account.notes)}"
            table.notes.append(f"Its lines from {account.notes[0][0]} on are notes: {in_short(account.notes)}.")
        return table

    def _stored(self, rows: Iterable[list[str]], width: int) -> str:
        """Store rows of `width` cells and a line number in a temporary table, and return its name."""
        name = self.fresh_name()
        text_files.write_clean(islice(rows, self.most_rows), self.scratch / name)
        scan = text_files.read_csv(self.scratch / name, [*(f"c{k}" for k in range(width)), "line"])
        self.connection.execute(f"create temp table {name} as select * replace (line::bigint as line) from {scan}")
        (self.scratch / name).unlink()
        return name

    def _warehouse_table(self, source: Source) -> Table:
        relation = self.relations.get(source.origin)
        if relation is None:
            raise RefusalError(
                "missing_table", "is a dbt model or source, which only your own dbt project can read. Here, use  file:"
            )
        if "__dbt__cte__" in relation:
            raise RefusalError("missing_table", "is an ephemeral model. Materialise it as a view.")
        return self._typed(relation, "missing_table", numbered=False)

    def _typed(self, relation: str, code: ErrorCode, *, numbered: bool) -> Table:
        """Open a relation whose columns have types.

        `code` is the problem's if it cannot be read. With `numbered`, its last column is Parquet's row number, which
        becomes `line`.
        """
        try:
            described = self.connection.execute(f"describe select * from {relation}").fetchall()
        except duckdb.Error as error:
            raise RefusalError(code, unreadable(error).text) from None
        found = [Column(*row[:2]) for row in (described[:-1] if numbered else described)]
        columns = ", ".join(f"{sql.name(column.name)} as c{k}" for k, column in enumerate(found))
        line = "file_row_number + 1" if numbered else "null::bigint"
        limit = f" limit {self.most_rows}" if self.most_rows else ""
        return Table(f"(select {columns}, {line} as line from {relation}{limit})", found)


def _columns(header: Header) -> list[Column]:
    described = zip(header.names, header.parts, header.aliases, strict=True)
    return [Column(name, parts=parts, aliases=aliases) for name, parts, aliases in described]


def _without_formula_guards(table: Table) -> Table:
    """Remove the apostrophe that this package's CSV files put before each label that starts like a formula."""
    # This package's own files are known by their first two columns.
    if table.headers[:2] != ["study", "release"]:
        return table
    bare = (rf"regexp_replace(c{k}, '^''(\s*[=+\-@])', '\1') as c{k}" for k in range(len(table.columns)))
    return replace(table, relation=f"(select * replace ({', '.join(bare)}) from {table.relation})")


def _warn_of_unused_encoding(table: Table, source: Source) -> Table:
    """Add a warning if the source sets `encoding`, for a format that states its encoding itself."""
    unused = Problem("warning", "unused_setting", "states its own encoding, so the setting encoding changes nothing.")
    return replace(table, warnings=[*table.warnings, unused]) if source.encoding else table


def _with_facts(table: Table, facts: Mapping[str, str]) -> Table:
    return replace(table, facts={**facts, **table.facts})
