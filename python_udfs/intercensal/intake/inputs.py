"""Takes one input from its source to one row per cell. DuckDB does the work, so rows never enter Python.

A role is what a column means to the study, such as area or count, and a cell is one combination of the key roles.
`spec` is the user's settings for the input, and `shape` lists the roles that it takes. With `spec.records`, a row is
one person or household. `reading.keys` and `reading.values` map each role found to its column of `reading.rows`.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import duckdb

from intercensal.common import limits, sql
from intercensal.common.problems import Problem, RefusalError, listed, unreadable
from intercensal.intake.checks import row_checks, totals, traps
from intercensal.intake.checks.missing_codes import Holding, check_for_missing_codes
from intercensal.intake.earlier.draws import trace_origins
from intercensal.intake.earlier.release import Release
from intercensal.intake.earlier.table import open_release
from intercensal.intake.figures import categories, coordinates, unknowns
from intercensal.intake.figures.numbers import read_numbers
from intercensal.intake.files.columns import Table
from intercensal.intake.files.tables import Catalog
from intercensal.intake.labels import filters
from intercensal.intake.labels.recoding import recode
from intercensal.intake.labels.spelling import header_key
from intercensal.intake.reading import Reading, located
from intercensal.intake.roles import keys, selection, unnamed, wide
from intercensal.intake.surveys import designs, published_errors, published_means, replicate_weights, weights
from intercensal.settings import ClosingCensus, DatedInput, Input, Source, Study, StudyInput
from intercensal.settings.traits import DESIGN_ROLES, ERROR_ROLES, OPTIONAL_NUMBERS, Shape, Traits


@contextmanager
def recording(problems: list[Problem], name: str, source: Source) -> Iterator[None]:
    """Turn a refusal into a problem of this input, and carry on after the block."""
    try:
        yield
    except RefusalError as refusal:
        problems.append(located(refusal.problem, name, source))
    except (duckdb.InvalidInputException, duckdb.ConversionException, duckdb.IOException) as error:
        problems.append(located(unreadable(error), name, source))


def read_input(
    catalog: Catalog,
    folder: Path,
    study: Study,
    given: StudyInput,
    *,
    has_strata: bool = False,
    release: Release | None = None,
) -> tuple[Reading | None, list[Problem]]:
    """Return the input as one row per cell, and its problems.

    The reading is None if any problem is an error. `has_strata` says that an input read before this one has strata. If
    the input names another study, `release` is the release of it to read.
    """
    name, spec = given.name, given.spec
    problems: list[Problem] = []

    def passes(*checks: Callable[[], None]) -> bool:
        """Run all these checks, so that the user sees their faults at once. Return whether no error is known."""
        for check in checks:
            with recording(problems, name, spec):
                check()
        return not any(problem.severity == "error" for problem in problems)

    with recording(problems, name, spec):
        table = None
        if release:
            table, study, given = open_release(release, study, given)
            spec = given.spec
        reading, shape = _open(catalog, folder, study, given, problems, has_strata, table)
        if release:
            trace_origins(reading, release, study, given)
        published_errors.drop_signs(reading)
        holdings = _holdings(reading, shape, spec)
        numbers = [partial(_read_role, reading, role, shape, spec, holdings) for role in reading.values]
        numbers_read = passes(*numbers)
        if numbers_read:
            unknowns.leave_out(reading, shape, spec)
            _check_for_codes(reading, holdings, are_trusted="outliers" in spec.allow)
            published_errors.to_variances(reading, spec)
            replicate_weights.read(reading, shape, spec)
            reading.holds_estimates = shape.is_sample and not spec.records and unnamed.holds_estimates(reading)
        if spec.records:
            if not numbers_read:
                return None, problems
            _tabulate_records(reading, shape)
        elif numbers_read and shape.values and "mean" not in shape.values:
            # The column that counts people is a proportion's denominator, which comes last, or else the first.
            has_denominator = shape.values[-1].endswith("total")
            reading.measure = reading.values[shape.values[-1] if has_denominator else shape.values[0]]
        labels = [partial(row_checks.tidy_labels, reading, key, column) for key, column in reading.keys.items()]
        if passes(*labels) and passes(*_table_checks(reading, given.traits, spec, shape)):
            if not spec.records:
                unknowns.fill(reading, shape, spec)
                designs.add_squared_weights(reading)
            _to_cells(reading, study, spec, shape)
            return reading, problems
    return None, problems


def _read_role(reading: Reading, role: str, shape: Shape, spec: Input, holdings: dict[str, Holding]) -> None:
    """Read one role's column as numbers. Where codes are looked for later, negative values pass for now."""
    is_optional_count = role in ("count", "total") and role in shape.optional_values
    read_numbers(
        reading,
        reading.values[role],
        spec.marks,
        whole=role in shape.values and role not in shape.rates,
        optional=role in (*OPTIONAL_NUMBERS, *shape.covariates) or is_optional_count,
        signed=role in shape.rates or role in holdings,
    )


