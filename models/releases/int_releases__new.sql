-- One row per study that this build fitted without error. The hook appends each as a release, in this model's
-- transaction, unless it repeats a withdrawn release or the standing one. A study's standing release is its latest that is
-- approved or awaits approval.
-- `states` has a row for each earlier release. A draft is_awaiting approval until a later release replaces it.
{{ config(post_hook="{{ intercensal.append_releases() }}") }}

with states as (
    select * from {{ intercensal.states_in(intercensal.history()) }}
),

-- What each study's earlier releases mean for a new one: its number, and whether it must be held back as a draft.
earlier as (
    select
        study,
        max(release) as last_release,
        max(release) filter (is_awaiting or (status = 'approved' and is_embargoed)) as pending_release,
        -- 1.0.0 fingerprinted its inputs in another way, so nothing shows whether the faulty input has been corrected.
        arg_max(status = 'withdrawn' and package_version = '1.0.0', release) as follows_unknown_inputs
    from states
    group by study
),

-- The fits to store. `release` is the standing release, or null if there is none.
fitted as (
    select
        studies.* exclude (is_changed, withdrawn_release),
        choices.method as published_method,
        standing.release,
        studies.settings_fingerprint = standing.settings_fingerprint
        and (not standing.has_fixed_metadata or studies.metadata is not distinct from standing.metadata)
            as has_same_settings
    from {{ ref('intercensal', 'stg_studies') }} as studies
    inner join {{ ref('intercensal', 'int_results__choices') }} as choices
        on studies.study = choices.study and choices.method is not null
    left join {{ intercensal.standing_releases() }} as standing on studies.study = standing.study
    where
        -- The history is read again here, so that running this model twice cuts one release.
        -- A study is left out if that release has its fingerprint and is_whole, which means that it still has its draws.
        not ({{ intercensal.stands('studies', 'standing') }} and standing.is_whole)
        and studies.study not in (select study from {{ ref('intercensal', 'int_results__problems') }} where severity = 'error')
        and studies.study not in {{ intercensal.read_from_replaced_releases() }}
),

-- Each step keeps the standing releases that this build repeats in one more history table. The small tables come first,
-- so that the large ones are compared only where all else is the same.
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

repeats as ({{ intercensal.repeated_in('diagnostics', 'same_explanations') }}),

-- The withdrawn releases, with the latest public release of their studies. Estimates that readers still have may be
-- released again, though a withdrawn release had them too.
compared as (
    select study, release, status, is_public from states
    where (status = 'withdrawn' or is_latest_public) and study in (select study from fitted)
    qualify bool_or(status = 'withdrawn') over (partition by study)
),

with_same_estimates as (
    {{ intercensal.with_same_estimates('compared') }}
),

-- For each study with such estimates: the last withdrawn release that had them, and whether a public one has them.
alike as (
    select
        study,
        max(release) filter (status = 'withdrawn') as release,
        bool_or(is_public) as is_public
    from compared
    semi join with_same_estimates using (study, release)
    group by study
),

-- A release may have been withdrawn for its disclosure rule, metadata, area names, totals or intervals. A change in any of
-- them is a correction, so the fit repeats a withdrawn release only if all are the same.
withdrawn_with_same_rule as (
    select alike.study, alike.release
    from alike
    inner join fitted on alike.study = fitted.study
    inner join states on alike.study = states.study and alike.release = states.release
    left join {{ intercensal.history('words') }} as kept on alike.study = kept.study and alike.release = kept.release
    where
        (fitted.settings -> 'disclosure') = (states.settings -> 'disclosure')
        and fitted.metadata is not distinct from {{ intercensal.metadata_as_list() }}
),

withdrawn_with_same_sources as ({{ intercensal.repeated_in('sources', 'withdrawn_with_same_rule') }}),

withdrawn_with_same_areas as ({{ intercensal.repeated_in('areas', 'withdrawn_with_same_sources') }}),

withdrawn_with_same_totals as ({{ intercensal.repeated_in('totals', 'withdrawn_with_same_areas') }}),

withdrawn_repeats as ({{ intercensal.repeated_in('estimates', 'withdrawn_with_same_totals') }})

select
    fitted.* exclude (release, has_same_settings, metadata),
    '{{ intercensal.package_version() }}' as package_version,
    -- is_withdrawn says that the fit repeats a withdrawn release. A repeat takes the number of the release that it repeats.
    repeats.study is null and withdrawn_repeats.study is not null as is_withdrawn,
    repeats.study is not null or is_withdrawn as is_repeat,
    coalesce(repeats.release, withdrawn_repeats.release, earlier.last_release + 1, 1) as release,
    case
        -- Why a new release of a study without `review` is a draft all the same. It is null if nothing holds it back.
        when is_repeat or {{ intercensal.has_review('fitted.settings') }} then null
        when not alike.is_public then 'it has the estimates of release ' || alike.release || ', which was withdrawn'
        when earlier.pending_release is not null then 'release ' || earlier.pending_release || ' is not yet public'
        when earlier.follows_unknown_inputs then 'the inputs of the withdrawn release before it were not kept'
    end as why_held,
    {{ intercensal.has_review('fitted.settings') }} or why_held is not null as is_draft,
    {{ intercensal.utc_now() }} as released_at
from fitted
left join earlier on fitted.study = earlier.study
left join repeats on fitted.study = repeats.study
left join alike on fitted.study = alike.study
left join withdrawn_repeats on fitted.study = withdrawn_repeats.study
