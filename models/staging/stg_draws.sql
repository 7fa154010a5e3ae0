-- One row per cell of an input that an earlier study gave, with that study's errors in each of its draws.
-- count_errors and total_errors are lists, with each draw less the published figure. They are null for an exact figure.
{{ config(materialized='view') }}

select study, input, area, stratum, category, labels, period, count, total, count_errors, total_errors
from {{ ref('intercensal', 'stg_intake') }}
where
    (count_errors is not null or total_errors is not null)
    and study in (select study from {{ ref('intercensal', 'stg_studies') }} where is_changed)
