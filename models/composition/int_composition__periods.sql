-- The span of each study over time: from its census to the last period that its settings, survey or totals name.
-- One row per study. stated_period is the setting `period`, and closing_period that of a closing census, if there is one.
with studies as (
    select study, settings from {{ ref('intercensal', 'stg_accepted_studies') }}
    where study in {{ intercensal.series_of_tables() }}
),

spans as (
    {{ intercensal.period_spans('studies', ref('intercensal', 'stg_rows')) }}
)

select
    study, first_period, closing_period, last_period,
    -- The period of an input that has no column for it.
    coalesce(stated_period, last_period) as undated_period,
    coalesce(
        last_period > first_period
        and {{ intercensal.is_within_period_limit('first_period', 'last_period') }}
        and coalesce(closing_period > first_period, true),
        false
    ) as is_usable
from spans
