"""Reads all the inputs of one study, gives their labels one spelling, and turns them into staged records."""

from collections import defaultdict
from pathlib import Path

import pyarrow as pa

from intercensal.common.problems import Problem, RefusalError, listed
from intercensal.intake.checks.row_checks import report_respelling
from intercensal.intake.checks.sizes import check_size
from intercensal.intake.earlier.chain import Chain
from intercensal.intake.files.tables import Catalog
from intercensal.intake.inputs import read_input
from intercensal.intake.labels.spelling import matched_to, one_spelling, reconcile
from intercensal.intake.reading import Reading, located
from intercensal.intake.staged import staged_tables
from intercensal.settings import Boundaries, Study, StudyInput
from intercensal.warehouse.definitions import label_separator

# Each input as the settings give it, with what was read from it.
_Readings = list[tuple[StudyInput, Reading]]


def read_study(catalog: Catalog, folder: Path, study: Study, chain: Chain) -> tuple[list[pa.Table], list[Problem]]:
    """Return the staged records of a study's inputs, and the problems found in reading them.

    There are no records if any problem is an error, or if an input waits for another study.
    """
    problems: list[Problem] = []
    readings: _Readings = []
    awaited = chain.awaited(study)
    releases = {
        name: chain.release(earlier, study) for name, earlier in study.earlier_studies().items() if name not in awaited
    }
    for given in study.inputs():
        if given.name in awaited:
            continue
        reading, input_problems = read_input(
            catalog, folder, study, given, has_strata=_has_strata(readings), release=releases.get(given.name)
        )
        problems += input_problems
        if reading is not None:
            # Any later warning about this input goes straight to the study's list.
            reading.problems = problems
            readings.append((given, reading))
    if len(readings) < len(study.inputs()):
        return [], problems
    problems += _unused_roles(study, readings)
    try:
        _reconcile_labels(readings)
        _check_stratum_was_found(study, readings)
        _check_dimension_labels(study, readings)
        check_size(study, readings)
        _check_for_larger_areas(readings)
    except RefusalError as refusal:
        specs = {given.name: given.spec for given, _ in readings}
        culprit = refusal.problem.input
        return [], [*problems, located(refusal.problem, culprit, specs[culprit]) if culprit else refusal.problem]
    tables: list[pa.Table] = []
    for position, (given, reading) in enumerate(readings):
        tables += staged_tables(study, position, given, reading, releases.get(given.name))
    if study.boundaries is None:
        return tables, problems
    shapes, shape_problems = _read_shapes(catalog, folder, study, study.boundaries, readings)
    return (tables + shapes if shapes else []), problems + shape_problems


def _has_strata(readings: _Readings) -> bool:
    return any("stratum" in reading.keys for _, reading in readings)


def _read_shapes(
    catalog: Catalog, folder: Path, study: Study, boundaries: Boundaries, readings: _Readings
) -> tuple[list[pa.Table], list[Problem]]:
    """Return the staged records of the study's boundaries, or none if they are refused, and their problems."""
    # Only a study with boundaries pays for importing the geometry libraries.
    from intercensal.intake.boundaries import NAME, read_boundaries

    areas: set[str] = set()
    for given, reading in readings:
        # The study's areas are those of the inputs that define them. An input with a `level` has larger areas instead.
        if "area" in given.traits.defines and not given.spec.level:
            areas.update(reading.labels[reading.keys["area"]])
    area_column = study.column_names().get("area", "area")
    try:
        shapes, problems = read_boundaries(catalog, folder, boundaries, sorted(areas), area_column, len(readings))
    except RefusalError as refusal:
        shapes, problems = [], [refusal.problem]
    return shapes, [located(problem, NAME, boundaries) for problem in problems]


def _unused_roles(study: Study, readings: _Readings) -> list[Problem]:
    """Warn of each role that a `columns` setting names and no input uses."""
    problems = []
    # These name columns of the study's view, so they have a use even where no input has them.
    used_by_study = {"area", "area_name", "category", "period"}
    for given, reading in readings:
        spec = given.spec
        used = {*reading.roles, *spec.recode, *spec.filter, *spec.exclude, *spec.sum_over}
        if given.traits.shape.counts_a_denominator:
            used.add("total")
        if spec.sum_over:
            # A column that is summed over may be given a role, for recode to find it by.
            used |= {"area", "stratum", "category", "period"}
        used_by_study |= used
        if unused := sorted({role for role, column in spec.columns.items() if column} - used):
            text = f"does not use the role {listed(unused)}, which its columns name. It changes no figure."
            problems.append(located(Problem("warning", "unused_setting", text), reading.name, spec))
    if unused := sorted({role for role, column in study.columns.items() if column} - used_by_study):
        text = f"columns names the role {listed(unused)}, which no input of this study uses. It changes no figure."
        problems.append(Problem("warning", "unused_setting", text))
    return problems


