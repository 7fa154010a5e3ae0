"""Turns the inputs that the history kept for a release back into the records that intake staged.

The history's form is fixed, and has the general columns `term`, `label`, `value` and `found` where the staged records
have one for each meaning. The macro `in_kept_form`, in macros/shared_with_python/studies/kept_inputs.sql, maps the
other way.
"""

import json
from typing import Any

import duckdb
import pyarrow as pa

from intercensal.intake.staged import SCHEMA, measure_traits
from intercensal.settings.measures import COUNTS, MEANS, PROPORTIONS
from intercensal.settings.traits import RATE_ROLES

# What `found` lists after the roles, each with the staged column that says the same.
_FACTS = {
    "design strata": "has_design_strata",
    "replicate weights": "has_replicate_weights",
    "holds estimates": "holds_estimates",
}


def restored_records(
    connection: duckdb.DuckDBPyConnection, inputs: str, cells: str, shapes: str
) -> duckdb.DuckDBPyRelation:
    """Return one release's input, row and shape records, with the columns of stg_intake.

    `inputs` is the SQL of that release's rows of the history table `inputs`. `cells` and `shapes` are the SQL of the
    whole tables `input_cells` and `shapes`.
    """
    kept = connection.execute(f"select study, input, described from {inputs}").fetchall()
    records = [_input_record(study, name, json.loads(described)) for study, name, described in kept]
    connection.register("input_records", pa.Table.from_pylist(records, SCHEMA))
    # A kept cell with no `term` is a figure, and its `value` is its input's rate or mean, if any. Otherwise `term`
    # names a covariate, a coordinate or, with no `value`, an attribute. The shape record that has no area holds
    # the coordinate system.
    rates = ", ".join(f"if(term is null and '{role}' in roles, value, null) as {role}" for role in RATE_ROLES)
    return connection.sql(f"""
        with cells as (
            select
                inputs.study, input, setting, roles, shapes.outline,
                cells.* exclude (study, release, fingerprint, shape),
                case
                    when cells.record = 'shape' or cells.term is null then null
                    when setting = 'covariates' then 'covariate'
                    when cells.value is null then 'attribute'
                    else 'coordinate'
                end as term_is
            from {inputs} as inputs
            inner join (select input, setting, roles from input_records) using (input)
            inner join {cells} as cells using (fingerprint)
            left join (select shape, outline from {shapes}) as shapes using (shape)
        )
        select * from input_records
        union all by name
        select
            * exclude (roles, term, term_is, label, value),
            if(term_is = 'attribute', term, null) as attribute,
            if(term_is = 'attribute', label, null) as attribute_label,
            if(term_is = 'covariate', term, null) as covariate,
            if(term_is = 'covariate', value, null) as covariate_value,
            if(term_is = 'coordinate', term, null) as coordinate,
            if(term_is = 'coordinate', value, null) as coordinate_value,
            {rates},
            if(record = 'shape' and area is null, term = 'degrees', null) as in_degrees,
            if(record = 'shape' and area is null, label, null) as coordinate_system
        from cells
    """)


def _input_record(study: str, name: str, described: dict[str, Any]) -> dict[str, Any]:
    """The staged record of one input, from the JSON that the history has in the column `described`."""
    traits, found = described["traits"], described["found"]
    measure = COUNTS
    if traits.get("is_mean"):
        measure = MEANS
    elif traits.get("is_proportion"):
        measure = PROPORTIONS
    return {
        "record": "input",
        "study": study,
        "input": name,
        **{column: described[column] for column in ("setting", "position", "level", "file")},
        "name_and_origin": described["label"],
        "roles": [role for role in found if role not in _FACTS],
        **{column: fact in found for fact, column in _FACTS.items()},
        "traits": traits | measure_traits(measure),
    }
