-- One row per input of every study that was read, changed or not, with what was understood of it.
{{ config(materialized='view') }}

select
    study,
    input,
    max(position) as position,
    count(distinct area) as areas,
    count(distinct stratum) as strata,
    count(distinct category) + count(distinct labels) as categories,
    count(distinct period) as periods,
    -- A coverage survey has no count, so its total is everyone whom it or the census found.
    sum(coalesce(count, weighted, matched + census_only + survey_only)) as total,
    -- The denominator of that total, in an input of proportions.
    sum(if(count is null, weighted_total, total)) as out_of,
    coalesce(any_value(notes), []) as notes
from {{ ref('intercensal', 'stg_intake') }}
where record in ('input', 'row')
group by study, input
