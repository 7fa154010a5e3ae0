"""Applies `filter` and `exclude`: the only way in which a row of figures is left out without a problem."""

from collections.abc import Mapping

from intercensal.common import sql
from intercensal.common.problems import QUOTING_ADVICE, RefusalError, listed, suggestion
from intercensal.intake.files.layout import several_tables
from intercensal.intake.labels.spelling import fold, labels_like
from intercensal.intake.reading import Reading
from intercensal.intake.roles import keys
from intercensal.settings import Input, Unquoted

# Statistical offices use these as marks, so they are never patterns.
_MARKS = ("*", "**", "***", "?", "..")


def filter_rows(reading: Reading, spec: Input, names: Mapping[str, str]) -> None:
    """Keep the rows that `filter` names and drop those that `exclude` names. `names` has each role's column."""
    table, conditions = reading.table, []
    for setting, choices in (("filter", spec.filter), ("exclude", spec.exclude)):
        for column, values in choices.items():
            header = names[column] if column in names and table.find(column) is None else column
            is_named = _condition(reading, setting, column, table.require(header, f"to {setting} by"), values)
            conditions.append(is_named if setting == "filter" else f"not {is_named}")
    if conditions:
        kept = " and ".join(conditions)
        ((dropped, rows),) = reading.fetch(f"select count(*) filter (not ({kept})), count(*) from {reading.rows}")
        settings = " and ".join(name for name in ("filter", "exclude") if getattr(spec, name))
        if dropped:
            reading.notes.append(f"By {settings}, {dropped:,} of its {rows:,} rows are left out.")
        reading.keep(kept)
    if not reading.fetch(f"select 1 from {reading.rows} limit 1"):
        raise RefusalError("no_rows", "has no rows left after filter and exclude." if conditions else "has no rows.")
    # A second table below the first is refused only if its header is still among the rows.
    if table.second_table and reading.first_line(f"line = {table.second_table}"):
        raise several_tables(table.second_table)


def _condition(reading: Reading, setting: str, name: str, index: int, values: list[str]) -> str:
    """Return the SQL condition that the column at `index` holds one of the values which the setting lists for it.

    A value names a label or, failing that, the code behind one. "" also names codes that are declared missing.
    """
    table, column = reading.table, reading.table.columns[index]
    # In a Stata, SPSS or SAS file a cell holds a code, which may have a value label. Elsewhere the two are the same.
    label, code = table.as_text(index), table.as_text(index, labelled=False)
    present = reading.distinct(label)
    known = set(map(fold, present))
    names_missing = "" in values and bool(column.missing)
    codes, other_values = [], []
    for value in values:
        # A range is one of codes, unless the labels are numbers too.
        may_be_range = column.labels and ".." in value and value not in _MARKS and not labels_like(value, present)
        if value in column.labels and fold(value) not in known:
            codes.append(value)
        elif may_be_range and (in_range := labels_like(value, reading.distinct(code))):
            codes += in_range
        elif not (names_missing and value == ""):
            other_values.append(value)
    labels = _matching_labels(
        reading, setting, name, other_values, present, may_be_none=len(other_values) < len(values)
    )
    if names_missing:
        labels.append("")
    conditions = [f"coalesce({label}, '') in ({sql.texts(labels)})"]
    if column.labels:
        # Warn if a chosen label stands for several codes.
        keys.check_namesakes(reading, setting, [column.name], conditions[0])
    if codes:
        conditions.append(f"coalesce({code}, '') in ({sql.texts(codes)})")
    if names_missing:
        conditions.append(table.is_missing(index))
    return f"({' or '.join(conditions)})"


def _matching_labels(
    reading: Reading, setting: str, column: str, values: list[str], present: list[str], *, may_be_none: bool
) -> list[str]:
    """Return the `present` labels that the values name, as labels or as patterns, and report values that name none.

    A `filter` that matches nothing is refused, unless `may_be_none` says that it also has other ways to match.
    """
    wanted = {fold(value): value for value in values}
    matched = [label for label in present if fold(label) in wanted]
    if inexact := [label for label in matched if label not in values]:
        reading.warn(
            "label_respelt", f'has {listed(inexact)} in "{column}", which {setting} matched despite case or spacing.'
        )
    found, unmatched = set(map(fold, matched)), []
    for key, value in wanted.items():
        if key in found:
            continue
        alike = [] if value in _MARKS else labels_like(value, filter(None, present))
        if alike:
            reading.notes.append(f'In "{column}", the pattern "{value}" stands for {listed(alike, 4)}.')
            matched += alike
        else:
            unmatched.append(value)
    if unmatched:
        text = (
            f'has no {listed(unmatched)} in "{column}", which {setting} names. {suggestion(unmatched[0], present, 12)}'
        )
        # YAML may have changed an unquoted label, as from 005 to 5, so its failing to match is an error.
        if any(isinstance(value, Unquoted) for value in unmatched):
            raise RefusalError("unmatched_label", f"{text} {QUOTING_ADVICE}")
        if setting == "filter" and not matched and not may_be_none:
            raise RefusalError("unmatched_label", text)
        reading.warn("unmatched_label", text)
    return matched
