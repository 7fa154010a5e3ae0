{#
    What each release is now, from the releases and the acts on them. These macros take tables of the history, or selects
    in their place. A bare `study` would clash with the table macros' parameter, so it is always qualified.
#}

{#
    Each release with its status. It is a draft unless an act approves it: `approve` by a person, or `release` by the build
    that cut it. Versions before 2 recorded no such act, and their releases without `review` were public as they were cut.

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
                coalesce(acted.approved_from, case
                    when cut.package_version like '1.%' and acted.is_drafted is not true and not {{ intercensal.has_review('cut.settings') }}
                        then cut.released_at
                end) as first_shown_at,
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
                    arg_max(effective_at, position) filter (act in ('approve', 'release')) as approved_from,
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


{% macro has_review(settings) -%}
    coalesce(({{ settings }} ->> 'review') = 'true', false)
{%- endmacro %}


{# The states of the releases in the schema `history`. #}
{% macro states_in(history) -%}
    {{ intercensal.release_states(history ~ '.all_releases', history ~ '.acts') }}
{%- endmacro %}


{# The rows of the public table `releases`. #}
{% macro described_releases(states, sources, words=none) -%}
    with _states as (select * from {{ states }})

    select
        states.study, states.release, released_at, reason, published_method, fingerprint, package_version, settings, kind,
        retired_at, made_from, status, note, public_from, withdrawn_at, is_current,
        nullif(concat_ws(' ', undermined.caveat, outdated.caveat), '') as caveat
        {%- if words %}, title, description, unit, words.sources{% endif %}
    from _states as states
    {%- if words %}
    left join {{ words }} as words on states.study = words.study and states.release = words.release
    {%- endif %}
    left join {{ intercensal.made_from(sources) }} as made on states.study = made.study and states.release = made.release
    left join {{ intercensal.resting_on_withdrawn('_states', sources) }} as undermined
        on states.study = undermined.study and states.release = undermined.release
    left join {{ intercensal.resting_on_replaced('_states', sources) }} as outdated
        on states.study = outdated.study and states.release = outdated.release
{%- endmacro %}
