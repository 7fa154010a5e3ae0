"""Guesses each column's role, and writes the input block that follows."""

import re
from typing import Any

from intercensal.common.problems import RefusalError, listed
from intercensal.intake.checks import totals
from intercensal.intake.checks.missing_codes import check_for_missing_codes
from intercensal.intake.files.cells import is_year
from intercensal.intake.inspection.profiles import Profile
from intercensal.intake.reading import Reading

_MOST_MARKS, _MOST_TOTALS, _MOST_ANSWERS = 10, 12, 20
_AGE = re.compile(r"(?i)\d ?(years?|yrs?|ans|jahre|años)\b|^\d\d? ?(-|to) ?\d\d?$")
_FIPS = ("state", "county", "tract", "block group", "place")


def input_block(reading: Reading, profiles: list[Profile], rows: int) -> tuple[dict[str, Any], list[str]]:
    """The block, and remarks on suspected totals, on codes, and on columns that it leaves out."""
    figures = [one for one in profiles if one.numbers]
    labels = [one for one in profiles if not one.numbers and any(one.values)]
    roles = _found(["count", "weighted"], figures)
    design = _found(["cluster", "design_stratum"], profiles) if roles.keys() == {"weighted"} else {}
    labels = [one for one in labels if one not in design.values()]
    # Beside weights and no count, a column that tells every row apart numbers the respondents.
    if roles.keys() == {"weighted"}:
        labels = [one for one in labels if not _numbers_respondents(one, labels, rows)]
    keyed, further = _keys(reading, labels)
    every_key = [*keyed.values(), *further]
    is_records = "count" not in roles and ("weighted" in roles or not figures) and _cells(reading, every_key) < rows
    if is_records and (amount := _amount([one for one in figures if one not in design.values()])):
        roles, further = {"mean": amount, **roles}, []
    counts = [one for one in figures if not one.looks_like("no count")] or figures
    if "count" not in roles and len(counts) == 1 and not is_records and not is_year(counts[0].name):
        roles = {"count": counts[0]}
    wide = [] if "count" in roles or is_records else counts
    measures = wide or [one for role, one in roles.items() if role == "count"]
    if "count" in roles and (errors := _found(["margin_of_error", "standard_error"], figures)):
        error = dict(list(errors.items())[:1])
        roles |= {"weighted": roles.pop("count"), **error} if "weighted" not in roles else error
    is_by_period = bool(wide) and all(is_year(one.name) for one in wide)
    columns: dict[str, str | list[str]] = {role: one.name for role, one in keyed.items()}
    # The US Census Bureau gives an area's code in parts.
    parts = [one.name for name in _FIPS for one in labels if one.name.lower() == name and one.values[0].isdecimal()]
    if len(parts) > 1 and columns.get("area") in parts:
        columns["area"], further = parts, [one for one in further if one.name not in parts]
    columns |= _category_and_stratum(further, has_category=not wide or is_by_period, is_records=is_records)
    columns |= {role: one.name for role, one in (roles | (design if is_records else {})).items()}
    excluded, remarks = ({}, []) if is_records else _suspects(reading, every_key, measures, is_by_period=is_by_period)
    if unused := [one.name for one in figures if wide and one not in wide]:
        remarks.append(f"has columns that seem to be no counts, and are left out of wide: {listed(unused)}.")
    among_columns = excluded.pop("wide", [])
    # A mark stands for itself with any flag. Text with a digit may be a figure, which only the user can say.
    marks = [re.sub(r"^:.*", ":", mark) for one in measures for mark in one.marks if not re.search(r"\d", mark)]
    return {
        "file": reading.source.file,
        "sheet": reading.table.facts.get("File") or reading.table.facts.get("Sheet"),
        "encoding": reading.source.encoding,
        "records": is_records,
        "columns": columns,
        "wide": [one.name for one in wide if one.name not in among_columns],
        "wide_role": "period" if is_by_period else None,
        "exclude": excluded,
        "marks": dict.fromkeys(list(dict.fromkeys(marks))[:_MOST_MARKS]),
    }, remarks


def _keys(reading: Reading, labels: list[Profile]) -> tuple[dict[str, Profile], list[Profile]]:
    """The area and the period, and the further columns that tell rows apart."""
    dated = [one for one in labels if one.looks_like("period") or all(map(is_year, one.values))]
    undated = [one for one in labels if one not in dated]
    places = [one for one in undated if one.looks_like("area")]
    places = places or [one for one in undated if not _is_of_people(one)] or undated
    places += [one for one in undated if one.is_code and one.name.lower() in ("code", "id")]
    # An area's code is safer than its name, and a category's name is clearer than its code.
    roles = {"area": min(places, key=lambda one: (len(one.values) == 1, not one.is_code))} if places else {}
    roles |= {"period": periods[0]} if (periods := [one for one in dated if len(one.values) > 1]) else {}
    keyed = list(roles.values())
    for one in sorted(labels, key=lambda one: one.is_code):
        if _cells(reading, [*keyed, one]) > _cells(reading, keyed):
            keyed.append(one)
    return roles, keyed[len(roles) :]


