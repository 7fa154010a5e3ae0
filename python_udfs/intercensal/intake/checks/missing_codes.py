"""Numbers that stand for "no answer", and would be averaged in. Their labels or their spread give them away."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median
from typing import Literal

from intercensal.common.problems import RefusalError
from intercensal.intake.figures.numbers import MOST_CODES
from intercensal.intake.reading import Reading

Holding = Literal["answers", "means", "covariates", "errors", "weights"]

# Runs of one digit, and the neighbours of 999 that surveys use for "refused" and "don't know".
_CODE = re.compile(r"-?(([1-9])\2{2,}(\.\2+)?|9{2,}[0-9](\.9+)?|99\.9+)|-(99|88|77|66|9[0-8])")
# A true value is hardly ever one of these. It may be any other code, unless that is in several rows.
_SURE_CODE = re.compile(r"-9{2,}\.9+|-9{3,}|9{5,}|-?([1-9])\1{5,}")
# People round to 5 and 0, and divide by 12 and 3. They do not heap on these, even in the middle of the range.
_NEVER_HEAPED = r"-?(9{2,}[6-9]|7{4,}|8{4,})(\.9+)?"
_SMALL_CODES = (*range(-9, 0), 7, 8, 9, 66, 77, 88, 96, 97, 98, 99)
_NO_ANSWER = re.compile(
    r"refus|declin|missing|unknown|inapplicable|\b(don.?t|do not|can.?t|cannot) (know|say|remember)|\b(dk|n/?a|niu)\b"
    r"|\bno (answer|response|data)|\bnot (asked|appl|stated|known|avail|answer|report|ascert|in universe)"
    r"|keine angabe|verweigert|wei(ß|ss) nicht|ne sait pas|no sabe|no contesta",
    re.IGNORECASE,
)
_BOUND = re.compile(
    r"[0-9] ?(\+|[a-z]+ (or|and|oder|und|ou|et|y|o) |(or|and|oder|und|ou|et|y|o) )|[<>≥]|over|more than", re.IGNORECASE
)
_TELLING_ROWS, _FEWEST_VALUES = 3, 4
# A spike has so many times the rows of the values beside it, and this part of all rows.
_SPIKE, _SPIKE_SHARE = 3, 0.005
# Gaps from the other values, in units of their range.
_CLEAR_OF, _APART, _WELL_APART, _ZERO_APART, _FAR_APART = 0.1, 1.0, 4.0, 8.0, 100.0


@dataclass(frozen=True)
class Code:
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
    """The rows that hold each of a column's lowest and highest values, and each of its suspects in between."""

    counts: dict[float, int]
    distinct: int
    rows: int

    def is_spike(self, value: float, others: list[float]) -> bool:
        nearest = sorted(others, key=lambda other: abs(other - value))[:10]
        usual = median(self.counts[other] for other in nearest)
        return self.counts[value] >= max(_SPIKE * usual, _SPIKE_SHARE * self.rows)


def check_for_missing_codes(reading: Reading, columns: Mapping[str, Holding]) -> None:
    """One message names the codes of all the columns. It is a warning if each of them may be a true value."""
    codes = [code for column, holding in columns.items() for code in _codes_in(reading, column, holding)]
    if not codes:
        return
    by_column = {code.column: [one for one in codes if one.column == code.column] for code in codes}
    findings = "; and ".join(
        f'{", ".join(map(str, own))} in "{reading.headers[column]}"'
        + (", which cannot be negative" if columns[column] == "errors" else _others(reading, column, own))
        for column, own in by_column.items()
    )
    are_codes = "it is a code for a missing value" if len(codes) == 1 else "they are codes for missing values"
    text = f"has {findings}. If {are_codes}, {_remedy(reading, by_column, columns)}"
    line, _ = reading.first_line(" or ".join(_holds(*one) for one in by_column.items())) or (None, 0)
    if all(columns[column] == "errors" for column in by_column):
        raise RefusalError("negative_count", text, line=line)
    text += f"  If {'it is a true value' if len(codes) == 1 else 'they are true'}, say so with  allow: outliers"
    if any(code.is_sure for code in codes):
        raise RefusalError("missing_value_code", text, line=line)
    reading.warn("missing_value_code", text, line)


def _holds(column: str, codes: list[Code]) -> str:
    return f"{column} in ({', '.join(f'{code.value!r}::double' for code in codes)})"


def _others(reading: Reading, column: str, codes: list[Code]) -> str:
    ((low, high),) = reading.fetch(
        f"select min({column}), max({column}) from {reading.rows} where not {_holds(column, codes)}"
    )
    return "" if low is None else f", whose other values run from {low:.6g} to {high:.6g}"


def _remedy(reading: Reading, by_column: Mapping[str, list[Code]], columns: Mapping[str, Holding]) -> str:
    """A mark holds for every column, so it is no remedy where the same number is a true weight or count."""
    codes = [code for own in by_column.values() for code in own]
    elsewhere = [
        _holds(column, others)
        for column in reading.values.values()
        if (others := [one for one in codes if one.value not in [own.value for own in by_column.get(column, [])]])
    ]
    if not elsewhere or not reading.first_line(" or ".join(elsewhere)):
        marks = ", ".join(dict.fromkeys(f'"{code.value:.15g}": null' for code in codes))
        return f"say so with  marks: {{{marks}}}"
    if any(columns[column] in ("covariates", "errors") for column in by_column):
        return "empty those cells, since other columns have the same number."
    rules = {reading.headers[column]: _as_written(reading, column, own) for column, own in by_column.items()}
    return f"leave those rows out with  exclude: {json.dumps(rules, ensure_ascii=False)}"


