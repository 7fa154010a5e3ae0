"""Guesses each column's role, and writes the input block that follows.

An input block is the settings of one input, as a study file has them. A table is wide if it has a column of counts for
each category or period, and holds records if a row is one respondent. A mark is a text in place of a figure.
"""

import re
from typing import Any

from intercensal.common.problems import RefusalError, listed
from intercensal.intake.checks import totals
from intercensal.intake.checks.missing_codes import check_for_missing_codes
from intercensal.intake.files.cells import is_year
from intercensal.intake.inspection.profiles import ColumnProfile
from intercensal.intake.reading import Reading

_MOST_MARKS, _MOST_TOTALS, _MOST_ANSWERS = 10, 12, 20
# Such as "16 years" or "25-34".
_AGE = re.compile(r"(?i)\d ?(years?|yrs?|ans|jahre|años)\b|^\d\d? ?(-|to) ?\d\d?$")
_FIPS = ("state", "county", "tract", "block group", "place")


def input_block(reading: Reading, profiles: list[ColumnProfile], rows: int) -> tuple[dict[str, Any], list[str]]:
    """Return an input's settings, and remarks on suspected totals, on codes, and on the columns that are left out."""
    figures = [column for column in profiles if column.numbers]
    labels = [column for column in profiles if not column.numbers and any(column.values)]
    roles = _first_with_role(["count", "weighted"], figures)
    design = {}
    if roles.keys() == {"weighted"}:
        # Weights without a count suggest a survey's records, whose design and serial numbers are no keys.
        design = _first_with_role(["cluster", "design_stratum"], profiles)
        labels = [column for column in labels if column not in design.values()]
        labels = [column for column in labels if not _numbers_respondents(column, labels, rows)]
    keyed, further_keys = _keys(reading, labels)
    every_key = [*keyed.values(), *further_keys]
    # Rows are records if no column counts them and their keys repeat.
    is_records = "count" not in roles and ("weighted" in roles or not figures) and _cells(reading, every_key) < rows
    if is_records and (amount := _amount([column for column in figures if column not in design.values()])):
        roles, further_keys = {"mean": amount, **roles}, []

    # The columns that could hold counts. A single one is the count, and several make a wide table.
    counts = [column for column in figures if not column.looks_like("no count")] or figures
    if "count" not in roles and len(counts) == 1 and not is_records and not is_year(counts[0].name):
        roles = {"count": counts[0]}
    wide = [] if "count" in roles or is_records else counts
    count_columns = [roles["count"]] if "count" in roles else wide
    if "count" in roles and (errors := _first_with_role(["margin_of_error", "standard_error"], figures)):
        # Figures that have errors are estimates, and not counts of respondents.
        if "weighted" not in roles:
            roles["weighted"] = roles.pop("count")
        error_role = next(iter(errors))
        roles[error_role] = errors[error_role]
    if is_records:
        roles |= design
    is_by_period = bool(wide) and all(is_year(column.name) for column in wide)

    columns: dict[str, str | list[str]] = {role: column.name for role, column in keyed.items()}
    area_parts = _fips_parts(labels)
    if len(area_parts) > 1 and columns.get("area") in area_parts:
        columns["area"] = area_parts
        further_keys = [column for column in further_keys if column.name not in area_parts]
    columns |= _category_and_stratum(further_keys, has_category=not wide or is_by_period, is_records=is_records)
    columns |= {role: column.name for role, column in roles.items()}

    excluded, remarks = (
        ({}, []) if is_records else _suspects(reading, every_key, count_columns, is_by_period=is_by_period)
    )
    if unused := [column.name for column in figures if wide and column not in wide]:
        remarks.append(f"has columns that seem to be no counts, and are left out of wide: {listed(unused)}.")
    total_columns = excluded.pop("wide", [])
    return {
        "file": reading.source.file,
        "sheet": reading.table.facts.get("File") or reading.table.facts.get("Sheet"),
        "encoding": reading.source.encoding,
        "records": is_records,
        "columns": columns,
        "wide": [column.name for column in wide if column.name not in total_columns],
        "wide_role": "period" if is_by_period else None,
        "exclude": excluded,
        "marks": dict.fromkeys(_marks(count_columns)),
    }, remarks


def _fips_parts(labels: list[ColumnProfile]) -> list[str]:
    """Return the columns in which the US Census Bureau gives an area's code in parts, the largest area first."""
    codes = [column.name for column in labels if column.values[0].isdecimal()]
    return [name for part in _FIPS for name in codes if name.lower() == part]


def _marks(count_columns: list[ColumnProfile]) -> list[str]:
    """Return the first few marks in the columns of counts. One with a digit may be a figure, so it is left out."""
    marks = [mark for column in count_columns for mark in column.marks if not re.search(r"\d", mark)]
    # Eurostat's colon also stands for itself with any flag.
    return list(dict.fromkeys(":" if mark.startswith(":") else mark for mark in marks))[:_MOST_MARKS]


def _keys(reading: Reading, labels: list[ColumnProfile]) -> tuple[dict[str, ColumnProfile], list[ColumnProfile]]:
    """Return the columns of the area and the period by role, and the further columns that tell rows apart."""
    dated = [column for column in labels if column.looks_like("period") or all(map(is_year, column.values))]
    undated = [column for column in labels if column not in dated]
    places = [column for column in undated if column.looks_like("area")]
    places = places or [column for column in undated if not _is_of_people(column)] or undated
    places += [column for column in undated if column.is_code and column.name.lower() in ("code", "id")]
    # An area's code is safer than its name, and a category's name is clearer than its code.
    roles = {"area": min(places, key=lambda column: (len(column.values) == 1, not column.is_code))} if places else {}
    if periods := [column for column in dated if len(column.values) > 1]:
        roles["period"] = periods[0]
    # A further column is a key only if it tells more rows apart.
    keyed = list(roles.values())
    for column in sorted(labels, key=lambda column: column.is_code):
        if _cells(reading, [*keyed, column]) > _cells(reading, keyed):
            keyed.append(column)
    return roles, keyed[len(roles) :]


