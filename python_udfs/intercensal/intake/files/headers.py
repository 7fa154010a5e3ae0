"""Finds a table's header below its titles.

A header may take several rows, with merged cells, a row of units or a stub. A stub is a row under the header that names
only the columns of labels, as the Australian Bureau of Statistics' TableBuilder writes.

Throughout, `main` is the header's row that names the columns, and `numeric` has the indexes of the columns of figures.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import compress, pairwise
from typing import NamedTuple

from intercensal.common import limits
from intercensal.common.problems import RefusalError
from intercensal.intake.files.cells import Row, filled, is_blank, is_date, is_number, is_words
from intercensal.intake.labels.spelling import header_key

ROWS_SEARCHED = 100
JOINER = " / "
# The most rows of a header on either side of its main row, and the most words in a cell that may be a figure.
_MOST_ROWS, _MOST_WORDS = 5, 3


class HeaderScore(NamedTuple):
    """How like a header a row is: the number of wanted columns that it holds, and then its number of distinct cells."""

    wanted_columns: int
    width: int


@dataclass(frozen=True)
class Wanted:
    """What a study expects of a file.

    `columns` tell the header from a title, and `marks`, which stand for figures, tell a row of data from a header.
    """

    columns: tuple[str, ...] = ()
    marks: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Header:
    """A header in the rows `first` to `last`, counted from 0, of which `main` names the columns.

    Each column has a name, its cells from top to bottom as `parts`, and the `aliases` among them that can name it
    alone. `numeric` has the columns in which the data are numbers, and `doubtful` the rows that could as well be data.
    """

    first: int
    main: int
    last: int
    score: HeaderScore
    names: tuple[str, ...]
    parts: tuple[tuple[str, ...], ...]
    aliases: tuple[tuple[str, ...], ...]
    numeric: tuple[int, ...]
    doubtful: tuple[int, ...] = ()


def packed_names(header: str) -> tuple[str, list[str]]:
    """Return the separator and names of keys that share one column, as in Eurostat's `unit,sex,geo\\TIME_PERIOD`."""
    for separator in ",;|":
        names = [name.strip() for name in header.split("\\")[0].split(separator)]
        if len(names) > 1 and all(re.fullmatch(r"[\w .-]+", name) for name in names):
            return separator, names
    return "", []


def find_header(rows: Sequence[Row], wanted: Wanted, *, padded: bool = False) -> Header:
    """Find the header among a table's first rows. It has no names if they are all blank.

    `padded` says that every row has the full width, as in a sheet, so that a row's length tells nothing.
    """
    if max(map(len, rows), default=0) > limits.COLUMNS:
        raise RefusalError("too_large", f"has more than {limits.COLUMNS:,} columns, the limit. Make it a long table.")
    if all(map(is_blank, rows[:ROWS_SEARCHED])):
        return Header(0, 0, 0, HeaderScore(0, 0), (), (), (), ())
    # Only * is a wildcard, so [ and ? are escaped.
    patterns = [re.sub(r"[\[?]", r"[\g<0>]", header_key(column)) for column in wanted.columns]
    scores = [_score(row, patterns) for row in rows[:ROWS_SEARCHED]]
    main = scores.index(max(scores)) if max(scores).wanted_columns else _likeliest(rows)
    score, numeric = scores[main], _numeric_columns(rows[main + 1 :])
    # A stub may hold the wanted names, and the main row is then the one above it.
    if main and _is_stub(rows[main], numeric) and _heads_figures(rows[main - 1], numeric):
        main -= 1
    above, below = _rows_above(rows, main), _rows_below(rows, main, numeric, wanted, padded)
    block = (*above, main, *below)
    width = max(k for row_index in (main, *below) for k, cell in enumerate(rows[row_index]) if cell.strip()) + 1
    grid = [_with_width(rows[row_index], width) for row_index in block]
    # A row above the main one names columns only if it gives each a different name, as a row of codes does.
    is_naming = [k >= len(above) or len(set(filled(row))) == width > 2 for k, row in enumerate(grid)]
    grid = _merged(grid)
    columns = list(zip(*grid, strict=True))
    parts = tuple(tuple(filter(None, column)) for column in columns)
    aliases = tuple(tuple(filter(None, compress(column, is_naming))) for column in columns)
    names = _names(grid[len(above)], parts)
    for row_index in below:
        if _names_row_variables(rows[row_index], numeric):
            stub = filled(rows[row_index])
            names[: len(stub)] = map(str.strip, stub)
    # The rows under the main one that name no wanted column, and could as well be data.
    doubtful = tuple(
        row_index
        for row_index in below
        if not _score(rows[row_index], patterns).wanted_columns
        and _could_be_data(rows[row_index], rows[main], numeric, patterns)
    )
    numeric_within = tuple(k for k in numeric if k < width)
    return Header(block[0], main, block[-1], score, tuple(names), parts, aliases, numeric_within, doubtful)


