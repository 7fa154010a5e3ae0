-- One row per input of each changed study.
{{ config(materialized='view') }}

select
    intake.study,
    studies.kind,
    intake.input,
    intake.role,
    intake.position,
    intake.level,
    intake.file,
    intake.label as described,
    intake.found
from {{ ref('intercensal', 'stg_intake') }} as intake
inner join {{ ref('intercensal', 'stg_studies') }} as studies on intake.study = studies.study
where intake.record = 'input' and studies.is_changed
