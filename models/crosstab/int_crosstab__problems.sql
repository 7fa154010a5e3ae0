-- The errors of a crosstab that has no margin by area, or a sample whose errors imply far more respondents than people.
-- One row per problem. In stg_sample_sizes, derived_size is an area's effective size. Where it is_published and has no
-- sample_size, only its published errors imply that.
{{ config(materialized='view') }}

with margin_totals as (
    select study, sum(count) as people from {{ ref('intercensal', 'int_crosstab__tables') }}
    where setting = 'margins'
    group by study, input
),

populations as (
    select study, max(people) as people from margin_totals
    group by study
),

problems as (
    select
        study,
        min(input) as input,
        'error' as severity,
        'missing_column' as code,
        'is not given by area, and nor is any other margin. Name the column with  columns: {area: ...}' as message,
        null as line
    from {{ ref('intercensal', 'int_crosstab__tables') }}
    where setting = 'margins'
    group by study
    having not bool_or(level = 'area')

    union all

    select
        study, input, 'error', 'invalid_variance',
        format('has errors so small that they imply {:,.0f} respondents, ', sum(derived_size))
        || 'far more than there are people. Give each error in the unit of its estimate, not in per cent.',
        null
    from {{ intercensal.of_kind('stg_sample_sizes', 'crosstab') }} as sizes
    inner join populations using (study)
    where is_published and sample_size is null
    group by study, input
    having sum(derived_size) > 10 * max(people)
)

{{ intercensal.described_problems('problems') }}
