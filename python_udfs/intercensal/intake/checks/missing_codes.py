"""Finds numbers that stand for "no answer" and would be averaged in, by their labels or their place on the scale.

A code is such a number, as 999 or -9. A sure code is refused, and any other gives a warning. Plain values are those
that look like no code. A value's gap is its distance outside the plain values, in units of their range.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import Literal

from intercensal.common.problems import RefusalError
from intercensal.intake.figures.numbers import MOST_CODES
from intercensal.intake.reading import Reading

# What a column holds, which decides how strange a value must be to count as a code. "answers" are the
# values in a survey's records, and "means" are published means of areas.
Holding = Literal["answers", "means", "covariates", "errors", "weights"]

# Runs of one digit, and the neighbours of 999 that surveys use for "refused" and "don't know".
_CODE = re.compile(r"-?(([1-9])\2{2,}(\.\2+)?|9{2,}[0-9](\.9+)?|99\.9+)|-(99|88|77|66|9[0-8])")
# A true value is hardly ever one of these. It may be any other code, unless that is in several rows.
_SURE_CODE = re.compile(r"-9{2,}\.9+|-9{3,}|9{5,}|-?([1-9])\1{5,}")
# People round to 5 and 0, and divide by 12 and 3. They do not heap on these, even in the middle of the range.
# Such as 997, 9999 or 8888.
_NEVER_HEAPED = r"-?(9{2,}[6-9]|7{4,}|8{4,})(\.9+)?"
_SMALL_CODES = (*range(-9, 0), 7, 8, 9, 66, 77, 88, 96, 97, 98, 99)
_NO_ANSWER = re.compile(
    r"refus|declin|missing|unknown|inapplicable|\b(don.?t|do not|can.?t|cannot) (know|say|remember)|\b(dk|n/?a|niu)\b"
    r"|\bno (answer|response|data)|\bnot (asked|appl|stated|known|avail|answer|report|ascert|in universe)"
    r"|keine angabe|verweigert|wei(ß|ss) nicht|ne sait pas|no sabe|no contesta",
    re.IGNORECASE,
)
# A label for the open end of a scale, such as "95 or more" or "65+".
_BOUND = re.compile(
    r"[0-9] ?(\+|[a-z]+ (or|and|oder|und|ou|et|y|o) |(or|and|oder|und|ou|et|y|o) )|[<>≥]|over|more than", re.IGNORECASE
)
# A value is repeated if it is in so many rows. A column needs so many distinct values for their places to count.
_TELLING_ROWS, _FEWEST_VALUES = 3, 4
# A spike has so many times the rows of the values beside it, and this part of all rows.
_SPIKE, _SPIKE_SHARE = 3, 0.005
# Gaps from the other values, in units of their range.
_CLEAR_OF, _APART, _WELL_APART, _ZERO_APART, _FAR_APART = 0.1, 1.0, 4.0, 8.0, 100.0


@dataclass(frozen=True)
class SuspectedCode:
    """A value that seems to stand for "no answer", with its number of rows and any value label."""

    column: str
    value: float
    rows: int
    is_sure: bool = True
    label: str = ""

    def __str__(self) -> str:
        label = f', labelled "{self.label}"' if self.label else ""
        return f"{self.value:.15g} ({self.rows:,} {'row' if self.rows == 1 else 'rows'}{label})"


@dataclass(frozen=True)
class ValueCounts:
    """How many rows hold each of a column's lowest and highest values, and each suspect in between.

    `distinct` and `rows` count all the column's values.
    """

    counts: dict[float, int]
    distinct: int
    rows: int

    def is_spike(self, value: float, others: list[float]) -> bool:
        """Return whether far more rows hold this value than hold the nearest of the `others`."""
        nearest = sorted(others, key=lambda other: abs(other - value))[:10]
        usual = median(self.counts[other] for other in nearest)
        return self.counts[value] >= max(_SPIKE * usual, _SPIKE_SHARE * self.rows)


def check_for_missing_codes(reading: Reading, columns: Mapping[str, Holding]) -> None:
    """Refuse the codes of all these columns in one message. It is only a warning if each code may be a true value."""
    found = {column: _codes_in(reading, column, holding) for column, holding in columns.items()}
    by_column = {column: codes for column, codes in found.items() if codes}
    if not by_column:
        return
    findings = []
    for column, codes in by_column.items():
        reason = ", which cannot be negative" if columns[column] == "errors" else _others(reading, column, codes)
        findings.append(f'{", ".join(map(str, codes))} in "{reading.headers[column]}"{reason}')
    every_code = [code for codes in by_column.values() for code in codes]
    are_codes = "it is a code for a missing value" if len(every_code) == 1 else "they are codes for missing values"
    text = f"has {'; and '.join(findings)}. If {are_codes}, {_remedy(reading, by_column, columns)}"
    has_a_code = " or ".join(_holds(column, codes) for column, codes in by_column.items())
    line, _ = reading.first_line(has_a_code) or (None, 0)
    if all(columns[column] == "errors" for column in by_column):
        raise RefusalError("negative_count", text, line=line)
    text += f"  If {'it is a true value' if len(every_code) == 1 else 'they are true'}, say so with  allow: outliers"
    if any(code.is_sure for code in every_code):
        raise RefusalError("missing_value_code", text, line=line)
    reading.warn("missing_value_code", text, line)


def _holds(column: str, codes: list[SuspectedCode]) -> str:
    """Return the SQL condition that the column holds one of the codes."""
    return f"{column} in ({', '.join(f'{code.value!r}::double' for code in codes)})"


def _others(reading: Reading, column: str, codes: list[SuspectedCode]) -> str:
    """Return a clause that gives the range of the column's other values."""
    ((low, high),) = reading.fetch(
        f"select min({column}), max({column}) from {reading.rows} where not {_holds(column, codes)}"
    )
    return "" if low is None else f", whose other values run from {low:.6g} to {high:.6g}"


