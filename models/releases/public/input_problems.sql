-- The errors and warnings of this build. A study that was not refitted keeps the stored warnings of its standing release,
-- which is its latest that is approved or awaits approval.
-- One row per problem.
{{ config(materialized='table') }}

with standing as (
    select releases.study, releases.release
    from {{ intercensal.standing_releases() }} as releases
    semi join {{ ref('intercensal', 'stg_studies') }} as studies
        on releases.study = studies.study and releases.fingerprint = studies.fingerprint and not studies.is_changed
)

select study, input, severity, code, message, file, line
from {{ ref('intercensal', 'stg_intake') }}
where record = 'problem'

union all

select study, input, severity, code, message, file, line
from {{ ref('intercensal', 'int_results__problems') }}

union all

select warnings.study, warnings.input, warnings.severity, warnings.code, warnings.message, warnings.file, warnings.line
from {{ intercensal.history('warnings') }} as warnings
semi join standing on warnings.study = standing.study and warnings.release = standing.release

union all by name

select
    study, 'warning' as severity, 'withdrawn_inputs' as code,
    study || ': its figures would be those of release ' || release
    || ', which was withdrawn, so no release is cut. Correct an input or a setting.' as message
from (
    -- A study is not fitted if it has a withdrawn release's inputs and settings. Other inputs may still give its figures.
    select study, withdrawn_release as release from {{ ref('intercensal', 'stg_studies') }}
    where withdrawn_release is not null
    union all
    select study, release from {{ ref('intercensal', 'int_releases__new') }}
    where is_withdrawn
)

union all by name

({{ intercensal.kept_rule_problems(intercensal.history()) }})

union all by name

({{ intercensal.withdrawn_source_problems(intercensal.history()) }})

union all by name

({{ intercensal.held_draft_problems(intercensal.history()) }})
