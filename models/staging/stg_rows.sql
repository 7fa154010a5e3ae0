-- One row per cell of every input of each changed study. An input without strata has the stratum ''.
{{ config(materialized='view') }}

select
    * exclude (
        record, kind, settings, code_fingerprint, level, file, position, found, traits, severity, code, message, outline,
        source_study, source_release, count_errors, total_errors
    )
    replace (coalesce(stratum, '') as stratum)
from {{ ref('intercensal', 'stg_intake') }}
where record = 'row' and study in (select study from {{ ref('intercensal', 'stg_studies') }} where is_changed)