def _remedy(reading: Reading, by_column: Mapping[str, list[SuspectedCode]], columns: Mapping[str, Holding]) -> str:
    """Say how to leave the codes out.

    A mark holds for every column, so it is no remedy where the same number is a true weight or count.
    """
    every_code = [code for codes in by_column.values() for code in codes]
    # SQL conditions that a column holds a code's number, although that number is no suspect in that column.
    true_elsewhere = []
    for column in reading.values.values():
        suspected_here = {code.value for code in by_column.get(column, [])}
        if others := [code for code in every_code if code.value not in suspected_here]:
            true_elsewhere.append(_holds(column, others))
    if not true_elsewhere or not reading.first_line(" or ".join(true_elsewhere)):
        marks = ", ".join(dict.fromkeys(f'"{code.value:.15g}": null' for code in every_code))
        return f"say so with  marks: {{{marks}}}"
    if any(columns[column] in ("covariates", "errors") for column in by_column):
        return "empty those cells, since other columns have the same number."
    rules = {reading.headers[column]: _as_written(reading, column, codes) for column, codes in by_column.items()}
    return f"leave those rows out with  exclude: {json.dumps(rules, ensure_ascii=False)}"


def _as_written(reading: Reading, column: str, codes: list[SuspectedCode]) -> list[str]:
    """Return the codes as the file writes them, which is how `exclude` must name them."""
    index = reading.table.find(reading.headers[column])
    text = column if index is None else reading.table.as_text(index, labelled=False)
    found = reading.fetch(f"select distinct {text}::varchar from {reading.rows} where {_holds(column, codes)}")
    return sorted(written for (written,) in found)


def _codes_in(reading: Reading, column: str, holding: Holding) -> list[SuspectedCode]:
    """Return a column's suspected codes. Among errors and weights, only negative values can be codes."""
    labels = _labels(reading, column)
    tally = _tally(reading, column, list(labels))
    counts = tally.counts
    negatives = [value for value in counts if value < 0]
    if holding == "errors":
        return [SuspectedCode(column, value, counts[value]) for value in negatives[:MOST_CODES]]
    if holding == "weights":
        return [SuspectedCode(column, value, counts[value]) for value in negatives if _looks_like_a_code(value)]
    named = {
        value: label for value, label in labels.items() if value in counts and _is_code_by_label(value, label, tally)
    }
    # Each suspect, and whether it is surely a code.
    found = dict.fromkeys(named, True)
    if tally.distinct >= _FEWEST_VALUES:
        found = _codes_by_place(tally, holding, set(named)) | found
    return [SuspectedCode(column, value, counts[value], found[value], named.get(value, "")) for value in sorted(found)]


