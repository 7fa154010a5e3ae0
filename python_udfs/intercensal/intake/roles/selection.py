"""Finds each role's column. A role is what a column means to the study, such as area, category or count.

`shape` lists the roles that an input takes, and `spec` is the user's settings for it. Keys name a cell, values are
numbers about it, and attributes are text about it. With `spec.records`, a row is one person or household.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

from intercensal.common import sql
from intercensal.common.problems import RefusalError, listed
from intercensal.intake.files.columns import Table
from intercensal.intake.files.headers import Wanted
from intercensal.intake.labels.spelling import wildcard
from intercensal.intake.reading import Reading
from intercensal.intake.roles import keys, wide
from intercensal.settings import Input
from intercensal.settings.traits import Shape

# Each role's columns: one, or the parts of a key.
Given = Mapping[str, list[str]]
# Yes or no in many languages, with any code before it and any remark after it, as in "1. Yes, always".
_YES_OR_NO = re.compile(
    r"(?:\W?\d+\W{1,3})?(?:(?P<yes>yes|y|true|ja|oui|s[iíì]|sim|tak|ano|da|kyllä|igen|evet|да|はい|是)"
    r"|no|n|false|nein|nee|nej|nei|non|não|nie|ne|nu|ei|nem|нет|いいえ|否)(?:[.!]|[,:] .*| \(.*)?",
    re.IGNORECASE,
)


def given_columns(spec: Input, study_columns: Mapping[str, str | list[str] | None]) -> Given:
    """Return the columns that the input or its study names for each role.

    A role set to null gets the name "", which matches no column.
    """
    given = {**study_columns, **({"area": spec.level} if spec.level else {}), **spec.columns}
    return {role: columns if isinstance(columns, list) else [columns or ""] for role, columns in given.items()}


def wanted(shape: Shape, spec: Input, given: Given) -> Wanted:
    """Return the columns and marks that the input's file should have, by which its header is found."""
    columns = [column for role in shape.roles for column in given.get(role, [role])]
    columns += [*shape.covariates, *spec.filter, *spec.exclude, *spec.sum_over]
    columns += [pattern for _, pattern in wide.patterns(spec)]
    return Wanted(tuple(columns), frozenset(mark.strip().lower() for mark in spec.marks))


def with_covariates_matched(table: Table, shape: Shape, spec: Input, given: Given) -> Shape:
    """Return the shape with each pattern among its covariates replaced by the columns that it matches.

    No pattern matches a column that has a role, or that is filtered or summed over.
    """
    if not any("*" in name for name in shape.covariates):
        return shape
    spoken_for = [column for role in shape.roles for column in given.get(role, [role])]
    taken = {table.find(column) for column in (*spoken_for, *spec.filter, *spec.exclude, *spec.sum_over)}
    # Each covariate's name by its column's index, so that none comes twice. One that the table lacks goes by its name.
    found: dict[object, str] = {}
    for name in shape.covariates:
        if "*" not in name or table.find(name) is not None:
            index = table.find(name)
            found.setdefault(name if index is None else index, name)
            continue
        pattern = wildcard(name)
        matches = [
            (header, k) for k, header in enumerate(table.headers) if k not in taken and pattern.fullmatch(header)
        ]
        if not matches:
            raise RefusalError(
                "missing_column", f'has no column that "{name}" matches. It has {listed(table.headers, 30)}.'
            )
        found |= {k: header for header, k in sorted(matches) if k not in found}
    return replace(shape, covariates=tuple(found.values()))


def column_names(reading: Reading, shape: Shape, spec: Input, given: Given) -> dict[str, str]:
    """Return the name of each role's column.

    On the way, fill blank labels and join keys that are in several columns.
    """
    table, roles = reading.table, [*shape.keys, *shape.optional_keys]
    key_columns = {table.find(column) for role in roles for column in given.get(role, [role])} - {None}
    if not spec.records and spec.study is None:
        _fill_blanks(reading, spec, {k for k in key_columns if k is not None})
    names = {column: column for column in shape.covariates}
    for role in [*shape.roles, "total"]:
        columns = given.get(role, [role])
        is_joined = len(columns) > 1 and (role in shape.keys or any(map(table.has_one, columns)))
        names[role] = keys.joined(reading, columns) if is_joined else columns[0]
    return names


