"""The one long table that intake hands to staging."""

import pyarrow as pa

from intercensal.common import sql
from intercensal.intake.earlier.draws import with_errors
from intercensal.intake.earlier.release import Release
from intercensal.intake.reading import Reading
from intercensal.settings import Boundaries, Input, Study, StudyInput
from intercensal.settings.traits import STAGED_NUMBERS, Traits

_TEXTS = pa.list_(pa.string())
# What intake derives of a survey's design, of published errors and of unknown figures.
_DERIVED_NUMBERS = (
    *("error_variance", "design_variance", "variance_kept", "weight_concentration", "cluster_concentration"),
    *("cluster_concentration_kept", "suppressed", "unbounded"),
)
# A crosstab's cell has `labels` in place of a category: one for each dimension, and '' for one that is summed over.
ROW = pa.schema(
    [(name, pa.string()) for name in ("area", "stratum", "category", "cluster", "term", "label")]
    + [("labels", _TEXTS), ("period", pa.int32())]
    + [(name, pa.float64()) for name in (*STAGED_NUMBERS, "value", *_DERIVED_NUMBERS)]
)
_TRAITS = pa.struct(
    [("defines", _TEXTS), ("may_lack", _TEXTS)]
    + [(name, pa.string()) for name in ("if_lacking", "if_surplus", "population")]
    + [(name, pa.bool_()) for name in ("defines_jointly", "needs_strata", "is_sample", "is_proportion", "is_mean")]
)
_TEXT = "record study kind settings code_fingerprint input setting level file severity code message source_study"
# A dbt Python model makes one table, so it has records of study, input, row, shape, wait, settings, problem, file.
SCHEMA = pa.schema(
    [(name, pa.string()) for name in _TEXT.split()]
    + [("position", pa.int32()), ("found", _TEXTS), ("traits", _TRAITS), ("line", pa.int64()), *ROW]
    + [("outline", pa.large_binary()), ("source_release", pa.int32())]
    + [(name, pa.list_(pa.float32())) for name in ("count_errors", "total_errors")]
    + [("fold_weights", pa.list_(pa.float64()))]
)


def staged_tables(
    study: Study, position: int, given: StudyInput, reading: Reading, release: Release | None
) -> list[pa.Table]:
    """One record that describes the input, then its rows."""
    keys, dimensions = dict(reading.keys), study.dimension_names()
    if dimensions and reading.values:
        labels = [keys.pop(dimension, "''") for dimension in dimensions]
        keys["labels"] = f"[{', '.join(labels)}]"
    cell = [f"{column}{'::integer' * (key == 'period')} as {key}" for key, column in keys.items()]
    if given.traits.shape.covariates:
        selections = [
            [*cell, f"{sql.text(term)} as term", f"{column} as value"] for term, column in reading.values.items()
        ]
    elif reading.values:
        names = {role: "value" if role in given.traits.shape.rates else role for role in reading.values}
        selections = [[*cell, *(f"{column} as {names[role]}" for role, column in reading.values.items())]]
        selections[0] += [f"{reading.origins} as origins"] if reading.origins else []
    else:
        attributes = reading.attributes.items() or [("", "null::varchar")]
        selections = [
            [*cell, f"{sql.text(term)} as term", f"nullif({column}, '') as label"] for term, column in attributes
        ]
    constants = f"'row' as record, {sql.text(given.name)} as input, {sql.text(given.setting)} as setting"
    line, grouping = ("line", "") if reading.values else ("min(line) as line", " group by all")
    queries = [
        f"select {constants}, {', '.join(columns)}, {line} from {reading.rows}{grouping}" for columns in selections
    ]
    queries += [
        f"select {constants}, {', '.join(cell)}, {sql.text(role)} as term, {column} as value, line "
        f"from {reading.rows} where value is not null"
        for role, column in reading.coordinates.items()
    ]
    design = ["design strata"] * ("design_stratum" in reading.roles - reading.keys.keys())
    design += ["replicate weights"] * bool(given.spec.replicate_weights)
    found = [*map(str, reading.keys), *map(str, reading.values), *reading.coordinates, *design]
    found += ["holds estimates"] * reading.holds_estimates
    tables = [reading.catalog.connection.sql(query).to_arrow_table() for query in queries]
    notes = [f"It is release {release.number} of {release.study}."] if release else []
    head = description(position, given.name, given.setting, given.spec, given.traits, found, notes + reading.notes)
    if release is None:
        return [head, *tables]
    if reading.origins:
        tables = [with_errors(rows, reading, release, study.replicates) for rows in tables]
    head = head.append_column("source_study", [[release.study]]).append_column("source_release", [[release.number]])
    # A cell's number is no line that the user could look up.
    return [head, *(rows.drop_columns("line") for rows in tables)]


def description(
    position: int, name: str, setting: str, spec: Input | Boundaries, traits: Traits, found: list[str], notes: list[str]
) -> pa.Table:
    shape = traits.shape
    record = {
        "record": "input",
        "input": name,
        "setting": setting,
        "position": position,
        "level": str(spec.level) if isinstance(spec, Input) and spec.level else None,
        "file": spec.file,
        "label": f"{name} ({spec.origin})",
        "found": found,
        "message": "\n".join(" ".join(note.split()) for note in dict.fromkeys(notes)) or None,
        "traits": vars(traits)
        | {"is_sample": shape.is_sample, "is_proportion": "total" in shape.values, "is_mean": "mean" in shape.values},
    }
    return pa.Table.from_pylist([record], pa.schema(SCHEMA.field(name) for name in record))
