"""Checks published means for top and bottom codes, and pools those of rows that become one cell."""

import re

from intercensal.common import sql
from intercensal.common.problems import RefusalError, listed
from intercensal.intake.reading import Reading
from intercensal.settings.traits import ERROR_ROLES, Shape

# The US Census Bureau writes "250,000 or more" as 250001, and "under 2,500" as 2499.
_ABOVE, _BELOW = re.compile(r"[1-9][0-9]*001|[1-9]501"), re.compile(r"[1-9][0-9]*[49]99")
# It gives such a figure this margin of error.
_OPEN_ENDED = -333333333


def check_for_bounds(reading: Reading) -> None:
    """Refuse a mean that is only a bound.

    That is the highest or lowest figure, one step past a round number, with no error where others have one.
    """
    values = reading.values
    error = next((values[role] for role in (*ERROR_ROLES, "variance") if role in values), None)
    if error is None or "area" not in reading.keys:
        return
    mean, area = values["mean"], reading.keys["area"]
    ((low, high),) = reading.fetch(f"select min({mean}), max({mean}) from {reading.rows} where {error} > 0")
    if low is None:
        return
    # Means with no error that lie outside those which have one, or that have the Bureau's margin for a bound.
    without_error = reading.fetch(f"""
        select {mean}, bool_or({error} = {_OPEN_ENDED}), list({area} order by line), min(line) from {reading.rows}
        where {mean} > 0 and coalesce({error}, 0) <= 0
            and ({error} = {_OPEN_ENDED} or {mean} not between {low!r} and {high!r})
        group by {mean} order by {mean} desc
    """)
    findings, marks, lines = [], [], []
    for value, is_flagged, areas, line in without_error:
        pattern = _ABOVE if value > low else _BELOW
        if is_flagged or pattern.fullmatch(f"{value:.15g}"):
            findings.append(f"{value:.15g} for {listed(areas, 4)}")
            marks.append(f'"{value:.15g}": ...')
            lines.append(line)
    if not findings:
        return
    if any(is_flagged for _, is_flagged, _, _ in without_error):
        marks.append(f'"{_OPEN_ENDED}": null')
    found = " and ".join(findings)
    raise RefusalError(
        "top_code",
        f"has {found}, with no error. That is a top code or a bottom code: a bound, and not an estimate. "
        "Leave such areas out of every input with  exclude:  "
        f"or give your best value with  marks: {{{', '.join(marks)}}}",
        line=lines[0],
    )


def pool(reading: Reading, shape: Shape) -> None:
    """Give each cell the mean of its rows' means, weighted by their respondents. Their samples count as independent."""
    values, keys = reading.values, list(reading.keys.values())
    cell, mean, count = ", ".join(keys) or "true", values["mean"], values.get("count")
    is_weighable = f"bool_and({count} is not null)" if count else "false"
    merged = f"from {reading.rows} group by {', '.join(keys) or '()'} having count(*) > 1"
    if found := reading.fetch(f"select min(line), {cell} {merged} and not {is_weighable} order by all limit 1"):
        line, *labels = found[0]
        place = reading.cell_named(labels)
        remedy = (
            "Give each row its respondents as  columns: {count: ...}  to weight them by, or give"
            if "count" in shape.roles
            else "Give"
        )
        raise RefusalError(
            "duplicate_cell",
            f"has several means for {place}, and nothing to weight them by. {remedy} one row with their joint mean.",
            line=line,
        )
    in_cell = f"over (partition by {cell})"
    # A row's share of its cell's respondents, or an equal share if the cell has none.
    weight = f"coalesce({count} / nullif({sql.exact_sum(count, in_cell)}, 0), 1 / count(*) {in_cell})" if count else "1"
    row_share = reading.add(weight, "weight")
    sums = {mean: f"sum({row_share} * {mean} order by {mean}, {row_share})"}
    if count:
        sums[count] = f"if(count({count}) = count(*), {sql.exact_sum(count)}, null)"
    for variance in (values[role] for role in ("error_variance", "variance") if role in values):
        # Without the error of every part, that of the whole comes from the other areas.
        is_known = f"bool_and(coalesce({variance} > 0, false) or {row_share} = 0)"
        sums[variance] = f"if({is_known}, sum({row_share} ** 2 * {variance} order by {variance}, {row_share}), 0)"
    columns = [*keys, *(f"{total} as {column}" for column, total in sums.items()), "min(line) as line"]
    reading.store(f"select {', '.join(columns)} from {reading.rows} group by all")
