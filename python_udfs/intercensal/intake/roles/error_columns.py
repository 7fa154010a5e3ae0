"""Pairs each wide column of estimates with its column of errors, by the text that the pattern's stars stand for.

With the pattern "* MOE", the column "Owned MOE" holds the errors of "Owned". Its star stands for "Owned", and the
pattern's fixed pieces are "" and "MOE". Columns go by their indexes.
"""

import re
from collections.abc import Mapping, Sequence
from math import inf

from intercensal.common.problems import RefusalError, listed
from intercensal.intake.files.columns import Table
from intercensal.intake.labels.spelling import fold


def paired(table: Table, estimates: Sequence[int], pattern: str, errors: Mapping[int, tuple[str, ...]]) -> list[int]:
    """Return the column of errors for each of the columns in `estimates`.

    `errors` has the columns that match the errors' `pattern`, each with the text that the stars stand for. An estimate
    takes the one whose text it has at the same place in its header.
    """
    fixed = list(map(fold, pattern.split("*")))
    stars = {k: list(map(fold, parts)) for k, parts in errors.items()}
    names = {
        k: set(map(fold, [column.name, *column.spellings])) for k, column in enumerate(table.columns) if k not in errors
    }

    def distance(estimate: int, error: int) -> float:
        """How unlike the errors' pattern an estimate's header is, around the text of this column's stars."""
        return min(_distance(name, stars[error], fixed) for name in names[estimate])

    found: list[int] = []
    for k in estimates:
        (least, error), *others = sorted((distance(k, error), error) for error in errors)
        name = table.headers[k]
        tied = [table.headers[other] for gap, other in others if gap == least]
        # Another estimate, even one that wide does not name, may have a better claim. An annotation has none.
        rivals = [other for other in names if fold(table.headers[error]) not in fold(table.headers[other])]
        if least == inf or (not tied and any(distance(other, error) < least for other in rivals)):
            raise RefusalError("missing_column", f'has no column of errors for "{name}". Check the * in its pattern.')
        if tied:
            text = (
                f'has several columns that could hold the errors of "{name}": {listed([table.headers[error], *tied])}.'
            )
        elif error in found:
            text = (
                f'has "{table.headers[error]}" as the errors of both "{table.headers[estimates[found.index(error)]]}" '
            )
            text += f'and "{name}".'
        else:
            found.append(error)
            continue
        raise RefusalError("duplicate_column", f"{text} Let the * stand for all that tells the estimates apart.")
    return found


def _distance(name: str, stars: list[str], fixed: list[str]) -> float:
    """Count the characters that differ between a pattern's `fixed` pieces and what `name` has around the `stars`.

    `stars` has the text that each * stands for. The distance is infinite if `name` does not hold them all, whole.
    """
    if not all(star in name for star in stars):
        return inf
    distances = []
    for first_star in re.finditer(f"(?={re.escape(stars[0])})", name):
        start = first_star.start()
        if rest := re.fullmatch("(.*?)".join(map(re.escape, stars)) + "(.*)", name[start:]):
            around = [name[:start], *rest.groups()]
            if not _cuts_a_word(around, stars, fixed):
                distances.append(sum(map(_difference, map(str.strip, around), fixed)))
    return min(distances, default=inf)


def _cuts_a_word(around: list[str], stars: list[str], fixed: list[str]) -> bool:
    """Return whether a star's text is only part of a word or number, as 001 is of B02001, or male of female.

    `around` has the header's text before each star and after the last, and `fixed` has the pattern's in those places.
    """
    for before, star, expected in zip(around, stars, fixed, strict=False):
        if _joins(before[-1:], star[:1]) and before[-1:] != expected[-1:]:
            return True
    after = around[-1][:1]
    return stars[-1][-1:].isdigit() and after.isdigit() and after != fixed[-1][:1]


def _joins(left: str, right: str) -> bool:
    """Return whether two characters are both digits or both letters."""
    return (left.isdigit() and right.isdigit()) or (left.isalpha() and right.isalpha())


def _difference(first: str, second: str) -> int:
    """Count the characters of both texts that lie outside their shared start and their shared end."""
    start = _shared_start(first, second)
    return len(first) + len(second) - 2 * (start + _shared_start(first[start:][::-1], second[start:][::-1]))


def _shared_start(first: str, second: str) -> int:
    """Count the characters at the start that two texts share."""
    return next(
        (k for k, (a, b) in enumerate(zip(first, second, strict=False)) if a != b), min(len(first), len(second))
    )