def _holdings(reading: Reading, shape: Shape, spec: Input) -> dict[str, Holding]:
    """Return the roles in which a code for a missing value could pass for a number, with what each holds."""
    found: dict[str, Holding] = dict.fromkeys(shape.covariates, "covariates")
    if "mean" in shape.values:
        found["mean"] = "answers" if spec.records else "means"
        found |= dict.fromkeys((*ERROR_ROLES, "variance"), "errors")
    if spec.records and "weighted_total" not in reading.values:
        found["weighted"] = "weights"
    return {role: holding for role, holding in found.items() if role in reading.values}


def _check_for_codes(reading: Reading, holdings: dict[str, Holding], *, are_trusted: bool) -> None:
    """Check for top codes, missing-value codes and negative weights. `are_trusted` is `allow: outliers`."""
    if holdings.get("mean") == "means" and not are_trusted:
        published_means.check_for_bounds(reading)
    checked = {role: holding for role, holding in holdings.items() if holding == "errors" or not are_trusted}
    check_for_missing_codes(reading, {reading.values[role]: holding for role, holding in checked.items()})
    if holdings.get("weighted") == "weights":
        weights.check_few_are_negative(reading)


def _open(
    catalog: Catalog,
    folder: Path,
    study: Study,
    given: StudyInput,
    problems: list[Problem],
    has_strata: bool,
    table: Table | None,
) -> tuple[Reading, Shape]:
    """Open the input, filter it and find each role's column.

    Also return its shape: the roles that it turns out to have. `table` is given only for an input that is another
    study's release.
    """
    spec, shape = given.spec, given.traits.shape
    if spec.level is not None and not shape.takes_level:
        raise RefusalError("invalid_setting", "must be given for the study's own areas, so it takes no level.")
    if spec.records and not shape.is_sample and (shape.rates or not shape.values):
        raise RefusalError("invalid_setting", "holds no counts, so it cannot be records. Remove  records: true")
    columns = selection.given_columns(spec, study.columns)
    wanted = selection.wanted(shape, spec, columns)
    table = table or catalog.open(spec, folder, wanted)
    reading = Reading(catalog, folder, given.name, spec, table, problems, table.relation)
    reading.dimensions = study.dimension_names()
    reading.take_findings(table)
    keys.unpack(reading, wanted.columns)
    # If the table has no column named after its `level`, the larger areas may be in the study's column of areas.
    if spec.level and "area" not in spec.columns and reading.table.find(spec.level) is None:
        area_columns = selection.given_columns(spec.model_copy(update={"level": None}), study.columns).get(
            "area", ["area"]
        )
        columns = {**columns, "area": area_columns} if reading.table.find(area_columns[0]) is not None else columns
    # The roles for which the study or the input names a column.
    mapped = {role for role, column in (study.columns | spec.columns).items() if column}
    if not has_strata and "stratum" not in mapped and _is_design_stratum(reading, shape, columns):
        shape = replace(shape, optional_keys=tuple(key for key in shape.optional_keys if key != "stratum"))
    shape = selection.with_covariates_matched(reading.table, shape, spec, columns)
    names = selection.column_names(reading, shape, spec, columns)
    if shape.counts_a_denominator:
        names["count"] = selection.denominator(reading.table, spec, columns)
    if spec.wide is not None:
        wide.unpivot(reading, shape, spec, names)
    # The rows before `filter` and `exclude`, in which a survey's sampled units are counted.
    whole_sample = reading.rows
    filters.filter_rows(reading, spec, names)
    declared = shape
    shape = unknowns.with_bounding_total(published_errors.with_errors(reading, shape, spec, names, mapped), spec)
    # A role that the study's `columns` name must be there only in the inputs that cannot do without it.
    expected = {*shape.roles} - {*shape.optional_keys, *DESIGN_ROLES, "count", "total"}
    named = mapped & {*spec.columns, *expected}
    if spec.level:
        named.add("area")
    selection.assign_roles(
        reading, shape, spec, names, named, selection.summed_columns(reading.table, spec, columns, names)
    )
    for role in (*reading.keys, *reading.attributes.keys() - {"area_name"}):
        keys.check_namesakes(reading, role, columns.get(role, [role]))
    unnamed.check_dimensions(reading, declared, mapped)
    unnamed.check_design(reading, spec, mapped)
    if spec.records and spec.replicate_weights is None:
        weights.check_none_is_left_out(reading, shape, spec, study.columns | spec.columns)
    shape = categories.with_levels_as_terms(reading, shape, spec)
    if isinstance(spec, DatedInput):
        _date(reading, spec)
    if declared.is_sample and study.over_time and "period" not in reading.keys:
        unnamed.check_for_waves(reading, spec, getattr(study, "census_period", None))
    designs.tidy_labels(reading)
    if shape.is_sample:
        designs.count_sampled_units(reading, spec, whole_sample)
    if shape.takes_coordinates:
        coordinates.read(reading, spec, names, named)
    return reading, shape


