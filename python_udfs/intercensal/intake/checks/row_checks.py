"""Checks on single rows and pairs of rows of one input.

A cell is one combination of an input's keys, such as an area and a category. `column` is a column of `reading.rows`.
"""

import re

import numpy as np

from intercensal.common import sql
from intercensal.common.problems import RefusalError, listed
from intercensal.intake.labels.spelling import one_spelling, respelling, skeleton
from intercensal.intake.reading import Reading

_PERIOD = re.compile(r"-?\d{1,9}(\.0*)?")


def tidy_labels(reading: Reading, role: str, column: str) -> None:
    """Refuse empty labels, and give each label one spelling."""
    found = reading.slices(column)["label"]
    labels = reading.labels[column] = found.to_list()
    # Most columns hold plain codes, which can be cleared all at once. An empty label is not one of them.
    are_alphanumeric = not found.str.contains("[^A-Za-z0-9]|^$").any()
    # Tidy labels are printable ASCII with single spaces. They are plain if no two differ only in case, either.
    are_tidy_ascii = are_alphanumeric or found.str.contains("^[!-~]+( [!-~]+)*$").all()
    are_plain = are_tidy_ascii and found.str.to_lowercase().n_unique() == len(found)
    changes = {} if are_plain else one_spelling(labels)
    if "" in labels or "" in changes.values():
        blanks = sql.texts(label for label in labels if not label.strip())
        line, rows = reading.first_line(f"coalesce({column}, '') in ({blanks})") or (None, 1)
        raise RefusalError(
            "missing_label",
            f'has no {role} in "{reading.headers[column]}" in {rows:,} of its rows. '
            "Fill it in. Only if those rows count nobody who belongs in the study, drop them with  exclude: "
            f'{{"{reading.headers[column]}": ""}}',
            line=line,
        )
    report_respelling(reading, role, column, changes)
    reading.relabel(column, changes)
    if are_alphanumeric:
        return
    if not are_plain or found.str.to_lowercase().str.replace_all("[^a-z0-9]+", "").n_unique() < len(found):
        _join_near_twins(reading, role, column)


def _join_near_twins(reading: Reading, role: str, column: str) -> None:
    """Give one spelling to labels that differ only in punctuation, unless the table has both for the same cell."""
    # `twins` maps each such label to its tidiest spelling. `apart` has the spellings whose twins share a cell.
    if not (twins := one_spelling(reading.labels[column], skeleton)):
        return
    others = [key for key in (*reading.keys.values(), *reading.summed.values()) if key != column]
    pairs = reading.register({"twin": [*twins, *set(twins.values())], "tidy": [*twins.values(), *set(twins.values())]})
    together = f"""
        select distinct tidy from {reading.rows} inner join {pairs} on {column} = twin
        group by {", ".join(["tidy", *others])} having count(distinct twin) > 1
    """
    apart = set() if getattr(reading.source, "records", False) else {tidy for (tidy,) in reading.fetch(together)}
    if kept := {twin: tidy for twin, tidy in twins.items() if tidy in apart}:
        text = f"has the {role} {listed(kept, 5)} beside {listed(kept.values(), 5)}, which differ only in punctuation."
        advice = "They are kept apart: recode them if they are the same."
        reading.warn("label_respelt", f"{text} {advice}", reading.line_of(column, next(iter(kept))))
    changes = {twin: tidy for twin, tidy in twins.items() if tidy not in apart}
    report_respelling(reading, role, column, changes)
    reading.relabel(column, changes)


def report_respelling(reading: Reading, role: str, column: str, changes: dict[str, str]) -> None:
    """Warn that labels were read with another spelling, if `changes` has any."""
    if changes:
        reading.warn("label_respelt", respelling(role, changes), reading.line_of(column, next(iter(changes))))


