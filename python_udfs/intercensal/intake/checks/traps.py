"""Finds percentages, which read as counts without fault and would give wrong figures."""

from intercensal.common.problems import RefusalError
from intercensal.intake.reading import Reading


def check_for_percentages(reading: Reading, column: str, *, is_margin: bool) -> None:
    """Refuse fractions that stay within 100 in every area, and warn of whole numbers that add up to 100.

    A group is an area, within any stratum and period. `is_margin` says that the input is a margin of a crosstab.
    """
    within = [name for role, name in reading.keys.items() if role in ("area", "stratum", "period")]
    # With no further key a group is one row, and a whole number past 100 is no percentage.
    if len(within) == len(reading.keys) or reading.largest_whole.get(column, 0) > 100:
        return
    by_area = f"""
        select
            sum({column}) as total, max({column}) as top, bool_or({column} % 1 <> 0) as fractional,
            bool_and(abs({column} * 10 - round({column} * 10)) < 1e-9) as in_tenths
        from {reading.rows} group by {", ".join(within) or "()"} having total > 0
    """
    # Nine groups in ten must add up to 100 or to 1, within rounding. A group whose top is 100 may hold its own total.
    groups, largest, has_fractions, add_to_100, add_to_1, are_tenths_within_100 = reading.fetch(f"""
        select
            count(*), max(top), bool_or(fractional), avg((abs(total - 100) <= 1.5 or top = 100)::int) > 0.9,
            avg((abs(total - 1) <= 0.015)::int) > 0.9, bool_and(total <= 101.5 and in_tenths)
        from ({by_area})
    """)[0]
    # Small worked examples often have margins that add to 1 or 100.
    if groups < (3 if is_margin else 2) or largest > 100:
        return
    advice = "Fetch the table as counts. If these are counts, say so with  allow: percentages"
    look_like_shares = add_to_100 or (add_to_1 and not is_margin) or (are_tenths_within_100 and groups >= 20)
    if has_fractions and (look_like_shares or _has_a_base_of_100(reading)):
        text = "seems to hold percentages or shares, not counts: fractions that stay within 100 in every area."
        raise RefusalError("percentages", f"{text} {advice}")
    if add_to_100 and groups >= 5:
        reading.warn("percentages", f"adds up to about 100 in every area, so it may hold percentages. {advice}")


def _has_a_base_of_100(reading: Reading) -> bool:
    """Return whether a column that the study does not use holds 100 in every row."""
    unused = [reading.table.as_text(k) for k in range(len(reading.table.headers)) if k not in reading.used]
    tests = ", ".join(f"bool_and(try_cast({column} as double) is not distinct from 100)" for column in unused)
    return bool(unused) and any(reading.fetch(f"select {tests} from {reading.rows}")[0])
