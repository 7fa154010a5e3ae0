"""Turns wide layouts long: each column of counts becomes rows, with what its header says as their labels."""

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
    """Each pattern, with the label that a map gives its columns."""
    if isinstance(spec.wide, dict):
        return [(label, pattern) for label, given in spec.wide.items() for pattern in given]
    return [(None, pattern) for pattern in ([spec.wide] if isinstance(spec.wide, str) else spec.wide or [])]


def unpivot(reading: Reading, shape: Shape, spec: Input, names: Mapping[str, str]) -> None:
    """Replace the wide columns by one of labels for each role that they hold, one of values, and one of any errors."""
    table, headers = reading.table, _label_headers(shape, spec, reading.table, names)
    keys = [names[key] for key in (*shape.keys, *shape.optional_keys)]
    spoken_for = {table.find(one) for one in (*keys, *spec.filter, *spec.exclude, *spec.sum_over) if one not in headers}
    error_name = next((names[role] for role in shape.error_roles if "*" in names[role]), None)
    errors = matching_columns(table, error_name, "for the errors") if error_name else {}
    labels = _labels(table, spec, len(headers), {*spoken_for, *errors, *reading.used})
    if not shape.covariates and "outliers" not in spec.allow:
        _check_for_years(reading, list(labels))
    role = "mean" if "mean" in shape.values else "weighted" if errors and shape.is_sample else "count"
    value_name = shape.covariates[0] if shape.covariates else names[role]
    added = {Column(header): [sql.text(own[n]) for own in labels.values()] for n, header in enumerate(headers)}
    added |= _values(table, value_name, list(labels))
    if error_name:
        added |= _values(table, error_name, error_columns.paired(table, list(labels), error_name, errors))
    added[Column("wide column")] = [sql.text(table.headers[k]) for k in labels]
    kept = [k for k in range(len(table.columns)) if k not in labels and k not in errors]
    columns = [f"c{k} as c{number}" for number, k in enumerate(kept)]
    columns += [f"unnest([{', '.join(items)}]) as c{number}" for number, items in enumerate(added.values(), len(kept))]
    reading.rows = f"(select {', '.join(columns)}, line from {reading.rows})"
    reading.table = replace(table, columns=[*(table.columns[k] for k in kept), *added])
    last = len(kept) + len(added) - 1
    reading.used = {number for number, k in enumerate(kept) if k in reading.used} | {last}
    if len(set(labels.values())) < len(labels):
        reading.summed["wide column"] = reading.add(f"c{last}", "wide column")


def matching_columns(table: Table, pattern: str, purpose: str = "for wide") -> dict[int, Labels]:
    """Each column that the pattern matches, with its labels: what each * stood for, or else the name as given."""
    numbered = list(enumerate(table.columns))
    if "*" in pattern and header_key(pattern) not in map(header_key, table.headers):
        form = wildcard(pattern)
        for spellings in (lambda one: [one.name], lambda one: one.spellings):
            matches = {
                k: found for k, one in numbered for name in spellings(one)[::-1] if (found := form.fullmatch(name))
            }
            if matches:
                return {
                    k: tuple(part.strip(" /" if table.columns[k].parts[1:] else None) for part in found.groups())
                    for k, found in matches.items()
                }
    # The name over a block of columns stands for all of them.
    block = {k: one.parts[-1:] for k, one in numbered if header_key(pattern) in map(header_key, one.parts[:-1])}
    if len(block) > 1:
        return block
    return {table.require(pattern, purpose, QUOTING_ADVICE if isinstance(pattern, Unquoted) else ""): (str(pattern),)}


def _label_headers(shape: Shape, spec: Input, table: Table, names: Mapping[str, str]) -> list[str]:
    """The names of the new columns of labels. One that is no role must be filtered or summed over."""
    keys, reduced = [*shape.keys, *shape.optional_keys], [*spec.sum_over, *spec.filter, *spec.exclude]
    absent = [key for key in keys if key != "area" and table.find(names[key]) is None]
    unknown = [name for name in spec.sum_over if table.find(names.get(name, name)) is None]
    roles = spec.wide_role or (["category"] if "category" in keys else unknown[:1] or absent * (len(absent) == 1))
    if not roles or len(set(roles)) < len(roles) or any(role not in (*keys, *reduced) for role in roles):
        raise RefusalError(
            "invalid_setting",
            f"has wide columns, and needs wide_role to say what they are: one or more of {listed(keys)}, "
            "or a name that sum_over or filter uses.",
        )
    return [names[role] if role in keys else role for role in roles]


def _labels(table: Table, spec: Input, count: int, spoken_for: set[int | None]) -> dict[int, Labels]:
    labels: dict[int, Labels] = {}
    for label, pattern in patterns(spec):
        matches = {k: parts for k, parts in matching_columns(table, pattern).items() if k not in spoken_for}
        if clash := [table.headers[k] for k in matches if k in labels]:
            text = f"names the columns {listed(clash)} twice under wide, which would count people twice."
            raise RefusalError("invalid_setting", text)
        for k, parts in matches.items():
            # With several roles, a map's label is the first, and the stars or the header's rows give the others.
            choices = [(label, *parts) if label else parts, table.columns[k].parts]
            several = next((one for one in choices if len(one) == count), ())
            labels[k] = several if count > 1 else (label or " ".join(parts).strip(),)
            if not labels[k]:
                text = f'has {count} names in wide_role, so the pattern "{pattern}" needs a * for each.'
                raise RefusalError("invalid_setting", text)
    if not labels:
        raise RefusalError("invalid_setting", "has no column of counts among those that wide names.")
    return labels


def _values(table: Table, name: str, numbers: Sequence[int]) -> dict[Column, list[str]]:
    kind = "DOUBLE" if all(map(table.is_numeric, numbers)) else "VARCHAR"
    return {
        Column(name, kind): [f"{table.as_figure(k) if table.columns[k].missing else f'c{k}'}::{kind}" for k in numbers]
    }


def _check_for_years(reading: Reading, numbers: Sequence[int]) -> None:
    """A column with one year in every row, beside others that vary, dates the table and counts nobody."""
    table = reading.table
    first = reading.fetch(f"select {', '.join(table.as_text(k) for k in numbers)} from {reading.rows} limit 1")
    if not (dated := [k for k, cell in zip(numbers, first[0] if first else (), strict=False) if is_year(cell or "")]):
        return
    rows, *kinds = reading.fetch(
        f"select count(*), {', '.join(f'count(distinct c{k})' for k in numbers)} from {reading.rows}"
    )[0]
    for k in [k for k in dated if kinds[numbers.index(k)] == 1 and max(kinds) > 1]:
        text = (
            f'has {first[0][numbers.index(k)]} in every row of "{table.headers[k]}", which wide names, so it seems to '
            "be a year and no count. Take it out of wide or, if it is a count, say so with  allow: outliers"
        )
        if rows > 2:
            raise RefusalError("not_a_count", text)
        reading.warn("not_a_count", text)
