"""Accounts for every line of a sheet or a text file: as a row of the table, a line without figures, or a problem.

Layouts are guessed, so no guess may cost a figure. Whatever a line looks like, it is a row of the table if it has
figures where the table has them. Any other line with a number in those columns is named in a warning.

A line's figures are its numbers in the columns that `header.numeric` lists. A mark stands for a missing figure.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from intercensal.common.problems import Problem, RefusalError, listed
from intercensal.intake.files.cells import Row, filled, is_blank, is_date, is_number, is_words
from intercensal.intake.files.headers import Header

_HEADINGS = "sources?|notes?|footnotes?|copyright"
# A headed note starts as in "Source:" or with ©. `_NOTE` also takes a footnote's sign, or a heading without its colon.
_HEADED_NOTE = re.compile(rf"\s*(?:©|\(c\) |(?:data )?(?:{_HEADINGS})\s*\d*\s*:)", re.I)
_NOTE = re.compile(rf"\s*(?:[*†‡©#]|\(c\)|\[(?:note )?\w\]|(?:{_HEADINGS})(?:\s*\d*\s*:|\s+\w+\s+\w))", re.I)
# A line drawn with one repeated character, such as ----.
_RULE = re.compile(r"\s*([-_=~*\u2014\u2500])\1{3,}\s*")
# A text of so many words is prose, and no label.
_PROSE_WORDS = 5
# A second table's header is looked for this far below its title.
_TITLE_LINES = 6
# More lines than this below a table are no notes.
_MOST_NOTES = 5000

Line = tuple[int, Row]


class Misquoted(list[str]):
    """A line whose quotes do not pair up, split as well as it can be. It may be a note, but never data."""


@dataclass
class Account:
    """Sorts a file's lines into titles, rows and notes.

    `head` has the numbered lines down to the header's last. The other fields are filled in as `rows` is read.
    """

    header: Header
    head: Sequence[Line]
    notes: list[Line] = field(default_factory=list)
    # The line of a second header that has a title of its own.
    second_table: int | None = None

    @property
    def titles(self) -> list[Line]:
        return [(line, row) for line, row in self.head[: self.header.first] if not is_blank(row)]

    def rows(self, lines: Iterator[Line]) -> Iterator[list[str]]:
        """Yield each row below the header as its cells and then its line number. Notes at the end are set aside."""
        header, width = self.header, len(self.header.names)
        possible_notes: list[Line] = []
        after_blank, last_line_near_title = False, 0
        for line, row in lines:
            if len(row) > width and type(row) is not Misquoted and is_blank(row[width:]):
                row = row[:width]
            if line <= last_line_near_title:
                self._look_for_header([(line, row)])
            # The common case first: this loop may see millions of rows.
            is_usual = (
                len(row) == width and row[-1] and not (possible_notes or after_blank) and type(row) is not Misquoted
            )
            if is_usual and row[0].strip() and not _NOTE.match(row[0]):
                yield [*row, str(line)]
                continue
            if is_blank(row):
                after_blank = True
                continue
            # A lone cell may be the title of a second table.
            if len(filled(row)) == 1:
                last_line_near_title = line + _TITLE_LINES
            if len(possible_notes) < _MOST_NOTES and is_note(
                row, header, after_blank=after_blank, among_notes=bool(possible_notes)
            ):
                possible_notes.append((line, row))
                continue
            # More figures follow, so what looked like notes lies within the table.
            for line_number, cells in [*possible_notes, (line, row)]:
                if len(cells) != width or isinstance(cells, Misquoted):
                    self._look_for_header(islice(lines, _TITLE_LINES))
                    raise self._misfit(cells, line_number)
                yield [*cells, str(line_number)]
            possible_notes, after_blank = [], False
        self.notes = possible_notes

    def warnings(self) -> list[Problem]:
        """Return warnings of lines that were set aside and yet have numbers where the table has figures."""
        header = self.header
        above = [(line, row) for line, row in self.head[: header.main] if _is_like_a_row(row, header)]
        # Every line above the header is like a row, and there are several.
        if len(above) > 1 and len(above) == header.main:
            text = "has rows of figures above its header, as if the header had been sorted in. Move it to the top."
            raise RefusalError("ragged_row", text, line=above[0][0])
        under = enumerate(self.head[header.main + 1 :], header.main + 1)
        below = [(line, row) for k, (line, row) in under if k in header.doubtful or _is_like_a_row(row, header)]
        notes = [(line, row) for line, row in self.notes if _figures(row, header) or _is_unsplit(row, header)]
        places = {"above its header": above, "that were read as more of its header": below, "after its table": notes}
        return [
            Problem(
                "warning",
                "notes_skipped",
                f"has lines {place}, which may hold figures but are not counted: {in_short(lines)}. If they are rows "
                "of the table, give them all its columns and move them into it. If not, delete them.",
                line=lines[0][0],
            )
            for place, lines in places.items()
            if lines
        ]

    def _look_for_header(self, lines: Iterable[Line]) -> None:
        """Record the first of these lines that repeats the header, as the start of a second table."""
        names = filled(self.head[self.header.main][1])
        self.second_table = self.second_table or next((line for line, row in lines if filled(row) == names), None)

    def _misfit(self, row: Row, line: int) -> RefusalError:
        """Return the refusal of a line within the table that has the wrong number of fields or a stray quote."""
        width = len(self.header.names)
        if isinstance(row, Misquoted):
            text = "has a quote that is not closed or not doubled. Correct that line."
        elif self.second_table:
            return several_tables(self.second_table)
        elif len(row) > width:
            text = f"has {len(row)} fields in a row where the header has {width}. Put quotes around values that hold "
            text += "the separator."
        else:
            text = f"has {in_short([(line, row)])} among its rows, which lacks some of the header's {width} fields. "
            text += "Complete that line or, if it is a heading or a note, remove it."
        return RefusalError("ragged_row", text, line=line)


def several_tables(line: int) -> RefusalError:
    """Return the refusal of a file in which a second table starts at this line."""
    return RefusalError(
        "several_tables",
        "holds several tables, one below the other. Download it as one table, without wafers or pages, so that what "
        "parts them is a column. Or save the table that you need as a file of its own.",
        line=line,
    )


def in_short(lines: Iterable[Line]) -> str:
    """Quote the first few of these lines for a message."""
    return listed([" ".join(" ".join(row).split()) for _, row in lines], 3)


def is_note(row: Row, header: Header, *, after_blank: bool, among_notes: bool = False) -> bool:
    """Return whether a line may be set aside as a note, provided that no row of the table follows it.

    `after_blank` says that a blank line has come since the last row, and `among_notes` that a possible note has.
    """
    if _is_row(row, header):
        return False
    if among_notes:
        return True
    cells, width = filled(row), len(header.names)
    words = len(" ".join(cells).split())
    if _NOTE.match(cells[0]) or (
        isinstance(row, Misquoted) and words >= _PROSE_WORDS and not any(map(is_number, cells))
    ):
        return True
    # A row that only lacks its count must not pass for a note, so a lone short label does not.
    if len(cells) == 1:
        is_heading = cells[0].rstrip().endswith(":") or _RULE.fullmatch(cells[0]) is not None
        return width > 1 and (is_heading or words >= _PROSE_WORDS or (words > 1 and (after_blank or len(row) < width)))
    figures = [row[k] for k in header.numeric if k < len(row)]
    # A caption with its value, such as "Updated:" and a date.
    if after_blank and cells[0].rstrip().endswith(":") and not _figures(row, header):
        return any(map(is_date, figures)) or len(cells) < width
    # A part-filled line with no number in the last column of figures is a note if it is wordy.
    if after_blank and len(cells) < width and header.numeric and not any(map(is_number, figures[-1:])):
        return any(map(is_words, figures)) or (len(row) < width and words > len(cells))
    return after_blank and len(row) != width and words >= _PROSE_WORDS


def _under_figures(row: Row, header: Header) -> list[str]:
    """Return a line's cells in the table's columns of figures.

    The first column is left out, since a number there may be a code or a footnote's.
    """
    return [row[k] if k < len(row) else "" for k in header.numeric if k]


def _figures(row: Row, header: Header) -> list[str]:
    """Return the numbers that a line has in the columns of figures, except the date in a line such as "Updated:"."""
    first = filled(row)[0]
    is_caption = len(filled(row)) == 2 and (first.rstrip().endswith(":") or len(first.split()) >= _PROSE_WORDS)
    is_dated = (is_caption or _HEADED_NOTE.match(first)) and sum(map(is_number, row)) == 1
    return [cell for cell in _under_figures(row, header) if is_number(cell) and not (is_dated and is_date(cell))]


def _is_unsplit(row: Row, header: Header) -> bool:
    """Return whether a line is a row of the table that was written with another separator."""
    whole, *others = filled(row)
    splits = [] if others else [whole.split(separator) for separator in ";\t|,"]
    return any(len(cells) == len(header.names) and filled(cells) and _figures(cells, header) for cells in splits)


def _is_row(row: Row, header: Header) -> bool:
    """Return whether a line has figures, or marks for them, in most of the table's columns of figures."""
    cells, under, width = filled(row), _under_figures(row, header), len(header.names)
    is_headed = _HEADED_NOTE.match(cells[0]) is not None
    # The table has no columns of figures, so any full line of several cells is a row, unless it reads as a note.
    if not under:
        is_prose = _NOTE.match(cells[0]) and len(cells[0].split()) >= _PROSE_WORDS
        return len(row) == width and len(cells) > 1 and not (is_headed or is_prose)
    figures = _figures(row, header)
    marks = [cell for cell in filled(under) if not is_number(cell) and not is_words(cell)]
    # A line of the wrong width, or one headed like a note, needs several true numbers. Marks do not count.
    if len(row) != width or is_headed:
        return len(figures) > 1 and 2 * len(figures) > len(under)
    return 2 * (len(figures) + len(marks)) > len(under) and bool(figures or len(marks) > 1 or is_words(cells[0]))


def _is_like_a_row(row: Row, header: Header) -> bool:
    """Return whether a line near the header is like a row of figures. Dates and column numbers do not count."""
    width = len(header.names)
    trimmed = row[:width] if is_blank(row[width:]) else row
    if is_blank(row) or not _is_row(trimmed, header):
        return False
    figures = [cell.strip() for cell in _figures(row, header) if not is_date(cell)]
    whole = [int(cell) for cell in figures if cell.isdecimal()]
    # Whole numbers that rise in equal steps, such as 1, 2, 3, only number the columns.
    is_numbering = len(whole) == len(figures) > 1 and all(b - a == whole[1] - whole[0] > 0 for a, b in pairwise(whole))
    return bool(figures) and not is_numbering
