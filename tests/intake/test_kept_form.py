"""An input's fingerprint and the form in which the history keeps it are fixed, whatever columns intake stages."""

import json

import duckdb
import polars as pl
import pyarrow as pa
import pytest
from intercensal.intake.kept import restored_records
from intercensal.intake.staged import ROW, SCHEMA
from intercensal.warehouse.definitions import macro
from support.intake import staged

AREAS = ["A", "B", "C"]
SQUARES = {
    "type": "FeatureCollection",
    "features": [
        {
            "type": "Feature",
            "properties": {"area": area},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x + 1, 1], [x, 1], [x, 0]]]},
        }
        for x, area in enumerate(AREAS)
    ],
}
# Between them these have attributes, coordinates, shapes, covariates, means, proportions, rates and odds ratios.
STUDIES = {
    "mean": {
        "kind": "mean",
        "areas": pl.DataFrame({"area": AREAS, "area_name": ["Ash", "Box", None], "x": [1, 2, 3], "y": [4, 6, 5]}),
        "boundaries": {"file": "map.json"},
        "survey": pl.DataFrame({"area": AREAS, "mean": [10.5, 12.0, 9.0], "standard_error": [1.0, 2.0, 0.5]}),
        "covariates": {"rows": pl.DataFrame({"area": AREAS, "rent": [3.0, None, 8.0]}), "use": "rent"},
    },
    "trend": {
        "kind": "trend",
        "survey": {
            "records": True,
            "rows": pl.DataFrame(
                {"area": AREAS * 4, "period": 2020, "count": [0, 1] * 6, "design_stratum": ["a"] * 6 + ["b"] * 6}
            ),
        },
    },
    "coverage": {
        "kind": "coverage",
        "areas": pl.DataFrame({"area": AREAS, "estimation_area": "North"}),
        "census": pl.DataFrame({"area": AREAS, "category": "young", "count": [510, 620, 730]}),
        "survey": pl.DataFrame(
            {"area": AREAS, "cluster": AREAS, "category": "young", "matched": 40, "census_only": 5, "survey_only": 3}
        ),
        "overcount": pl.DataFrame({"area": AREAS, "rate": [0.01, 0.02, 0.03]}),
        "dependence": pl.DataFrame({"odds_ratio": [1.5]}),
    },
}
# These are the fingerprints that existing warehouses hold.
# A change would have every user's next build say that the inputs changed.
FINGERPRINTS = {
    "mean": "183962f8b3c13f0c437c594dceb7ded9",
    "trend": "f773447dd8cd33aad51d86b1ae5dd07c",
    "coverage": "ed4454559793dd126e0eaff9ee9b0a59",
}
# What the history does not keep of an input.
NOT_KEPT = ["line", "notes"]


def records_of(folder, name):
    (folder / "map.json").write_text(json.dumps(SQUARES))
    return staged(folder, STUDIES[name])


def inputs_fingerprint(records):
    with duckdb.connect() as connection:
        connection.register("records", records)
        return connection.sql(f"select inputs_fingerprint from ({macro('fingerprints', 'records')})").fetchall()[0][0]


@pytest.mark.parametrize("name", STUDIES)
def test_the_inputs_fingerprint_is_that_of_earlier_versions(tmp_path, name):
    assert inputs_fingerprint(records_of(tmp_path, name).to_arrow()) == FINGERPRINTS[name]


@pytest.mark.parametrize("column", ROW.names)
def test_every_column_of_a_staged_row_is_in_the_fingerprint(column):
    def with_row(**cell):
        records = [{"record": "study", "study": "s"}, {"record": "row", "study": "s", "input": "survey", **cell}]
        return inputs_fingerprint(pa.Table.from_pylist(records, SCHEMA))

    value = {pa.string(): "a", pa.list_(pa.string()): ["a"]}.get(ROW.field(column).type, 1)
    assert with_row(**{column: value}) != with_row()


@pytest.mark.parametrize("name", STUDIES)
def test_kept_inputs_are_restored_as_they_were_staged(tmp_path, name):
    records = records_of(tmp_path, name).filter(pl.col("record").is_in(["input", "row", "shape"]))
    with duckdb.connect() as connection:
        connection.register("records", records.to_arrow())
        kept = macro("in_kept_form", "records")
        inputs = f"select study, input, input as fingerprint, {macro('kept_description')} as described from {kept}"
        columns = macro("names_of", macro("input_cell_columns"))
        cells = (
            f"select study, 1 as release, input as fingerprint, {columns} from (select *, area as shape from {kept})"
        )
        shapes = "select area as shape, outline from records where outline is not null"
        restored = restored_records(
            connection,
            f"({inputs} where record = 'input')",
            f"(select * replace (if(record = 'shape', shape, null) as shape) from ({cells}) where record <> 'input')",
            f"({shapes})",
        )
        found = pl.DataFrame(restored.to_arrow_table()).select(records.columns)
    keys = ["record", "input", "area", "attribute", "covariate", "coordinate"]
    assert found.drop(NOT_KEPT).sort(keys).to_dicts() == records.drop(NOT_KEPT).sort(keys).to_dicts()
