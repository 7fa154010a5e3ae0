"""Checks on single rows and pairs of rows of one input."""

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
    # Most columns hold plain codes, which can be cleared all at once.
    bare = not found.str.contains("[^A-Za-z0-9]|^$").any()
    plain = (bare or found.str.contains("^[!-~]+( [!-~]+)*$").all()) and found.str.to_lowercase().n_unique() == len(
        found
    )
    changes = {} if plain else one_spelling(labels)
    if "" in labels or "" in changes.values():
        line, rows = reading.first_line(
            f"coalesce({column}, '') in ({sql.texts(x for x in labels if not x.strip())})"
        ) or (None, 1)
        raise RefusalError(
            "missing_label",
            f'has no {role} in "{reading.headers[column]}" in {rows:,} of its rows. '
            "Fill it in. Only if those rows count nobody who belongs in the study, drop them with  exclude: "
            f'{{"{reading.headers[column]}": ""}}',
            line=line,
        )
    report_respelling(reading, role, column, changes)
    reading.relabel(column, changes)
    if not bare and (not plain or found.str.to_lowercase().str.replace_all("[^a-z0-9]+", "").n_unique() < len(found)):
        _join_near_twins(reading, role, column)


def _join_near_twins(reading: Reading, role: str, column: str) -> None:
    """Labels that differ only in punctuation are one, unless the table gives both for the same cell."""
    if not (twins := one_spelling(reading.labels[column], skeleton)):
        return
    others = [one for one in (*reading.keys.values(), *reading.summed.values()) if one != column]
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
    if changes:
        reading.warn("label_respelt", respelling(role, changes), reading.line_of(column, next(iter(changes))))


def check_periods(reading: Reading, column: str) -> None:
    labels = reading.labels[column]
    if odd := [label for label in labels if not _PERIOD.fullmatch(label)]:
        raise RefusalError(
            "invalid_period",
            f"has the period {listed(odd)}. A period is a whole number, such as a year: use recode to number them.",
            line=reading.line_of(column, odd[0]),
        )


def check_unique(reading: Reading) -> None:
    """Two rows for one cell are an error that names the column in which they differ."""
    cell = [*reading.keys.values(), *reading.summed.values(), *reading.design.values()]
    key = ", ".join(cell) or "null"
    hashes = reading.catalog.connection.sql(f"select hash({key}) from {reading.rows}").to_arrow_table()[0].to_numpy()
    # Sorting is twice as fast as a hash table here.
    if np.diff(np.sort(hashes)).all():
        return
    same_attributes = (
        f" and count(distinct ({', '.join(reading.attributes.values())}, 0)) > 1" if reading.attributes else ""
    )
    grouping = f"group by {key}" if cell else ""
    if not reading.values and not reading.attributes:
        return
    found = reading.fetch(
        f"select count(*), min(line, 2)[2], {key} from {reading.rows} {grouping} "
        f"having count(*) > 1{same_attributes} order by 2, 3 limit 1"
    )
    if not found:
        return
    rows, line, *labels = found[0]
    condition = (
        " and ".join(f"{column} = {sql.text(label)}" for column, label in zip(cell, labels, strict=False)) or "true"
    )
    place = ", ".join(f"{role} {label}" for role, label in zip(reading.keys, labels, strict=False)) or "one cell"
    table = reading.table
    columns = {table.headers[k]: table.as_text(k) for k in range(len(table.headers)) if k not in reading.used}
    if not reading.values:
        columns = {reading.headers[column]: column for column in reading.attributes.values()}
    lists = "".join(f", list(distinct coalesce({column}, ''))" for column in columns.values())
    seen = dict(
        zip(columns, reading.fetch(f"select 0{lists} from {reading.rows} where {condition}")[0][1:], strict=True)
    )
    differing = {header: sorted(values) for header, values in seen.items() if len(values) > 1}
    text = f"has {rows:,} rows for {place}"
    if not differing:
        text += ", alike in every other label. Remove the repeat" + (
            ", or set  records: true  if a row is one person." if reading.values else "."
        )
    else:
        header, values = next(iter(differing.items()))
        text += f", differing in {listed(differing)} ({', '.join(values[:6])}{', ...' * (len(values) > 6)}). "
        text += (
            f"If those are alternatives, such as years or measures, keep one with  filter: {{{header}: {values[-1]}}}"
        )
        text += f"  If they are separate people, add them with  sum_over: [{header}]" if reading.values else ""
    raise RefusalError("duplicate_cell", text, line=line)


def check_within_total(reading: Reading) -> None:
    for part, whole in (("count", "total"), ("weighted", "weighted_total")):
        if {part, whole} <= reading.values.keys():
            columns = reading.values[part], reading.values[whole]
            if found := reading.first_line(" > ".join(columns), *columns, *reading.keys.values()):
                line, rows, count, total, *labels = found
                place = ", ".join(f"{role} {label}" for role, label in zip(reading.keys, labels, strict=True))
                text = f"has a {part} of {count:g} above its total of {total:g} for {place} ({rows:,} in all). " + (
                    "In records the answer must be 1 or 0, true or false, or yes or no. If 2 means no, say so with  "
                    'marks: {"2": 0}'
                    if getattr(reading.source, "records", False)
                    else "Check which column is which."
                )
                text += "  For an amount such as income, use  kind: mean"
                raise RefusalError("count_above_total", text, line=line)