def _fill_blanks(reading: Reading, spec: Input, key_columns: set[int]) -> None:
    """Repeat the label above in the blanks of columns that are laid out as in a pivot table.

    A column is left alone if a setting names its blank, or if it comes after the keys and so may be blank by nature.
    """
    table = reading.table
    # The columns that filter or exclude names, each with that setting, and those whose blank is named too.
    choosing: dict[int, str] = {}
    named_blank = set()
    for setting, rule in (("filter", spec.filter), ("exclude", spec.exclude)):
        for name, labels in rule.items():
            index = table.find(name)
            if index is not None:
                choosing[index] = setting
                if "" in labels:
                    named_blank.add(index)
    summed = {index for index in map(table.find, spec.sum_over) if index is not None}
    # `cell` has the columns that tell rows apart, and `last` is the rightmost that is a key or is summed over.
    cell, last = key_columns | (summed - choosing.keys()), max(key_columns | summed, default=-1)
    keys.fill_down(reading, cell - named_blank)
    if chosen := {k: setting for k, setting in choosing.items() if k <= last and k not in cell | named_blank}:
        keys.fill_down_to_choose(reading, chosen, cell | (choosing.keys() - chosen.keys()))


def summed_columns(table: Table, spec: Input, given: Given, names: Mapping[str, str]) -> list[str]:
    """Return the columns that `sum_over` names, itself or through a role.

    Naming one part of a key that this input does not take sums over the whole key.
    """
    found: list[str] = []
    for name in spec.sum_over:
        whole = next((columns for role, columns in given.items() if name in columns and role not in names), [name])
        if table.find(name) is not None:
            found += whole
        elif name in names:
            found.append(names[name])
        else:
            found += given.get(name, whole)
    return list(dict.fromkeys(found))


def denominator(table: Table, spec: Input, given: Given) -> str:
    """Return the column of a trend's populations: its `total` if the table has one, and else its `count`."""
    count, total = (given.get(role, [role])[0] for role in ("count", "total"))
    if chosen := spec.columns.keys() & {"total", "count"}:
        return total if "total" in chosen else count
    if spec.wide is not None or table.find(total) is None:
        return count
    if spec.sum_over and table.find(count) is not None:
        raise RefusalError(
            "invalid_setting",
            f'has both "{count}" and "{total}". Say which to add up into the population, with  columns: {{total: ...}}',
        )
    return total


def assign_roles(
    reading: Reading, shape: Shape, spec: Input, names: Mapping[str, str], named: set[str], sum_over: list[str]
) -> None:
    """Add a column to `reading.rows` for each role of the shape that the table has, and for each column summed over.

    `names` has each role's column. `named` has the roles that the user set, which must be there even if optional.
    """
    # `counting` is the role that counts people, which is 1 for each record.
    table, counting = reading.table, "total" if "total" in shape.values else "count"
    claimed = {table.find(names[role]) for role in named | set(shape.values) if role in names}
    summed = [table.require(column, "to sum over") for column in sum_over]
    for column in summed:
        reading.summed[table.headers[column]] = reading.add(
            f"coalesce({table.as_text(column)}, '')", table.headers[column]
        )
    groups = (
        (shape.keys, shape.optional_keys, reading.keys),
        ((*shape.values, *shape.covariates), shape.optional_values, reading.values),
        (shape.attributes, shape.optional_attributes, reading.attributes),
        ((), shape.design_roles, reading.design),
    )
    # Each group has its required roles, its optional ones, and the dict of `reading` that takes those found.
    for required, optional, found in groups:
        for role in (*required, *optional):
            if spec.records and role == counting:
                found[role] = reading.add("1::double", role)
                continue
            if role in optional and role not in named:
                # An extra is a column that an input is complete without, and that may well mean something else.
                is_extra = found is reading.design or role in ("count", "total")
                if not _is_there(reading, names[role], is_extra=is_extra):
                    continue
                index = table.require(names[role], "")
                # A column that serves another purpose is not also taken for its name's sake.
                if is_extra and (index in claimed | reading.used or names[role] in spec.filter):
                    continue
                if found is reading.keys and _is_blank(reading, index):
                    continue
            purpose = "for the areas' level" if role == "area" and spec.level else f"for the role {role}"
            advice = "  or, if a row is one person, set  records: true" if role == counting else ""
            column = table.require(names[role], purpose, f"Name it with  columns: {{{role}: ...}}{advice}")
            if column in summed and role in optional:
                continue
            if column in summed or (column in reading.used and found is reading.keys):
                raise RefusalError(
                    "invalid_setting",
                    f'needs "{table.headers[column]}" as its {role}, so it cannot be summed over or used twice.',
                )
            reading.used.add(column)
            if found is not reading.values:
                # Clusters and design strata are told apart by their codes, since their labels are never shown.
                text = table.as_text(column, labelled=found is not reading.design)
            elif spec.records and role == "count" and table.columns[column].labels:
                text = _answers(reading, column, spec)
            else:
                text = table.as_figure(column)
            found[role] = reading.add(text, table.columns[column].name)
    reading.used |= set(summed)
    reading.roles = {role for *_, found in groups for role in found}
    if spec.records and counting in names:
        _check_rows_are_people(reading, names[counting])


