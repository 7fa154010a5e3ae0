{#
    The state of each release, which follows from the review events in the history table `acts`. It is derived whenever it is
    read, so an embargo ends with no process running.

    Always qualify the column `study` here. A bare one clashes with the parameter of the table macros that read these states.
#}

{# The SQL name of the view of the release states, in the schema `history`. Its columns are those of release_states below. #}
{% macro states_in(history) -%}
    {{ history }}.release_states
{%- endmacro %}


{# The statement that makes that view. It names its tables without a schema, and DuckDB finds them beside the view. #}
{% macro create_release_states(history) -%}
    create or replace view {{ intercensal.states_in(history) }} as {{ intercensal.release_states('all_releases', 'acts') }};
{%- endmacro %}


{#
    Each row of `releases`, with these further columns. A release is a draft unless one of the `events` approves it.

    status            draft, approved or withdrawn
    note              Why it was withdrawn, or else the note of its approval
    withdrawn_at      When it was withdrawn
    is_embargoed      It is under embargo, or was when it was withdrawn
    public_from       When readers first get it. Null if they never do
    is_public         Readers get its figures: it is approved, and past any embargo
    is_awaiting       It is a draft that can be approved, because no later release has replaced it
    retired_at        When its study was retired. Only the study's last release has it
    is_retired        Its study is retired
    is_latest_public  It is its study's latest public release
    is_current        It is the latest public release of a study that is not retired
    is_standing       A build compares the study with it: it is the latest release that is approved or awaits approval
#}
{% macro release_states(releases, events) -%}
    (
        select
            judged.* exclude (approved_from),
            case when release = max(release) over whole_study then retirements.retired_at end as retired_at,
            retirements.retired_at is not null as is_retired,
            coalesce(release = max(release) filter (is_public) over whole_study, false) as is_latest_public,
            is_latest_public and not is_retired as is_current,
            coalesce(release = max(release) filter (status = 'approved' or is_awaiting) over whole_study, false) as is_standing
        from {{ intercensal.release_statuses(releases, events) }} as judged
        left join {{ intercensal.retired_studies(events) }} as retirements on judged.study = retirements.study
        window whole_study as (partition by judged.study)
    )
{%- endmacro %}


{#
    Each row of `releases` with the columns of release_states from status to is_awaiting, and with `approved_from`.
    Versions before 2 recorded no event for a release without `review`, which was public as soon as it was cut.
#}
{% macro release_statuses(releases, events) -%}
    (
        select
            cut.*, reviewed.note, reviewed.withdrawn_at,
            coalesce(reviewed.approval_effective_at, case
                when
                    cut.package_version like '1.%' and reviewed.is_drafted is not true
                    and not {{ intercensal.has_review('cut.settings') }}
                    then cut.released_at
            end) as approved_from,
            case
                when withdrawn_at is not null then 'withdrawn'
                when approved_from is null then 'draft'
                else 'approved'
            end as status,
            coalesce(reviewed.embargo_ends_at > coalesce(withdrawn_at, {{ intercensal.utc_now() }}), false) as is_embargoed,
            case when not (status = 'withdrawn' and is_embargoed) then approved_from end as public_from,
            status = 'approved' and not is_embargoed as is_public,
            status = 'draft' and cut.release = max(cut.release) over (partition by cut.study) as is_awaiting
        from {{ releases }} as cut
        left join {{ intercensal.events_by_release(events) }} as reviewed
            on cut.study = reviewed.study and cut.release = reviewed.release
    )
{%- endmacro %}


{#
    The review events of each release, summed up in one row. A person approves a release with the event `approve`, and a build
    with `release`. The last approval counts. It is an embargo if it takes effect later than it was given.
#}
{% macro events_by_release(events) -%}
    (
        select
            events.study, release,
            bool_or(act = 'draft') as is_drafted,
            arg_max(effective_at, position) filter (act in ('approve', 'release')) as approval_effective_at,
            max(acted_at) filter (act = 'approve') as last_approved_at,
            case when approval_effective_at > last_approved_at then approval_effective_at end as embargo_ends_at,
            max(acted_at) filter (act = 'withdraw') as withdrawn_at,
            coalesce(max(note) filter (act = 'withdraw'), arg_max(note, position) filter (act = 'approve')) as note
        from {{ events }} as events
        group by events.study, release
    )
{%- endmacro %}


{# The studies that have not been restored since they were last retired, with the time of that retirement. #}
{% macro retired_studies(events) -%}
    (
        select events.study, arg_max(acted_at, position) as retired_at
        from {{ events }} as events
        where act in ('retire', 'restore')
        group by events.study
        having arg_max(act, position) = 'retire'
    )
{%- endmacro %}


{# Whether a study's settings, given as JSON, have review: true. #}
{% macro has_review(settings) -%}
    coalesce(({{ settings }} ->> 'review') = 'true', false)
{%- endmacro %}