def _with_width(row: Row, width: int) -> list[str]:
    """Return the row's stripped cells, cut or padded with empty ones to the width."""
    cells = [cell.strip() for cell in row[:width]]
    return cells + [""] * (width - len(cells))


def _names(main_row: Row, parts: Sequence[Sequence[str]]) -> list[str]:
    """Name each column by its cell in the main row. If that is empty or repeated, join all its header's cells."""
    repeats = Counter(map(header_key, main_row))
    names = []
    for k, cell in enumerate(main_row):
        is_unique = cell and repeats[header_key(cell)] == 1
        names.append(cell if is_unique else JOINER.join(parts[k]) or f"column {k + 1}")
    return names


def _could_be_data(row: Row, main: Row, numeric: list[int], patterns: Sequence[str]) -> bool:
    """Return whether a row has a label in a wanted column, and for its figures blanks or text such as "about 1200"."""
    label_columns = [k for k in range(min(len(row), len(main))) if k not in numeric]
    is_labelled = any(row[k].strip() and _score([main[k]], patterns).wanted_columns for k in label_columns)
    figures = filled([row[k] for k in numeric if k < len(row)])
    return is_labelled and all(re.search(r"\d", cell) and len(cell.split()) <= _MOST_WORDS for cell in figures)


def _score(row: Row, patterns: Sequence[str]) -> HeaderScore:
    """Score a row as a header. `patterns` are the wanted columns. Once it holds one, a width past 2 adds nothing."""
    cells = {header_key(cell) for cell in row} - {""}
    names = cells | {header_key(name) for cell in row[:1] for name in packed_names(cell)[1]}
    held = sum(
        any(fnmatchcase(name, pattern) for name in names) if "*" in pattern or "[" in pattern else pattern in names
        for pattern in patterns
    )
    # A tab inside a cell shows that the row was split at the wrong character.
    if any("\t" in cell.strip() for cell in row):
        return HeaderScore(held, 0)
    return HeaderScore(held, min(len(cells), 2) if held else len(cells))


def _likeliest(rows: Sequence[Row]) -> int:
    """Return the header's row where no wanted column shows it: the top of the wide rows above the first numbers."""
    widths = [len(filled(row)) for row in rows[:ROWS_SEARCHED]]
    rows_of_width = Counter(width for width in widths if width)
    # The usual width is the one whose rows hold the most cells. A wide row has at least about half of it.
    usual_width = max(rows_of_width, key=lambda width: width * rows_of_width[width])
    wide_rows = [k for k, width in enumerate(widths) if width >= min(usual_width, max(2, usual_width / 2))]
    first_data_row = next(
        (k for k in wide_rows if any(is_number(cell) and not is_date(cell) for cell in rows[k])), None
    )
    earlier = [k for k in wide_rows if first_data_row is not None and k < first_data_row]
    if not earlier:
        return next(k for k, width in enumerate(widths) if width >= usual_width)
    numeric = _numeric_columns(rows[first_data_row:])
    # The rows just above the first numbers may be suppressed data or a stub, and neither is the main row.
    while len(earlier) > 1 and (_is_suppressed(rows[earlier[-1]], numeric) or _is_stub(rows[earlier[-1]], numeric)):
        earlier.pop()
    top = earlier[-1]
    while top - 1 in earlier and widths[top - 1] >= widths[top]:
        top -= 1
    return top


def _is_suppressed(row: Row, numeric: list[int]) -> bool:
    """Return whether a row has one or two suppression marks in place of all its figures, and so is data."""
    marks = {row[k].strip() for k in numeric if 0 < k < len(row)}
    return 0 < len(marks) <= 2 and all(mark.lower() in ("x", "c") or not any(map(str.isalnum, mark)) for mark in marks)


def _is_stub(row: Row, numeric: list[int]) -> bool:
    """Return whether a row fills only its first cells, and leaves at least two columns of figures empty."""
    name_count = len(filled(row))
    return name_count > 0 and is_blank(row[name_count:]) and sum(k >= name_count for k in numeric) > 1