def _is_design_stratum(reading: Reading, shape: Shape, columns: selection.Given) -> bool:
    """Return whether the column called "stratum" is named as part of the survey's design, and so is no key."""
    design = [reading.table.find(header) for role in shape.design_roles for header in columns.get(role, [])]
    if "stratum" in reading.dimensions or not design:
        return False
    stratum = reading.table.find("stratum")
    return stratum is not None and stratum in design


def _date(reading: Reading, spec: DatedInput) -> None:
    """Give every row the input's `period`, if set. A closing census needs that or a column of periods, but not both."""
    if "period" in reading.keys and spec.period is not None:
        raise RefusalError(
            "invalid_setting", "has a column of periods, so it takes no  period:  Choose one with  filter:"
        )
    # A closing census is a later one, which the series must meet too.
    if isinstance(spec, ClosingCensus) and "period" not in reading.keys and spec.period is None:
        raise RefusalError(
            "missing_column", "has no period. Give it as  period: 2021  or name its column with  columns: {period: ...}"
        )
    if spec.period is not None:
        reading.keys["period"] = reading.add(sql.text(str(spec.period)), "period")


def _table_checks(reading: Reading, traits: Traits, spec: Input, shape: Shape) -> list[Callable[[], None]]:
    """Return the checks of the whole table: for repeated cells, percentages, totals, and counts above their totals."""

    def check_counts() -> None:
        if not spec.records:
            row_checks.check_unique(reading)
        if "mean" in shape.values and "area" in traits.defines and "totals" not in spec.allow:
            totals.warn_of_overall_means(reading, reading.keys["area"])
        if reading.measure is None or not traits.holds_counts:
            return
        if "percentages" not in spec.allow:
            traps.check_for_percentages(reading, reading.measure, is_margin=traits.is_margin)
        if "totals" not in spec.allow:
            totals.check_for_totals(reading, reading.measure)

    return [check_counts] if spec.records else [check_counts, partial(row_checks.check_within_total, reading)]


def _tabulate_records(reading: Reading, shape: Shape) -> None:
    """Count records before anything else looks at them: there may be tens of millions."""
    values = reading.values
    if "total" in values:
        row_checks.check_within_total(reading)
    designs.weigh_records(reading, shape)
    values.pop("variance", None)
    # The columns of `sum_over` no longer tell rows apart, since the records are added up over them now.
    reading.summed.clear()
    _add_up(reading)


