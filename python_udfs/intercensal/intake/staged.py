"""The one long table that intake hands to staging, and how an input that has been read becomes rows of it.

A dbt Python model makes only one table, so the column `record` says what each row holds: a study, an input, a row of an
input, a shape, a wait, earlier settings, a problem or a file. A column that a record does not use is null.
models/staging/_staging.yml describes every column.
"""

from typing import Any

import pyarrow as pa

from intercensal.common import sql
from intercensal.intake.earlier.draws import with_errors
from intercensal.intake.earlier.release import Release
from intercensal.intake.reading import Reading
from intercensal.settings import Boundaries, Input, Study, StudyInput
from intercensal.settings.measures import COUNTS, MEANS, PROPORTIONS, Measure
from intercensal.settings.traits import RATE_ROLES, STAGED_NUMBERS, Shape, Traits


def _columns(data_type: pa.DataType, *names: str) -> list[pa.Field]:
    return [pa.field(name, data_type) for name in names]


_TEXT, _TEXTS, _NUMBER, _FLAG = pa.string(), pa.list_(pa.string()), pa.float64(), pa.bool_()
# What a row of an input holds. A change to any of these changes the input's fingerprint.
ROW = pa.schema(
    [
        *_columns(_TEXT, "area", "stratum", "category", "cluster"),
        # In place of a category, a crosstab's cell has a label for each dimension: '' for one that is summed over.
        *_columns(_TEXTS, "labels"),
        *_columns(pa.int32(), "period"),
        *_columns(_TEXT, "attribute", "attribute_label", "covariate", "coordinate"),
        *_columns(_NUMBER, "covariate_value", "coordinate_value", *STAGED_NUMBERS, *RATE_ROLES),
        # What intake derives from published errors, from a survey's design and from unknown figures.
        *_columns(_NUMBER, "error_variance", "design_variance", "variance_kept", "weight_concentration"),
        *_columns(_NUMBER, "cluster_concentration", "cluster_concentration_kept", "suppressed", "unbounded"),
    ]
)
_TRAITS = pa.struct(
    [
        *_columns(_TEXTS, "defines", "may_lack"),
        *_columns(_TEXT, "if_lacking", "if_surplus", "population", "measure", "share_of"),
        *_columns(_FLAG, "defines_jointly", "needs_strata", "is_sample", "has_shares"),
    ]
)
SCHEMA = pa.schema(
    [
        *_columns(_TEXT, "record", "study"),
        # A study.
        *_columns(_TEXT, "kind", "settings", "metadata", "code_fingerprint"),
        *_columns(_FLAG, "uses_neighbours"),
        # An input.
        *_columns(_TEXT, "input", "setting", "level", "file", "name_and_origin", "source_study"),
        *_columns(pa.int32(), "position", "source_release"),
        *_columns(_TEXTS, "roles", "notes"),
        *_columns(_FLAG, "has_design_strata", "has_replicate_weights", "holds_estimates"),
        *_columns(_TRAITS, "traits"),
        # A row of an input.
        *_columns(pa.int64(), "line"),
        *ROW,
        *_columns(pa.list_(pa.float32()), "count_errors", "total_errors"),
        *_columns(pa.list_(_NUMBER), "fold_weights"),
        # A shape: an area's outline, or the coordinate system of all the outlines.
        *_columns(pa.large_binary(), "outline"),
        *_columns(_TEXT, "coordinate_system"),
        *_columns(_FLAG, "in_degrees"),
        # A wait for another study.
        *_columns(_TEXT, "waits_for"),
        # The settings of an earlier release.
        *_columns(_TEXT, "settings_fingerprint"),
        *_columns(_TEXTS, "changed_settings"),
        # A problem.
        *_columns(_TEXT, "severity", "code", "message"),
        # A file that was opened or looked for.
        *_columns(_TEXT, "file_state"),
    ]
)


