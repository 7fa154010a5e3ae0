"""Covariates that hold categories. Each level but the commonest becomes a column of ones and zeros."""

import re
from dataclasses import replace
from typing import NamedTuple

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


class _Level(NamedTuple):
    """One value of a covariate. `label` is its value label if it has one, and else the same as its `code`."""

    label: str
    code: str
    rows: int


def with_levels_as_terms(reading: Reading, shape: Shape, spec: Input) -> Shape:
    """Replace each covariate of categories by its columns of ones and zeros, and return the shape with those terms.

    A term is named as in "setting: City".
    """
    terms: dict[str, str] = {}
    for name in shape.covariates:
        terms |= _terms(reading, name, spec) or {name: reading.values[name]}
    if not terms:
        return shape
    reading.values = terms
    return replace(shape, covariates=tuple(terms))


def _terms(reading: Reading, name: str, spec: Input) -> dict[str, str] | None:
    """Add a column for each level of a covariate, and return them by their terms. None if it holds no categories."""
    table = reading.table
    index = table.find(name) if table.has_one(name) else None
    if index is None or (table.is_numeric(index) and not table.columns[index].labels):
        return None
    column, code = table.columns[index], table.as_text(index, labelled=False)
    unknown = {fold(mark) for mark, value in spec.marks.items() if value is None} | _NO_LEVEL
    label = f"if({table.is_missing(index)}, null, trim({table.as_text(index)}))"
    if column.type == "BOOLEAN" or (not column.labels and _has_a_number(reading, code, unknown)):
        return None
    query = f"select {label} as level, trim({code}), count(*) from {reading.rows} where level is not null group by all"
    levels = [_Level(*row) for row in reading.fetch(query)]
    levels = [level for level in levels if not {fold(level.label), fold(level.code)} & unknown]
    if not _are_categories(levels, column.labels, spec):
        return None
    # Spellings that differ in case or a final stop are one category, which takes the commonest of them as its name.
    spellings: dict[str, list[str]] = {}
    sizes: dict[str, int] = {}
    for level in sorted(levels, key=lambda level: (-level.rows, level.label)):
        category = fold(level.label).rstrip(".")
        spellings.setdefault(category, []).append(level.label)
        sizes[category] = sizes.get(category, 0) + level.rows
    all_labels = [level.label for level in levels]
    # There are too many categories, or every row has a different one.
    if len(sizes) > _MOST_LEVELS or len(sizes) == sum(sizes.values()) > 2:
        raise RefusalError(
            "not_a_number",
            f'has {len(sizes):,} labels in "{column.name}", such as {listed(sorted(all_labels), 3)}. A '
            f"covariate is a number, or has at most {_MOST_LEVELS} categories that areas share. Take it out of use. "
            "If its labels are larger areas, name it in nesting.",
        )
    reference, *others = sorted(sizes, key=lambda category: (-sizes[category], category))
    reading.notes.append(
        f'Its column "{column.name}" holds categories, each compared with "{spellings[reference][0]}".'
    )
    is_known = f"{label} in ({sql.texts(all_labels)})"
    # An indicator is null where the value is unknown. With a single category, that category gets the column.
    indicators = {
        f"{name}: {spellings[category][0]}": f"if({is_known}, {label} in ({sql.texts(spellings[category])}), null)"
        for category in sorted(others) or [reference]
    }
    added = reading.add_all([(f"{indicator}::double", name) for indicator in indicators.values()])
    return dict(zip(indicators, added, strict=True))


def _has_a_number(reading: Reading, code: str, unknown: set[str]) -> bool:
    """Return whether any known value is a plain number. This is quick, and settles it for most columns.

    `code` is the SQL of the column's text without value labels, and `unknown` has the texts that mean no value.
    """
    is_given = f"lower(trim({code})) not in ({sql.texts(sorted(unknown))})"
    return bool(
        reading.fetch(
            f"select 1 from {reading.rows} where try_cast({code} as double) is not null and {is_given} limit 1"
        )
    )


def _are_categories(levels: list[_Level], value_labels: dict[str, str], spec: Input) -> bool:
    """Return whether a covariate's values are categories.

    Text that `marks` turns into numbers stays numbers. So do two labelled codes, which one slope fits exactly.
    """
    scored = {fold(mark) for mark, value in spec.marks.items() if value is not None}
    if not levels or any(fold(level.code) in scored for level in levels):
        return False
    if value_labels:
        are_numbers = all(is_number(level.code) for level in levels)
        is_all_labelled = all(level.code in value_labels and not is_number(level.label) for level in levels)
        return not are_numbers or (is_all_labelled and len(levels) > 2)
    labels = [level.label for level in levels]
    # Classes such as 1a and 1b, where a flag after a figure would be the same letter throughout.
    are_lettered = all(re.fullmatch("[0-9]{1,2}[a-zA-Z]", label) for label in labels)
    if are_lettered and len({label[-1] for label in labels}) > 1:
        return True
    return any(_WORD_OR_BAND.search(label) for label in labels) and not any(map(is_number, labels))