def check_periods(reading: Reading, column: str) -> None:
    """Refuse periods that are not whole numbers."""
    labels = reading.labels[column]
    if odd := [label for label in labels if not _PERIOD.fullmatch(label)]:
        raise RefusalError(
            "invalid_period",
            f"has the period {listed(odd)}. A period is a whole number, such as a year: use recode to number them.",
            line=reading.line_of(column, odd[0]),
        )


def check_unique(reading: Reading) -> None:
    """Refuse two rows for one cell. In an input without figures, rows that agree in every attribute may repeat."""
    cell = [*reading.keys.values(), *reading.summed.values(), *reading.design.values()]
    key = ", ".join(cell) or "null"
    hashes = reading.catalog.connection.sql(f"select hash({key}) from {reading.rows}").to_arrow_table()[0].to_numpy()
    # All is well if no hash repeats, or if rows have nothing to disagree in. Sorting is twice as fast as a hash table.
    if np.diff(np.sort(hashes)).all() or not (reading.values or reading.attributes):
        return
    is_repeated = "count(*) > 1"
    if reading.attributes:
        is_repeated += f" and count(distinct ({', '.join(reading.attributes.values())}, 0)) > 1"
    grouping = f"group by {key}" if cell else ""
    # `min(line, 2)[2]` is a cell's second line, which is where the repeat shows.
    found = reading.fetch(
        f"select count(*), min(line, 2)[2], {key} from {reading.rows} {grouping} "
        f"having {is_repeated} order by 2, 3 limit 1"
    )
    if not found:
        return
    rows, line, *labels = found[0]
    in_cell = " and ".join(f"{column} = {sql.text(label)}" for column, label in zip(cell, labels, strict=False))
    text = f"has {rows:,} rows for {reading.cell_named(labels)}, {_how_rows_differ(reading, in_cell or 'true')}"
    raise RefusalError("duplicate_cell", text, line=line)


def _how_rows_differ(reading: Reading, in_cell: str) -> str:
    """Say in which other columns the rows that meet the condition `in_cell` differ, and what to do about it."""
    table = reading.table
    if reading.values:
        columns = {header: table.as_text(k) for k, header in enumerate(table.headers) if k not in reading.used}
    else:
        columns = {reading.headers[column]: column for column in reading.attributes.values()}
    lists = "".join(f", list(distinct coalesce({column}, ''))" for column in columns.values())
    _, *seen = reading.fetch(f"select 0{lists} from {reading.rows} where {in_cell}")[0]
    differing = {header: sorted(values) for header, values in zip(columns, seen, strict=True) if len(values) > 1}
    if not differing:
        ending = ", or set  records: true  if a row is one person." if reading.values else "."
        return f"alike in every other label. Remove the repeat{ending}"
    header, values = next(iter(differing.items()))
    shown = [*values[:6], "..."] if len(values) > 6 else values
    text = (
        f"differing in {listed(differing)} ({', '.join(shown)}). "
        f"If those are alternatives, such as years or measures, keep one with  filter: {{{header}: {values[-1]}}}"
    )
    if reading.values:
        text += f"  If they are separate people, add them with  sum_over: [{header}]"
    return text


def check_within_total(reading: Reading) -> None:
    """Refuse a count, weighted or not, that is larger than its denominator."""
    for part, whole in (("count", "total"), ("weighted", "weighted_total")):
        if not {part, whole} <= reading.values.keys():
            continue
        columns = reading.values[part], reading.values[whole]
        if found := reading.first_line(" > ".join(columns), *columns, *reading.keys.values()):
            line, rows, count, total, *labels = found
            advice = "Check which column is which."
            if getattr(reading.source, "records", False):
                advice = (
                    "In records the answer must be 1 or 0, true or false, or yes or no. If 2 means no, say so with  "
                    'marks: {"2": 0}'
                )
            raise RefusalError(
                "count_above_total",
                f"has a {part} of {count:g} above its total of {total:g} for {reading.cell_named(labels)} "
                f"({rows:,} in all). {advice}  For an amount such as income, use  kind: mean",
                line=line,
            )
