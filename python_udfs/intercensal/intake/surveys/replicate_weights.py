"""Finds a survey's replicate weights, checks that they are such, and gives each its factor in the variance."""

import re
from collections import Counter

from intercensal.common.problems import RefusalError, listed
from intercensal.intake.figures.numbers import read_numbers
from intercensal.intake.reading import Reading
from intercensal.intake.roles.wide import matching_columns
from intercensal.settings import Input
from intercensal.settings.traits import Shape

# The starts of the roles of replicate weights. Where a ratio is estimated, they are its numerator and its denominator.
ROLE, WHOLE = "replicate ", "whole replicate "
# The median replicate's sum must be within this factor of the full sample's.
_MOST_GROWTH = 3
# Weights are saved to a few digits.
_ROUNDING = 1e-3


def read(reading: Reading, shape: Shape, spec: Input) -> None:
    """Add a role to `reading.values` for each replicate weight, and set `reading.replicate_scales`."""
    given = spec.replicate_weights
    if given is None:
        return
    if not shape.is_sample or "weighted" not in reading.values or not spec.records:
        raise RefusalError(
            "invalid_setting",
            "has replicate_weights, which belong to a survey's records. "
            "It needs  records: true  and the full sample's weight, as in  columns: {weighted: ...}",
        )
    table, patterns = reading.table, given.columns if isinstance(given.columns, list) else [given.columns]
    matched = list(dict.fromkeys(k for pattern in patterns for k in _numbered(reading, pattern)))
    if len(matched) < 2:
        raise RefusalError(
            "invalid_setting",
            f"has fewer than two columns of replicate weights that match {listed(patterns)}. Use a *.",
        )
    if isinstance(given.scale, list) and len(given.scale) != len(matched):
        text = f"has {len(matched)} columns of replicate weights, but scale lists {len(given.scale)} factors."
        raise RefusalError("invalid_setting", f"{text} Give one for each, or one for all.")
    reading.used.update(matched)
    # There may be hundreds, so they are cleared in one pass if they are all plain numbers.
    plain = " and ".join(f"coalesce(isfinite(try_cast(c{k} as double)), false)" for k in matched)
    are_plain = spec.decimal != "," and reading.fetch(f"select bool_and({plain}) from {reading.rows}")[0][0]
    columns = reading.add_all([(f"c{k}::{'double' if are_plain else 'varchar'}", table.headers[k]) for k in matched])
    if not are_plain:
        known = {mark: number for mark, number in spec.marks.items() if number is not None}
        for column in columns:
            read_numbers(reading, column, known, whole=False, signed=True)
    _check_are_weights(reading, columns)
    reading.replicate_scales = given.scale if isinstance(given.scale, list) else _scales(reading, columns, given.scale)
    reading.values |= {f"{ROLE}{number}": column for number, column in enumerate(columns)}


def _numbered(reading: Reading, pattern: str) -> list[int]:
    """Return the columns that match, in the order of their numbers. If most are numbered, the others are left out."""
    table = reading.table
    found = matching_columns(table, pattern, "for replicate_weights")
    # What the pattern's stars stand for in each column. It is numbered if another's text differs only in its digits.
    stars = {k: "".join(parts) for k, parts in found.items() if k not in reading.used}
    forms = Counter(re.sub(r"\d+", "0", text) for text in stars.values())
    numbered = [k for k, text in stars.items() if re.search(r"\d", text) and forms[re.sub(r"\d+", "0", text)] > 1]
    if 2 * len(numbered) <= len(stars):
        return sorted(stars, key=lambda k: table.headers[k])
    if others := [table.headers[k] for k in stars if k not in numbered]:
        reading.notes.append(f"Beside the numbered replicate weights, {listed(others)} is not read as one.")
    return sorted(numbered, key=lambda k: (list(map(int, re.findall(r"\d+", stars[k]))), table.headers[k]))


