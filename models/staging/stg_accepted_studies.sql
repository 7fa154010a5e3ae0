-- One row per changed study whose inputs fit together. Only these go on to their kind's models.
-- A study is changed if its inputs, settings or code call for a new fit.
{{ config(materialized='view') }}

select studies.study, studies.kind, studies.settings, studies.fingerprint, request.scheduler, request.check_only
from {{ ref('intercensal', 'stg_studies') }} as studies
cross join {{ ref('intercensal', 'stg_request') }} as request
where
    studies.is_changed
    and studies.study not in (select study from {{ ref('intercensal', 'stg_problems') }} where severity = 'error')
