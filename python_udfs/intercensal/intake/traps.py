"""Tables that read without fault and would still give wrong figures: percentages, and totals among the rows."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from intercensal import sql
from intercensal.intake.reading import Reading
from intercensal.problems import RefusalError, listed

_TOTAL = re.compile(
    r"(grand |sub-? ?)?totals?\b.*|.*[ :(](sub-? ?)?total\)?|all|all (categories|usual residents|people|persons|households"
    r"|residents|ages|areas|groups|tenures)(:.*)?|both sexes|whole country",
    re.IGNORECASE,
)
# Subsets of this many labels can be searched in full, by meeting in the middle.
_MOST_SEARCHED = 24


@dataclass(frozen=True)
class _Slice:
    """All the rows of one label. Signatures are linear in the counts: they add up exactly when every cell does."""

    label: str
    size: float
    signature: int
    cells: int


def check_for_percentages(reading: Reading, column: str, *, shares_too: bool, fewest_groups: int) -> None:
    """Counts of people are whole. Fractions that stay within 100 in each area are something else."""
    within = [name for role, name in reading.keys.items() if role in ("area", "stratum", "period")]
    fractional, largest = reading.fetch(
        f"select bool_or({column} <> floor({column})), max({column}) from {reading.rows}"
    )[0]
    if largest > 100 or len(within) == len(reading.keys):
        return
    tenths = f"bool_and(abs({column} * 10 - round({column} * 10)) < 1e-9)"
    groups, hundreds, ones, capped = reading.fetch(
        "select count(*), avg((abs(total - 100) <= 1.5 or top = 100)::int), avg((abs(total - 1) <= 0.015)::int), "
        f"bool_and(total <= 101.5 and tenths) from (select sum({column}) as total, max({column}) as top, {tenths} as tenths "
        f"from {reading.rows} group by {', '.join(within) or '()'} having total > 0)"
    )[0]
    unused = [reading.table.as_text(k) for k in range(len(reading.table.headers)) if k not in reading.used]
    base = (
        " or ".join(f"bool_and(try_cast({other} as double) is not distinct from 100)" for other in unused)
        or "false"
    )
    if groups < fewest_groups:
        return
    advice = "Fetch the table as counts. If these are counts, say so with  allow: percentages"
    if fractional and (
        hundreds > 0.9
        or (shares_too and ones > 0.9)
        or (capped and groups >= 20)
        or reading.fetch(f"select {base} from {reading.rows} limit 1")[0][0]
    ):
        raise RefusalError(
            "percentages",
            f"seems to hold percentages or shares, not counts: fractions that stay within 100 in every area. {advice}",
        )
    if hundreds > 0.9 and groups >= 5:
        reading.warn(
            "percentages", f"adds up to about 100 in every area, so it may hold percentages. {advice}"
        )


def check_for_totals(reading: Reading, column: str) -> None:
    """Refuse a label that holds the sum of others, and warn where the evidence is thin."""
    keys = {**reading.keys, **reading.summed}
    for role, key in keys.items():
        labels = reading.labels.get(key) or reading.distinct(key)
        if role in ("period", "cluster") or len(labels) < 2:
            continue
        named = [
            label
            for label in labels
            if "l" in label.lower() or "both" in label.lower()
            if _TOTAL.fullmatch(label)
        ]
        others = ", ".join(name for name in keys.values() if name != key) or "0"
        found = (
            (named[0], "is named like a total", True)
            if named
            else _sum_of_others(reading, key, others, column, labels)
        )
        if found:
            label, reason, sure = found
            text = (
                f'has "{label}" in "{reading.headers[key]}", which {reason} and would count people twice. Leave it out, as with  '
                f'exclude: {{"{reading.headers[key]}": "{label}"}}  or, if it is no total, say so with  allow: totals'
            )
            if sure:
                raise RefusalError("total_among_rows", text, line=reading.line_of(key, label))
            reading.warn("total_among_rows", text, reading.line_of(key, label))


def _sum_of_others(
    reading: Reading, key: str, others: str, column: str, labels: list[str]
) -> tuple[str, str, bool] | None:
    found = reading.fetch(
        f"select {key}, sum({column}), sum((hash({others}) >> 34)::hugeint * round({column})::bigint), count(*) "
        f"from {reading.rows} where {column} > 0 group by all"
    )
    by_label = {row[0]: _Slice(*row) for row in found}
    slices = [by_label[label] for label in labels if label in by_label]
    if len(slices) < 3:
        return None
    largest = max(slices, key=lambda one: one.size)
    rest = sum(one.size for one in slices) - largest.size
    # Published totals are often perturbed by a few people, so the grand total need only be near.
    if abs(largest.size - rest) <= 0.001 * rest and _matches_in_each_cell(
        reading, key, others, column, largest.label
    ):
        parts = [one for one in slices if one is not largest]
        return largest.label, "is the sum of all the others", len(parts) >= 5 or _is_telling(largest, parts)
    for whole, parts in _subtotals(slices):
        if whole.cells >= 3 and whole.size >= 100:
            return (
                whole.label,
                f"is the sum of {listed([part.label for part in parts], 5)}",
                _is_telling(whole, parts),
            )
    return None


def _is_telling(whole: _Slice, parts: list[_Slice]) -> bool:
    """Made-up tables with round or proportional rows add up by accident. Real ones do not."""
    proportional = any(
        abs(part.signature * whole.size - whole.signature * part.size) < 1e-9 * whole.signature * part.size
        for part in parts
    )
    return (
        whole.cells >= 3 and whole.size >= 100 and not proportional and any(part.size % 5 for part in parts)
    )


def _matches_in_each_cell(reading: Reading, key: str, others: str, column: str, label: str) -> bool:
    own = f"coalesce(sum({column}) filter ({key} = {sql.text(label)}), 0)"
    grouping = "()" if others == "0" else others
    near = f"select abs(2 * {own} - sum({column})) <= 0.01 * {own} as near from {reading.rows} group by {grouping}"
    return bool(reading.fetch(f"select avg(near::int) >= 0.8 from ({near})")[0][0])


def _subtotals(slices: list[_Slice]) -> Iterator[tuple[_Slice, list[_Slice]]]:
    """Labels that equal the run of labels beside them in the file, or among few labels, any set of others."""
    running = [0, *accumulate(one.signature for one in slices)]
    ends = {total: k for k, total in enumerate(running)}
    for k, whole in enumerate(slices):
        after, before = (
            ends.get(running[k + 1] + whole.signature, 0),
            ends.get(running[k] - whole.signature, k),
        )
        if after > k + 2 or before < k - 1:
            yield whole, slices[k + 1 : after] if after > k + 2 else slices[before:k]
    for whole in slices if len(slices) <= _MOST_SEARCHED else []:
        smaller = [one for one in slices if one.size < whole.size]
        left, right = _subset_sums(smaller[::2]), _subset_sums(smaller[1::2])
        for total, some in left.items():
            more = right.get(whole.signature - total)
            if more is not None and abs(sum(one.size for one in some + more) - whole.size) < 0.5:
                yield whole, some + more


def _subset_sums(slices: list[_Slice]) -> dict[int, list[_Slice]]:
    sums: dict[int, list[_Slice]] = {0: []}
    for one in slices:
        sums |= {total + one.signature: [*members, one] for total, members in sums.items()}
    return sums
