-- The cells of every input of each changed study. An input without strata has the stratum ''.
{{ config(materialized='view') }}

select
    study,
    input,
    role,
    area,
    category,
    period,
    cluster,
    term,
    label,
    count,
    weighted,
    total,
    weighted_total,
    variance,
    matched,
    census_only,
    survey_only,
    value,
    error_variance,
    design_variance,
    variance_kept,
    weight_concentration,
    cluster_concentration,
    cluster_concentration_kept,
    suppressed,
    unbounded,
    line,
    coalesce(stratum, '') as stratum
from {{ ref('intercensal', 'stg_intake') }}
where record = 'row' and study in (select study from {{ ref('intercensal', 'stg_studies') }} where is_changed)