def _is_of_people(column: ColumnProfile) -> bool:
    """Return whether a column classes people, as by age or sex, and so holds no areas."""
    return (
        column.looks_like("stratum")
        or sum(bool(_AGE.search(value)) for value in column.values) > len(column.values) / 2
    )


def _numbers_respondents(column: ColumnProfile, labels: list[ColumnProfile], rows: int) -> bool:
    """Return whether a column of labels holds the serial numbers of a survey's respondents."""
    is_unique = len(column.values) == rows and not column.looks_like("area")
    return len(labels) > 1 and (column.looks_like("identifier") or is_unique)


def _amount(figures: list[ColumnProfile]) -> ColumnProfile | None:
    """Return the column of records to take the mean of. Serial numbers and a question's few codes do not count."""
    others = [column for column in figures if not column.looks_like("weighted")]
    amounts = [
        column for column in others if len(column.numbers) > _MOST_ANSWERS and column.numbers != sorted(column.numbers)
    ]
    amounts = [column for column in amounts if not column.looks_like("stratum")]
    return next(iter([column for column in others if column.looks_like("mean")] or amounts), None)


def _category_and_stratum(
    further_keys: list[ColumnProfile], *, has_category: bool, is_records: bool
) -> dict[str, str | list[str]]:
    """Name the category and the stratum among the keys that are no area or period. Age and sex are likelier strata.

    In a table, all the other keys together make the stratum, so that no two rows merge.
    """
    ordered = sorted(further_keys, key=lambda column: column.looks_like("stratum"))
    roles: dict[str, str | list[str]] = {}
    if has_category and ordered:
        roles["category"] = ordered.pop(0).name
    if strata := [column.name for column in ordered if not is_records or column.looks_like("stratum")]:
        roles["stratum"] = strata[0] if len(strata) == 1 or is_records else strata
    return roles


def _first_with_role(roles: list[str], profiles: list[ColumnProfile]) -> dict[str, ColumnProfile]:
    """Return, for each of the roles, the first column whose header suggests it."""
    found = {}
    for role in roles:
        if matches := [column for column in profiles if column.looks_like(role)]:
            found[role] = matches[0]
    return found


def _cells(reading: Reading, keys: list[ColumnProfile]) -> int:
    """Return the number of distinct combinations of labels in these columns."""
    columns = ", ".join(["0", *(f"c{key.number}" for key in keys)])
    return reading.fetch(f"select count(distinct hash({columns})) from {reading.rows}")[0][0]


def _suspects(
    reading: Reading, keys: list[ColumnProfile], count_columns: list[ColumnProfile], *, is_by_period: bool
) -> tuple[dict[str, list[str]], list[str]]:
    """Return the labels that are surely totals, by column, and remarks on them and on missing-value codes.

    Columns of counts that are totals of others are listed under "wide".
    """
    if not count_columns:
        return {}, []
    long = _as_long_table(reading, keys, count_columns, is_by_period=is_by_period)
    remarks = []
    if len(count_columns) == 1:
        try:
            # The counts are checked for codes such as -999 as a covariate would be.
            check_for_missing_codes(long, {"figure": "covariates"})
        except RefusalError as refusal:
            remarks.append(refusal.problem.text)
    long.keep("figure between 0 and 1e15")
    long.measure = "figure"
    sure = totals.with_certainty(totals.suspected_totals(long, "figure"), is_sure=True)
    for key, suspects in sure.items():
        place = "among its columns" if key == "number" else f'in "{long.headers[key]}"'
        reasons = [f'"{suspect.label}" {suspect.reason.rstrip(",")}.' for suspect in suspects[:_MOST_TOTALS]]
        remarks += [f"has a suspected total {place}: {reason}" for reason in reasons]
    total_columns = [suspect.label for suspect in sure.pop("number", [])]
    excluded = {
        name: [labels] if isinstance(labels, str) else labels for name, labels in totals.exclusions(long, sure).items()
    }
    return excluded | {"wide": total_columns}, remarks


def _as_long_table(
    reading: Reading, keys: list[ColumnProfile], count_columns: list[ColumnProfile], *, is_by_period: bool
) -> Reading:
    """Return a copy of the table with a row for each `figure`. The column `number` names the column that it was in."""
    table, long = reading.table, reading.trial()
    # Commas, spaces and any flag at the end are taken off each figure.
    digits = "try_cast(regexp_replace({}, '[, ]|[^0-9]+$', '', 'g') as double)"
    values = ", ".join(digits.format(table.as_text(column.number, labelled=False)) for column in count_columns)
    labels = "".join(f"coalesce(trim({table.as_text(key.number)}), '') as k{n}, " for n, key in enumerate(keys))
    long.store(f"""
        select {labels}line, unnest({list(range(len(count_columns)))})::varchar as number, unnest([{values}]) as figure
        from {reading.rows}
    """)
    long.keys, long.labels, long.problems = {}, {}, reading.problems
    long.headers = {"number": "wide", "figure": count_columns[0].name}
    for n, key in enumerate(keys):
        role = "area" if n == 0 else key.name
        long.keys["period" if key.looks_like("period") else role] = f"k{n}"
        long.headers[f"k{n}"] = key.name
    long.relabel("number", {str(n): column.name for n, column in enumerate(count_columns)})
    if len(count_columns) > 1:
        long.keys["period" if is_by_period else "wide"] = "number"
    return long
