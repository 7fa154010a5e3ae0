-- One row per study that this build fitted without error. The hook appends each as a release, in this model's
-- transaction, unless it repeats the standing release's settings, sources, warnings, areas and figures.
{{ config(post_hook="{{ intercensal.append_releases() }}") }}

with withdrawn as (
    select study, fingerprint from {{ intercensal.states_in(intercensal.history()) }}
    where status = 'withdrawn'
),

last_releases as (
    select study, max(release) as release from {{ intercensal.history('releases') }} group by study
),

fitted as (
    select
        studies.* exclude (is_changed, withdrawn_release),
        choices.method as published_method,
        standing.release,
        studies.settings_fingerprint = standing.settings_fingerprint as has_same_settings
    from {{ ref('intercensal', 'stg_studies') }} as studies
    inner join {{ ref('intercensal', 'int_results__choices') }} as choices
        on studies.study = choices.study and choices.method is not null
    left join {{ intercensal.standing_releases() }} as standing on studies.study = standing.study
    where
        -- Looked at afresh, so that running this model twice releases once.
        not coalesce(studies.fingerprint = standing.fingerprint and standing.is_whole, false)
        and (studies.study, studies.fingerprint) not in (select (study, fingerprint) from withdrawn)
        and studies.study not in (select study from {{ ref('intercensal', 'int_results__problems') }} where severity = 'error')
        and studies.study not in {{ intercensal.read_from_replaced_releases() }}
),

-- The small tables come first, so that the large ones are compared only where all else is the same.
same_settings as (
    select study, release from fitted
    where has_same_settings
),

same_sources as ({{ intercensal.repeated_in('sources', 'same_settings') }}),

same_warnings as ({{ intercensal.repeated_in('warnings', 'same_sources') }}),

same_parameters as ({{ intercensal.repeated_in('parameters', 'same_warnings') }}),

same_totals as ({{ intercensal.repeated_in('totals', 'same_parameters') }}),

same_estimates as ({{ intercensal.repeated_in('estimates', 'same_totals') }}),

same_changes as ({{ intercensal.repeated_in('changes', 'same_estimates') }}),

same_areas as ({{ intercensal.repeated_in('areas', 'same_changes') }}),

same_systems as ({{ intercensal.repeated_in('coordinate_systems', 'same_areas') }}),

same_censuses as ({{ intercensal.repeated_in('censuses', 'same_systems') }}),

same_explanations as ({{ intercensal.repeated_in('explanations', 'same_censuses') }}),

repeats as ({{ intercensal.repeated_in('diagnostics', 'same_explanations') }})

select
    fitted.* exclude (release, has_same_settings),
    '{{ intercensal.package_version() }}' as package_version,
    repeats.study is not null as is_repeat,
    if(is_repeat, fitted.release, coalesce(last_releases.release, 0) + 1) as release,
    {{ intercensal.utc_now() }} as released_at
from fitted
left join last_releases on fitted.study = last_releases.study
left join repeats on fitted.study = repeats.study
