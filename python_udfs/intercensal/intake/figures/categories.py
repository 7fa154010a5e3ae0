"""Covariates that hold categories. Each level but the commonest becomes a column of ones and zeros."""

import re
from dataclasses import replace

from intercensal.common import sql
from intercensal.common.problems import RefusalError, listed
from intercensal.intake.figures.numbers import NOT_GIVEN
from intercensal.intake.files.cells import is_number
from intercensal.intake.labels.spelling import fold
from intercensal.intake.reading import Reading
from intercensal.settings import Input
from intercensal.settings.traits import Shape

_MOST_LEVELS = 50
# Such as City, 10-19 or (0, 5]. Amounts such as $5 or 12% are no categories.
_WORD_OR_BAND = re.compile(r"[^\W\d_]|[0-9] ?[-\u2013] ?[0-9]|^[(\[].+, .+[)\]]$")
# Among words, "none" is a level.
_NO_LEVEL = {*NOT_GIVEN} - {"none"}


def with_levels_as_terms(reading: Reading, shape: Shape, spec: Input) -> Shape:
    """A term is named as in "setting: City"."""
    terms: dict[str, str] = {}
    for name in shape.covariates:
        terms |= _terms(reading, name, spec) or {name: reading.values[name]}
    if not terms:
        return shape
    reading.values = terms
    return replace(shape, covariates=tuple(terms))


def _terms(reading: Reading, name: str, spec: Input) -> dict[str, str] | None:
    table = reading.table
    number = table.find(name) if table.has_one(name) else None
    if number is None or (table.is_numeric(number) and not table.columns[number].labels):
        return None
    column, code = table.columns[number], table.as_text(number, labelled=False)
    unknown = {fold(mark) for mark, value in spec.marks.items() if value is None} | _NO_LEVEL
    label = f"if({table.is_missing(number)}, null, trim({table.as_text(number)}))"
    if column.type == "BOOLEAN" or (not column.labels and _has_a_number(reading, code, unknown)):
        return None
    found = reading.fetch(
        f"select {label} as level, trim({code}), count(*) from {reading.rows} where level is not null group by all"
    )
    found = [(level, code, rows) for level, code, rows in found if not {fold(level), fold(code)} & unknown]
    if not _are_categories([(level, code) for level, code, _ in found], column.labels, spec):
        return None
    spellings: dict[str, list[str]] = {}
    sizes: dict[str, int] = {}
    for level, _, rows in sorted(found, key=lambda one: (-one[2], one[0])):
        key = fold(level).rstrip(".")
        spellings.setdefault(key, []).append(level)
        sizes[key] = sizes.get(key, 0) + rows
    if len(sizes) > _MOST_LEVELS or len(sizes) == sum(sizes.values()) > 2:
        raise RefusalError(
            "not_a_number",
            f'has {len(sizes):,} labels in "{column.name}", such as {listed(sorted(one[0] for one in found), 3)}. A '
            f"covariate is a number, or has at most {_MOST_LEVELS} categories that areas share. Take it out of use. "
            "If its labels are larger areas, name it in nesting.",
        )
    reference, *others = sorted(sizes, key=lambda level: (-sizes[level], level))
    reading.notes.append(
        f'Its column "{column.name}" holds categories, each compared with "{spellings[reference][0]}".'
    )
    is_known = f"{label} in ({sql.texts(one[0] for one in found)})"
    levels = [spellings[level] for level in sorted(others) or [reference]]
    added = reading.add_all([(f"if({is_known}, {label} in ({sql.texts(one)}), null)::double", name) for one in levels])
    return {f"{name}: {one[0]}": term for one, term in zip(levels, added, strict=True)}


def _has_a_number(reading: Reading, code: str, unknown: set[str]) -> bool:
    """A quick look, which settles it for most columns."""
    is_given = f"lower(trim({code})) not in ({sql.texts(sorted(unknown))})"
    return bool(
        reading.fetch(
            f"select 1 from {reading.rows} where try_cast({code} as double) is not null and {is_given} limit 1"
        )
    )


def _are_categories(found: list[tuple[str, str]], labels: dict[str, str], spec: Input) -> bool:
    """Text that `marks` turns into numbers stays numbers. So do two labelled codes, which one slope fits exactly."""
    scored = {fold(mark) for mark, value in spec.marks.items() if value is not None}
    if not found or any(fold(code) in scored for _, code in found):
        return False
    if labels:
        are_numbers = all(is_number(code) for _, code in found)
        is_all_labelled = all(code in labels and not is_number(level) for level, code in found)
        return not are_numbers or (is_all_labelled and len(found) > 2)
    levels = [level for level, _ in found]
    # Classes such as 1a and 1b, where a flag after a figure would be the same letter throughout.
    if all(re.fullmatch("[0-9]{1,2}[a-zA-Z]", level) for level in levels) and len({one[-1] for one in levels}) > 1:
        return True
    return any(_WORD_OR_BAND.search(level) for level in levels) and not any(map(is_number, levels))
