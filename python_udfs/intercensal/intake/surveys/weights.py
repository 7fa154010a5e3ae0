"""Checks the weights of records: for a column of them that the study does not name, and for those below zero."""

import re
from collections.abc import Mapping

from intercensal.common.problems import RefusalError, listed
from intercensal.intake.labels.spelling import header_key
from intercensal.intake.reading import Reading
from intercensal.settings import Input
from intercensal.settings.traits import Shape

# Such as weight, PERWT, WGTP, pspwght, WTMEC2YR, and the word in some other languages.
WEIGHT = re.compile(
    r"^(?!.*(body|birth|over|under|kg|lb|gram|pound))"
    r".*(weight|wgt|wght|gewicht|\bpond|\bpoids|\bpeso\b|\bfexp|factor de exp|\bvikt|\bpaino|\bwt|wt\d*\b|^pw$)"
)
# Calibration leaves a few weights below zero. A column with more is something else.
_MOST_NEGATIVE = 0.25


def check_none_is_left_out(reading: Reading, shape: Shape, spec: Input, columns: Mapping[str, object]) -> None:
    """Refuse records that seem to have weights, if the study names none. `columns` has the roles that it sets."""
    has_opted_out = "weighted" in columns and columns["weighted"] is None
    if has_opted_out or "weighted" in reading.values:
        return
    table = reading.table
    chosen = {table.find(name) for name in (*spec.filter, *spec.exclude)}
    suspects = [
        k
        for k, header in enumerate(table.headers)
        if k not in reading.used | chosen and WEIGHT.search(header_key(header)) and _could_be_weights(reading, k)
    ]
    if not suspects:
        return
    headers = [table.headers[k] for k in suspects]
    remedy = f'set  columns: {{weighted: "{headers[0]}"}}'
    if not shape.is_sample:
        remedy = "add them up for each cell, and give those sums as counts."
    raise RefusalError(
        "unnamed_weights",
        f"has {listed(headers, 4)} among its columns, but the study names no weights, so every record would count "
        f"alike. If {'it holds' if len(headers) == 1 else 'one holds'} the survey's weights, {remedy}  "
        "To leave the records unweighted, set  columns: {weighted: null}",
    )


def _could_be_weights(reading: Reading, column_index: int) -> bool:
    """Return whether a column, apart from blanks and zeros, mostly holds numbers, and they vary.

    Equal weights would change no share.
    """
    text = f"trim({reading.table.as_text(column_index, labelled=False)})"
    ((could_be,),) = reading.fetch(f"""
        select avg(regexp_full_match(value, '-?[0-9.,][0-9., eE+-]*')::int) > 0.5 and min(value) < max(value)
        from (select {text} as value from {reading.rows}) where regexp_matches(value, '[1-9]')
    """)
    return bool(could_be)


def check_few_are_negative(reading: Reading) -> None:
    """Refuse a column of records' weights of which many are negative, since it is then something else."""
    weight = reading.values["weighted"]
    ((part, line),) = reading.fetch(
        f"select avg(({weight} < 0)::int), min(line) filter ({weight} < 0) from {reading.rows}"
    )
    if part > _MOST_NEGATIVE:
        text = f'has a negative weight in {part:.0%} of the rows of "{reading.headers[weight]}".'
        raise RefusalError("negative_count", f"{text} Check that it is the weight.", line=line)


def check_cells_are_positive(reading: Reading) -> None:
    """Refuse a cell whose weights add up to less than zero.

    In a proportion the people outside the count are a cell too. It is negative if the count passes its denominator.
    """
    values = reading.values
    part, whole = values["weighted"], values.get("weighted_total")
    fault = f"{part} < 0" + (f" or {part} > {whole} * (1 + 1e-9)" if whole else "")
    if found := reading.first_line(fault, *reading.keys.values()):
        line, faulty_cells, *labels = found
        place = reading.cell_named(labels)
        raise RefusalError(
            "negative_count",
            f"has weights that add up to less than zero for {place} ({faulty_cells:,} in all). Merge it with another "
            "by  recode:  or use weights that were calibrated within bounds.",
            line=line,
        )
