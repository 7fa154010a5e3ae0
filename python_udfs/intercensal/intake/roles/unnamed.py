"""Handles columns that a study does not name, but whose headers suggest a role.

Such a column takes the role only where it cannot be mistaken, and the summary says so. Where the choice moves figures,
a warning names the setting that decides it.

Throughout, `named` has the roles that the user set. With `spec.records`, a row is one respondent.
"""

import re
from collections.abc import Collection

from intercensal.common.problems import RefusalError, listed
from intercensal.intake.figures.numbers import read_numbers
from intercensal.intake.labels.spelling import header_key
from intercensal.intake.reading import Reading
from intercensal.settings import Input
from intercensal.settings.traits import DESIGN_ROLES, ERROR_ROLES, Shape

_MEANINGS = {
    "cluster": "the survey's primary sampling unit",
    "design_stratum": "the stratum of the survey's design",
    "standard_error": "the standard error of each figure",
    "margin_of_error": "the margin of error of each figure",
}
# Headers that name a time, such as year or survey wave, in several languages.
TIME = re.compile(
    r"((survey|interview|ref|reference|fieldwork) ?)?"
    r"(year|yr|wave|round|time|time period|date|jahr|welle|ann[ée]e|año|ano|anno|jaar|vuosi|år|rok)"
)
# Headers that name an error. The last form is the American Community Survey's, such as B01001_001M.
_ERRORS = re.compile(r"\b(moe|margin|se|stderr|std error|standard error|confidence)\b|^[a-z]\d{5}[a-z]? \d{3}m$")
# Sampling units are many, and each lies in few areas. Classes of places or of people are few, and are everywhere.
_SOME_UNITS, _MANY_UNITS = 10, 20
# The design effects that an error may imply, and its least size beside the square root of a total.
_DESIGN_EFFECTS, _LEAST_ERROR = (0.05, 100), 0.1
_MOST_WAVES = 40


def taken(reading: Reading, role: str, header: str) -> None:
    """Note in the summary that a column took this role."""
    reading.notes.append(f'Its column "{header}" is read as {_MEANINGS[role]}.')


def left_out(reading: Reading, role: str, header: str, because: str) -> None:
    """Warn that a column did not take the role that its header suggests, and say why."""
    reading.warn(
        "unused_setting",
        f'has a column "{header}", which is not read as {_MEANINGS[role]}, because {because}. '
        f'If it is that, set  columns: {{{role}: "{header}"}}  If not, set  columns: {{{role}: null}}',
    )


def check_design(reading: Reading, spec: Input, named: Collection[str]) -> None:
    """Take out of the survey's design the clusters and strata that nobody named, if they may be something else."""
    # Clusters come first, because the verdict on design strata depends on whether clusters remain.
    for role in [role for role in DESIGN_ROLES[::-1] if role in reading.design and role not in named]:
        header = reading.headers[reading.design[role]]
        because = _doubt_in_records(reading, role) if spec.records else _doubt_in_table(reading, role)
        if because:
            del reading.design[role]
            reading.roles.remove(role)
            left_out(reading, role, header, because)
            continue
        taken(reading, role, header)
        if spec.records:
            text = (
                f'has a column "{header}", which is read as {_MEANINGS[role]} and so changes its effective size. '
                f'Confirm that with  columns: {{{role}: "{header}"}}  or undo it with  columns: {{{role}: null}}'
            )
            reading.warn("role_assumed", text)


def check_dimensions(reading: Reading, shape: Shape, named: Collection[str]) -> None:
    """Warn where a crosstab's dimension has the name of a role of a survey's design or errors."""
    roles: list[str] = list(DESIGN_ROLES) if shape.is_sample else []
    if shape.errors_of:
        roles += ERROR_ROLES
    for role in [role for role in roles if role in reading.keys and role not in named]:
        header = reading.headers[reading.keys[role]]
        text = (
            f'has a column "{header}", which is read as one of the dimensions, and not as {_MEANINGS[role]}. '
            f'Confirm that with  columns: {{{role}: "{header}"}}'
        )
        reading.warn("role_assumed", text)


def _doubt_in_table(reading: Reading, role: str) -> str | None:
    """Return why a table's column may not be part of the survey's design, or None if there is no reason."""
    # Clusters lie within design strata, so beside clusters those need split no cell.
    if role == "design_stratum" and "cluster" in reading.design:
        return None
    cell = ", ".join(["0", *reading.keys.values(), *reading.summed.values()])
    splits = f"count(distinct hash({cell}, {reading.design[role]})) > count(distinct hash({cell}))"
    return None if reading.fetch(f"select {splits} from {reading.rows}")[0][0] else "it splits no cell of the table"