def _heads_figures(row: Row, numeric: list[int]) -> bool:
    """Return whether a row has a name over the last two columns of figures."""
    return all(k < len(row) and row[k].strip() for k in numeric[-2:])


def _names_row_variables(row: Row, numeric: list[int]) -> bool:
    """Return whether a row is a stub whose cells are the names of the columns of labels.

    In TableBuilder's files, the main row's cell above such a stub is the name of the column variable instead.
    """
    return _is_stub(row, numeric) and (len(filled(row)) > 1 or len(row) == 2)


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    """Return the columns in which numbers outweigh words, in the first rows."""
    balance: Counter[int] = Counter()
    for row in [row for row in rows[:40] if len(filled(row)) > 1]:
        for k, cell in enumerate(row):
            # A number adds 2 and words take off 1, so that numbers outweigh a second header and some notes.
            balance[k] += 2 if is_number(cell) else -is_words(cell)
    return sorted(k for k, lead in balance.items() if lead > 0)


def _rows_above(rows: Sequence[Row], main: int) -> list[int]:
    """Return the rows directly above the main one that have more than a first cell, and so are no titles."""
    top = main
    while top > max(0, main - _MOST_ROWS) and not is_blank(rows[top - 1][1:]):
        top -= 1
    return list(range(top, main))


def _rows_below(rows: Sequence[Row], main: int, numeric: list[int], wanted: Wanted, padded: bool) -> list[int]:
    """Return the rows under the main one that belong to the header: stubs, units, years and further names.

    `padded` says that every row has the full width, as in a sheet.
    """
    # A second table may repeat the header.
    end = next((k for k in range(main + 2, len(rows)) if rows[k] == rows[main]), len(rows))
    following = [k for k in range(main + 1, end) if not is_blank(rows[k])]
    # Whether the main row leaves a column of figures without a name, as merged cells do.
    has_gaps = any(k >= len(rows[main]) or not rows[main][k].strip() for k in numeric if k)
    found: list[int] = []
    for row_index, later in pairwise(following[: _MOST_ROWS + 1]):
        row = rows[row_index]
        labels = {(k, cell) for k, cell in enumerate(row) if cell.strip() and k not in numeric}
        # A row whose labels come again is data, whatever stands for its numbers.
        if not numeric or any(labels.intersection(enumerate(other)) for other in rows[later:end]):
            break
        figures = filled([row[k] for k in numeric if k < len(row)])
        if not figures:
            # A stub has one label or only leading ones. In a sheet, several count only under an empty first cell.
            is_stub = len(labels) == 1 or (_is_stub(row, numeric) and not (padded and rows[main][0].strip()))
            # Otherwise it may be a row of data whose figures are empty.
            lacks_figures = len(numeric) > 1 and "" not in wanted.marks if padded else len(row) < len(rows[main])
            belongs = is_stub and lacks_figures
        elif not row[0].strip() and has_gaps and not found:
            # The row directly under merged cells names their columns.
            belongs = True
        elif not row[0].strip() and all(map(is_date, figures)):
            # Years can be counts too, unless they stand alone or tell like-named columns apart.
            names = filled(rows[main])
            belongs = len(set(names)) < len(names) or not (labels or (len(figures) == 1 and rows[main][0].strip()))
        else:
            # Units or further names have words, and no numbers, where the figures would be.
            words = [cell for cell in figures if is_words(cell) and cell.strip().lower() not in wanted.marks]
            belongs = bool(words) and not any(map(is_number, figures))
        if not belongs:
            break
        found.append(row_index)
    return found


def _merged(grid: list[list[str]]) -> list[list[str]]:
    """Repeat each merged cell over the columns that it spans, and return the header's changed `grid`.

    A merged cell is saved in its first column alone. It spans the next empty ones that have something below them.
    """
    for number, row in enumerate(grid[:-1]):
        upper_rows, lower_rows = grid[:number], grid[number + 1 :]
        for k in range(2, len(row)):
            # A span ends at a filled cell, or where a span in a row above ends.
            if row[k] or any(upper[k] != upper[k - 1] for upper in upper_rows):
                continue
            if any(lower[k - 1] for lower in lower_rows) and any(lower[k] for lower in lower_rows):
                row[k] = row[k - 1]
    return grid
