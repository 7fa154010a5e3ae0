"""What a cell of a raw table looks like, before any role is known: a number, a mark for a missing one, or words."""

import re
from collections.abc import Sequence

Row = Sequence[str]
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d[\d\s.,'\u2019]*(?:[eE][-+]?\d+)?\s*(?:[a-zA-Z*]{1,2}\s*)?")
_MARK = re.compile(
    r"[^a-z]*|.{1,2}|[\[(].{1,3}[\])]|#.*|: ?\w+|n/?a|n\.a\.|nan|nil|null|none|missing|unknown|withheld|suppressed"
    r"|confidential|not (available|applicable|stated)",
    re.IGNORECASE | re.DOTALL,
)


def is_blank(row: Row) -> bool:
    return not "".join(row).strip()


def filled(row: Row) -> list[str]:
    return [cell for cell in row if cell.strip()]


def is_number(cell: str) -> bool:
    return len(cell) < 60 and _NUMBER.fullmatch(cell) is not None


def is_words(cell: str) -> bool:
    """Text that is neither a number nor a usual mark for one that is missing."""
    text = cell.strip()
    other_script = not text.isascii() and any(letter.isalpha() for letter in text)
    return not is_number(text) and (other_script or _MARK.fullmatch(text) is None)
