-- One row per input of each changed study, with the traits that its kind declares for it in settings/kinds.
-- `position` is its place among its study's inputs, from 0. `level` names the larger areas that it is given for, and is null if
-- there is none. `roles` lists what its columns hold, such as area or count.
select
    intake.study,
    studies.kind,
    intake.input,
    intake.setting,
    intake.position,
    intake.level,
    intake.file,
    intake.name_and_origin,
    intake.roles,
    intake.has_design_strata,
    intake.has_replicate_weights,
    intake.holds_estimates,
    unnest(intake.traits)
from {{ ref('intercensal', 'stg_intake') }} as intake
inner join {{ ref('intercensal', 'stg_studies') }} as studies on intake.study = studies.study
where intake.record = 'input' and studies.is_changed
