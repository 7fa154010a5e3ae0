"""Turns wide layouts long: each column of counts becomes rows, with what its header says as their labels.

A wide column is one that the setting `wide` names, by its header or by a pattern with stars. `names` has each role's
column, and columns otherwise go by their indexes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from intercensal.common import sql
from intercensal.common.problems import QUOTING_ADVICE, RefusalError, listed
from intercensal.intake.files.cells import is_year
from intercensal.intake.files.columns import Column, Table
from intercensal.intake.labels.spelling import header_key, wildcard
from intercensal.intake.reading import Reading
from intercensal.intake.roles import error_columns
from intercensal.settings import Input, Unquoted
from intercensal.settings.traits import Shape

Labels = tuple[str, ...]


def patterns(spec: Input) -> list[tuple[str | None, str]]:
    """Return (label, pattern) for each pattern in `wide`. The label is None unless `wide` is a map that gives one."""
    if isinstance(spec.wide, dict):
        return [(label, pattern) for label, given in spec.wide.items() for pattern in given]
    if isinstance(spec.wide, str):
        return [(None, spec.wide)]
    return [(None, pattern) for pattern in spec.wide or []]


def unpivot(reading: Reading, shape: Shape, spec: Input, names: Mapping[str, str]) -> None:
    """Replace the wide columns by one of labels for each role that they hold, one of values, and one of any errors."""
    table, headers = reading.table, _label_headers(shape, spec, reading.table, names)
    keys = [names[key] for key in (*shape.keys, *shape.optional_keys)]
    in_use = (*keys, *spec.filter, *spec.exclude, *spec.sum_over)
    spoken_for = {table.find(name) for name in in_use if name not in headers}
    # The errors are wide too if their role's column is named by a pattern.
    error_name = next((names[role] for role in shape.error_roles if "*" in names[role]), None)
    errors = matching_columns(table, error_name, "for the errors") if error_name else {}
    labels = _labels(table, spec, len(headers), {*spoken_for, *errors, *reading.used})
    if not shape.covariates and "outliers" not in spec.allow:
        _check_for_years(reading, list(labels))
    if shape.covariates:
        value_name = shape.covariates[0]
    elif "mean" in shape.values:
        value_name = names["mean"]
    else:
        value_name = names["weighted" if errors and shape.is_sample else "count"]
    # Each new column, with the SQL of what it holds for each wide column.
    added = {}
    for position, header in enumerate(headers):
        added[Column(header)] = [sql.text(of_column[position]) for of_column in labels.values()]
    added |= _values(table, value_name, list(labels))
    if error_name:
        added |= _values(table, error_name, error_columns.paired(table, list(labels), error_name, errors))
    added[Column("wide column")] = [sql.text(table.headers[k]) for k in labels]
    kept = [k for k in range(len(table.columns)) if k not in labels and k not in errors]
    columns = [f"c{k} as c{new_index}" for new_index, k in enumerate(kept)]
    columns += [
        f"unnest([{', '.join(items)}]) as c{new_index}" for new_index, items in enumerate(added.values(), len(kept))
    ]
    reading.rows = f"(select {', '.join(columns)}, line from {reading.rows})"
    reading.table = replace(table, columns=[*(table.columns[k] for k in kept), *added])
    last = len(kept) + len(added) - 1
    reading.used = {new_index for new_index, k in enumerate(kept) if k in reading.used} | {last}
    # Wide columns that have the same labels are added up.
    if len(set(labels.values())) < len(labels):
        reading.summed["wide column"] = reading.add(f"c{last}", "wide column")


def matching_columns(table: Table, pattern: str, purpose: str = "for wide") -> dict[int, Labels]:
    """Return each column that the pattern matches, with its labels: what each * stood for, or else the name given."""
    if "*" in pattern and header_key(pattern) not in map(header_key, table.headers):
        found = _matches(table, pattern, [[column.name] for column in table.columns])
        found = found or _matches(table, pattern, [column.spellings for column in table.columns])
        if found:
            return found
    # The name over a block of columns stands for all of them.
    key = header_key(pattern)
    block = {
        k: column.parts[-1:] for k, column in enumerate(table.columns) if key in map(header_key, column.parts[:-1])
    }
    if len(block) > 1:
        return block
    return {table.require(pattern, purpose, QUOTING_ADVICE if isinstance(pattern, Unquoted) else ""): (str(pattern),)}


def _matches(table: Table, pattern: str, names: Sequence[Sequence[str]]) -> dict[int, Labels]:
    """Return what the stars stand for in each column, by the first of its `names` that the pattern matches."""
    form, matches = wildcard(pattern), {}
    for k, column in enumerate(table.columns):
        if found := next(filter(None, map(form.fullmatch, names[k])), None):
            # The rows of a header are joined by slashes, which are no part of a label.
            padding = " /" if len(column.parts) > 1 else None
            matches[k] = tuple(part.strip(padding) for part in found.groups())
    return matches


def _label_headers(shape: Shape, spec: Input, table: Table, names: Mapping[str, str]) -> list[str]:
    """Return the names of the new columns of labels. One that is no role must be filtered or summed over.

    They are those of `wide_role`, or else the category, or else a column that `sum_over` names and the table lacks, or
    else the only key that the table lacks.
    """
    keys, reduced = [*shape.keys, *shape.optional_keys], [*spec.sum_over, *spec.filter, *spec.exclude]
    absent = [key for key in keys if key != "area" and table.find(names[key]) is None]
    unknown = [name for name in spec.sum_over if table.find(names.get(name, name)) is None]
    if spec.wide_role:
        roles = list(spec.wide_role)
    elif "category" in keys:
        roles = ["category"]
    elif unknown:
        roles = [unknown[0]]
    else:
        roles = absent if len(absent) == 1 else []
    if not roles or len(set(roles)) < len(roles) or any(role not in (*keys, *reduced) for role in roles):
        raise RefusalError(
            "invalid_setting",
            f"has wide columns, and needs wide_role to say what they are: one or more of {listed(keys)}, "
            "or a name that sum_over or filter uses.",
        )
    return [names[role] if role in keys else role for role in roles]


def _labels(table: Table, spec: Input, label_count: int, spoken_for: set[int | None]) -> dict[int, Labels]:
    """Return each wide column with its `label_count` labels.

    Columns that are `spoken_for` have other uses, and are skipped.
    """
    labels: dict[int, Labels] = {}
    for label, pattern in patterns(spec):
        matches = {k: parts for k, parts in matching_columns(table, pattern).items() if k not in spoken_for}
        if clash := [table.headers[k] for k in matches if k in labels]:
            text = f"names the columns {listed(clash)} twice under wide, which would count people twice."
            raise RefusalError("invalid_setting", text)
        for k, parts in matches.items():
            # With several roles, a map's label is the first, and the stars or the header's rows give the others.
            choices = [(label, *parts) if label else parts, table.columns[k].parts]
            several = next((choice for choice in choices if len(choice) == label_count), ())
            labels[k] = several if label_count > 1 else (label or " ".join(parts).strip(),)
            if not labels[k]:
                text = f'has {label_count} names in wide_role, so the pattern "{pattern}" needs a * for each.'
                raise RefusalError("invalid_setting", text)
    if not labels:
        raise RefusalError("invalid_setting", "has no column of counts among those that wide names.")
    return labels


def _values(table: Table, name: str, indexes: Sequence[int]) -> dict[Column, list[str]]:
    """Return a new column of this name, with the SQL of each of the wide columns that it gathers."""
    kind = "DOUBLE" if all(map(table.is_numeric, indexes)) else "VARCHAR"
    figures = [table.as_figure(k) if table.columns[k].missing else f"c{k}" for k in indexes]
    return {Column(name, kind): [f"{figure}::{kind}" for figure in figures]}


def _check_for_years(reading: Reading, indexes: Sequence[int]) -> None:
    """Refuse a wide column that has one year in every row while others vary. It dates the table and counts nobody."""
    table = reading.table
    found = reading.fetch(f"select {', '.join(table.as_text(k) for k in indexes)} from {reading.rows} limit 1")
    first_row = dict(zip(indexes, found[0], strict=True)) if found else {}
    years = {k: cell for k, cell in first_row.items() if is_year(cell or "")}
    if not years:
        return
    rows, *distinct = reading.fetch(
        f"select count(*), {', '.join(f'count(distinct c{k})' for k in indexes)} from {reading.rows}"
    )[0]
    for k, year in years.items():
        if distinct[indexes.index(k)] == 1 and max(distinct) > 1:
            text = (
                f'has {year} in every row of "{table.headers[k]}", which wide names, so it seems to be a year and no '
                "count. Take it out of wide or, if it is a count, say so with  allow: outliers"
            )
            if rows > 2:
                raise RefusalError("not_a_count", text)
            reading.warn("not_a_count", text)
