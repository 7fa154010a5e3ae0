"""Reads all the inputs of one study, gives their labels one spelling, and puts them in the staged shape."""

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
from intercensal.settings import Study, StudyInput
from intercensal.warehouse.definitions import label_separator

_Read = list[tuple[StudyInput, Reading]]


def read_study(catalog: Catalog, folder: Path, study: Study, chain: Chain) -> tuple[list[pa.Table], list[Problem]]:
    """The study's staged rows, or none if any of the problems is an error or an input waits for another study."""
    problems: list[Problem] = []
    read: _Read = []
    awaited = chain.awaited(study)
    releases = {name: chain.release(one, study) for name, one in study.earlier_studies().items() if name not in awaited}
    for given in (one for one in study.inputs() if one.name not in awaited):
        has_strata = any("stratum" in one.keys for _, one in read)
        reading, found = read_input(
            catalog, folder, study, given, has_strata=has_strata, release=releases.get(given.name)
        )
        problems += found
        if reading is not None:
            reading.problems = problems
            read.append((given, reading))
    if len(read) < len(study.inputs()):
        return [], problems
    problems += _unused_roles(study, read)
    try:
        _reconcile_labels(read)
        _check_study(study, read)
    except RefusalError as refusal:
        sources = {given.name: given.spec for given, _ in read}
        culprit = refusal.problem.input
        return [], [*problems, located(refusal.problem, culprit, sources[culprit]) if culprit else refusal.problem]
    tables = [
        table
        for position, (given, reading) in enumerate(read)
        for table in staged_tables(study, position, given, reading, releases.get(given.name))
    ]
    if study.boundaries is None:
        return tables, problems
    from intercensal.intake.boundaries import NAME, read_boundaries

    defining = [reading for given, reading in read if "area" in given.traits.defines and not given.spec.level]
    areas = sorted({label for reading in defining for label in reading.labels[reading.keys["area"]]})
    try:
        column = study.own_names().get("area", "area")
        shapes, found = read_boundaries(catalog, folder, study.boundaries, areas, column, len(read))
    except RefusalError as refusal:
        tables, shapes, found = [], [], [refusal.problem]
    return tables + shapes, problems + [located(problem, NAME, study.boundaries) for problem in found]


def _unused_roles(study: Study, read: _Read) -> list[Problem]:
    """Roles that were mapped to no purpose. A key of the estimates also names a column of the study's view."""
    problems, used = [], {"area", "category", "period"}
    for given, reading in read:
        spec = given.spec
        own = reading.roles | ({"total"} if given.traits.shape.counts_a_denominator else set())
        # A column that is summed over may have its role's name, for recode to find it by.
        own |= {*spec.recode, *spec.filter, *spec.exclude, *spec.sum_over}
        own |= {role for role in ("area", "stratum", "category", "period") if spec.sum_over}
        used |= own
        if unused := sorted({role for role, column in spec.columns.items() if column} - own):
            text = f"does not use the role {listed(unused)}, which its columns name. It changes no figure."
            problems.append(located(Problem("warning", "unused_setting", text), reading.name, spec))
    if unused := sorted({role for role, column in study.columns.items() if column} - used - {"area_name"}):
        text = f"columns names the role {listed(unused)}, which no input of this study uses. It changes no figure."
        problems.append(Problem("warning", "unused_setting", text))
    return problems


def _reconcile_labels(read: _Read) -> None:
    """Truth has no say in the spelling, so that leaving it out changes nothing."""
    columns: dict[str, dict[str, tuple[Reading, str]]] = defaultdict(dict)
    for given, reading in read:
        for role, column in reading.attributes.items():
            reading.labels[column] = [label for label in reading.distinct(column) if label]
            names = role == "area_name"
            tidy = (
                {label: label.strip() for label in reading.labels[column] if label != label.strip()}
                if names
                else one_spelling(reading.labels[column])
            )
            reading.relabel(column, tidy)
            columns[role][reading.name] = (reading, column)
        for role, column in reading.keys.items():
            what = given.spec.level if role == "area" and given.spec.level else role
            columns[what].setdefault(reading.name, (reading, column))
    for what, held in columns.items():
        if what in ("period", "cluster") or len(held) < 2:
            continue
        labels = {name: reading.labels[column] for name, (reading, column) in held.items()}
        changes = reconcile({name: some for name, some in labels.items() if name != "truth"}, what)
        if "truth" in labels:
            settled = [changes[name].get(label, label) for name in changes for label in labels[name]]
            changes["truth"] = matched_to(list(dict.fromkeys(settled)), "truth", labels["truth"], what)
        for name, (reading, column) in held.items():
            report_respelling(reading, what, column, changes[name])
            reading.relabel(column, changes[name])


def _check_study(study: Study, read: _Read) -> None:
    dimensions, separator = study.dimension_names(), label_separator()
    takes_strata = any("stratum" in traits.shape.roles for traits in study.declared_inputs().values())
    if "stratum" in study.columns and takes_strata and not any("stratum" in one.keys for _, one in read):
        raise RefusalError(
            "missing_column",
            f'no input has the column "{study.columns["stratum"]}", which columns names as the stratum.',
        )
    for _, reading in read:
        for key, column in reading.keys.items():
            if key in dimensions and (
                barred := [label for label in reading.labels[column] if separator in f" {label} "]
            ):
                text = (
                    f'has the {key} {listed(barred)}. A crosstab joins its labels with "{separator}": '
                    "recode them without it."
                )
                raise RefusalError("invalid_label", text, input=reading.name)
    check_size(study, read)
    _check_for_larger_areas(read)


def _check_for_larger_areas(read: _Read) -> None:
    """An area that `areas` also gives as the group of several others is their subtotal."""
    lookup = next((reading for given, reading in read if given.setting == "areas"), None)
    for role, column in lookup.attributes.items() if lookup else ():
        assert lookup is not None
        area = lookup.keys["area"]
        groups = {
            row[0]
            for row in lookup.fetch(
                f"select {column} from {lookup.rows} group by all having count(distinct {area}) > 1"
            )
        }
        groups -= set(lookup.labels[area])
        for given, reading in read:
            labels = reading.labels.get(reading.keys.get("area", ""), [])
            if (
                given.traits.is_exhaustive
                and not given.spec.level
                and "totals" not in given.spec.allow
                and (found := sorted(groups.intersection(labels)))
            ):
                text = (
                    f'has {listed(found)} among its areas, but that is a "{role}" of other areas and would count '
                    "people twice. Exclude it."
                )
                raise RefusalError("total_among_rows", text, input=reading.name)