def _is_of_people(one: Profile) -> bool:
    return one.looks_like("stratum") or sum(bool(_AGE.search(value)) for value in one.values) > len(one.values) / 2


def _numbers_respondents(one: Profile, labels: list[Profile], rows: int) -> bool:
    is_unique = len(one.values) == rows and not one.looks_like("area")
    return len(labels) > 1 and (one.looks_like("identifier") or is_unique)


def _amount(figures: list[Profile]) -> Profile | None:
    """Of records: the column to take the mean of. Serial numbers and a question's few codes are none."""
    others = [one for one in figures if not one.looks_like("weighted")]
    amounts = [one for one in others if len(one.numbers) > _MOST_ANSWERS and one.numbers != sorted(one.numbers)]
    amounts = [one for one in amounts if not one.looks_like("stratum")]
    return next(iter([one for one in others if one.looks_like("mean")] or amounts), None)


def _category_and_stratum(
    further: list[Profile], *, has_category: bool, is_records: bool
) -> dict[str, str | list[str]]:
    """Age and sex are likelier strata. In a table, all the other keys make the stratum, so that no two rows merge."""
    ordered = sorted(further, key=lambda one: one.looks_like("stratum"))
    roles: dict[str, str | list[str]] = {"category": ordered.pop(0).name} if has_category and ordered else {}
    strata = [one.name for one in ordered if not is_records or one.looks_like("stratum")]
    return roles | ({"stratum": strata[0] if len(strata) == 1 or is_records else strata} if strata else {})


def _found(roles: list[str], profiles: list[Profile]) -> dict[str, Profile]:
    return {role: like[0] for role in roles if (like := [one for one in profiles if one.looks_like(role)])}


def _cells(reading: Reading, profiles: list[Profile]) -> int:
    columns = ", ".join(["0", *(f"c{one.number}" for one in profiles)])
    return reading.fetch(f"select count(distinct hash({columns})) from {reading.rows}")[0][0]


def _suspects(
    reading: Reading, keyed: list[Profile], measures: list[Profile], *, is_by_period: bool
) -> tuple[dict[str, list[str]], list[str]]:
    """Each column's labels that are totals, with "wide" for those among the columns. A doubtful one stays in."""
    if not measures:
        return {}, []
    table, long = reading.table, reading.trial()
    digits = "try_cast(regexp_replace({}, '[, ]|[^0-9]+$', '', 'g') as double)"
    values = ", ".join(digits.format(table.as_text(one.number, labelled=False)) for one in measures)
    columns = "".join(f"coalesce(trim({table.as_text(one.number)}), '') as k{n}, " for n, one in enumerate(keyed))
    long.store(f"""
        select {columns}line, unnest({list(range(len(measures)))})::varchar as number, unnest([{values}]) as figure
        from {reading.rows}
    """)
    roles = ["period" if one.looks_like("period") else one.name if n else "area" for n, one in enumerate(keyed)]
    long.keys = {role: f"k{n}" for n, role in enumerate(roles)}
    long.headers = {f"k{n}": one.name for n, one in enumerate(keyed)} | {"number": "wide", "figure": measures[0].name}
    long.labels, long.problems = {}, reading.problems
    long.relabel("number", {str(n): one.name for n, one in enumerate(measures)})
    long.keys |= {"period" if is_by_period else "wide": "number"} if len(measures) > 1 else {}
    remarks = []
    if len(measures) == 1:
        try:
            check_for_missing_codes(long, {"figure": "covariates"})
        except RefusalError as refusal:
            remarks.append(refusal.problem.text)
    long.keep("figure between 0 and 1e15")
    long.measure = "figure"
    found = totals.suspected_totals(long, "figure")
    sure = {key: some for key, every in found.items() if (some := [one for one in every if one.is_sure])}
    for key, suspects in sure.items():
        place = "among its columns" if key == "number" else f'in "{long.headers[key]}"'
        reasons = [f'"{one.label}" {one.reason.rstrip(",")}.' for one in suspects[:_MOST_TOTALS]]
        remarks += [f"has a suspected total {place}: {reason}" for reason in reasons]
    among_columns = [one.label for one in sure.pop("number", [])]
    excluded = {name: [one] if isinstance(one, str) else one for name, one in totals.exclusions(long, sure).items()}
    return excluded | {"wide": among_columns}, remarks
