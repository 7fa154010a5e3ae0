"""Tables that read without fault and would still give wrong figures: percentages, and totals among rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from intercensal import sql
from intercensal.intake.reading import MEAN_SIGNATURE_WEIGHT, Reading
from intercensal.problems import RefusalError, listed

_TOTAL = (
    r"(?i)^((grand |sub-? ?)?totals?\b.*|.*[ :(](sub-? ?)?total\)?|all|both sexes|whole country"
    r"|all (categories|usual residents|people|persons|households|residents|ages|areas|groups|tenures)(:.*)?)$"
)
# Subsets of this many labels can be searched in full, by meeting in the middle.
_MOST_SEARCHED = 24
# The part of a table that a doubtful subtotal must hold to be worth a warning.
_NOTICEABLE = 0.05


@dataclass(frozen=True)
class _Slice:
    """All the rows of one label: see `Reading.slices`."""

    label: str
    line: int | None
    size: float
    cells: int
    signature: int


def check_for_percentages(reading: Reading, column: str, *, is_margin: bool) -> None:
    """Counts of people are whole. Fractions that stay within 100 in each area are something else."""
    within = [name for role, name in reading.keys.items() if role in ("area", "stratum", "period")]
    if len(within) == len(reading.keys) or reading.largest_whole.get(column, 0) > 100:
        return
    by_area = f"""
        select
            sum({column}) as total, max({column}) as top, bool_or({column} % 1 <> 0) as fractional,
            bool_and(abs({column} * 10 - round({column} * 10)) < 1e-9) as in_tenths
        from {reading.rows} group by {", ".join(within) or "()"} having total > 0
    """
    groups, largest, fractional, hundreds, ones, capped = reading.fetch(f"""
        select
            count(*), max(top), bool_or(fractional), avg((abs(total - 100) <= 1.5 or top = 100)::int) > 0.9,
            avg((abs(total - 1) <= 0.015)::int) > 0.9, bool_and(total <= 101.5 and in_tenths)
        from ({by_area})
    """)[0]
    # Small worked examples often have margins that add to 1 or 100.
    if groups < 2 + is_margin or largest > 100:
        return
    advice = "Fetch the table as counts. If these are counts, say so with  allow: percentages"
    if fractional and (
        hundreds or (ones and not is_margin) or (capped and groups >= 20) or _has_a_base_of_100(reading)
    ):
        text = "seems to hold percentages or shares, not counts: fractions that stay within 100 in every area."
        raise RefusalError("percentages", f"{text} {advice}")
    if hundreds and groups >= 5:
        reading.warn("percentages", f"adds up to about 100 in every area, so it may hold percentages. {advice}")


def _has_a_base_of_100(reading: Reading) -> bool:
    unused = [reading.table.as_text(k) for k in range(len(reading.table.headers)) if k not in reading.used]
    tests = "".join(f", bool_and(try_cast({other} as double) is not distinct from 100)" for other in unused)
    return any(reading.fetch(f"select count(*) < 0{tests} from {reading.rows}")[0])


def check_for_totals(reading: Reading, column: str) -> None:
    """Refuse a label that holds the sum of others, and warn where the evidence is thin."""
    for role, key in {**reading.keys, **reading.summed}.items():
        if role in ("period", "cluster") or (slices := reading.slices(key)).height < 2:
            continue
        named = slices["label"].filter(slices["label"].str.contains(_TOTAL))
        found = (named[0], "is named like a total", True) if len(named) else _sum_of_others(reading, key, column)
        if found:
            label, reason, sure = found
            text = (
                f'has "{label}" in "{reading.headers[key]}", which {reason} and would count people twice. '
                f'Leave it out, as with  exclude: {{"{reading.headers[key]}": "{label}"}}  '
                "or, if it is no total, say so with  allow: totals"
            )
            if sure:
                raise RefusalError("total_among_rows", text, line=reading.line_of(key, label))
            reading.warn("total_among_rows", text, reading.line_of(key, label))


def _sum_of_others(reading: Reading, key: str, column: str) -> tuple[str, str, bool] | None:
    """The label, what it is the sum of, and whether that is beyond chance."""
    slices = reading.slices(key).filter(pl.col("size") > 0)
    if slices.height < 3:
        return None
    largest = _Slice(*slices.row(int(slices["size"].to_numpy().argmax())))
    rest = float(slices["size"].sum()) - largest.size
    # Published totals are often perturbed by a few people, so the grand total need only be near.
    if abs(largest.size - rest) <= 0.001 * rest and _matches_in_each_cell(reading, key, column, largest.label):
        parts = _listed(slices.remove(label=largest.label).head(5))
        return largest.label, "is the sum of all the others", len(parts) == 5 or _is_telling(largest, parts)
    for whole, parts in _subtotals(slices):
        if whole.cells < 3 or whole.size < 100 or abs(sum(part.size for part in parts) - whole.size) >= 0.5:
            continue
        # Among many labels, some small one is always the sum of its neighbours.
        if (sure := _is_telling(whole, parts)) or whole.size >= _NOTICEABLE * (rest + largest.size):
            return whole.label, f"is the sum of {listed([part.label for part in parts], 5)}", sure
    return _near_subtotal(slices)


def _near_subtotal(slices: pl.DataFrame) -> tuple[str, str, bool] | None:
    """A label that is the run of labels beside it but for a few people, as perturbed or rounded subtotals are.

    A gap is measured against one label of the run, so that it is also the chance of so close a match. One match
    must be very close to earn a warning, and only several that cover much of the table are beyond chance.
    """
    sizes, cells = slices["size"].to_numpy(), slices["cells"].to_numpy()
    signatures = slices["signature"].to_numpy() / MEAN_SIGNATURE_WEIGHT
    running, signed, here = np.append(0, sizes.cumsum()), np.append(0, signatures.cumsum()), np.arange(len(sizes))
    for start, direction in ((here + 1, 1), (here, -1)):
        other = np.rint(np.interp(running[start] + direction * sizes, running, np.arange(len(running)))).astype(int)
        first, last = np.minimum(start, other), np.maximum(start, other)
        typical = sizes / np.maximum(last - first, 1)
        gaps = np.maximum(
            np.abs(running[last] - running[first] - sizes), np.abs(signed[last] - signed[first] - signatures)
        )
        # Rows with the same shares add up whenever their sizes do.
        proportional = np.isclose((signatures / sizes)[np.minimum(first, here[-1])], signatures / sizes, rtol=1e-9)
        near = (last - first >= 2) & (typical >= 100) & (gaps <= 0.01 * typical) & ~proportional
        close = near & (gaps <= 0.001 * typical) & (cells >= 3) & (sizes >= _NOTICEABLE * running[-1])
        sure = bool(near.sum() >= 3 and sizes[near].sum() >= 0.2 * running[-1])
        for k in np.flatnonzero(near if sure else close).tolist():
            parts = listed(slices["label"][int(first[k]) : int(last[k])].to_list(), 5)
            return slices["label"][k], f"is all but the sum of {parts}", sure
    return None


def _listed(slices: pl.DataFrame) -> list[_Slice]:
    return [_Slice(*row) for row in slices.iter_rows()]


def _is_telling(whole: _Slice, parts: list[_Slice]) -> bool:
    """Made-up tables with round or proportional rows add up by accident. Real ones do not."""
    rates = np.array([one.signature / one.size for one in (whole, *parts)])
    proportional = np.isclose(rates[1:], rates[0], rtol=1e-9).any()
    return whole.cells >= 3 and whole.size >= 100 and not proportional and any(part.size % 5 for part in parts)


def _matches_in_each_cell(reading: Reading, key: str, column: str, label: str) -> bool:
    others = [name for name in (*reading.keys.values(), *reading.summed.values()) if name != key]
    own = f"coalesce(sum({column}) filter ({key} = {sql.text(label)}), 0)"
    near = f"select abs(2 * {own} - sum({column})) <= 0.01 * {own} as near from {reading.rows}"
    return bool(reading.fetch(f"select avg(near::int) >= 0.8 from ({near} group by {', '.join(others) or '()'})")[0][0])


def _subtotals(slices: pl.DataFrame) -> Iterator[tuple[_Slice, list[_Slice]]]:
    """Labels that equal the run of labels beside them in the file or, among few labels, any set of others."""
    signatures = slices["signature"].to_numpy()
    running, here = np.append(np.uint64(0), signatures.cumsum()), np.arange(len(signatures))
    for start, wanted in ((here + 1, running[1:] + signatures), (here, running[:-1] - signatures)):
        other = np.minimum(np.searchsorted(running, wanted), len(signatures))
        for k in np.flatnonzero((running[other] == wanted) & (np.abs(other - start) >= 2))[:100].tolist():
            first, last = sorted((int(start[k]), int(other[k])))
            yield _Slice(*slices.row(k)), _listed(slices[first:last])
    every = _listed(slices) if slices.height <= _MOST_SEARCHED else []
    for whole in every:
        smaller = [one for one in every if one.size < whole.size]
        left, right = _subset_sums(smaller[::2]), _subset_sums(smaller[1::2])
        for total, some in left.items():
            if whole.signature - total in right:
                yield whole, some + right[whole.signature - total]


def _subset_sums(slices: list[_Slice]) -> dict[int, list[_Slice]]:
    sums: dict[int, list[_Slice]] = {0: []}
    for one in slices:
        sums |= {total + one.signature: [*members, one] for total, members in sums.items()}
    return sums
