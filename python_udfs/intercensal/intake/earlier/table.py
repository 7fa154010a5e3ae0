"""An earlier study's cells as a table, which an input then reads as it would a file."""

from dataclasses import replace

from intercensal.common import sql
from intercensal.common.problems import RefusalError
from intercensal.intake.earlier.release import Release
from intercensal.intake.files.columns import Column, Table
from intercensal.intake.labels.spelling import header_key
from intercensal.intake.roles import selection
from intercensal.settings import DatedInput, Study, StudyInput
from intercensal.settings.traits import COORDINATE_ROLES
from intercensal.warehouse.definitions import macro

_NUMBER = "DOUBLE"


def open_release(release: Release, study: Study, given: StudyInput) -> tuple[Table, Study, StudyInput]:
    """The table, and the later study's settings as they apply to it. A row's `line` is its cell's number."""
    spec, shape = given.spec, given.traits.shape
    if "count" in shape.values and "count" not in spec.columns and not release.has("estimate"):
        raise RefusalError("missing_column", "has shares but no counts. Give that study area_totals.")
    if "count" in shape.values and release.settings.is_mean:
        raise RefusalError("missing_column", "has means, where this input needs counts.")
    columns = _keys(release, given) | _figures(release, given)
    groups = _groups(release, study, given)
    table = _as_table(release, columns | groups)
    # The later study's names for its columns are those of its own files.
    known = {
        role: names
        for role, names in study.columns.items()
        if isinstance(names, str) and table.has_one(names) and table.columns[table.require(names, "")].type != _NUMBER
    }
    names = {role: one[0] for role, one in selection.given_columns(spec, known).items()}
    claimed = {table.find(names.get(role, role)) for role in (*shape.keys, *study.dimension_names())}
    unclaimed = [
        role
        for role in shape.optional_keys
        if role in (*names, *study.dimension_names()) or table.find(role) not in claimed
    ]
    by_group = table.find(names.get("area", "area")) not in (0, None) and "count" in shape.values
    summed = ["area"] * (by_group and 0 not in map(table.find, spec.sum_over))
    # No study has a total or a percentage among its cells.
    spec = spec.model_copy(
        update={"sum_over": [*spec.sum_over, *summed], "allow": [*spec.allow, "totals", "percentages"]}
    )
    traits = replace(given.traits, shape=replace(shape, optional_keys=tuple(unclaimed)))
    return table, study.model_copy(update={"columns": known}), replace(given, spec=spec, traits=traits)


def _keys(release: Release, given: StudyInput) -> dict[str, Column]:
    """By their SQL. The area comes first."""
    settings, own = release.settings, release.settings.own_names()
    is_dated = isinstance(given.spec, DatedInput) and given.spec.period is not None and not settings.over_time
    roles = [role for role in ("area", "area_name", "stratum", "category", "period") if release.has(role)]
    keys = {role: Column(own.get(role, role), aliases=(role,)) for role in roles if role != "period" or not is_dated}
    dimensions = settings.dimension_names()
    if dimensions:
        # Its cells differ in their dimensions, which a message about repeated rows should name first.
        joined = keys.pop("category")
        keys |= {macro("stored_label", k + 1): Column(name) for k, name in enumerate(dimensions)}
        keys |= {"category": joined} if "category" in given.traits.shape.roles else {}
    return {f"{expression}::varchar": column for expression, column in keys.items()}


def _figures(release: Release, given: StudyInput) -> dict[str, Column]:
    shape = given.traits.shape
    if release.settings.is_mean:
        figures = {
            "estimate": Column("estimate", _NUMBER, aliases=("mean", release.settings.own_names().get("mean", "mean")))
        }
        has_errors = shape.errors_of and release.has("estimate_rmse")
        return figures | ({"estimate_rmse": Column("standard_error", _NUMBER)} if has_errors else {})
    if shape.rates:
        figures = {name: Column(name, _NUMBER) for name in ("estimate", "share", "total")}
        return figures | ({"share_rmse": Column("standard_error", _NUMBER)} if shape.errors_of else {})
    # As a survey, its figures are estimates with published errors.
    is_survey = shape.is_sample and release.has("estimate_rmse")
    figures = {"estimate": Column("estimate", _NUMBER, aliases=("weighted" if is_survey else "count",))}
    if "total" in shape.values or (release.settings.is_proportion and shape.values):
        figures["total"] = Column("total", _NUMBER, aliases=("weighted_total",) * is_survey)
    return figures | ({"estimate_rmse": Column("standard_error", _NUMBER)} if is_survey else {})


def _groups(release: Release, study: Study, given: StudyInput) -> dict[str, Column]:
    """Those of the columns of its `areas` that this input names."""
    spec, shape = given.spec, given.traits.shape
    if {"area", study.own_names().get("area")} & spec.recode.keys():
        spec = spec.model_copy(update={"level": None})
    wanted = set(map(header_key, selection.wanted(shape, spec, selection.given_columns(spec, study.columns)).columns))
    areas = release.stored("areas")
    levels = release.connection.execute(f"select distinct unnest(json_keys(groups)) from {areas} order by 1").fetchall()
    found = {
        f"(groups::json::map(varchar, varchar))[{sql.text(level)}]": Column(level)
        for (level,) in levels
        if header_key(level) in wanted
    }
    for role in COORDINATE_ROLES * shape.takes_coordinates:
        if release.connection.execute(f"select count({role}) from {areas}").fetchall()[0][0]:
            found[role] = Column(role, _NUMBER)
    return found


def _as_table(release: Release, columns: dict[str, Column]) -> Table:
    """Of two columns with one name, the first stays."""
    first = {header_key(column.name): expression for expression, column in reversed(columns.items())}
    kept = [expression for expression in columns if expression in first.values()]
    selected = ", ".join(f"{expression} as c{k}" for k, expression in enumerate(kept))
    areas = f"(select area, groups, {', '.join(COORDINATE_ROLES)} from {release.stored('areas')})"
    relation = f"(select {selected}, domain, cell as line from {release.cells} left join {areas} using (area))"
    return Table(relation, [columns[expression] for expression in kept])
