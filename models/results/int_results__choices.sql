-- One row per study that this build fitted, with its published method. That is null if the fit refused the study.
-- meets_margins says whether that method's estimates must add up to the given totals. critical_value is the normal quantile for
-- the study's level of confidence. A fit returns all three in the one row whose `record` is 'study'.
with fitted as not materialized (
    {{ intercensal.no_fitted_rows() }}
    {{ intercensal.from_kinds('fit') }}
)

-- A fit that was left out of this build may still hold the results of older inputs.
select study, method, meets_margins, critical_value
from fitted
semi join {{ ref('intercensal', 'stg_accepted_studies') }} using (study, fingerprint)
where record = 'study'
