-- One row per study that this build fitted, with its published method. That is null if the fit refused the study.
with fitted as not materialized (
    {{ intercensal.no_fitted_rows() }}
    {{ intercensal.from_kinds('fit') }}
)

-- A fit that was left out of this build may still hold the results of older inputs.
select study, method, meets_margins, critical_value
from fitted
semi join {{ ref('intercensal', 'stg_accepted_studies') }} using (study, fingerprint)
where record = 'study'