def staged_tables(
    study: Study, position: int, given: StudyInput, reading: Reading, release: Release | None
) -> list[pa.Table]:
    """Return the record that describes an input, and then the input's rows.

    `position` is the input's place among its study's inputs. `release` is the earlier study's release that it was read
    from, if it names a study.
    """
    notes = [f"It is release {release.number} of {release.study}."] if release else []
    roles = [*map(str, reading.keys), *map(str, reading.values), *reading.coordinates]
    record = _input_record(position, given.name, given.setting, given.spec, given.traits, roles, notes + reading.notes)
    # A crosstab's dimension may be named design_stratum, and is then a key like any other.
    record["has_design_strata"] = "design_stratum" in reading.roles and "design_stratum" not in reading.keys
    record["has_replicate_weights"] = bool(given.spec.replicate_weights)
    record["holds_estimates"] = reading.holds_estimates
    tables = [reading.catalog.connection.sql(query).to_arrow_table() for query in _row_queries(study, given, reading)]
    if release:
        record |= {"source_study": release.study, "source_release": release.number}
        if reading.origins:
            tables = [with_errors(rows, reading, release, study.replicates) for rows in tables]
        # There `line` numbers the release's cells, which is nothing that the user could look up.
        tables = [rows.drop_columns("line") for rows in tables]
    return [_as_table(record), *tables]


def description(
    position: int, name: str, setting: str, spec: Input | Boundaries, traits: Traits, roles: list[str], notes: list[str]
) -> pa.Table:
    """Return the record that describes an input which is no survey, as a table of one row."""
    return _as_table(_input_record(position, name, setting, spec, traits, roles, notes))


def measure_traits(measure: Measure) -> dict[str, object]:
    """What SQL needs to know of an input's measure, as columns of stg_inputs."""
    return {"measure": measure.name, "share_of": measure.share_of, "has_shares": measure.has_shares}


def _measure_of(shape: Shape) -> Measure:
    """An input's measure follows from its columns, and need not be its study's: a mean study's totals are counts."""
    if "mean" in shape.values:
        return MEANS
    return PROPORTIONS if "total" in shape.values else COUNTS


def _input_record(
    position: int, name: str, setting: str, spec: Input | Boundaries, traits: Traits, roles: list[str], notes: list[str]
) -> dict[str, Any]:
    """The record of one input. `name` is the one in messages, and `roles` are those that its table has."""
    return {
        "record": "input",
        "input": name,
        "setting": setting,
        "position": position,
        "level": str(spec.level) if isinstance(spec, Input) and spec.level else None,
        "file": spec.file,
        "name_and_origin": f"{name} ({spec.origin})",
        "roles": roles,
        "has_design_strata": False,
        "has_replicate_weights": False,
        "holds_estimates": False,
        "notes": [" ".join(note.split()) for note in dict.fromkeys(notes)],
        "traits": vars(traits) | {"is_sample": traits.shape.is_sample} | measure_traits(_measure_of(traits.shape)),
    }


def _as_table(record: dict[str, Any]) -> pa.Table:
    return pa.Table.from_pylist([record], pa.schema(SCHEMA.field(name) for name in record))


def _row_queries(study: Study, given: StudyInput, reading: Reading) -> list[str]:
    """The selects of an input's rows: one for its figures, or one for each covariate, attribute and coordinate."""
    names = f"'row' as record, {sql.text(given.name)} as input, {sql.text(given.setting)} as setting"
    select = f"select {', '.join([names, *_key_columns(study, reading)])}"
    if given.traits.shape.covariates:
        queries = [
            f"{select}, {sql.text(name)} as covariate, {column} as covariate_value, line from {reading.rows}"
            for name, column in reading.values.items()
        ]
    elif reading.values:
        figures = [f"{column} as {role}" for role, column in reading.values.items()]
        if reading.origins:
            figures.append(f"{reading.origins} as origins")
        queries = [f"{select}, {', '.join(figures)}, line from {reading.rows}"]
    else:
        # A lookup with no attributes still lists its keys, under the attribute ''.
        attributes = reading.attributes or {"": "null::varchar"}
        queries = [
            f"{select}, {sql.text(name)} as attribute, nullif({column}, '') as attribute_label, min(line) as line "
            f"from {reading.rows} group by all"
            for name, column in attributes.items()
        ]
    return queries + [
        f"{select}, {sql.text(role)} as coordinate, {column} as coordinate_value, line "
        f"from {reading.rows} where coordinate_value is not null"
        for role, column in reading.coordinates.items()
    ]


def _key_columns(study: Study, reading: Reading) -> list[str]:
    """The select list of the keys that name a cell. A crosstab's dimensions become the one list `labels`."""
    keys, dimensions = dict(reading.keys), study.dimension_names()
    if dimensions and reading.values:
        # A dimension that the input lacks, and so sums over, gets the label ''.
        labels = [keys.pop(dimension, "''") for dimension in dimensions]
        keys["labels"] = f"[{', '.join(labels)}]"
    if "period" in keys:
        keys["period"] += "::integer"
    return [f"{column} as {key}" for key, column in keys.items()]
