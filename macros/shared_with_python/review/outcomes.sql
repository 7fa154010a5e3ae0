{#
    What the user is told once a review event is recorded. Each macro is a select with one column, `line`. `study_states` is a
    relation of the study's release states, and `event` one with the row of the history table `acts` that was just recorded.
#}

{# All the lines about a study's last review event, in the order in which they are shown. #}
{% macro review_outcome(history, study) -%}
    with study_states as (
        select * from {{ intercensal.states_in(history) }} where study = {{ intercensal.text_literal(study) }}
    ),

    last_event as (
        select * from {{ history }}.acts where study = {{ intercensal.text_literal(study) }} order by position desc limit 1
    )

    select line from (
        select 1 as position, line from ({{ intercensal.new_state_line('study_states', 'last_event') }})
        union all
        select 2, line from ({{ intercensal.withdrawn_embargo_lines(history, 'last_event') }})
        union all
        select 2, 'warning: ' || message from ({{ intercensal.withdrawn_source_problems(history) }})
        union all
        select 3, line from ({{ intercensal.dependent_studies_line(history, 'study_states') }})
    )
    where line is not null
    order by position, line
{%- endmacro %}


{# The line that says what the release now is, and which release is current. #}
{% macro new_state_line(study_states, event) -%}
    select case
        when is_retired then study || ' is retired, and its history stays. Building it again brings it back.'
        when act = 'approve' and is_embargoed
            then printf('Release %d of %s is approved, and embargoed until %s UTC.', release, study, public_from::varchar)
        when is_current then printf('Release %d of %s is approved, and is now current.', release, study)
        else printf('Release %d of %s is %s. ', release, study, status) || coalesce(
            (select printf('Release %d is current.', release) from {{ study_states }} where is_current),
            'The study has no current release.'
        )
    end || ' Publish again to change what people read.' as line
    from {{ event }} inner join {{ study_states }} using (study, release)
{%- endmacro %}


{# A line for each embargoed release of another study that was withdrawn at the moment of the event. #}
{% macro withdrawn_embargo_lines(history, event) -%}
    select printf(
        'Release %d of %s was under embargo, and is withdrawn too. %s', states.release, states.study, states.note
    ) as line
    from {{ intercensal.states_in(history) }} as states
    inner join {{ event }} as recorded on states.withdrawn_at = recorded.acted_at and states.study <> recorded.study
{%- endmacro %}


{#
    The line that names the studies which were made from a release of this study that they would no longer read. It is null if
    there are none. A study reads the current release, or the standing one if it has `review` itself.
#}
{% macro dependent_studies_line(history, study_states) -%}
    select if(
        (select bool_or(is_retired) from {{ study_states }}),
        'warning: these studies rest on it, and cannot be built again without it: ',
        'These studies rest on another of its releases until they are built again: '
    ) || string_agg(distinct study, ', ' order by study) as line
    from (
        select sources.study, {{ intercensal.has_review('settings') }} as has_review, source_release
        from {{ history }}.sources
        semi join {{ study_states }} as earlier on source_study = earlier.study
        inner join {{ intercensal.states_in(history) }} as later
            on sources.study = later.study and sources.release = later.release
        where later.is_standing and not later.is_retired
    ) as dependents
    where source_release not in (
        select release from {{ study_states }} where not is_retired and (is_current or is_standing and dependents.has_review)
    )
{%- endmacro %}


{# A line if a dbt project has made the public views into tables, which cannot follow a review event. Otherwise no rows. #}
{% macro stale_tables_warning(database, schema) -%}
    select distinct
        'warning: this project makes tables of the public views, which show the old state until you run dbt again.' as line
    from duckdb_tables()
    where {{ intercensal.is_in_schema(database, schema) }} and table_name in ('estimates', 'estimate_history')
{%- endmacro %}
