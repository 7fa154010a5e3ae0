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
    """Return a release as a table, with the later study and its input adjusted to that table's columns.

    A row's `line` is its cell's number.
    """
    spec, shape = given.spec, given.traits.shape
    if "count" in shape.values and "count" not in spec.columns and not release.has("estimate"):
        raise RefusalError("missing_column", "has shares but no counts. Give that study area_totals.")
    if "count" in shape.values and not release.settings.measure.is_additive:
        raise RefusalError("missing_column", "has means, where this input needs counts.")
    columns = _keys(release, given) | _figures(release, given)
    groups = _groups(release, study, given)
    table = _as_table(release, columns | groups)
    # The later study's names for its columns are those of its own files.
    # So a name is kept only if the release has a column of labels by that name.
    known = {
        role: names
        for role, names in study.columns.items()
        if isinstance(names, str) and table.has_one(names) and table.columns[table.require(names, "")].type != _NUMBER
    }
    names = {role: headers[0] for role, headers in selection.given_columns(spec, known).items()}
    # An optional key that nobody named is dropped if its column already serves as a required key or a dimension.
    claimed = {table.find(names.get(role, role)) for role in (*shape.keys, *study.dimension_names())}
    unclaimed = [
        role
        for role in shape.optional_keys
        if role in (*names, *study.dimension_names()) or table.find(role) not in claimed
    ]
    by_group = table.find(names.get("area", "area")) not in (0, None) and "count" in shape.values
    # Column 0 is the earlier study's area. Where a group of areas takes that role, the areas are added up.
    summed = ["area"] if by_group and 0 not in map(table.find, spec.sum_over) else []
    # No study has a total or a percentage among its cells.
    spec = spec.model_copy(
        update={"sum_over": [*spec.sum_over, *summed], "allow": [*spec.allow, "totals", "percentages"]}
    )
    traits = replace(given.traits, shape=replace(shape, optional_keys=tuple(unclaimed)))
    return table, study.model_copy(update={"columns": known}), replace(given, spec=spec, traits=traits)


def _keys(release: Release, given: StudyInput) -> dict[str, Column]:
    """Return the release's columns of labels by their SQL, with the area first."""
    settings, user_names = release.settings, release.settings.column_names()
    roles = [role for role in ("area", "area_name", "stratum", "category", "period") if release.has(role)]
    if isinstance(given.spec, DatedInput) and given.spec.period is not None and not settings.over_time:
        # The input's `period` dates the figures instead.
        roles = [role for role in roles if role != "period"]
    keys = {role: Column(user_names.get(role, role), aliases=(role,)) for role in roles}
    if dimensions := settings.dimension_names():
        # Its cells differ in their dimensions, which a message about repeated rows should name first.
        category = keys.pop("category")
        keys |= {macro("stored_label", k + 1): Column(name) for k, name in enumerate(dimensions)}
        if "category" in given.traits.shape.roles:
            keys["category"] = category
    return {f"{expression}::varchar": column for expression, column in keys.items()}


def _figures(release: Release, given: StudyInput) -> dict[str, Column]:
    """Return the release's columns of figures that this input can use, by their SQL."""
    shape, measure = given.traits.shape, release.settings.measure
    standard_error = Column("standard_error", _NUMBER)
    # The release holds means. Otherwise it holds counts, and the columns depend on what the input takes.
    if not measure.has_shares:
        user_name = release.settings.column_names().get("mean", "mean")
        figures = {"estimate": Column("estimate", _NUMBER, aliases=("mean", user_name))}
        if shape.errors_of and release.has("estimate_rmse"):
            figures["estimate_rmse"] = standard_error
        return figures
    if shape.rates:
        figures = {name: Column(name, _NUMBER) for name in ("estimate", "share", "total")}
        if shape.errors_of:
            figures["share_rmse"] = standard_error
        return figures
    # As a survey, its figures are estimates with published errors.
    is_survey = shape.is_sample and release.has("estimate_rmse")
    figures = {"estimate": Column("estimate", _NUMBER, aliases=("weighted" if is_survey else "count",))}
    if "total" in shape.values or (measure.share_of == "total" and shape.values):
        figures["total"] = Column("total", _NUMBER, aliases=("weighted_total",) if is_survey else ())
    if is_survey:
        figures["estimate_rmse"] = standard_error
    return figures


def _groups(release: Release, study: Study, given: StudyInput) -> dict[str, Column]:
    """Return the columns of the release's `areas` that this input names, and any coordinates, by their SQL."""
    spec, shape = given.spec, given.traits.shape
    # Where the areas are recoded, `level` describes their new labels, and names no column of the release.
    if {"area", study.column_names().get("area")} & spec.recode.keys():
        spec = spec.model_copy(update={"level": None})
    wanted = set(map(header_key, selection.wanted(shape, spec, selection.given_columns(spec, study.columns)).columns))
    areas = release.stored("areas")
    levels = release.connection.execute(f"select distinct unnest(json_keys(groups)) from {areas} order by 1").fetchall()
    found = {
        f"(groups::json::map(varchar, varchar))[{sql.text(level)}]": Column(level)
        for (level,) in levels
        if header_key(level) in wanted
    }
    if not shape.takes_coordinates:
        return found
    for role in COORDINATE_ROLES:
        if release.connection.execute(f"select count({role}) from {areas}").fetchall()[0][0]:
            found[role] = Column(role, _NUMBER)
    return found


def _as_table(release: Release, columns: dict[str, Column]) -> Table:
    """Return the release's cells as a table with these columns. Of two that have one name, the first stays."""
    first = {header_key(column.name): expression for expression, column in reversed(columns.items())}
    kept = [expression for expression in columns if expression in first.values()]
    selected = ", ".join(f"{expression} as c{k}" for k, expression in enumerate(kept))
    areas = f"(select area, groups, {', '.join(COORDINATE_ROLES)} from {release.stored('areas')})"
    relation = f"(select {selected}, domain, cell as line from {release.cells} left join {areas} using (area))"
    return Table(relation, [columns[expression] for expression in kept])
