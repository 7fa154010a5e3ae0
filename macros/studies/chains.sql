{#
    Studies that take an input from another study. Intake reads the releases that stood when the build began, so a study
    waits for a later run while one that it reads has changed.
#}

{#
    A select of the problems of the studies that intake left waiting. A study is refused if one that it waits for has an
    error in `problems`. Otherwise it gets a warning: it needs another run, or the first approval of an earlier study.
#}
{% macro waiting_problems(problems) -%}
    with recursive waits as (
        select study, input, source_study, waits_for = 'approval' as needs_approval
        from {{ ref('intercensal', 'stg_intake') }}
        where record = 'wait'
    ),

    refused as (
        select study from {{ problems }} where severity = 'error'
        union
        select study from {{ ref('intercensal', 'stg_intake') }} where record = 'problem' and severity = 'error'
        union
        select waits.study from waits inner join refused on waits.source_study = refused.study
    ),

    awaiting_approval as (
        select study from waits where needs_approval
        union
        select waits.study from waits inner join awaiting_approval on waits.source_study = awaiting_approval.study
    )

    select
        waits.study, input,
        if(refused.study is null, 'warning', 'error') as severity,
        case
            when severity = 'error' then 'study_unavailable'
            when needs_approval or awaiting_approval.study is not null then 'awaiting_approval'
            else 'waiting'
        end as code,
        waits.study || ': ' || input || ' (study ' || source_study || ') ' || case
            when severity = 'error' then 'was refused in this build. Mend that study first.'
            when needs_approval
                then 'has no public release yet. Build again once it has, or set  review: true  to make a draft from it.'
            when awaiting_approval.study is not null then 'waits for an approval, and so this study does too.'
            else 'is fitted first, so this study waits. Its last release stands until a later build.'
        end as message
    from waits
    left join awaiting_approval on waits.source_study = awaiting_approval.study
    left join refused on waits.source_study = refused.study
    qualify severity = min(severity) over (partition by waits.study)
{%- endmacro %}


{# A subquery of the studies that read a release which no longer stands, as happens when a model is run again by itself. #}
{% macro read_from_replaced_releases() -%}
    (
        select inputs.study from {{ ref('intercensal', 'stg_intake') }} as inputs
        anti join {{ intercensal.states_in(intercensal.history()) }} as source
            on
                inputs.source_study = source.study and inputs.source_release = source.release
                and (source.is_standing or source.is_latest_public)
        where inputs.source_release is not null
    )
{%- endmacro %}


{# Logs, at the end of a dbt run, each study that needs another run. #}
{% macro log_waiting_studies(results) %}
    {% for result in (results if execute else [])
        if (result.node.package_name, result.node.name) == ('intercensal', 'input_problems') and result.status == 'success' %}
        {% for row in run_query('select message from ' ~ result.node.relation_name ~ " where code = 'waiting' order by all") %}
            {{ log('Warning: ' ~ row[0] ~ ' Run dbt again.', info=true) }}
        {% endfor %}
    {% endfor %}
{% endmacro %}