def _labels(reading: Reading, column: str) -> dict[float, str]:
    """Return the value labels of a column's numeric codes."""
    given = next(
        (candidate.labels for candidate in reading.table.columns if candidate.name == reading.headers[column]), {}
    )
    return {float(code): label for code, label in given.items() if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code)}


def _tally(reading: Reading, column: str, labelled: list[float]) -> ValueCounts:
    """Count the rows of a column's extreme values, of its `labelled` ones, and of those that look like codes."""
    # `ends` is how many of the lowest and of the highest values are fetched, and `times` is a value's number of rows.
    ends, entry = 3 * MOST_CODES, "[value, times]"
    is_never_heaped = (
        f"case when times >= {_TELLING_ROWS} then regexp_full_match(printf('%.15g', value), '{_NEVER_HEAPED}') end"
    )
    ((lowest, highest, suspects, distinct, rows),) = reading.fetch(f"""
        select
            arg_min({entry}, value, {ends}), arg_max({entry}, value, {ends}),
            list({entry}) filter (list_contains({labelled}::double[], value) or {is_never_heaped}),
            count(*), sum(times)
        from (select {column} as value, count(*) as times from {reading.rows} where value is not null group by value)
    """)
    entries = sorted([*(lowest or []), *(highest or []), *(suspects or [])])
    return ValueCounts({value: int(times) for value, times in entries}, distinct, rows)


def _looks_like_a_code(value: float) -> bool:
    return value in _SMALL_CODES or _CODE.fullmatch(f"{value:.15g}") is not None


def _is_code_by_label(value: float, label: str, tally: ValueCounts) -> bool:
    """Return whether a value's label shows it to be a code.

    Its words may say so. In any language, so does a label on a usual code that is off the scale, unless it is a bound
    such as "95 or more".
    """
    if _NO_ANSWER.search(label):
        return True
    # The values that are taken as true answers. Beside a code above 10, those include 7, 8 and 9.
    scale = [other for other in tally.counts if not _looks_like_a_code(other) or 0 < other < 10 < value]
    if not scale or not _looks_like_a_code(value) or _BOUND.search(label):
        return False
    if value < 0:
        return min(scale) >= 0 and not _continues_the_scale(tally)
    # On a scale that runs up to it, the label is that of the scale's end.
    return value > max(scale) and not all(value - step in tally.counts for step in (1, 2, 3, 4))


def _codes_by_place(tally: ValueCounts, holding: Holding, named: set[float]) -> dict[float, bool]:
    """Return the values whose place among the others suggests a code, each with whether that is sure.

    `named` has the codes that their labels have already given away.
    """
    counts = tally.counts
    found = _lone_negatives(tally, named)
    # The numbers 7, 8 and 9 can be codes only on a rating, which is a short scale such as 1 to 5.
    is_rating = holding == "answers" and tally.distinct < 10
    patterned = [value for value in counts if _looks_like_a_code(value) and (not 0 < value < 10 or is_rating)]
    plain = [value for value in counts if value not in (*patterned, *named, *found)]
    if len(plain) < _FEWEST_VALUES - 1:
        return found
    for value in patterned:
        gap, is_repeated = _gap(value, plain), counts[value] >= _TELLING_ROWS
        text = f"{value:.15g}"
        if 0 < value < 10:
            # A rating stops short, where a count such as a household's size tails off.
            is_sure = is_repeated and value - max(plain) >= 3 and counts[max(plain)] >= 0.05 * tally.rows
            if is_sure:
                found[value] = True
        elif gap > _APART or (value < 0 <= min(plain) and (_CODE.fullmatch(text) or gap > _CLEAR_OF)):
            # It lies apart from the plain values, or is negative where none of them is.
            if value < 0 and _continues_the_scale(tally):
                continue
            is_far = gap > (_WELL_APART if holding == "answers" else _FAR_APART)
            found[value] = found.get(value, False) or is_repeated or is_far or _SURE_CODE.fullmatch(text) is not None
        elif is_repeated and tally.is_spike(value, plain):
            # It lies among or near the plain values, so only its many rows give it away.
            is_common = counts[value] >= 6 * _SPIKE_SHARE * tally.rows
            is_never_heaped = re.fullmatch(_NEVER_HEAPED, text) and (abs(value) > 999 or is_common)
            if gap > _CLEAR_OF or is_never_heaped:
                found[value] = True
    if any(found.values()):
        # Where one code is sure, others beyond the plain values are suspect too, however few rows they have.
        found = {value: False for value in patterned if _gap(value, plain) > _CLEAR_OF and not 0 < value < 10} | found
    return _at_the_ends(tally, holding, plain) | found


