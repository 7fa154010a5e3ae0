{# Finds what has changed in each study since its releases. Intake runs this too, for a study that another one reads. #}

{# A select of each study's fingerprints. `records` has the columns of stg_intake. #}
{% macro fingerprints(records) -%}
with intake as not materialized (
    select * from {{ records }}
),

digests as (
    select
        study, input, record, count_errors, total_errors,
        [
            error_variance, design_variance, variance_kept, weight_concentration, cluster_concentration,
            cluster_concentration_kept, suppressed, unbounded
        ] as design,
        md5_number_lower(
            to_json([
                input, area, stratum, coalesce(category, {{ intercensal.category_of('labels') }}),
                period::varchar, cluster, term, label, found::varchar,
                [count, weighted, total, weighted_total, variance, matched, census_only, survey_only, value]::varchar
            ]) || if(list_count(design) = 0, '', design::varchar) || coalesce(md5(outline), source_release::varchar, '')
        )::hugeint as digest
    from {{ intercensal.in_kept_form('intake') }}
),

-- The records' digests are added up, so that their order does not matter.
contents as (
    select
        study,
        input,
        sum(digest) as digests,
        -- This leaves out the input's record, which names its file, so that the same cells are kept only once.
        md5(concat_ws(
            ' ',
            sum(digest) filter (record <> 'input'),
            sum(hash(count_errors, total_errors)) filter (coalesce(count_errors, total_errors) is not null)
        )) as fingerprint
    from digests
    group by study, input
),

inputs as (
    select
        study,
        md5(sum(digests)::varchar) as inputs_fingerprint,
        map(list(input order by input), list(fingerprint order by input)) as input_fingerprints
    from contents
    group by study
)

select
    intake.study,
    intake.kind,
    intake.settings,
    [{% for name in intercensal.metadata_names() %}intake.metadata ->> '{{ name }}', {% endfor %}] as metadata,
    inputs.inputs_fingerprint,
    inputs.input_fingerprints,
    intake.code_fingerprint,
    md5(intake.settings) as settings_fingerprint,
    md5(inputs.inputs_fingerprint || md5(intake.settings) || intake.code_fingerprint) as fingerprint
from intake
left join inputs on intake.study = inputs.study
where intake.record = 'study'
{%- endmacro %}


{#
    A select of the rows of stg_studies: each study's fingerprints, whether it must be fitted, and the reason that a new
    release would give. `history` is the schema of the history's tables. There, `words` has each release's metadata, and
    `refits` the fingerprints of a later fit that gave the same figures.

    A study is_changed unless it repeats a withdrawn release, or its standing release has its fingerprint and is_whole, which
    means that it still has its draws. The standing release is its latest that is approved or awaits approval.
#}
{% macro study_changes(records, history) -%}
with fingerprinted as (
    {{ intercensal.fingerprints(records) }}
),

-- Each earlier release beside the study as it now is. A new version adds defaults to the settings, so intake lists the
-- settings that differ once the earlier ones are read as they would be now.
compared as (
    select
        earlier.study, earlier.release, earlier.status, settings.changed_settings,
        earlier.inputs_fingerprint = present.inputs_fingerprint as has_same_inputs,
        coalesce(len(settings.changed_settings) = 0, earlier.settings_fingerprint = present.settings_fingerprint)
            as has_same_settings,
        coalesce(refits.code_fingerprint, earlier.code_fingerprint) = present.code_fingerprint as has_same_code,
        (refits.inputs_fingerprint, refits.settings_fingerprint) = (present.inputs_fingerprint, present.settings_fingerprint)
            as gave_same_figures,
        list_where(
            {{ intercensal.metadata_names() }},
            [
                {% for name in intercensal.metadata_names() %}
                kept.{{ name }} is distinct from present.metadata[{{ loop.index }}],
                {% endfor %}
            ]
        ) as changed_metadata,
        {{ intercensal.has_review('present.settings') }} and len(changed_metadata) > 0 as has_metadata_to_review
    from {{ intercensal.states_in(history) }} as earlier
    inner join fingerprinted as present on earlier.study = present.study
    left join {{ history }}.refits on earlier.study = refits.study and earlier.release = refits.release
    left join {{ history }}.words as kept on earlier.study = kept.study and earlier.release = kept.release
    left join (select study, settings_fingerprint, changed_settings from {{ records }} where record = 'settings') as settings
        on earlier.study = settings.study and earlier.settings_fingerprint = settings.settings_fingerprint
),

-- The last withdrawn release that had these same inputs, settings and metadata.
withdrawn as (
    select study, max(release) as release from compared
    where status = 'withdrawn' and (has_same_inputs and has_same_settings or gave_same_figures) and len(changed_metadata) = 0
    group by study
),

-- The last approved release. A reason is for readers, so it is relative to this, and never to a draft or a withdrawn release.
approved as (
    select
        * replace (
            has_same_settings and not has_metadata_to_review as has_same_settings,
            list_concat(changed_settings, if(has_metadata_to_review, changed_metadata, [])) as changed_settings
        )
    from compared
    where status = 'approved'
    qualify release = max(release) over (partition by study)
),

changed_inputs as (
    select study, list(input order by input) as names
    from (select study, input, fingerprint from {{ history }}.inputs semi join approved using (study, release)) as earlier
    full join (
        select study, unnest(map_keys(input_fingerprints)) as input, unnest(map_values(input_fingerprints)) as fingerprint
        from fingerprinted
    ) as present using (study, input)
    where
        earlier.fingerprint is distinct from present.fingerprint
        and study in (select study from {{ history }}.inputs semi join approved using (study, release))
    group by study
)

select
    fingerprinted.*,
    if({{ intercensal.stands('fingerprinted', 'standing') }}, null, withdrawn.release) as withdrawn_release,
    -- A study that intake refused, or left waiting, has no rows, and so no fingerprint.
    fingerprinted.fingerprint is not null and withdrawn_release is null
    and not ({{ intercensal.stands('fingerprinted', 'standing') }} and standing.is_whole) as is_changed,
    case
        when approved.study is null then 'first release'
        when has_same_inputs and has_same_settings and has_same_code then 'nothing changed since release ' || approved.release
        else concat_ws(
            ', ', if(has_same_inputs, null, 'inputs'), if(has_same_settings, null, 'settings'), if(has_same_code, null, 'code')
        ) || ' changed' || coalesce(': ' || nullif(array_to_string(list_concat(
            changed_inputs.names,
            [name for name in changed_settings if not coalesce(list_contains(changed_inputs.names, name), false)]
        ), ', '), ''), '')
    end as reason
from fingerprinted
left join {{ intercensal.standing_releases(history) }} as standing on fingerprinted.study = standing.study
left join approved on fingerprinted.study = approved.study
left join withdrawn on fingerprinted.study = withdrawn.study
left join changed_inputs on fingerprinted.study = changed_inputs.study
{%- endmacro %}
