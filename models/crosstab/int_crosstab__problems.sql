-- A crosstab needs its areas' own totals from some margin.
{{ config(materialized='view') }}

with findings as (
    select
        study,
        min(input) as input,
        'error' as severity,
        'missing_column' as code,
        'is not given by area, and nor is any other margin. Name the column with  columns: {area: ...}' as message,
        null as line
    from {{ ref('intercensal', 'int_crosstab__tables') }}
    where role = 'margins'
    group by study
    having not bool_or(level = 'area')
)

{{ intercensal.described_problems('findings') }}