def _doubt_in_records(reading: Reading, role: str) -> str | None:
    """Return why a column of records may not hold clusters, or None if there is no reason."""
    if role == "design_stratum":
        return None
    unit, area = ", ".join(reading.design.values()), reading.keys.get("area", "0")
    ((units, pairs, areas),) = reading.fetch(f"""
        select count(distinct hash({unit})), count(distinct hash({unit}, {area})), count(distinct {area})
        from {reading.rows} where trim({reading.design[role]}) <> ''
    """)
    areas_per_unit = pairs / max(units, 1)
    # A unit is a cluster within its design stratum. Units are believed if each lies in about one area. Many units are
    # also believed if each lies in few of the areas, or if there are design strata too.
    is_nested = areas_per_unit <= 1.5 and (units >= _SOME_UNITS or units >= areas > 1)
    if is_nested or (units >= _MANY_UNITS and (areas_per_unit <= areas / 4 or "design_stratum" in reading.design)):
        return None
    return (
        f"it has {units:,} labels, each in about {areas_per_unit:.0f} of the {areas:,} areas, as a classification would"
    )


def doubt_of_errors(reading: Reading, spec: Input, errors: int, estimates: int, respondents: int | None) -> str | None:
    """Return why a column may not hold errors in the unit of the estimates, or None if there is no reason.

    `errors`, `estimates` and `respondents` are the indexes of the table's columns.
    """
    trial, table = reading.trial(), reading.table
    indexes = [errors, estimates, respondents]
    columns = [trial.add(table.as_figure(k), table.headers[k]) for k in indexes if k is not None]
    try:
        read_numbers(trial, columns[0], spec.marks, whole=False, optional=True)
    except RefusalError:
        return "not all its values are plain numbers"
    try:
        for column in columns[1:]:
            read_numbers(trial, column, spec.marks, whole=False, optional=True)
    except RefusalError:
        # The fault is reported when the input itself is read.
        return None
    error, estimate = columns[:2]
    # An error must be less than its estimate, and not far below a Poisson count's. Where respondents are known, the
    # squared relative error times their number is roughly a design effect.
    if respondents is None:
        fits = f"median({error} / sqrt({estimate})) >= {_LEAST_ERROR} and median({error} / {estimate}) < 1"
    else:
        fits = f"median(({error} / {estimate}) ** 2 * {columns[2]}) between {' and '.join(map(str, _DESIGN_EFFECTS))}"
    found = reading.fetch(f"select {fits} from {trial.rows} where {error} > 0 and {estimate} > 0")[0][0]
    return None if found else "its values are empty, or far too small or too large to be in the unit of the figures"


def holds_estimates(reading: Reading) -> bool:
    """Return whether a table of respondents has fractions or a column of errors, as no count of people has."""
    unused = [name for k, name in enumerate(reading.table.headers) if k not in reading.used]
    if any(_ERRORS.search(header_key(name)) for name in unused):
        return True
    count = reading.values["count"]
    return count not in reading.largest_whole and reading.first_line(f"{count} % 1 <> 0") is not None


def check_for_waves(reading: Reading, spec: Input, first_period: int | None) -> None:
    """Warn if a sample has no role `period`, but an unused column seems to hold its waves.

    Without that role, all its rows count for the series' last period.

    A column seems to hold them if its header names a time, or if all its values are years from `first_period` on.
    """
    table = reading.table
    for k in [k for k in range(len(table.columns)) if k not in reading.used][:200]:
        header, label = table.headers[k], f"nullif(trim({table.as_text(k)}), '')"
        is_named_so = TIME.fullmatch(header_key(header)) is not None
        not_a_year = (
            f"not coalesce(try_cast({label} as integer) between {max(first_period or 0, 1900)} and 2100, false)"
        )
        if not is_named_so and reading.fetch(f"select 1 from {reading.rows} where {not_a_year} limit 1"):
            continue
        waves = sorted(filter(None, reading.distinct(label)))
        if len(waves) > 1 and (is_named_so or len(waves) <= _MOST_WAVES) and header not in spec.filter:
            text = (
                f'has {listed(waves, 4)} in "{header}", but no column for the role period, so all its rows count for '
                f'the last period. If those are its waves, set  columns: {{period: "{header}"}}  '
                f'To pool them, set  sum_over: ["{header}"]'
            )
            reading.warn("waves_pooled", text)
            return
