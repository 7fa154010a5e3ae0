"""Finds the table within a sheet or text file: below its titles and above its notes."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from fnmatch import fnmatchcase

from intercensal.intake.spelling import header_key
from intercensal.problems import RefusalError

Row = Sequence[str]
ROWS_SEARCHED = 100
_NOTE = re.compile(
    r"\s*(?:[*†‡©#]|\(c\)|\[(?:note )?\w\]|(?:sources?|notes?|footnotes?|copyright)(?:\s*\d*\s*:|\s+\w+\s+\w))", re.I
)
_PROSE_WORDS = 5


def header_score(row: Row, wanted: Collection[str]) -> tuple[int, int]:
    """How like a header a row is: the wanted columns it holds, and failing any, its width."""
    cells = {header_key(cell) for cell in row} - {""}
    patterns = [re.sub(r"[\[?]", r"[\g<0>]", header_key(column)) for column in wanted]
    held = sum(any(fnmatchcase(cell, pattern) for cell in cells) for pattern in patterns)
    return held, (min(len(cells), 2) if held else len(cells))


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> tuple[tuple[int, int], int]:
    """The best score among the first rows, and the first row that has it."""
    scores = [header_score(row, wanted) for row in rows[:ROWS_SEARCHED]] or [(0, 0)]
    return max(scores), scores.index(max(scores))


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def is_note(row: Row, width: int, after_blank: bool) -> bool:
    """A row that only lacks its count must not pass for a note, so a lone short label does not."""
    filled = [cell for cell in row if cell.strip()]
    if _NOTE.match(filled[0]):
        return not (
            len(filled) == width and filled[-1].strip().isdigit() and not re.match(r"\s*source", filled[0], re.I)
        )
    words = len(" ".join(filled).split())
    if len(filled) == 1:
        return width > 1 and (words >= _PROSE_WORDS or (words > 1 and (after_blank or len(row) < width)))
    return after_blank and len(row) != width and words >= _PROSE_WORDS


def table_rows(rows: Iterable[tuple[int, Row]], width: int, notes: list[tuple[int, str]]) -> Iterator[list[str]]:
    """Each numbered row below the header as its cells and then its line. Trailing notes go to `notes`."""
    held: list[tuple[int, Row]] = []
    after_blank = False
    for line, row in rows:
        # The common case first: this loop may see millions of rows.
        if len(row) == width and row[0] and row[-1] and not held and not _NOTE.match(row[0]) and row[0].strip():
            after_blank = False
            yield [*row, str(line)]
        elif is_blank(row):
            after_blank = True
        elif is_note(row, width, after_blank or bool(held)):
            held.append((line, row))
        else:
            # More data follows, so what looked like notes were rows of the table.
            for number, cells in [*held, (line, row)]:
                yield [*_fitted(cells, width, number), str(number)]
            held, after_blank = [], False
    notes += [(line, " ".join(cell.strip() for cell in row).strip()) for line, row in held]


def _fitted(row: Row, width: int, line: int) -> Row:
    if len(row) < width or not is_blank(row[width:]):
        raise RefusalError(
            "ragged_row",
            f"has {len(row)} fields in a row where the header has {width}. "
            "Put quotes around values that hold the separator, and remove text between the rows.",
            line=line,
        )
    return row[:width]
