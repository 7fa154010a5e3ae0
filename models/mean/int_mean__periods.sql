-- The span of each mean study: every period from the first to the last that its survey or its settings name.
-- One row per study. Both ends are null in a study without periods.
{{ config(materialized='view') }}

with studies as (
    select study, settings from {{ ref('intercensal', 'stg_accepted_studies') }}
    where kind = 'mean'
),

survey as (
    select study, 'survey' as setting, period from {{ ref('intercensal', 'int_mean__survey') }}
),

spans as (
    {{ intercensal.period_spans('studies', 'survey') }}
)

select study, least(first_period, first_requested_period) as first_period, last_period
from spans
