{# Works out which release and which time a person means by approve, withdraw or retire. #}

{#
    One row that describes the request. It has the state of the release that is meant, as in the view release_states, and:

    release           The release that is meant. Null if the study has no such release
    is_release_named  Whether the person named the release
    last_release      The study's last release. Null if there is no such study
    act, note         The event, and its note without surrounding spaces
    given_at          The end of the embargo, as the person wrote it
    wanted_at         That time in UTC. Null if none was given, or if it cannot be read
    effective_at      When the event would take effect
    pending_count     How many of the study's releases await approval or are under embargo. `pending_text` describes them

    If no release is named, approve means the pending one, and retire the last.
#}
{% macro review_request(history, event, study, release, note, at) -%}
    (
        with study_states as (
            select * from {{ intercensal.states_in(history) }} where study = {{ intercensal.text_literal(study) }}
        ),

        given as (
            select
                {{ intercensal.text_literal(study) }} as study, '{{ event }}' as act,
                nullif(trim({{ intercensal.optional_text(note) }}), '') as note,
                {{ intercensal.optional_text(release) }} as given_release, given_release is not null as is_release_named,
                (select max(release) from study_states) as last_release,
                given_at,
                case
                    when lower(trim(given_at)) = 'now' then {{ intercensal.utc_now() }}
                    else try({{ intercensal.as_utc('given_at') }})
                end as wanted_at,
                coalesce(wanted_at, {{ intercensal.utc_now() }}) as effective_at
            from (select {{ intercensal.optional_text(at) }} as given_at)
        )

        select given.*, pending.*, study_states.* exclude (study, note)
        from given
        cross join {{ intercensal.pending_releases('study_states') }} as pending
        left join study_states
            on study_states.release = case
                when is_release_named or act = 'withdraw' then try_cast(given_release as integer)
                when act = 'approve' then coalesce(last_pending_release, last_release)
                else last_release
            end
    )
{%- endmacro %}


{# One row that counts and describes a study's releases that await approval or are under embargo, given its release states. #}
{% macro pending_releases(study_states) -%}
    (
        select
            count(*) as pending_count,
            string_agg(
                printf('release %d %s', release, if(is_awaiting, 'is a draft', 'is embargoed until ' || public_from || ' UTC')),
                ', and ' order by release
            ) as pending_text,
            max(release) as last_pending_release
        from {{ study_states }}
        where is_awaiting or status = 'approved' and is_embargoed
    )
{%- endmacro %}


{# An argument as SQL text, or null if it was left out. #}
{% macro optional_text(value) -%}
    {{ intercensal.text_literal(value | string) if value is defined and value is not none else 'null::varchar' }}
{%- endmacro %}
