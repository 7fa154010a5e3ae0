-- One row per cell of every input of each changed study. An input without strata has the stratum ''.
-- `setting` is the setting that gives the input, such as survey. A column that the input does not use is null. _staging.yml
-- describes each.
{{ config(materialized='view') }}

select
    study, input, setting, line,
    area, coalesce(stratum, '') as stratum, category, cluster, labels, period,
    attribute, attribute_label, covariate, covariate_value, coordinate, coordinate_value,
    count, weighted, total, weighted_total, variance, matched, census_only, survey_only, mean, rate, odds_ratio,
    error_variance, design_variance, variance_kept, weight_concentration, cluster_concentration, cluster_concentration_kept,
    fold_weights, suppressed, unbounded
from {{ ref('intercensal', 'stg_intake') }}
where record = 'row' and study in (select study from {{ ref('intercensal', 'stg_studies') }} where is_changed)
