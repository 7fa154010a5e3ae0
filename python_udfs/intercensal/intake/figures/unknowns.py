"""Figures that `marks` says are unknown, which is not zero. Each input's shape says what becomes of them.

A shape lists the roles of an input's columns. Its `if_unknown` is refuse, empty (read as zero), drop_row, drop_area or
fill (give a stand-in). By now an unknown figure is null.
"""

from dataclasses import replace

from intercensal.common import sql
from intercensal.common.problems import RefusalError
from intercensal.intake.reading import Reading
from intercensal.settings import Input
from intercensal.settings.traits import Shape

# Published totals are rounded apart from their cells.
_TOTAL_SLACK = 0.05


def with_bounding_total(shape: Shape, spec: Input) -> Shape:
    """Let the input take a `total` for each area if it may have unknown cells, which that total then bounds."""
    if shape.if_unknown == "fill" and None in spec.marks.values() and not spec.records and "total" not in shape.roles:
        return replace(shape, optional_values=(*shape.optional_values, "total"))
    return shape


def leave_out(reading: Reading, shape: Shape, spec: Input) -> None:
    """Refuse, zero or drop the rows that have an unknown figure, as `shape.if_unknown` says.

    Those that are to be filled stay until the table has been checked.
    """
    if None not in spec.marks.values() or not shape.values or (shape.if_unknown == "fill" and not spec.records):
        return
    needed = [reading.values[role] for role in (*shape.values, "weighted", "weighted_total") if role in reading.values]
    unknown = " or ".join(f"{column} is null" for column in needed)
    found = reading.first_line(unknown)
    if found is None:
        return
    line, rows = found
    text = f"has an unknown figure in {rows:,} of its rows"
    if shape.if_unknown == "refuse":
        raise RefusalError(
            "unknown_figure", f"{text}, but every figure of this input must be known. Supply an estimate.", line=line
        )
    if shape.if_unknown == "empty":
        gone = reading.add(f"({unknown})", "unknown")
        for column in needed:
            reading.change(column, f"if({gone}, 0, {column})")
        outcome = "Those areas start from the national share."
    elif shape.if_unknown == "drop_area":
        area = reading.keys["area"]
        reading.keep(f"{area} not in (select {area} from {reading.rows} where ({unknown}) and {area} is not null)")
        outcome = "Those areas are not scored."
    else:
        reading.keep(f"not ({unknown})")
        outcome = "Those rows are left out."
    if not reading.fetch(f"select 1 from {reading.rows} limit 1"):
        raise RefusalError("no_rows", "has no rows left once those with unknown figures are left out.")
    reading.warn("unknown_figure", f"{text}. {outcome}", line)


def fill(reading: Reading, shape: Shape, spec: Input) -> None:
    """Give each unknown cell a stand-in, so that rows can be added up, and flag it so that no fit takes it for data.

    Where the area's total is given, its unknown cells share what the others leave. Otherwise they take their
    categories' overall shares, and are flagged as `unbounded` too.
    """
    if shape.if_unknown != "fill" or None not in spec.marks.values():
        return
    values, total = reading.values, reading.values.pop("total", None)
    figure, count = values.get("weighted") or values["count"], values.get("count")
    # In a weighted sample, a cell whose respondents are unknown has an unknown weighted figure too.
    if count and count != figure and "error_variance" not in values:
        reading.change(figure, f"if({count} is null, null, {figure})")
    found = reading.first_line(f"{figure} is null")
    if found is None:
        return
    places = [*reading.domain.values(), *reading.summed.values()]
    cell = [column for role, column in reading.keys.items() if role != "area"] + list(reading.summed.values())
    in_area, in_category = (f"over (partition by {', '.join(columns) or 'true'})" for columns in (places, cell))
    # `known` is the sum of an area's known cells. `usual` is a category's share in the areas where it is known, and
    # `lacking` is the sum of those shares over an area's unknown cells. `rest` is what the area's total leaves them.
    known = reading.add(f"coalesce({sql.exact_sum(figure, in_area)}, 0)", "known")
    where_known = sql.exact_sum(f"if({figure} is null, null, {known})", in_category)
    usual = reading.add(f"coalesce({sql.exact_sum(figure, in_category)} / nullif({where_known}, 0), 0) + 1e-9", "usual")
    lacking = reading.add(sql.exact_sum(f"if({figure} is null, {usual}, 0)", in_area), "lacking")
    bound = f"max({total}) {in_area}" if total and _is_the_total(reading, total, known, lacking) else "null::double"
    rest = reading.add(f"if({bound} is null, null, greatest({bound} - {known}, 0))", "rest")
    values["suppressed"], values["unbounded"] = reading.add_all(
        [(f"({figure} is null)::double", "suppressed"), (f"({figure} is null and {rest} is null)::double", "unbounded")]
    )
    # Without a total, the area's size is its known sum over the known categories' usual share, at least 5%. In an area
    # whose known cells add up to zero, the stand-in is zero.
    stand_in = (
        f"{usual} * coalesce({rest} / {lacking}, {known} / greatest(1 - {lacking}, 0.05)) * ({known} > 0)::double"
    )
    if count and count != figure and "error_variance" not in values:
        # The area's respondents for each unit of weight, which turns a weighted stand-in into a count.
        per_person = f"{sql.exact_sum(f'if({figure} is null, null, {count})', in_area)} / nullif({known}, 0)"
        reading.change(count, f"coalesce({count}, {stand_in} * {per_person}, 0)")
    reading.change(figure, f"coalesce({figure}, {stand_in})")
    outcome = "They are not taken as zero. If the mark stands for a small count, give that count in marks instead."
    reading.warn("unknown_figure", f"has an unknown figure in {found[1]:,} of its rows. {outcome}", found[0])


def _is_the_total(reading: Reading, total: str, known: str, lacking: str) -> bool:
    """Return whether the column `total` is the sum of each area's cells, and warn if not.

    It may count other things, such as categories that were excluded. The areas with no unknown cell show which.

    `known` and `lacking` are columns too: the sum of an area's known cells, and the usual share of its unknown ones.
    """
    ratio_where_complete, ratio_overall = reading.fetch(
        f"select median({total} / {known}) filter ({lacking} = 0), median({total} / {known}) "
        f"from {reading.rows} where {known} > 0"
    )[0]
    if abs((ratio_where_complete or 1) - 1) <= _TOTAL_SLACK and (ratio_overall or 1) >= 1 - _TOTAL_SLACK:
        return True
    text = f'has totals in "{reading.headers[total]}" that its cells do not add up to, so they bound no unknown cell.'
    reading.warn("unknown_figure", text)
    return False