def _reconcile_labels(readings: _Readings) -> None:
    """Respell labels so that all the inputs spell each area, group, stratum and category alike."""
    # For each axis, the reading and the column that hold its labels, by the input's name.
    holders: dict[str, dict[str, tuple[Reading, str]]] = defaultdict(dict)
    for given, reading in readings:
        for role, column in reading.attributes.items():
            _tidy_attribute(reading, role, column)
            holders[role][reading.name] = (reading, column)
        for role, column in reading.keys.items():
            # The areas of an input with a level are the groups at that level.
            axis = given.spec.level if role == "area" and given.spec.level else role
            holders[axis].setdefault(reading.name, (reading, column))
    for axis, by_input in holders.items():
        if axis in ("period", "cluster") or len(by_input) < 2:
            continue
        changes = _respellings({name: reading.labels[column] for name, (reading, column) in by_input.items()}, axis)
        for name, (reading, column) in by_input.items():
            report_respelling(reading, axis, column, changes[name])
            reading.relabel(column, changes[name])


def _tidy_attribute(reading: Reading, role: str, column: str) -> None:
    """Give each label in a lookup's column one spelling. Names are only trimmed, since two areas may be named alike."""
    labels = [label for label in reading.distinct(column) if label]
    reading.labels[column] = labels
    if role == "area_name":
        reading.relabel(column, {label: label.strip() for label in labels if label != label.strip()})
    else:
        reading.relabel(column, one_spelling(labels))


def _respellings(labels: dict[str, list[str]], axis: str) -> dict[str, dict[str, str]]:
    """For each input, map the labels that must change to their new spelling.

    The truth follows the other inputs and has no say, so that leaving it out changes nothing.

    `labels` has each input's labels by its name. The truth is the input that is read only to score the methods.
    """
    changes = reconcile({name: spelt for name, spelt in labels.items() if name != "truth"}, axis)
    if "truth" in labels:
        settled = [changes[name].get(label, label) for name in changes for label in labels[name]]
        changes["truth"] = matched_to(list(dict.fromkeys(settled)), "truth", labels["truth"], axis)
    return changes


def _check_stratum_was_found(study: Study, readings: _Readings) -> None:
    """Refuse a study whose `columns` name a stratum that none of its inputs has."""
    takes_strata = any("stratum" in traits.shape.roles for traits in study.declared_inputs().values())
    if "stratum" in study.columns and takes_strata and not _has_strata(readings):
        raise RefusalError(
            "missing_column",
            f'no input has the column "{study.columns["stratum"]}", which columns names as the stratum.',
        )


def _check_dimension_labels(study: Study, readings: _Readings) -> None:
    """Refuse a crosstab's label that holds the separator with which a cell's labels are joined into its category."""
    dimensions, separator = study.dimension_names(), label_separator()
    for _, reading in readings:
        for key, column in reading.keys.items():
            if key not in dimensions:
                continue
            if barred := [label for label in reading.labels[column] if separator in f" {label} "]:
                text = (
                    f'has the {key} {listed(barred)}. A crosstab joins its labels with "{separator}": '
                    "recode them without it."
                )
                raise RefusalError("invalid_label", text, input=reading.name)


def _check_for_larger_areas(readings: _Readings) -> None:
    """Refuse an input whose areas are added up, if `areas` gives one of them as the group of several others."""
    lookup = next((reading for given, reading in readings if given.setting == "areas"), None)
    if lookup is None:
        return
    # An exhaustive input is one whose areas add up to the whole study.
    added_up = [
        reading
        for given, reading in readings
        if given.traits.is_exhaustive and not given.spec.level and "totals" not in given.spec.allow
    ]
    area = lookup.keys["area"]
    for role, column in lookup.attributes.items():
        # The groups that hold several areas, and are not themselves the label of an area.
        shared = lookup.fetch(f"select {column} from {lookup.rows} group by all having count(distinct {area}) > 1")
        groups = {group for (group,) in shared} - set(lookup.labels[area])
        for reading in added_up:
            areas = reading.labels.get(reading.keys.get("area", ""), [])
            if subtotals := sorted(groups.intersection(areas)):
                text = (
                    f'has {listed(subtotals)} among its areas, but that is a "{role}" of other areas and would count '
                    "people twice. Exclude it."
                )
                raise RefusalError("total_among_rows", text, input=reading.name)
