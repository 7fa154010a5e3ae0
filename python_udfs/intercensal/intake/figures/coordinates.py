"""Reads where each area is from `areas`: longitude and latitude in degrees, or x and y on a plane."""

from collections.abc import Collection, Mapping

from intercensal.common.problem_codes import WarningCode
from intercensal.common.problems import RefusalError, listed
from intercensal.intake.figures.numbers import read_numbers
from intercensal.intake.reading import Reading
from intercensal.settings import Input
from intercensal.settings.traits import COORDINATE_PAIRS

# Such as 3.2°W. It captures the number and the letter.
_WITH_HEMISPHERE = r"^\s*([0-9.,]+)\s*°?\s*([NSEWnsew]?)\s*$"
# Longitudes are taken to run from 0 to 360 if none is negative, and this part of them is past 180. Fewer are slips.
_PAST_180 = 0.1


def read(reading: Reading, spec: Input, names: Mapping[str, str], named: Collection[str]) -> None:
    """Read a pair of coordinates into `reading.coordinates`, if the table has one.

    `names` has each role's column, and `named` the roles that the study sets. A fault in a pair that it sets is an
    error. Columns that merely have these names may be something else, so a fault in them is a warning.
    """
    table = reading.table
    asked = [pair for pair in COORDINATE_PAIRS if set(pair) & set(named)]
    pairs = asked or [
        pair
        for pair in COORDINATE_PAIRS
        if all(table.has_one(names[role]) and table.find(names[role]) not in reading.used for role in pair)
    ]
    if not pairs:
        return
    found, rows = {}, reading.rows
    try:
        for role in pairs[0]:
            index = table.require(names[role], f"for the role {role}", f"Name it with  columns: {{{role}: ...}}")
            value = table.as_figure(index)
            found[role] = reading.add(
                value if table.is_numeric(index) else _signed(f"{value}::varchar"), table.headers[index]
            )
            reading.store(f"from {reading.rows}")
            read_numbers(reading, found[role], spec.marks, whole=False, optional=True, signed=True)
        if "longitude" in found:
            _check_degrees(reading, found["longitude"], found["latitude"])
    except RefusalError as refusal:
        if asked:
            raise
        reading.rows = rows
        text = (
            f"{refusal.problem.text} Until then {listed(pairs[0])} are not used as coordinates. If they are none, set  "
            f"columns: {{{pairs[0][0]}: null}}"
        )
        code: WarningCode = "invalid_coordinates" if refusal.code == "invalid_coordinates" else "no_place"
        reading.warn(code, text, refusal.problem.line)
        return
    reading.coordinates = found
    reading.roles |= found.keys()
    if not asked:
        reading.notes.append(f"Its columns {listed(map(reading.headers.get, found.values()))} are read as coordinates.")


def merged(reading: Reading) -> list[str]:
    """Return SQL aggregates for the mean place of rows that became one area, which hold across the 180th meridian."""
    # Longitudes are averaged as angles. Decimals make each mean the same in any order of the rows.
    means = []
    for role, column in reading.coordinates.items():
        sine, cosine = (f"avg({part}(radians({column}))::decimal(18, 15))" for part in ("sin", "cos"))
        mean = (
            f"round(degrees(atan2({sine}, {cosine})), 10)" if role == "longitude" else f"avg({column}::decimal(30, 12))"
        )
        means.append(f"{mean} as {column}")
    return means


def _signed(text: str) -> str:
    """Return SQL that turns a hemisphere into a sign, so that 3.2°W becomes -3.2."""
    digits, side = (f"regexp_extract({text}, '{_WITH_HEMISPHERE}', {part})" for part in (1, 2))
    return f"if({digits} = '', {text}, if(upper({side}) in ('S', 'W'), '-', '') || {digits})"


def _check_degrees(reading: Reading, east: str, north: str) -> None:
    """Refuse a longitude or latitude that is out of range. `east` and `north` are their columns."""
    query = f"select min({east}) >= 0 and avg(({east} > 180)::int) >= {_PAST_180} from {reading.rows}"
    ((run_to_360,),) = reading.fetch(query)
    for role, column, limit, highest in (
        ("latitude", north, 90, 90),
        ("longitude", east, 180, 360 if run_to_360 else 180),
    ):
        outside = f"not {column} between {-limit} and {highest}"
        if found := reading.first_line(outside, reading.keys["area"], column):
            line, rows, area, value = found
            least, most = reading.fetch(
                f"select min({column}), max({column}) from {reading.rows} where not ({outside})"
            )[0]
            others = "" if least is None else f" The other rows run from {least:g} to {most:g}."
            raise RefusalError(
                "invalid_coordinates",
                f'has the {role} {value:.10g} for the area "{area}" ({rows:,} such in all), but a {role} lies between '
                f"-{limit} and {limit}.{others} Check that the two columns are not swapped. Give coordinates on a "
                "plane as  columns: {x: ..., y: ...}",
                line=line,
            )