def _to_cells(reading: Reading, study: Study, spec: Input, shape: Shape) -> None:
    """Recode the labels, add up the rows that then share a cell, and work out a sample's design variances."""
    headers = {role: header for role, header in (study.columns | spec.columns).items() if isinstance(header, str)}
    roles = {header: role for role, header in headers.items()}
    summed = {header_key(header): column for header, column in reading.summed.items()}
    rates = (*shape.rates, "error_variance") if shape.rates else ()
    for key, rule in spec.recode.items():
        role = key if key in reading.keys else roles.get(key, key)
        # A lookup on a column that is summed over still chooses and weights its rows.
        column = reading.keys.get(role) or summed.get(header_key(headers.get(role, role)))
        if column is None:
            raise RefusalError("invalid_setting", f"has no {key} to recode. Its labels are {listed(reading.keys)}.")
        recode(reading, role, column, rule, rates)
    if "period" in reading.keys and study.over_time:
        column = reading.keys["period"]
        row_checks.check_periods(reading, column)
        as_integers = {label: str(int(float(label))) for label in reading.labels[column]}
        reading.relabel(column, {label: integer for label, integer in as_integers.items() if integer != label})
    if ("weighted" in reading.values) != ("weighted_total" in reading.values) and "weighted_total" in shape.roles:
        raise RefusalError(
            "missing_column", "needs both weighted and weighted_total, the weighted count and the weighted denominator."
        )
    # An input without figures, such as `areas`, has nothing to add up.
    if not reading.values:
        if spec.recode or reading.summed or reading.coordinates:
            _merge_attributes(reading)
        return
    if reading.summed or spec.recode or spec.records or "period" in reading.keys:
        _merge_rows(reading, shape, spec)
    designs.to_design_variances(reading, spec)
    if spec.records and "weighted" in reading.roles:
        weights.check_cells_are_positive(reading)
    if reading.fetch(f"select count(*) from {reading.rows}")[0][0] > limits.STUDY_CELLS:
        raise RefusalError("too_large", f"has more than {limits.STUDY_CELLS:,} cells, the limit. Split the study.")


def _merge_attributes(reading: Reading) -> None:
    """Merge the rows of one label in an input without figures, such as `areas`.

    Their names are joined, and their other attributes must agree.
    """
    ((what, key),) = reading.keys.items()
    columns = [key, "min(line) as line", *coordinates.merged(reading)]
    for role, column in reading.attributes.items():
        given = f"nullif(trim({column}), '')"
        labels = f"list_sort(list(distinct {given}) filter ({given} is not null))"
        columns.append(f"array_to_string({labels}, ' and ') as {column}")
        clashes = f"select {key}, {labels} as labels from {reading.rows} group by {key} having len(labels) > 1"
        if role != "area_name" and (found := reading.fetch(f"{clashes} order by 1 limit 1")):
            label, groups = found[0]
            raise RefusalError(
                "duplicate_cell",
                f'puts the {what} "{label}" in more than one {role} once its rows are merged: {listed(groups)}. '
                "Give the merged rows the same one.",
                line=reading.line_of(key, label),
            )
    reading.store(f"select {', '.join(columns)} from {reading.rows} group by {key}")


def _merge_rows(reading: Reading, shape: Shape, spec: Input) -> None:
    """Add up the rows of each cell. Published means are pooled instead, and other rates or variances are refused."""
    has_rates = (shape.rates and not spec.records) or "variance" in reading.values
    cell = ", ".join([*reading.keys.values(), *reading.design.values()]) or "true"
    merged = f"select min(line), {cell} from {reading.rows} group by {cell} having count(*) > 1 order by all limit 1"
    if not has_rates or not (found := reading.fetch(merged)):
        _add_up(reading)
    elif "mean" in shape.values:
        published_means.pool(reading, shape)
    else:
        line, *labels = found[0]
        place = reading.cell_named(labels)
        text = f"has several rows for {place}, with rates or variances, which cannot be added up."
        raise RefusalError("duplicate_cell", f"{text} Give one row for each cell.", line=line)


def _add_up(reading: Reading) -> None:
    """Sum the figures of each cell's rows. A sum is unknown if any of its parts is."""
    totals = {column: sql.exact_sum(column) for column in reading.values.values()}
    if variance := reading.values.get("error_variance"):
        totals[variance] = published_errors.added_up(variance, published_errors.estimates_of(reading))
    sums = [f"if(count({column}) = count(*), {total}, null) as {column}" for column, total in totals.items()]
    # `origins` lists the cells of an earlier study behind each row, so a sum joins its rows' lists.
    if origins := reading.origins:
        sums.append(f"flatten(list({origins} order by {origins})) as {origins}")
    columns = [*reading.keys.values(), *reading.design.values(), *sums]
    reading.store(f"select {', '.join(columns)}, min(line) as line from {reading.rows} group by all")
