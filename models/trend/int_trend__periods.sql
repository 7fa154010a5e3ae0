-- Each study's span: from its census to the last period that the survey, the totals, a closing census or `periods` names.
-- One row per study. census_periods counts the periods in its census, which should be one.
with studies as (
    select study, settings from {{ ref('intercensal', 'stg_accepted_studies') }}
    where kind = 'trend'
),

spans as (
    {{ intercensal.period_spans('studies', ref('intercensal', 'stg_rows')) }}
)

select
    study, census_periods, first_period, closing_period,
    greatest(first_period, last_period) as last_period,
    {{ intercensal.is_within_period_limit('first_period', 'last_period') }} as is_within_limit
from spans
