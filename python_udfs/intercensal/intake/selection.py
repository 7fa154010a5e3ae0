"""Finds each role's column, turns wide layouts long, and applies `filter` and `exclude`."""

import re
from collections.abc import Mapping
from dataclasses import replace

from intercensal import sql
from intercensal.intake.files.tables import Table
from intercensal.intake.reading import Reading
from intercensal.intake.shapes import DESIGN_ROLES, Shape
from intercensal.intake.spelling import fold, header_key
from intercensal.problems import QUOTING_ADVICE, RefusalError, listed, suggestion
from intercensal.settings import Input, Unquoted


def column_names(shape: Shape, spec: Input, study_columns: Mapping[str, str]) -> dict[str, str]:
    """The user's column for each role that the input takes."""
    given = {**study_columns, **({"area": spec.level} if spec.level else {}), **spec.columns}
    return {role: given.get(role, role) for role in shape.roles} | {column: column for column in shape.covariates}


def wanted_columns(names: Mapping[str, str], spec: Input) -> list[str]:
    wide = [pattern for _, pattern in _wide_patterns(spec)]
    return [*names.values(), *spec.filter, *spec.exclude, *spec.sum_over, *wide]


def denominator(table: Table, spec: Input, study_columns: Mapping[str, str]) -> str:
    """The column of a trend's populations. Beside a `total`, the study's `count` is the numerator."""
    count, total = (study_columns.get(role, role) for role in ("count", "total"))
    if chosen := spec.columns.get("total") or spec.columns.get("count"):
        return chosen
    if spec.wide is not None or table.find(total) is None:
        return count
    if spec.sum_over and table.find(count) is not None:
        raise RefusalError(
            "invalid_setting",
            f'has both "{count}" and "{total}". Say which to add up into the population, with  columns: {{total: ...}}',
        )
    return total


def wide_role(shape: Shape, spec: Input, found: Table, names: Mapping[str, str]) -> str:
    keys = [*shape.keys, *shape.optional_keys]
    absent = [key for key in keys if key != "area" and found.find(names[key]) is None]
    role = spec.wide_role or ("category" if "category" in keys else absent[0] if len(absent) == 1 else None)
    if role is None or role not in keys:
        raise RefusalError(
            "invalid_setting", f"has wide columns, and needs wide_role to say what they are: one of {listed(keys)}."
        )
    return role


def unpivot(reading: Reading, spec: Input, keys: list[str], label_header: str, value_header: str) -> None:
    """Replace the wide columns by one of labels and one of values. A pattern passes over the columns of `keys`."""
    table = reading.table
    spoken_for = {table.find(header) for header in (*keys, *spec.filter, *spec.exclude, *spec.sum_over)}
    labels: dict[int, str] = {}
    for label, pattern in _wide_patterns(spec):
        matches = {k: part for k, part in matching_columns(table, pattern).items() if k not in spoken_for}
        if clash := [table.headers[k] for k in matches if k in labels]:
            raise RefusalError(
                "invalid_setting",
                f"names the columns {listed(clash)} twice under wide, which would count people twice.",
            )
        labels |= {k: label or part for k, part in matches.items()}
    if not labels:
        raise RefusalError("invalid_setting", "has no column of counts among those that wide names.")
    kept = [k for k in range(len(table.headers)) if k not in labels]
    numeric = all(map(table.is_numeric, labels))
    columns = [f"c{k} as c{number}" for number, k in enumerate(kept)]
    lists = (
        [sql.text(label) for label in labels.values()],
        [f"c{k}::{'double' if numeric else 'varchar'}" for k in labels],
    )
    lists += ([sql.text(table.headers[k]) for k in labels],)  # type: ignore[assignment]
    columns += [f"unnest([{', '.join(items)}]) as c{len(kept) + number}" for number, items in enumerate(lists)]
    reading.rows = f"(select {', '.join(columns)}, line from {reading.rows})"
    reading.table = replace(
        table,
        headers=[*(table.headers[k] for k in kept), label_header, value_header, "wide column"],
        types=[*(table.types[k] for k in kept), "VARCHAR", "DOUBLE" if numeric else "VARCHAR", "VARCHAR"],
    )
    if len(set(labels.values())) < len(labels):
        reading.summed["wide column"] = reading.add(f"c{len(kept) + 2}", "wide column")
    reading.used.add(len(kept) + 2)


def filter_rows(reading: Reading, spec: Input, names: Mapping[str, str]) -> None:
    table, conditions = reading.table, []
    for setting, choices in (("filter", spec.filter), ("exclude", spec.exclude)):
        for column, values in choices.items():
            header = names[column] if column in names and table.find(column) is None else column
            labels = table.as_text(table.require(header, f"to {setting} by"))
            matched = _matching_labels(reading, setting, column, values, reading.distinct(labels))
            conditions.append(
                f"coalesce({labels}, '') {'in' if setting == 'filter' else 'not in'} ({sql.texts(matched)})"
            )
    if conditions:
        reading.keep(" and ".join(conditions))
    if not reading.fetch(f"select 1 from {reading.rows} limit 1"):
        raise RefusalError("no_rows", "has no rows left after filter and exclude." if conditions else "has no rows.")


