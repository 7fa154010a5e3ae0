"""What each column of a table holds: labels, or figures and marks.

A mark is a text that stands in place of a figure, such as "-".
"""

import re
from dataclasses import dataclass, field

from intercensal.common.problems import listed
from intercensal.intake.files.cells import is_number, is_year
from intercensal.intake.labels.spelling import header_key
from intercensal.intake.reading import Reading
from intercensal.intake.roles.unnamed import TIME
from intercensal.intake.surveys.weights import WEIGHT

MOST_SHOWN = 40
# The words in a header that suggest each role.
_LOOKS_LIKE = {
    "area": r"area|geo|region|district|count(y|ies)|countr(y|ies)|state|provinc|commun[ae]|"
    r"\b(wards?|towns?|cit(y|ies)|parish|puma)\b|municip|authorit|place|tract|mnemonic|fips|dguid",
    "period": rf"^({TIME.pattern}|period)$",
    "stratum": r"\b(age|sex|gender|stratum)\b",
    "count": r"^(count|value|obs value|observation|estimate|population|number|n)$",
    "weighted": WEIGHT.pattern,
    "identifier": r"^(serial|serialno|pernum|sporder|seqn|idno|caseid|hhid|pid|pidp|sample)$",
    "mean": r"inc(ome|tot|wage)|[hp]incp|earn|wage|salary|\bpay\b|expend|consum|\brent\b|score|hours|wealth",
    "margin_of_error": r"^(margin|moe)\b",
    "standard_error": r"^(se|std error|standard error)$",
    "cluster": r"^(psu|cluster|sdmvpsu)\b",
    "design_stratum": r"^(design stratum|strata|stratum|sdmvstra)\b",
    "no count": r"%|\b(per ?cent(age)?|pct|prop|proportion|share|rate|density|margin|moe|error)\b"
    r"|\b(latitude|longitude|lat|lon|long)\b"
    # The American Community Survey's margins of error, such as B01001_001M.
    r"|^[a-z]\d{5}[a-z]? \d{3}m$",
}


@dataclass
class ColumnProfile:
    """One column: its distinct values in order of appearance and, if it holds figures, its numbers and marks."""

    # The column's index in the table.
    number: int
    name: str
    values: list[str]
    numbers: list[float] = field(default_factory=list)
    marks: list[str] = field(default_factory=list)

    def looks_like(self, role: str) -> bool:
        """Return whether the column's header suggests this role."""
        return re.search(_LOOKS_LIKE[role], header_key(self.name)) is not None

    @property
    def is_code(self) -> bool:
        """Whether the column's header says that it holds codes."""
        return re.search(r"\b(code|c[oó]d(igo)?|id|mnemonic|fips|dguid|geoid)\b", header_key(self.name)) is not None

    def __str__(self) -> str:
        if not self.numbers:
            return f"{len(self.values):,} {'label' if len(self.values) == 1 else 'labels'}: {listed(self.values, 5)}"
        marks = f"; marks {listed(self.marks, 5)}" if self.marks else ""
        return f"numbers from {min(self.numbers):,.10g} to {max(self.numbers):,.10g}{marks}"


def profile_lines(profiles: list[ColumnProfile]) -> list[str]:
    """Return a line for each of the first columns, with its name and what it holds."""
    width = min(40, max((len(profile.name) for profile in profiles), default=0))
    return [f"  {profile.name:<{width}}  {profile}" for profile in profiles[:MOST_SHOWN]]


def profiles_of(reading: Reading, indexes: list[int]) -> list[ColumnProfile]:
    """Return a profile of each of the table's columns that `indexes` lists."""
    table = reading.table
    cells = ", ".join(f"coalesce(trim({table.as_text(k)}), '')" for k in indexes)
    found = dict(
        reading.fetch(f"""
            select number, list(value order by line) from (
                select number, value, min(line) as line
                from (select unnest({indexes}) as number, unnest([{cells}]) as value, line from {reading.rows})
                group by all
            ) group by number
        """)
    )
    rows = reading.fetch(f"select count(*) from {reading.rows}")[0][0]
    profiles = [ColumnProfile(k, table.columns[k].name, found.get(k, [])) for k in indexes]
    for profile in profiles:
        figures = [value for value in profile.values if is_number(value)]
        marks = [value for value in profile.values if not is_number(value)]
        # It holds figures if it has as many numbers as kinds of mark, which are told apart by their first character.
        if figures and len(figures) >= len({mark[:1] for mark in marks}) and not _holds_labels(profile, figures, rows):
            parsed = (_as_number(value, table.separator) for value in figures)
            profile.numbers = [number for number in parsed if number is not None]
            profile.marks = marks
    return profiles


def _holds_labels(column: ColumnProfile, figures: list[str], rows: int) -> bool:
    """Return whether a column's numbers are labels, such as codes, years or ages. `figures` are those numbers."""
    is_repeated = 2 * len(column.values) <= rows
    are_years = is_repeated and all(map(is_year, column.values))
    # A first column of sorted whole numbers of one length holds codes.
    is_first_code = (
        column.number == 0 and len(set(map(len, column.values))) == 1 and all(map(str.isdecimal, column.values))
    )
    is_first_code &= column.values == sorted(column.values) and not column.looks_like("count")
    is_named_so = (
        column.looks_like("area") or column.looks_like("period") or column.is_code or column.looks_like("identifier")
    )
    # Thousands with commas are figures, whatever the header says.
    is_named_so &= not any(re.fullmatch(r"\d{1,3}(,\d{3})+", value) for value in figures)
    is_class = is_repeated and re.fullmatch(_LOOKS_LIKE["stratum"], header_key(column.name)) is not None
    has_zeros = any(re.match(r"0\d", value) for value in figures)
    is_mostly_words = sum(len(value) > 3 for value in column.values if not is_number(value)) > len(figures)
    return is_named_so or is_class or are_years or has_zeros or is_mostly_words or (is_first_code and rows > 3)


def _as_number(value: str, separator: str | None) -> float | None:
    """Read a figure roughly, for display. A comma is a decimal mark only in a file of semicolons."""
    decimal, group = (",", ".") if separator == ";" and "," in value else (".", ",")
    digits = re.sub(r"\D+$|[\s'\u2019]", "", value.replace("\u2212", "-")).replace(group, "")
    try:
        return float(digits.replace(decimal, "."))
    except ValueError:
        return None
