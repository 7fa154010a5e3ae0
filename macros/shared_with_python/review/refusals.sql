{#
    The reasons to refuse a review event. `request` is the one row of review_request, which has the event and the state of its
    release. Each macro after the first is an expression over that row: a message, or null if it finds nothing to refuse.
#}

{# A select of one row, whose `refusal` is null if the event can be recorded. #}
{% macro review_refusal(history, request) -%}
    with request as (select * from {{ request }})

    select case
        when last_release is null then printf('The warehouse has no study "%s".', study)
        when release is null then printf('Name a release of %s, from 1 to %d.', study, last_release)
        when act = 'withdraw' then {{ intercensal.withdrawal_refusal() }}
        when act = 'approve' then coalesce(
            {{ intercensal.time_refusal() }},
            {{ intercensal.approval_refusal() }},
            {{ intercensal.unpublished_source_refusal(history, 'request') }},
            {{ intercensal.dependent_embargo_refusal(history, 'request') }},
            {{ intercensal.withdrawn_source_refusal(history, 'request') }}
        )
    end as refusal
    from request
{%- endmacro %}


{# Refuses a withdrawal without a note, and a second withdrawal. #}
{% macro withdrawal_refusal() -%}
    case
        when note is null then 'A withdrawal needs a note that tells readers why.'
        when status = 'withdrawn' then printf('Release %d of %s is withdrawn already.', release, study)
    end
{%- endmacro %}


{# Refuses an end of an embargo that cannot be read, or that has passed. #}
{% macro time_refusal() -%}
    case
        when given_at is not null and wanted_at is null
            then printf('"%s" is no time. {{ intercensal.how_to_write_a_time() }}', given_at)
        when wanted_at < {{ intercensal.utc_now() }}
            then printf('%s UTC has passed. Give a later time, or  now  to make it public at once.', wanted_at::varchar)
    end
{%- endmacro %}


{# Refuses an approval unless it clearly means the latest draft, or gives a new time for an embargoed release. #}
{% macro approval_refusal() -%}
    case
        when not is_release_named and pending_count > 1
            then printf('In %s, %s. Name the release that you mean.', study, pending_text)
        when is_retired then printf('%s is retired. Build it again first.', study)
        when status = 'approved' and is_embargoed and wanted_at is null then printf(
            'Release %d of %s is approved already, from %s UTC. Give a time to move that.', release, study, public_from::varchar
        )
        when status = 'draft' and not is_awaiting
            then printf('Release %d of %s has been replaced by release %d. Review that.', release, study, last_release)
        when is_public or status = 'withdrawn' then printf('%s has no draft: its release %d is %s.', study, release, status)
    end
{%- endmacro %}


{# Refuses an approval that would make a release public before a release that it was made from. #}
{% macro unpublished_source_refusal(history, request) -%}
    (
        select min(
            printf(
                'Release %d of %s was made from release %d of %s, which ',
                asked.release, asked.study, earlier.release, earlier.study
            ) || case
                when earlier.status = 'withdrawn' then 'is withdrawn. Build it again.'
                when earlier.is_awaiting then 'is a draft. Approve that first.'
                when earlier.status = 'draft' then 'a later draft has replaced. Build it again.'
                else 'is embargoed until ' || earlier.public_from || ' UTC. Approve it from that time or later.'
            end
        )
        from {{ request }} as asked
        inner join {{ history }}.sources on asked.study = sources.study and asked.release = sources.release
        inner join {{ intercensal.states_in(history) }} as earlier
            on sources.source_study = earlier.study and sources.source_release = earlier.release
        where not earlier.is_public and (earlier.status <> 'approved' or earlier.public_from > asked.effective_at)
    )
{%- endmacro %}


{# Refuses to move an embargo past the time when a release that was made from this one becomes public. #}
{% macro dependent_embargo_refusal(history, request) -%}
    (
        select min(printf(
            'Release %d of %s rests on it, and is public from %s UTC. Move that embargo first.',
            later.release, later.study, later.public_from::varchar
        ))
        from {{ request }} as asked
        inner join {{ history }}.sources on asked.study = sources.source_study and asked.release = sources.source_release
        inner join {{ intercensal.states_in(history) }} as later
            on sources.study = later.study and sources.release = later.release
        where later.status = 'approved' and later.public_from < asked.effective_at
    )
{%- endmacro %}


{# Refuses an approval of a release that rests on a withdrawn one, directly or through others. #}
{% macro withdrawn_source_refusal(history, request) -%}
    (
        select printf('Release %d of %s cannot be approved. %s Build it again.', undermined.release, undermined.study, caveat)
        from {{ intercensal.resting_on_withdrawn(intercensal.states_in(history), history ~ '.sources') }} as undermined
        semi join {{ request }} as asked on undermined.study = asked.study and undermined.release = asked.release
    )
{%- endmacro %}