def _check_are_weights(reading: Reading, columns: list[str]) -> None:
    """Refuse replicate weights that are multipliers, or that include a flag.

    Whole weights average to the full sample's weight, while multipliers average to 1.
    """
    weight, mean = reading.values["weighted"], f"list_avg([{', '.join(columns)}])"
    # `level` is the mean of all the replicate weights. `slope` and `fit`, an R², are from the regression of each
    # record's mean replicate weight on its full weight.
    ((whole, sums, spreads, level, slope, fit, weights_vary),) = reading.fetch(f"""
        select
            sum({weight}), [{", ".join(f"sum({column})" for column in columns)}],
            [{", ".join(f"max({column}) - min({column})" for column in columns)}],
            avg({mean}), regr_slope({mean}, {weight}), regr_r2({mean}, {weight}),
            stddev_pop({weight}) > 0.05 * avg({weight})
        from {reading.rows}
    """)
    ratios = [total / whole if whole else 1 for total in sums]
    typical = sorted(ratios)[len(ratios) // 2]
    follows_no_weight = weights_vary and abs(level - 1) < 0.15 and abs(slope) < 0.3 and (fit < 0.3 or slope < 0.01)
    if follows_no_weight or not 1 / _MOST_GROWTH < typical < _MOST_GROWTH:
        names = listed([reading.headers[column] for column in columns], 2)
        finding = f"add to {typical:.3g} times the full sample's"
        if follows_no_weight:
            finding = "average 1, whatever the full sample's weight"
        advice = "If they are multipliers, multiply them by the weight first."
        raise RefusalError("invalid_weights", f"has replicate weights in {names} that {finding}. {advice}")
    for column, spread, ratio in zip(columns, spreads, ratios, strict=True):
        # A column that is constant while the weights vary, or whose sum is far too large, holds no weights.
        if (weights_vary and spread == 0 and ratio != 0) or ratio > 10 * _MOST_GROWTH:
            raise RefusalError(
                "invalid_weights",
                f'has "{reading.headers[column]}" among its replicate weights, but it does not follow the weights. '
                "If it is a flag, leave it out: list the others, as in  replicate_weights: {columns: [...]}",
            )


def _scales(reading: Reading, columns: list[str], scale: float) -> list[float]:
    """Return each replicate's factor in the variance: `scale`, unless they are a jackknife's with unequal strata.

    A stratified jackknife drops one of a stratum's n clusters, and that replicate has the factor (n - 1) / n. The
    weights show n, as the rest of the stratum grows by n / (n - 1).
    """
    weight = reading.values["weighted"]
    # For each replicate, the least and most growth among the weights that it changes but does not drop.
    lowest, highest = [], []
    for column in columns:
        growth = f"({column} / {weight}) filter (abs({column} / {weight} - 1) > {_ROUNDING} and {column} <> 0)"
        lowest.append(f"min{growth}")
        highest.append(f"max{growth}")
    ((least, most),) = reading.fetch(
        f"select [{', '.join(lowest)}], [{', '.join(highest)}] from {reading.rows} where {weight} > 0"
    )
    # The n of each replicate whose changed weights all grow by one factor. A stratum of n has n replicates.
    sizes = [
        round(high / (high - 1)) for low, high in zip(least, most, strict=True) if low and 1 < low > high - _ROUNDING
    ]
    is_jackknife = len(sizes) == len(columns) and all(
        size > 1 and abs(high - size / (size - 1)) < _ROUNDING for size, high in zip(sizes, most, strict=True)
    )
    if not is_jackknife or len(set(sizes)) == 1 or any(count % size for size, count in Counter(sizes).items()):
        return [scale] * len(columns)
    reading.warn(
        "unused_setting",
        "has the replicate weights of a stratified jackknife whose strata differ in size, for which no single scale "
        "is right. Each replicate takes (n - 1) / n for the n clusters of its stratum. To set the factors yourself, "
        "give scale a list.",
    )
    return [(size - 1) / size for size in sizes]
