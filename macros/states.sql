{#
    What each release is now, from the releases and the acts on them. These macros take tables of the history, or selects
    in their place. A bare `study` would clash with the table macros' parameter, so it is always qualified.
#}

{#
    Each release with its status. One that no build marked as a draft was approved when it was cut.

    is_public   Readers get its figures: it is approved, and past any embargo
    is_current  It is the latest public release of a study that is not retired
    is_standing A build compares the study with it. A draft that a later release has replaced never stands again
#}
{% macro release_states(releases, acts) -%}
    (
        select
            judged.* exclude (last_retired_at, first_shown_at),
            case when release = max(release) over whole then last_retired_at end as retired_at,
            last_retired_at is not null as is_retired,
            coalesce(release = max(release) filter (is_public) over whole, false) as is_latest_public,
            is_latest_public and not is_retired as is_current,
            coalesce(release = max(release) filter (status = 'approved' or is_awaiting) over whole, false) as is_standing
        from (
            select
                cut.*, acted.note, acted.withdrawn_at, retired.last_retired_at,
                case when acted.is_drafted then acted.approved_from else cut.released_at end as first_shown_at,
                case
                    when withdrawn_at is not null then 'withdrawn'
                    when first_shown_at is null then 'draft'
                    else 'approved'
                end as status,
                coalesce(acted.embargo > coalesce(withdrawn_at, {{ intercensal.utc_now() }}), false) as is_embargoed,
                case when not (status = 'withdrawn' and is_embargoed) then first_shown_at end as public_from,
                status = 'approved' and not is_embargoed as is_public,
                status = 'draft' and cut.release = max(cut.release) over (partition by cut.study) as is_awaiting
            from {{ releases }} as cut
            left join (
                select
                    acts.study, release,
                    bool_or(act = 'draft') as is_drafted,
                    arg_max(effective_at, position) filter (act = 'approve') as approved_from,
                    case when approved_from > max(acted_at) filter (act = 'approve') then approved_from end as embargo,
                    max(acted_at) filter (act = 'withdraw') as withdrawn_at,
                    coalesce(max(note) filter (act = 'withdraw'), arg_max(note, position) filter (act = 'approve')) as note
                from {{ acts }} as acts
                group by acts.study, release
            ) as acted on cut.study = acted.study and cut.release = acted.release
            left join (
                select acts.study, case when arg_max(act, position) = 'retire' then arg_max(acted_at, position) end as last_retired_at
                from {{ acts }} as acts
                where act in ('retire', 'restore')
                group by acts.study
            ) as retired on cut.study = retired.study
        ) as judged
        window whole as (partition by judged.study)
    )
{%- endmacro %}


{# The same for the tables in the schema `history`. #}
{% macro states_in(history) -%}
    {{ intercensal.release_states(history ~ '.all_releases', history ~ '.acts') }}
{%- endmacro %}


{# The rows of the public table `releases`. #}
{% macro described_releases(states, sources, words=none) -%}
    with recursive undermined as (
        select sources.study, sources.release, sources.source_study, sources.source_release
        from {{ sources }} as sources
        semi join {{ states }} as earlier
            on sources.source_study = earlier.study and sources.source_release = earlier.release and earlier.status = 'withdrawn'
        union
        select sources.study, sources.release, undermined.source_study, undermined.source_release
        from {{ sources }} as sources
        inner join undermined on sources.source_study = undermined.study and sources.source_release = undermined.release
    )

    select
        states.study, states.release, released_at, reason, published_method, fingerprint, package_version, settings, kind,
        retired_at, made_from, status, note, public_from, withdrawn_at, is_current, caveat
        {%- if words %}, title, description, unit, words.sources{% endif %}
    from {{ states }} as states
    {%- if words %}
    left join {{ words }} as words on states.study = words.study and states.release = words.release
    {%- endif %}
    left join {{ intercensal.made_from(sources) }} as made on states.study = made.study and states.release = made.release
    left join (
        select
            undermined.study, release,
            'It rests on ' || array_to_string(list_sort(list('release ' || source_release || ' of ' || source_study)), ' and ')
            || ', which was withdrawn.' as caveat
        from undermined
        group by undermined.study, release
    ) as flagged on states.study = flagged.study and states.release = flagged.release
{%- endmacro %}


{#
    The disclosure rule of the releases in `shown`. Withdrawing a release lifts no rule, so that of any later one that
    readers once had still holds, where it is the stricter.
#}
{% macro rules_of(states, shown) -%}
    (
        select
            shown.study, shown.release,
            max((later.settings ->> '$.disclosure.round_to')::integer) as round_to,
            max((later.settings ->> '$.disclosure.withhold_below')::double) as withhold_below,
            min((later.settings ->> '$.disclosure.withhold_cv_above')::double) as withhold_cv_above,
            coalesce(bool_or((later.settings ->> '$.disclosure.protect')::boolean), false) as protect,
            case when coalesce(round_to, withhold_below, withhold_cv_above) is not null
                then [round_to, withhold_below, withhold_cv_above, protect::integer]::varchar
            end as rule
        from {{ shown }} as shown
        inner join {{ states }} as later
            on shown.study = later.study and (
                later.release = shown.release
                or later.release > shown.release and later.status = 'withdrawn' and later.public_from is not null
            )
        group by shown.study, shown.release
    )
{%- endmacro %}


{% macro utc_now() -%}
    make_timestamp(epoch_us(now()))
{%- endmacro %}


{# A text or a time as a timestamp in UTC. One with no zone is in UTC already. #}
{% macro as_utc(moment) -%}
    case
        when regexp_matches({{ moment }}::varchar, ':[0-9.]+ ?[-+A-Za-z]') then make_timestamp(epoch_us({{ moment }}::timestamptz))
        else {{ moment }}::timestamp
    end
{%- endmacro %}
