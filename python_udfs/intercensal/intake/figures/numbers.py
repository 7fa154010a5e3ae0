"""Reads numbers as people write them, and refuses those that could be read two ways.

A mark is a text that stands in place of a figure, such as "-". A flag is a letter or sign after a figure, such as the p
of "120 p". The decimal mark is the point or comma that starts the decimals.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from intercensal.common import sql
from intercensal.common.problem_codes import ErrorCode
from intercensal.common.problems import RefusalError, listed
from intercensal.intake.files.cells import FLAG
from intercensal.intake.reading import Reading

# Sums stay exact below 2^53, and no population comes near this.
_LARGEST = 1e15
# The most different codes for a missing value that one column is taken to have.
MOST_CODES = 6
# What may stand between thousands: four kinds of space, and two of apostrophe.
_SPACES = " \u00a0\u202f\u2009'\u2019"
NOT_GIVEN = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", ".", "..", "...", ":", "[x]", "[z]")
# A figure, or Eurostat's colon, with a flag after it. It captures the figure.
_FLAG = rf"^(:|[-+]?[0-9][0-9 .,]*?)(?:{FLAG}|@[A-Z])$"
# Letters after a number that may be a unit are no flag.
_UNIT = r"(?i)(?:[0-9] *(?:k|m|t|x|mn|bn|mln|mio|mil|mrd|md|tsd|ths|th|pc|pct)|[0-9]b)$"
_MAY_MEAN_NOBODY = ("", "-", "\u2013", "\u2014", "nil")
# The minus sign, and the full-width forms of East Asian text.
_NARROW = "-0123456789.,-"
_WIDE = "\u2212" + "".join(chr(ord(sign) + 0xFEE0) for sign in _NARROW[1:])
_BOOLEANS = {"true": 1.0, "false": 0.0, "yes": 1.0, "no": 0.0}


class _Form(NamedTuple):
    """The cells that are written alike. `pattern` is their text with 9 for every digit but a leading zero."""

    pattern: str
    example: str
    line: int
    rows: int


def _convention(decimal: str, group: str) -> re.Pattern[str]:
    """Compile a pattern for the forms of numbers that have these marks for decimals and for thousands."""
    # Thousands are in groups of three or, as in India, of two before the last three.
    grouped = rf"(?:9{{1,3}}(?:[{group}{_SPACES}]999)+|9{{1,2}}(?:[{group}]99)+[{group}]999)(?:[{decimal}]9*)?"
    return re.compile(rf"[+-]?(?:{grouped}|(?:[09]+(?:[{decimal}]9*)?|[{decimal}]9+)(?:[eE][+-]?9+)?)")


_CONVENTIONS = {".": _convention(".", ","), ",": _convention(",", ".")}


def read_numbers(
    reading: Reading,
    column: str,
    marks: Mapping[str, float | None],
    *,
    whole: bool,
    optional: bool = False,
    signed: bool = False,
) -> None:
    """Turn a column of `reading.rows` into doubles, or refuse it with the line at fault.

    `marks` gives the number, or None, that a text such as "-" stands for. `whole` says that the column counts people,
    so that 1.234 is in doubt. With `optional` a cell may be empty, and with `signed` it may be negative.
    """
    header = reading.headers[column]
    written = {mark: "null" if number is None else str(number) for mark, number in marks.items()}
    if reading.fetch(f"describe select {column} from {reading.rows}")[0][1] == "VARCHAR":
        # Plain whole numbers need no second look, and are most of any large file.
        plain, largest = reading.fetch(
            f"select bool_and({_is_plain(column)}), max(try_cast({column} as uinteger)) from {reading.rows}"
        )[0]
        if plain and not any(mark.strip().isdigit() for mark in marks):
            reading.change(column, f"{column}::uinteger::double")
            reading.largest_whole[column] = largest
            return
        if optional and not whole and not marks and _has_plain_decimals(reading, column):
            reading.change(column, f"try_cast({column} as double)")
        else:
            _parse(reading, column, written, whole, optional)
            if signed:
                # There may be dozens of such columns, and every later step would parse them all again.
                reading.store(f"from {reading.rows}")
    elif marks or optional:
        # The column already has a numeric type, so only numeric marks and the mark "" for an empty cell can apply.
        if not optional and "" not in marks and (empty := reading.first_line(f"{column} is null or isnan({column})")):
            raise _not_a_number(header, [""], empty[1], empty[0])
        cases = "".join(
            f" when {column} = try_cast({sql.text(mark)} as double) then {number}" for mark, number in written.items()
        )
        unmarked = f"coalesce(nullif({column}, 'nan'), {written.get('', 'null')})"
        reading.change(column, f"(case{cases} when true then {unmarked} end)::double")
    bad = f"not {column} between {-_LARGEST if signed else 0} and {_LARGEST}"
    # With a mark for the unknown, whatever is empty by now bore that mark.
    if not optional and None not in marks.values():
        bad += f" or {column} is null"
    _refuse_where(reading, column, bad)


def _refuse_where(reading: Reading, column: str, bad: str) -> None:
    """Refuse a column of doubles if any row meets the condition `bad`: it is empty, negative or too large."""
    found = reading.first_line(bad, column)
    if found is None:
        return
    line, rows, first_value = found
    header = reading.headers[column]
    if first_value is None:
        raise _not_a_number(header, [""], rows, line)
    code: ErrorCode = "negative_count" if -_LARGEST < first_value < 0 else "not_a_number"
    fault = "cannot be negative" if code == "negative_count" else "is no usable number"
    faulty = reading.fetch(
        f"select {column} from {reading.rows} where ({bad}) and {column} is not null "
        f"group by all order by min(line), 1 limit {MOST_CODES + 1}"
    )
    values, advice = [f"{value:.15g}" for (value,) in faulty], "Correct it"
    if len(values) <= MOST_CODES:
        as_marks = ", ".join(f'"{value}": null' for value in values)
        advice += f" or, if it is a code for a missing value, say so with  marks: {{{as_marks}}}"
    text = f'has {", ".join(values)} in "{header}", which {fault} ({_rows(rows)}). {advice}'
    raise RefusalError(code, text, line=line)


def _is_plain(column: str) -> str:
    """Return the SQL condition that a text is a whole number with no sign, separator or leading zero."""
    return f"coalesce(try_cast({column} as uinteger)::varchar = {column}, false)"


def _has_plain_decimals(reading: Reading, column: str) -> bool:
    """Return whether a column has only empty cells and numbers such as -0.25, whose point is surely a decimal one.

    It surely is if some number has other than three decimals, or if the file is not split by semicolons, tabs or bars.
    """
    plain, certain = reading.fetch(
        f"select bool_and(regexp_full_match(coalesce({column}, ''), '(-?[0-9]+([.][0-9]+)?([eE]-?[0-9]+)?)?')), "
        f"bool_or(regexp_matches({column}, '[.]([0-9]{{1,2}}$|[0-9]{{4}})')) from {reading.rows}"
    )[0]
    return bool(plain and (certain or reading.table.separator in (None, ",")) and reading.source.decimal != ",")


def _parse(reading: Reading, column: str, marks: Mapping[str, str], whole: bool, optional: bool) -> None:
    """Turn a column of text into doubles, allowing for marks, flags and separators.

    `marks` has each one's SQL value.
    """
    bare = f"translate(trim(coalesce({column}, ''), {sql.text(_SPACES[:4] + chr(9))}), '{_WIDE}', '{_NARROW}')"
    # `bare` is the SQL of a cell's trimmed text in ASCII digits, and `known` has the SQL value of each mark.
    known = {mark.strip().lower().translate(str.maketrans(_WIDE, _NARROW)): number for mark, number in marks.items()}
    known = dict.fromkeys(NOT_GIVEN if optional else (), "null") | known
    if getattr(reading.source, "records", False):
        known = {word: str(number) for word, number in _BOOLEANS.items()} | known
    bare = _without_flags(reading, column, bare, known)
    # A leading zero is held as "o" while the other digits become 9.
    form = f"regexp_replace(regexp_replace({bare}, '^([+-]?)0', '\\1o'), '[0-9]', '9', 'g')"
    found = reading.fetch(
        f"select if(lower({bare}) in ({sql.texts(known)}), null, {form}) as form, min({bare}), min(line), count(*) "
        f"from {reading.rows} where not {_is_plain(column)} group by form order by 3, 2"
    )
    forms = [_Form(re.sub("^([+-]?)o", r"\g<1>0", form), *rest) for form, *rest in found if form is not None]
    decimal = _decimal_mark(reading, column, forms, whole)
    # This turns the decimal mark into a point, and deletes the marks between thousands.
    digits = f"translate({bare}, {sql.text(decimal + ('.' if decimal == ',' else ',') + _SPACES)}, '.')"
    cases = "".join(f" when lower({bare}) = {sql.text(mark)} then {number}" for mark, number in known.items())
    plain = f"try_cast({column} as double)" if decimal == "." else "null"
    parsed = f"coalesce({plain}, try_cast({digits} as double))"
    # A numeric mark stands for that number however it is written.
    cases += "".join(
        f" when {parsed} = {mark} then {number}"
        for mark, number in known.items()
        if re.fullmatch(r"0|-?[1-9][0-9]*(\.[0-9]+)?", mark)
    )
    reading.change(column, f"(case{cases} when true then {parsed} end)::double")


def _without_flags(reading: Reading, column: str, bare: str, known: Mapping[str, str]) -> str:
    """Return the SQL `bare` with any flag after a figure taken off, unless a `known` mark names the whole cell."""
    header = reading.headers[column]
    # The user's marks that are themselves a figure above zero with a flag.
    flagged = [mark for mark in known if re.match(r"[0-9 .,]*[1-9]", mark) and re.match(_FLAG, mark)]
    if lost := [mark for mark in flagged if known[mark] in ("0.0", "null")]:
        text = f"has marks that discard {listed(lost)}, which loses those people. Remove them: flags are read."
        reading.warn("number_flagged", text)
    is_flagged = (
        f"regexp_matches({bare}, {sql.text(_FLAG)}) and not regexp_matches({bare}, {sql.text(_UNIT)}) "
        f"and lower({bare}) not in ({sql.texts(known)})"
    )
    # A first look that costs less than the pattern.
    is_flagged = f"case when try_cast({column} as double) is null then {is_flagged} else false end"
    found = reading.first_line(is_flagged, bare)
    if found is None:
        return bare
    line, rows, example = found
    text = f'has flags after figures in "{header}", such as "{example}" ({_rows(rows)}). The flags are ignored.'
    reading.warn("number_flagged", text, line)
    return f"if({is_flagged}, regexp_extract({bare}, {sql.text(_FLAG)}, 1), {bare})"


def _decimal_mark(reading: Reading, column: str, forms: list[_Form], whole: bool) -> str:
    """Return the mark, "." or ",", that starts the decimals in a column. Refuses it if neither or either could."""
    header, separator, given = reading.headers[column], reading.table.separator, reading.source.decimal
    # For each decimal mark, the forms that cannot be read with it.
    misfits = {}
    for mark, convention in _CONVENTIONS.items():
        misfits[mark] = [form for form in forms if not convention.fullmatch(form.pattern)]
    if unreadable := [form for form in misfits["."] if form in misfits[","]]:
        examples, rows = [form.example for form in unreadable], sum(form.rows for form in unreadable)
        raise _not_a_number(header, examples, rows, unreadable[0].line)
    possible = [mark for mark in ([given] if given else ".,") if not misfits[mark]]
    if not possible:
        misfit = misfits[given or "."][0]
        reason = f'decimal: "{given}"' if given else f'"{misfits[","][0].example}" in the same column'
        raise RefusalError(
            "ambiguous_number",
            f'has "{misfit.example}" in "{header}", which does not fit {reason}. Write all numbers one way.',
            line=misfit.line,
        )
    doubtful = [form for form in forms if re.search("[.,]", form.pattern)]
    if len(possible) == 1 or not doubtful:
        return possible[0]
    # What is left is 1,234 or 1.234, with nothing to settle it but the file's separator and what the column holds.
    has_point = any("." in form.pattern for form in doubtful)
    # The mark is a point in a file of commas or one with no separator, unless counts of people have a point. It is also
    # a point where such counts have only commas, unless the file has semicolons.
    if (separator in (None, ",") and not (has_point and whole)) or (separator != ";" and whole and not has_point):
        return "."
    raise RefusalError(
        "ambiguous_number",
        f'has "{doubtful[0].example}" in "{header}", which could be a whole number or a fraction. '
        'Say which mark starts the decimals, with  decimal: "."  or  decimal: ","',
        line=doubtful[0].line,
    )


def _not_a_number(header: str, examples: list[str], rows: int, line: int | None) -> RefusalError:
    """Return the refusal of text where a number belongs, with advice that suits the first example."""
    if examples[0].endswith("%"):
        return RefusalError(
            "percentages", f'has percentages such as "{examples[0]}" in "{header}", where counts belong.', line=line
        )
    if examples == [header]:
        advice = f'It seems to be the header again: remove that row, or set  exclude: {{"{header}": "{header}"}}'
    else:
        mark = examples[0]
        advice = f'Correct it or, if the figure is suppressed or unknown, say so with  marks: {{"{mark}": null}}'
        if bound := re.fullmatch(r"< ?=? ?(\d+)", mark):
            # A count that is only known to be under a bound is best put halfway.
            advice = f'Correct it, or put it halfway to its bound with  marks: {{"{mark}": {int(bound[1]) / 2:g}}}'
        elif re.search(r"[1-9]", mark):
            advice = (
                f'Write it as a plain number, or give your best value for it in  marks: {{"{mark}": ...}}  '
                "with null if it is unknown."
            )
        elif mark in _MAY_MEAN_NOBODY:
            advice += "  Put 0 for null only if its publisher says that it means nobody."
    found = "an empty cell" if examples == [""] else listed(examples)
    return RefusalError(
        "not_a_number", f'has {found} in "{header}", where a number belongs ({_rows(rows)}). {advice}', line=line
    )


def _rows(count: int) -> str:
    return "1 row" if count == 1 else f"{count:,} rows"