def _as_written(reading: Reading, column: str, codes: list[Code]) -> list[str]:
    number = reading.table.find(reading.headers[column])
    text = column if number is None else reading.table.as_text(number, labelled=False)
    found = reading.fetch(f"select distinct {text}::varchar from {reading.rows} where {_holds(column, codes)}")
    return sorted(one for (one,) in found)


def _codes_in(reading: Reading, column: str, holding: Holding) -> list[Code]:
    labels = _labels(reading, column)
    tally = _tally(reading, column, list(labels))
    counts = tally.counts
    negatives = [value for value in counts if value < 0]
    if holding == "errors":
        return [Code(column, value, counts[value]) for value in negatives[:MOST_CODES]]
    if holding == "weights":
        return [Code(column, value, counts[value]) for value in negatives if _looks_like_a_code(value)]
    named = {value: label for value, label in labels.items() if value in counts and _is_named(value, label, tally)}
    # Each suspect, and whether it is surely a code.
    found = dict.fromkeys(named, True)
    if tally.distinct >= _FEWEST_VALUES:
        found = _by_shape(tally, holding, set(named)) | found
    return [Code(column, value, counts[value], found[value], named.get(value, "")) for value in sorted(found)]


def _labels(reading: Reading, column: str) -> dict[float, str]:
    given = next((one.labels for one in reading.table.columns if one.name == reading.headers[column]), {})
    return {float(code): label for code, label in given.items() if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", code)}


def _tally(reading: Reading, column: str, labelled: list[float]) -> ValueCounts:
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


def _is_named(value: float, label: str, tally: ValueCounts) -> bool:
    """In any language, a label on a usual code that is off the scale says so too. "95 or more" is a true value."""
    if _NO_ANSWER.search(label):
        return True
    scale = [other for other in tally.counts if not _looks_like_a_code(other) or 0 < other < 10 < value]
    if not scale or not _looks_like_a_code(value) or _BOUND.search(label):
        return False
    if value < 0:
        return min(scale) >= 0 and not _continues_the_scale(tally)
    # On a scale that runs up to it, the label is that of the scale's end.
    return value > max(scale) and not all(value - step in tally.counts for step in (1, 2, 3, 4))


def _by_shape(tally: ValueCounts, holding: Holding, named: set[float]) -> dict[float, bool]:
    counts = tally.counts
    found = _of_lone_sign(tally, named)
    is_rating = holding == "answers" and tally.distinct < 10
    patterned = [one for one in counts if _looks_like_a_code(one) and (not 0 < one < 10 or is_rating)]
    plain = [one for one in counts if one not in (*patterned, *named, *found)]
    if len(plain) < _FEWEST_VALUES - 1:
        return found
    for value in patterned:
        gap, is_repeated = _gap(value, plain), counts[value] >= _TELLING_ROWS
        text = f"{value:.15g}"
        if 0 < value < 10:
            # A rating stops short, where a count such as a household's size tails off.
            is_sure = is_repeated and value - max(plain) >= 3 and counts[max(plain)] >= 0.05 * tally.rows
            found |= {value: True} if is_sure else {}
        elif gap > _APART or (value < 0 <= min(plain) and (_CODE.fullmatch(text) or gap > _CLEAR_OF)):
            if value < 0 and _continues_the_scale(tally):
                continue
            is_far = gap > (_WELL_APART if holding == "answers" else _FAR_APART)
            found[value] = found.get(value, False) or is_repeated or is_far or _SURE_CODE.fullmatch(text) is not None
        elif is_repeated and tally.is_spike(value, plain):
            is_common = counts[value] >= 6 * _SPIKE_SHARE * tally.rows
            is_never_heaped = re.fullmatch(_NEVER_HEAPED, text) and (abs(value) > 999 or is_common)
            found |= {value: True} if gap > _CLEAR_OF or is_never_heaped else {}
    if any(found.values()):
        # Where one code is sure, those beyond the other values are its fellows, however few rows they have.
        found = {one: False for one in patterned if _gap(one, plain) > _CLEAR_OF and not 0 < one < 10} | found
    return _at_the_ends(tally, holding, plain) | found


def _gap(value: float, others: list[float]) -> float:
    low, high = min(others), max(others)
    return max(low - value, value - high) / (high - low)


def _continues_the_scale(tally: ValueCounts) -> bool:
    """As -2 and -1 do on a scale from -2 to 2."""
    negatives = [value for value in tally.counts if value < 0 and value >= -10]
    steps = [float(-step) for step in range(len(negatives) + 1)]
    positives = [value for value in tally.counts if value > 0 and not _looks_like_a_code(value)]
    is_unbroken = all(step in tally.counts for step in steps[1:]) and (0 in tally.counts or len(negatives) > 1)
    return bool(negatives) and is_unbroken and max(positives, default=0) <= 4 * len(negatives)


def _of_lone_sign(tally: ValueCounts, named: set[float]) -> dict[float, bool]:
    """Negative values that are few and repeated, among many that are not negative. True losses differ."""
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
    """Values of no known pattern: a zero among years, a spike below all losses, or anything very far out."""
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