def _check_rows_are_people(reading: Reading, header: str) -> None:
    """Refuse records that have an unused column of counts other than 1."""
    column = reading.table.find(header)
    if column is not None and column not in reading.used:
        counts = f"try_cast({reading.table.as_text(column, labelled=False)} as double) <> 1"
        if reading.fetch(f"select 1 from {reading.rows} where {counts} limit 1"):
            raise RefusalError(
                "invalid_setting",
                f'has counts in "{header}", which  records: true  would ignore. Remove records or, if each row is '
                f'one person all the same, set  sum_over: ["{header}"]',
            )


def _is_there(reading: Reading, name: str, *, is_extra: bool) -> bool:
    """Return whether the table has an optional column that nobody named.

    Several of that name are refused, unless `is_extra`, when none of them is taken.
    """
    return reading.table.has_one(name) if is_extra else reading.table.find(name) is not None


def _is_blank(reading: Reading, index: int) -> bool:
    """Return whether a column is wholly empty, as a published table's is for a key that its study lacks."""
    return not reading.fetch(f"select 1 from {reading.rows} where trim({reading.table.as_text(index)}) <> '' limit 1")


def _answers(reading: Reading, index: int, spec: Input) -> str:
    """Return the SQL of a trend's answers. Labels that say yes or no become 1 or 0, unless `marks` names their code."""
    table, column = reading.table, reading.table.columns[index]
    # "1", "0" or None for each code, by its label. A code whose label says neither keeps its own value.
    said = {code: _answer(label) for code, label in column.labels.items() if code not in spec.marks}
    answers = {code: answer for code, answer in said.items() if answer is not None}
    if counted := [column.labels[code] for code in said if answers.get(code, code) == "1"]:
        reading.notes.append(f'In "{column.name}", those who answered {listed(counted)} are counted.')
    # The labels overrule the codes, as where 1 is labelled No.
    if any(code in ("0", "1") and code != answer for code, answer in answers.items()):
        text = (
            f'has the labels {listed(f"{code} = {column.labels[code]}" for code in answers)} in "{column.name}", and '
            f'was read by them. To count the code 1 instead, set  columns: {{count: "{column.name} code"}}'
        )
        reading.warn("role_assumed", text)
    given = table.as_text(index, labelled=False)
    cases = "".join(f" when {given} = {sql.text(code)} then '{answer}'" for code, answer in answers.items())
    return f"(case when {table.is_missing(index)} then null{cases} else {given} end)"


def _answer(label: str) -> str | None:
    """Return "1" for a label that says yes, "0" for one that says no, and None for any other."""
    found = _YES_OR_NO.fullmatch(label.strip())
    if found is None:
        return None
    return "1" if found["yes"] else "0"