def _gap(value: float, others: list[float]) -> float:
    """Return how far a value lies outside the others, in units of their range. It is negative within them."""
    low, high = min(others), max(others)
    return max(low - value, value - high) / (high - low)


def _continues_the_scale(tally: ValueCounts) -> bool:
    """Return whether the small negative values are steps of a scale, as on one from -2 to 2.

    They are if they run from -1 down without a break, and the positive values reach at most four times as far.
    """
    negatives = [value for value in tally.counts if value < 0 and value >= -10]
    steps = [float(-step) for step in range(len(negatives) + 1)]
    positives = [value for value in tally.counts if value > 0 and not _looks_like_a_code(value)]
    is_unbroken = all(step in tally.counts for step in steps[1:]) and (0 in tally.counts or len(negatives) > 1)
    return bool(negatives) and is_unbroken and max(positives, default=0) <= 4 * len(negatives)


def _lone_negatives(tally: ValueCounts, named: set[float]) -> dict[float, bool]:
    """Return negative values that are few and repeated, among many that are not negative. True losses vary more.

    Each comes with True, for a sure code. `named` has the codes that their labels have already given away.
    """
    counts = tally.counts
    negatives = [value for value in counts if value < 0 and value not in named]
    if not negatives or len(negatives) > MOST_CODES or 2 * len(negatives) > tally.distinct:
        return {}
    if _continues_the_scale(tally):
        return {}
    if len(negatives) > 1:
        codes = [value for value in negatives if _looks_like_a_code(value)]
        is_sure = len(codes) == len(negatives) and sum(counts[value] for value in codes) >= _TELLING_ROWS
        return dict.fromkeys(codes, True) if is_sure else {}
    (value,) = negatives
    fewest = _TELLING_ROWS if _looks_like_a_code(value) else max(_TELLING_ROWS, _SPIKE_SHARE * tally.rows)
    return {value: True} if counts[value] >= fewest else {}


def _at_the_ends(tally: ValueCounts, holding: Holding, plain: list[float]) -> dict[float, bool]:
    """Return suspects of no known pattern, each with whether it is sure.

    `plain` is sorted, and only its first and last values are looked at. The suspects are a zero far from the rest, as
    among years, a negative spike at an unround number below all true losses, and anything very far out.
    """
    found = {}
    for value in (plain[0], plain[-1]):
        others = [other for other in plain if other != value]
        if len(others) < _FEWEST_VALUES - 1:
            continue
        gap = _gap(value, others)
        is_common = tally.counts[value] >= max(0.02 * tally.rows, 2 * _TELLING_ROWS)
        is_below_all_losses = value < 0 and value % 10 != 0 and tally.distinct > 30 and is_common
        is_lone_zero = value == 0 and gap > (_APART if holding == "means" else _ZERO_APART)
        if is_lone_zero or (is_below_all_losses and tally.is_spike(value, others)):
            found[value] = True
        elif gap > _FAR_APART:
            found[value] = False
    return found