def assign_roles(reading: Reading, shape: Shape, spec: Input, names: Mapping[str, str], named: set[str]) -> None:
    """`named` holds the roles that the user mapped, which must then be there even if optional."""
    table, counting = reading.table, "total" if "total" in shape.values else "count"
    claimed = {table.find(names[role]) for role in named | set(shape.values) if role in names}
    summed = [table.require(column, "to sum over") for column in spec.sum_over]
    for column in summed:
        reading.summed[table.headers[column]] = reading.add(
            f"coalesce({table.as_text(column)}, '')", table.headers[column]
        )
    groups = (
        (shape.keys, shape.optional_keys, reading.keys),
        ((*shape.values, *shape.covariates), shape.optional_values, reading.values),
        (shape.attributes, shape.optional_attributes, reading.attributes),
        ((), DESIGN_ROLES * shape.is_sample, reading.design),
    )
    for required, optional, found in groups:
        for role in (*required, *optional):
            if spec.records and role == counting:
                found[role] = reading.add("1::double", role)
                continue
            if role in optional and role not in named:
                # A column that has another role is not also found by its name.
                taken = claimed if found is reading.design or role in ("count", "total") else set()
                if table.find(names[role]) in {None, *taken}:
                    continue
            purpose = "for the areas' level" if role == "area" and spec.level else f"for the role {role}"
            advice = "  or, if a row is one person, set  records: true" * (role == counting and not spec.records)
            column = table.require(names[role], purpose, f"Name it with  columns: {{{role}: ...}}{advice}")
            if column in summed and role in optional:
                continue
            if column in summed or (column in reading.used and found is reading.keys):
                raise RefusalError(
                    "invalid_setting",
                    f'needs "{table.headers[column]}" as its {role}, so it cannot be summed over or used twice.',
                )
            reading.used.add(column)
            exact = found is reading.values and (table.is_numeric(column) or table.types[column] == "BOOLEAN")
            found[role] = reading.add(f"c{column}::double" if exact else table.as_text(column), table.headers[column])
    reading.used |= set(summed)
    reading.roles = {role for *_, found in groups for role in found}
    if spec.records and counting in names:
        _check_rows_are_people(reading, names[counting])


def _check_rows_are_people(reading: Reading, header: str) -> None:
    column = reading.table.find(header)
    if column is not None and column not in reading.used:
        counts = f"try_cast({reading.table.as_text(column)} as double) <> 1"
        if reading.fetch(f"select 1 from {reading.rows} where {counts} limit 1"):
            raise RefusalError(
                "invalid_setting",
                f'has counts in "{header}", which  records: true  would ignore. Remove records or, if each row is '
                f'one person all the same, set  sum_over: ["{header}"]',
            )


def _wide_patterns(spec: Input) -> list[tuple[str | None, str]]:
    if isinstance(spec.wide, dict):
        return [(label, pattern) for label, patterns in spec.wide.items() for pattern in patterns]
    return [(None, pattern) for pattern in ([spec.wide] if isinstance(spec.wide, str) else spec.wide or [])]


def wildcard(pattern: str) -> re.Pattern[str]:
    """A * stands for any text. Case and the width of spaces do not matter."""
    parts = (r"\s+".join(map(re.escape, re.split(r"\s+", part))) for part in pattern.strip().split("*"))
    return re.compile("(.*)".join(parts), re.IGNORECASE | re.DOTALL)


def matching_columns(table: Table, pattern: str, purpose: str = "for wide") -> dict[int, str]:
    """Each column that the pattern matches, with its label: what the * stood for, or else the name as given."""
    if "*" in pattern and header_key(pattern) not in map(header_key, table.headers):
        matches = {k: match for k, header in enumerate(table.headers) if (match := wildcard(pattern).fullmatch(header))}
        if matches:
            return {k: " ".join(part.strip() for part in match.groups()).strip() for k, match in matches.items()}
    return {table.require(pattern, purpose, QUOTING_ADVICE if isinstance(pattern, Unquoted) else ""): str(pattern)}


def _matching_labels(reading: Reading, setting: str, column: str, values: list[str], present: list[str]) -> list[str]:
    wanted = {fold(value): value for value in values}
    matched = [label for label in present if fold(label) in wanted]
    if inexact := [label for label in matched if label not in values]:
        reading.warn(
            "label_respelt", f'has {listed(inexact)} in "{column}", which {setting} matched despite case or spacing.'
        )
    found = set(map(fold, matched))
    if unmatched := [value for key, value in wanted.items() if key not in found]:
        text = (
            f'has no {listed(unmatched)} in "{column}", which {setting} names. {suggestion(unmatched[0], present, 12)}'
        )
        if any(isinstance(value, Unquoted) for value in unmatched):
            raise RefusalError("unmatched_label", f"{text} {QUOTING_ADVICE}")
        if setting == "filter" and not matched:
            raise RefusalError("unmatched_label", text)
        reading.warn("unmatched_label", text)
    return matched
