"""What a cell of a raw table looks like, before any role is known: a number, a mark for a missing one, or words."""

import re
from collections.abc import Sequence

Row = Sequence[str]
# What statistical offices put after a figure, such as p for provisional, or Eurostat's bep and @C.
FLAG = r" *(?:[*†‡]{1,2}|[\[(][a-zA-Z]{1,3}[\])]| [a-zA-Z]{1,3}| [bcdefinprsuz]{4,6}| [a-z]{0,6}@[A-Z]|[a-zA-Z])"
_NUMBER = re.compile(rf"\s*[-+\u2212]?[.,]?\d[\d\s.,'\u2019]*(?:[eE][-+]?\d+)?(?:{FLAG}|[a-zA-Z]{{2}})?\s*")
# A year from 1800 to 2199, alone or in a date such as 31/12/2021 or 2021-12-31.
_DATE = re.compile(r"\s*(?:\d\d?[./]){0,2}(?:1[89]|2[01])\d\d(?:-\d\d-\d\d)?\s*")
# What stands for a missing figure: no letters, one or two characters, [x], #N/A, a colon with a flag, or a usual word.
_MARK = re.compile(
    r"[^a-z]*|.{1,2}|[\[(].{1,3}[\])]|#.*|: ?[\w@]+|n/?a|n\.a\.|nan|nil|null|none|missing|unknown|withheld|suppressed"
    r"|confidential|not (available|applicable|stated)",
    re.IGNORECASE | re.DOTALL,
)


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def filled(row: Row) -> list[str]:
    """Return the row's cells that are not blank."""
    return [cell for cell in row if cell.strip()]


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number in any convention, with or without a flag after it."""
    return len(cell) < 60 and _NUMBER.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Return whether a cell is a year or a day, which a header or a note may well hold."""
    return _DATE.fullmatch(cell) is not None


def is_year(cell: str) -> bool:
    return cell.strip().isdecimal() and is_date(cell)


def is_words(cell: str) -> bool:
    """Return whether a cell is text that is neither a number nor a usual mark for a missing one."""
    text = cell.strip()
    other_script = not text.isascii() and any(letter.isalpha() for letter in text)
    return not is_number(text) and (other_script or _MARK.fullmatch(text) is None)
